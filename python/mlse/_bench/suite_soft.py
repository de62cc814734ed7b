# SPDX-License-Identifier: GPL-3.0-or-later
"""LLRs beside gr-trellis's soft-input soft-output block."""

from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
from gnuradio import blocks, digital, gr, trellis

from .._known_channel import viterbi_equalizer
from .._reduced import efdfa_equalizer
from .._simulate.raphaeli import QAM16, QPSK, QPSK_ON_C, Link
from .timing import Effort, Row, call_rate, compare

_PEER = "trellis.siso_combined_f, min-sum"
_PROAKIS_B = np.array([0.407, 0.815, 0.407])
_PROAKIS_C = np.array([0.227, 0.46, 0.688, 0.46, 0.227])


def measure(effort: Effort) -> Iterator[Row]:
    for name, link, searches in (
        ("BPSK, 16 states", Link(np.array([-1.0, 1.0]), _PROAKIS_C), ()),
        ("QPSK, 16 states", Link(QPSK, _PROAKIS_B), ()),
        ("QPSK, 64 states", QPSK_ON_C, (efdfa_equalizer,)),
        ("16QAM, 256 states", Link(QAM16, _PROAKIS_B), (efdfa_equalizer,)),
    ):
        _, samples = link.random(0, 1 << 17, 12)
        peer = (_PEER, max(_peer_rate(link, length, effort) for length in (256, 1024)))
        for block in (viterbi_equalizer, *searches):
            make = partial(block, link.points, link.taps, output="llr")
            job = f"{name}, by EFDFA" if block is efdfa_equalizer else name
            yield compare(job, make, samples, effort, peer)


def _peer_rate(link: Link, block_length: int, effort: Effort) -> float:
    """The peer reads a prior for each point as well, and writes a metric for each."""
    size = len(link.points)
    outputs = reduce(np.add.outer, np.outer(link.taps, link.points)).ravel().astype(complex)
    siso = trellis.siso_combined_f(
        *(trellis.fsm(size, len(link.taps)), block_length, -1, -1, True, False),
        *(trellis.TRELLIS_MIN_SUM, 2, outputs.view(float).tolist(), digital.TRELLIS_EUCLIDEAN),
    )
    _, samples = link.random(0, (1 << 22) // len(outputs), 12)
    source = blocks.vector_source_f(samples.view(np.float32))
    priors = blocks.null_source(gr.sizeof_float)
    top = gr.top_block()
    top.connect(priors, siso, blocks.null_sink(gr.sizeof_float))
    top.connect(source, (siso, 1))

    def run() -> None:
        source.rewind()
        top.run()

    return call_rate(run, len(samples), effort)
