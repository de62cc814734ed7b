# SPDX-License-Identifier: GPL-3.0-or-later
"""`equalize` on two threads beside one. Rates are by the wall clock, so it needs idle cores."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._known_channel import KnownChannelBlock, viterbi_equalizer
from .._reduced import efdfa_equalizer, m_algorithm_equalizer, rsse_equalizer
from .._simulate.raphaeli import QAM_ON_B
from . import memory
from .links import random_link
from .rows import Row, repeat_operation
from .timing import Call, Effort, cpu_seconds


def measure(effort: Effort) -> Iterator[Row]:
    small, large = random_link("QPSK", 2), random_link("QPSK", 4)
    for job, kind, link, symbols, options in (
        ("Viterbi, 16 states", viterbi_equalizer, small, 1 << 24, {}),
        ("Viterbi, 256 states", viterbi_equalizer, large, 1 << 22, {}),
        ("LLRs, 16 states", viterbi_equalizer, small, 1 << 23, {"output": "llr"}),
        ("RSSE-16", rsse_equalizer, QAM_ON_B, 1 << 22, {}),
        ("EFDFA-1", efdfa_equalizer, QAM_ON_B, 1 << 22, {}),
        ("M=8", m_algorithm_equalizer, QAM_ON_B, 1 << 21, {}),
    ):
        length = max(1 << 19, int(symbols * effort.seconds / Effort().seconds))
        samples = np.resize(link.random(0, 1 << 19, 18)[1], length)
        block = kind(link.points, link.taps, **options)  # type: ignore[arg-type]
        yield _row(
            f"{job}, threads=2", block, samples, partial(block.equalize, samples, threads=2), effort
        )
        if kind is viterbi_equalizer and link is small and not options:
            halves = partial(_on_two_threads, block.equalize, np.array_split(samples, 2))
            yield _row(f"{job}, two callers", block, samples, halves, effort)


def _on_two_threads(function: Callable[[Any], object], arguments: Sequence[Any]) -> None:
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(function, arguments))


def _row(
    job: str, block: KnownChannelBlock, samples: NDArray[Any], shared: Call, effort: Effort
) -> Row:
    calls: list[Call] = [shared, partial(block.equalize, samples)]
    peaks = [memory.peak_mb(call) for call in calls]
    # A loop that shares nothing shows the most that two threads can gain on this machine.
    spin = partial(repeat_operation, "int16")
    rounds = int(effort.seconds * 5e7)
    calls += [partial(_on_two_threads, spin, [rounds] * 2), partial(spin, 2 * rounds)]
    wall, cpu = np.min([[_seconds(call) for call in calls] for _ in range(effort.runs)], axis=0).T
    return Row(
        job=job,
        block_rate=None,
        array_rate=len(samples) / wall[0],
        delay=block.delay(),
        peak_mb=peaks[0],
        peer="one thread",
        peer_rate=len(samples) / wall[1],
        peer_peak_mb=peaks[1],
        notes={"cpu_ratio": cpu[0] / cpu[1], "machine_ratio": wall[3] / wall[2]},
    )


def _seconds(call: Call) -> tuple[float, float]:
    """By the wall clock, and of CPU."""
    start = time.perf_counter()
    cpu = cpu_seconds(call)
    return time.perf_counter() - start, cpu
