# SPDX-License-Identifier: GPL-3.0-or-later
"""The stock blocks that ours are timed beside."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr, trellis
from numpy.typing import NDArray

from .. import _mlse
from .._simulate.raphaeli import Link
from .rows import Entrant
from .timing import Call, Effort, Timer, best_rates, flowgraph, time_chain


def stock_dfe(
    points: NDArray[Any], forward: int = 22, feedback: int = 10, sps: int = 1
) -> gr.basic_block:
    """Return gr-digital's LMS decision-feedback equalizer, adapting on its own decisions."""
    slicer = digital.constellation_calcdist(
        np.asarray(points, complex).tolist(), [], 1, 1, digital.constellation.NO_NORMALIZATION
    )
    lms = digital.adaptive_algorithm_lms(slicer, 1e-3)
    return digital.decision_feedback_equalizer(forward, feedback, sps, lms, True, [], "")


def dfe(
    points: NDArray[Any],
    samples: NDArray[Any],
    effort: Effort,
    forward: int = 22,
    feedback: int = 10,
) -> Entrant:
    timer = time_chain(lambda: [stock_dfe(points, forward, feedback)], samples[: 1 << 14], effort)
    return Entrant(f"decision_feedback_equalizer, {forward}+{feedback} taps", timer)


def viterbi(link: Link, samples: NDArray[Any], effort: Effort) -> Entrant:
    def timed(few: NDArray[Any], length: int) -> Timer:
        def chain() -> list[gr.basic_block]:
            shape = (_machine(link), length, -1, -1, 1)
            outputs = _outputs(link).tolist()
            return [trellis.viterbi_combined_cb(*shape, outputs, digital.TRELLIS_EUCLIDEAN)]

        return time_chain(chain, few, effort)

    return Entrant("trellis.viterbi_combined_cb", _at_best_length(timed, link, samples, effort))


def siso(link: Link, samples: NDArray[Any], effort: Effort) -> Entrant:
    """It reads a prior for each point as well, and writes a metric for each."""

    def timed(few: NDArray[Any], length: int) -> Timer:
        def prepare(repeats: int) -> Call:
            block = trellis.siso_combined_f(
                *(_machine(link), length, -1, -1, True, False, trellis.TRELLIS_MIN_SUM, 2),
                *(_outputs(link).view(float).tolist(), digital.TRELLIS_EUCLIDEAN),
            )
            top = flowgraph(blocks.null_source(gr.sizeof_float), block)
            top.connect(_mlse.ReplaySource(few.view(np.float32), repeats), (block, 1))
            return top.run

        return Timer(prepare, len(few), effort, few.nbytes)

    return Entrant(
        "trellis.siso_combined_f, min-sum", _at_best_length(timed, link, samples, effort)
    )


def _at_best_length(
    timed: Callable[[NDArray[Any], int], Timer], link: Link, samples: NDArray[Any], effort: Effort
) -> Timer:
    """gr-trellis gets the faster of two block lengths, and fewer samples, as it is much slower."""
    branches = len(link.points) ** len(link.taps)
    few = samples[: max(1024, (1 << 24) // branches)]
    if branches >= 8192:  # It takes seconds to set up.
        return timed(few, 1024)
    timers = [timed(few, length) for length in (256, 1024)]
    return timers[np.argmax(best_rates(timers, effort))]


def _machine(link: Link) -> trellis.fsm:
    return trellis.fsm(len(link.points), len(link.taps))


def _outputs(link: Link) -> NDArray[np.complex128]:
    """The noiseless sample on each branch."""
    return reduce(np.add.outer, np.outer(link.taps, link.points)).ravel().astype(complex)
