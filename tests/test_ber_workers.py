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
from gnuradio.mlse._cli import main
from gnuradio.mlse._workbench.sweep import journal, workers
from gnuradio.mlse._workbench.sweep import sweep as sweep_module
from gnuradio.mlse._workbench.sweep.channels import PRESETS
from gnuradio.mlse._workbench.sweep.detectors import Point
from gnuradio.mlse._workbench.sweep.trials import Setup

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
WITH_A_CLIENT = """
from distributed import Client
from gnuradio import mlse

with Client(sys.argv[1]) as client:
    there = mlse.sweep_ber("flat", "dfe", 3, scheduler=client)
    print(there == mlse.sweep_ber("flat", "dfe", 3, workers=1), client.status)
"""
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


def test_a_changed_line_is_noticed_and_run_again(tmp_path):
    journal = tmp_path / "journal"
    sweep = functools.partial(mlse.sweep_ber, "flat", "dfe", 2, workers=1, journal=journal)
    points, lines = sweep().points, journal.read_text().splitlines(keepends=True)
    for old, new in (('"errors":[', '"errors":[1'), ('"first":0', '"first":1'), (":[", ":[,")):
        journal.write_text("".join([lines[0], lines[1].replace(old, new), *lines[2:]]))
        with pytest.warns(UserWarning, match="changed: line 2 is not used"):
            assert sweep().points == points


def test_a_batch_is_for_one_build_and_one_weights_file(tmp_path, monkeypatch):
    point = Point(f"volterra:weights={tmp_path / 'w'}", "flat", PRESETS["flat"], 8, Setup())
    keys = set()
    for weights, build in ("aa", "ba", "bb", "bb"):
        (tmp_path / "w").write_text(weights)
        monkeypatch.setattr(journal, "_build", lambda build=build: build)
        keys.add(journal._key(point))
    assert len(keys) == 3


def test_a_sweep_removes_only_its_own_scratch_journal(tmp_path, monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    command = "ber --channel flat --detector dfe --workers 1 --snr-db 3"
    with monkeypatch.context() as patch:
        patch.setattr(sweep_module, "summarize", interrupt)
        assert main(command.split()) == 130
    [kept] = tmp_path.iterdir()
    content = kept.read_bytes()
    assert main(command.replace("flat", "dicode").split()) == 0
    monkeypatch.setattr(workers, "run_batch", interrupt)  # The rest must come from the journal.
    assert main([*command.split(), "--min-errors", "100"]) == 0
    assert list(tmp_path.iterdir()) == [kept] and kept.read_bytes() == content
    assert main(command.split()) == 0 and not kept.exists()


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
        with started(tmp_path, WITH_A_CLIENT, address) as process:
            assert process.communicate(timeout=200)[0].split() == ["True", "running"]
    assert len(batches(tmp_path)) > at_the_kill + 4
