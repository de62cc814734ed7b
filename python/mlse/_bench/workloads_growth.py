# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that memory stays flat, and that ten times the input takes ten times as long."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._receiver import receiver
from .._stream import Stream
from . import scenes
from .rows import Entrant, Row, race
from .timing import Effort, time_call

#: The allocator's own steps stay under this.
_MOST_GROWTH_MB = 2
#: Of the short run's rate. On a shared machine, the best of a few runs varies by a fifth.
_LEAST_RATIO = 0.75


def tenfold(
    job: str, open_stream: Callable[[], Stream], samples: NDArray[Any], least: int, effort: Effort
) -> Row:
    """Push the samples through one stream `least` times, and beside that ten times as often."""

    def entrant(name: str, repeats: int) -> Entrant:
        def run() -> None:
            stream = open_stream()
            for _ in range(repeats):
                stream.push(samples)
            stream.finish()

        return Entrant(name, time_call(run, repeats * len(samples) / 2, effort))

    short, long = entrant("a tenth of it", least), entrant("", 10 * least)
    row = race(job, long, short, effort)
    row = replace(row, peak_mb=long.timer.peak_mb, peer_peak_mb=short.timer.peak_mb)
    if (row.peak_mb or 0) > (row.peer_peak_mb or 0) + _MOST_GROWTH_MB:
        return replace(row, fault="memory grows with the input")
    if (row.array_ratio or 1) < _LEAST_RATIO:
        return replace(row, fault="time grows faster than the input")
    return row


def growth(effort: Effort) -> Iterator[Row]:
    scene = scenes.bursts(64, 600, scenes.ECHO)
    block = receiver(scene.points, scene.training, payload_length=600)
    yield tenfold("Ten times the input: bursts", block.stream, scene.samples, 2, effort)
    rng = np.random.default_rng(0)
    # The symbols wrap round, so that the repeats have no seam.
    symbols = rng.choice(scenes.QPSK, 1 << 16)
    samples = scenes.ECHO.send(np.pad(symbols, 32, "wrap"), rng)[64:][: 2 * len(symbols)]
    # The receiver lengthens its blocks as it settles, so even the short run has a million symbols.
    block = receiver(scenes.QPSK, None)
    yield tenfold("Ten times the input: a blind stream", block.stream, samples, 16, effort)
