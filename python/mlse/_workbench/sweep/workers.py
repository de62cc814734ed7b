# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs batches of trials in this process, on a local pool, or on a Dask cluster."""

import concurrent.futures as futures
import contextlib
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from ..._mlse import version
from .detectors import Point
from .journal import Journal
from .tally import Tally

#: An executor, and a function that says how many batches to keep in its hands.
Workers = tuple[futures.Executor, Callable[[], int]]


def run_batch(point: Point, batch: range, client_version: str) -> list[int]:
    if client_version != version:
        raise ValueError(f"a worker has gr-mlse {version}, not {client_version}")
    return [point.run(index)[0] for index in batch]


def complete(
    tallies: list[Tally], workers: Workers, journal: Journal, report: Callable[[], object]
) -> None:
    """Run batches until every tally is done."""
    executor, room = workers
    running: dict[futures.Future[list[int]], tuple[Tally, int]] = {}

    def record(future: futures.Future[list[int]]) -> None:
        tally, first = running[future]
        journal.add(tally.point, first, future.result())
        del running[future]
        tally.add(first, future.result())
        tally.running -= 1

    try:
        while not all(tally.done for tally in tallies):
            for tally, batch in _batches(tallies, room() - len(running)):
                running[executor.submit(run_batch, tally.point, batch, version)] = (
                    tally,
                    batch.start,
                )
            for future in futures.wait(running, 1, futures.FIRST_COMPLETED).done:
                record(future)
            report()
    except futures.BrokenExecutor as error:
        raise OSError("a worker was killed; run the same command again to go on") from error
    except futures.CancelledError as error:
        raise OSError("the scheduler went away; run the same command again to go on") from error
    finally:
        for future in list(running):
            if not future.cancel() and future.done() and future.exception() is None:
                record(future)


def _batches(tallies: list[Tally], count: int) -> Iterator[tuple[Tally, range]]:
    """A second batch for one point may be wasted, so the points with none go first."""
    hungry = [tally for tally in tallies if not tally.done]
    while count > 0 and hungry:
        tally = min(hungry, key=lambda tally: tally.running)
        if batch := tally.next_batch():
            tally.running, count = tally.running + 1, count - 1
            yield tally, batch
        else:
            hungry = [other for other in hungry if other is not tally]


class _ThisProcess(futures.Executor):
    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> futures.Future[Any]:
        future: futures.Future[Any] = futures.Future()
        future.set_result(function(*arguments, **keywords))
        return future


@contextlib.contextmanager
def local(count: int | None) -> Iterator[Workers]:
    import multiprocessing

    usable = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    size = count or usable or 1
    if size == 1:
        yield _ThisProcess(), lambda: 1
        return
    # A fork does not run the caller's script again, so that script needs no guard.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
    ended = context.RawValue("b", False)
    pool = futures.ProcessPoolExecutor(size, context, _serve, (os.getpid(), ended))
    try:
        pool.submit(int).result()  # Fork now, before the progress bar starts a thread.
        yield pool, lambda: size + 1
    finally:
        ended.value = True
        pool.shutdown(cancel_futures=True)


def _serve(parent: int, ended: Any) -> None:
    """Leave Ctrl-C to the parent, and drop a batch that it no longer waits for."""

    def watch() -> None:
        while os.getppid() == parent and not ended.value:
            time.sleep(0.1)
        time.sleep(0.2)  # An idle worker is told to leave before this.
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def cluster(scheduler: Any) -> Iterator[Workers]:
    """Take an address, a cluster or a `Client`. The caller's own client is left open."""
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise ValueError("a scheduler needs Dask: install python3-distributed") from error
    with (
        contextlib.nullcontext(scheduler)
        if isinstance(scheduler, Client)
        else Client(scheduler, timeout=10, set_as_default=False)
    ) as client:
        threads, checked = 0, -1e9

        def room() -> int:
            nonlocal threads, checked
            if time.monotonic() > checked + 1:
                threads, checked = sum(client.nthreads().values()), time.monotonic()
            return 2 * max(1, threads)

        if not client.nthreads():
            warnings.warn(f"the scheduler {scheduler} has no workers yet; waiting", stacklevel=2)
        try:
            yield client.get_executor(pure=False), room
        except ImportError as error:
            raise OSError(f"a worker lacks gr-mlse or what it needs: {error}") from error
        except KilledWorker as error:
            raise OSError("workers keep dying; run the same command again to go on") from error
