# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures symbols a CPU-second, as a block and on arrays."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr
from numpy.typing import NDArray

from .. import _mlse
from .._block import Block

#: Builds fresh blocks, to be connected in order.
Chain = Callable[[], Sequence[gr.basic_block]]


@dataclass(frozen=True)
class Effort:
    """Each rate is the best of `runs` runs that take about `seconds` of CPU each."""

    runs: int = 5
    seconds: float = 0.15


@dataclass(frozen=True)
class Row:
    """One comparison. Rates are symbols a CPU-second, all threads counted."""

    job: str
    peer: str
    peer_rate: float
    block_rate: float
    array_rate: float
    delay: int
    notes: dict[str, Any] = field(default_factory=dict)


def compare(
    job: str,
    make: Callable[[], Block],
    samples: NDArray[Any],
    effort: Effort,
    peer: tuple[str, float],
    sps: float = 1,
    **notes: Any,
) -> Row:
    """Time one of our blocks, and set it beside a peer's (name, rate).

    The samples repeat to fill the time: end to end for the block, and as fresh calls for the array.
    """
    block = make()
    return Row(
        job,
        *peer,
        block_rate=flowgraph_rate(lambda: [make()], samples, effort, sps),
        array_rate=call_rate(partial(block.equalize, samples), samples.shape[-1] / sps, effort),
        delay=block.delay(),
        notes=notes,
    )


def flowgraph_rate(chain: Chain, samples: NDArray[Any], effort: Effort, sps: float = 1) -> float:
    """Time a whole flowgraph, from a source that only copies to a null sink, without its set-up."""

    def seconds(repeats: int) -> float:
        top, stages = gr.top_block(), list(chain())
        sink = blocks.null_sink(stages[-1].output_signature().sizeof_stream_item(0))
        top.connect(_mlse.ReplaySource(samples, repeats), *stages, sink)
        return cpu_seconds(top.run)

    return _best_rate(seconds, len(samples) / sps, effort)


def call_rate(call: Callable[[], object], symbols: float, effort: Effort) -> float:
    """Time a function that handles `symbols` symbols at each call."""
    return _best_rate(
        lambda repeats: sum(cpu_seconds(call) for _ in range(repeats)), symbols, effort
    )


def cpu_seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def stock_dfe(
    points: NDArray[Any], forward: int = 22, feedback: int = 10, sps: int = 1, step: float = 1e-3
) -> gr.basic_block:
    """Return gr-digital's LMS decision-feedback equalizer, adapting on its own decisions."""
    slicer = digital.constellation_calcdist(
        np.asarray(points, complex).tolist(), [], 1, 1, digital.constellation.NO_NORMALIZATION
    )
    lms = digital.adaptive_algorithm_lms(slicer, step)
    return digital.decision_feedback_equalizer(forward, feedback, sps, lms, True, [], "")


def _best_rate(seconds: Callable[[int], float], symbols: float, effort: Effort) -> float:
    repeats, taken = 1, seconds(1)
    while taken < effort.seconds / 2:
        repeats = int(repeats * min(16, effort.seconds / max(taken, 1e-6)))
        taken = seconds(repeats)
    return repeats * symbols / min([taken, *(seconds(repeats) for _ in range(effort.runs - 1))])
