"""A sweep's counts do not depend on its workers, or on what kills them."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
import time

import pytest
from gnuradio import mlse

SWEEP = {"channels": "proakis-b", "detectors": ["dfe", "m_algorithm"], "snr_db": [8, 13, 16]}
COMMAND = "ber --detector dfe m_algorithm --snr-db 8 13 16 --max-bits 3e6 -o ber.csv --json"

# Stops a process before it can bind or connect to anything but the loopback address.
LOOPBACK_ONLY = """
import os, sys

def guard(event, details):
    if event in ("socket.bind", "socket.connect") and details[1][0] != "127.0.0.1":
        print("refused:", event, details[1], file=sys.stderr, flush=True)
        os._exit(9)

sys.addaudithook(guard)
"""
MAIN = "from gnuradio.mlse._cli import main; sys.exit(main())"
CLUSTER = """
import asyncio
from distributed import Scheduler, Worker

async def serve(address):
    private = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    node = Worker(address[0], nthreads=1, **private) if address else Scheduler(**private)
    async with node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(serve(sys.argv[1:]))
"""


@functools.cache
def reference():
    return [vars(point) for point in mlse.sweep_ber(**SWEEP, max_bits=3e6, workers=1).points]


@contextlib.contextmanager
def started(folder, program, *arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", LOOPBACK_ONLY + program, *arguments]
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def ber(folder, *more):
    return started(folder, MAIN, *COMMAND.split(), *more)


def batches(folder):
    journal = folder / "ber.csv.journal"
    return journal.read_text().splitlines()[1:] if journal.exists() else []


def wait_for_batches(folder, count, process):
    deadline = time.monotonic() + 120
    while len(batches(folder)) < count:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)


def results(process):
    output, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    return json.loads(output)["points"]


def test_any_number_of_workers_gives_the_same_counts():
    sweep = functools.partial(
        mlse.sweep_ber, "two-ray", ["efdfa", "receiver", "stock-dfe"], [6, 10]
    )
    alone = sweep(workers=1, cfo=1e-4).points
    assert sweep(workers=3, cfo=1e-4).points == alone
    assert sweep(workers=1, cfo=1e-4, seed=1).points != alone


def test_it_resumes_after_ctrl_c_and_a_kill(tmp_path):
    with ber(tmp_path, "--workers", "2") as process:
        wait_for_batches(tmp_path, 6, process)
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does, to the group made above.
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in errors
    with ber(tmp_path, "--workers", "2") as process:
        wait_for_batches(tmp_path, len(batches(tmp_path)) + 6, process)
        process.kill()
        process.communicate(timeout=60)  # The pipes close only when the workers have gone too.
    assert not (tmp_path / "ber.csv").exists()
    kept = batches(tmp_path)
    with (tmp_path / "ber.csv.journal").open("a") as journal:
        journal.write('{"key":"cut sh')

    with ber(tmp_path, "--workers", "1") as process:
        assert results(process) == reference()
    records = [json.loads(line) for line in batches(tmp_path) if line.endswith("}")]
    trials = [(r["key"], r["first"] + k) for r in records for k in range(len(r["errors"]))]
    assert batches(tmp_path)[: len(kept)] == kept and len(records) > len(kept)
    assert len(trials) == len(set(trials))


def test_a_journal_serves_only_the_same_link(tmp_path):
    journal = tmp_path / "journal"
    sweep = functools.partial(mlse.sweep_ber, "dicode", "dfe", 8, workers=1)
    for options in ({}, {"seed": 1}, {"constellation": "bpsk"}, {"min_errors": 9000}, {}):
        assert sweep(journal=journal, **options).points == sweep(**options).points
    journal.write_text(journal.read_text().replace('"version":1', '"version":2'))
    with pytest.raises(ValueError, match="format version 2"):
        sweep(journal=journal)


def test_a_dask_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(started(tmp_path, CLUSTER))
        address = scheduler.stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        workers = [stack.enter_context(started(tmp_path, CLUSTER, address)) for _ in range(2)]
        assert all(worker.stdout.readline().startswith("tcp://127.0.0.1:") for worker in workers)
        process = stack.enter_context(ber(tmp_path, "--scheduler", address))
        wait_for_batches(tmp_path, 10, process)
        workers[0].kill()
        at_the_kill = len(batches(tmp_path))
        assert results(process) == reference()
    assert len(batches(tmp_path)) > at_the_kill + 4
