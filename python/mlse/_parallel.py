# SPDX-License-Identifier: GPL-3.0-or-later
"""Shares one array among threads, with exactly the output of one.

Each thread joins the stream a little ahead of its part. Its output counts only from a sample at
which its state proves equal to that of the thread before, which otherwise carries on in its place.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _mlse
from ._stream import PIECE, as_rows, push_rows

_MOST_THREADS = 256
# Samples for a thread. Fewer would not repay its start.
_SHORTEST_PART = 1 << 15


class _Job(NamedTuple):
    """What the threads share."""

    samples: NDArray[Any]
    priors: NDArray[Any] | None
    out: NDArray[Any]
    stop: threading.Event


class _Part:
    """A kernel that joins the stream at sample `start`."""

    def __init__(self, job: _Job, runner: _mlse.ArrayRunner, start: int) -> None:
        self._job = job
        self._piece = max(PIECE // runner.step(), 1) * runner.step()  # Priors come by the step.
        self.runner = runner
        self.position = start
        self.first_item = 0
        #: The kernel's state at some of the samples that it has passed, in order.
        self.states: dict[int, bytes] = {}
        runner.join_at(start)
        runner.skip_reports()

    def advance(self, end: int) -> None:
        samples, priors, _, stop = self._job
        while self.position < end and not stop.is_set():
            until = min(end, self.position + self._piece)
            if priors is not None:
                own = priors[self.runner.items_for(self.position) : self.runner.items_for(until)]
                self.runner.set("prior_llrs", _arguments.real_vector(own, "prior_llrs"))
            push_rows(self.runner, samples[self.position : until])
            self.position = until

    def follow(self, check: int, end: int) -> None:
        """Write from `check` on. States at doubling distances keep a late handover cheap."""
        start = self.position
        self.advance(check)
        self.first_item = self.runner.written()
        self.runner.write_to(self._job.out)
        while self.position < end and not self._job.stop.is_set():
            self.states[self.position] = self.runner.state()
            self.advance(min(end, 2 * self.position - start))


def equalize(
    runner: _mlse.ArrayRunner, samples: ArrayLike, prior_llrs: ArrayLike | None, threads: int
) -> NDArray[Any]:
    """Run a whole stream through this joinable kernel and copies of it, a thread for each."""
    threads = _arguments.integer(threads, "threads")
    if not 1 <= threads <= _MOST_THREADS:
        raise ValueError(f"threads must be from 1 to {_MOST_THREADS}, not {threads}")
    samples = as_rows(samples, 1)
    out = np.empty(runner.items_for(len(samples)), runner.item_type())
    priors = None if prior_llrs is None else _arguments.numeric(prior_llrs, "prior_llrs")
    if priors is not None:
        runner.set("prior_llrs", np.zeros(0, np.float32))  # Refused unless the output is LLRs.
        if priors.shape != out.shape:
            given = len(priors) if priors.ndim == 1 else f"an array of shape {priors.shape}"
            raise ValueError(f"prior_llrs must hold {len(out)} values, not {given}")

    job = _Job(samples, priors, out, threading.Event())
    runner.write_to(out)
    leader = _Part(job, runner, 0)
    if boundaries := _boundaries(runner, len(samples), threads):
        leader = _share(job, leader, boundaries)
    leader.advance(len(samples))
    leader.runner.finish()
    return out


def _boundaries(runner: _mlse.ArrayRunner, count: int, threads: int) -> list[tuple[int, int]]:
    """Where each thread after the first joins, and where its own part starts."""
    join, check = runner.boundary_near(count // 2)
    overlap, lag = check - join, check - count // 2
    parts = min(threads, count // max(_SHORTEST_PART, 2 * overlap))
    # Threads have equal work if the checks are evenly spaced between `overlap` and the end.
    checks = (overlap + (count - overlap) * k // parts for k in range(1, parts))
    boundaries = {runner.boundary_near(max(check - lag, 0)) for check in checks}
    return sorted(boundary for boundary in boundaries if boundary[1] < count)


def _share(job: _Job, leader: _Part, boundaries: list[tuple[int, int]]) -> _Part:
    """Run all the parts at once. Return one whose output so far is right, with all before it."""
    followers = [_Part(job, leader.runner.fresh(), join) for join, _ in boundaries]
    checks = [check for _, check in boundaries]
    with ThreadPoolExecutor(len(followers)) as pool:
        try:
            done = pool.map(_Part.follow, followers, checks, [*checks[1:], len(job.samples)])
            leader.advance(checks[0])
            list(done)
        except BaseException:
            job.stop.set()
            raise
    # Under max_delay, the estimate of the noise can move the windows, so that two parts overlap.
    if any(a.runner.written() > b.first_item for a, b in pairwise([leader, *followers])):
        return _Part(job, leader.runner, 0)
    return reduce(_hand_over, followers, leader)


def _hand_over(leader: _Part, follower: _Part) -> _Part:
    """Return the one to go on from the follower's end. The leader's output is known to be right."""
    for position, state in follower.states.items():
        leader.advance(position)
        if leader.runner.state() == state:
            return follower
    leader.advance(follower.position)
    return leader
