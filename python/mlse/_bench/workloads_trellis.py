# SPDX-License-Identifier: GPL-3.0-or-later
"""The K = 7 code beside gr-fec, and a known channel beside gr-trellis."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, fec, gr, trellis
from numpy.typing import NDArray

from .. import _mlse
from .._known_channel import viterbi_equalizer
from .._reduced import trellis_encode
from . import peers
from .links import random_link
from .rows import Entrant, Row, race
from .timing import Call, Effort, Timer, as_items, flowgraph, time_call

_BITS, _EBN0_DB = 1 << 18, 3


def _wrong(decided: NDArray[Any], bits: NDArray[Any]) -> float:
    """gr-fec keeps the end of a stream, so the last bits count for neither side."""
    return float(np.mean((decided[: _BITS - 8192] > 0) != bits[: _BITS - 8192]))


def _gr_fec(samples: NDArray[Any], bits: NDArray[Any], effort: Effort) -> Entrant:
    """It takes bytes, and gives only decisions."""
    soft = np.clip(np.rint(48 * samples + 128), 0, 255).astype(np.uint8)

    def chain(repeats: int) -> list[gr.basic_block]:
        decoder = fec.cc_decoder.make(4096, 7, 2, [79, 109], 0, -1, fec.CC_STREAMING, False)
        return [_mlse.ReplaySource(soft, repeats), fec.decoder(decoder, 1, 1)]

    def prepare(repeats: int) -> Call:
        return flowgraph(*chain(repeats)).run

    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(*chain(1), sink)
    top.run()
    return Entrant("gr-fec", Timer(prepare, _BITS, effort), _wrong(np.array(sink.data()), bits))


def code(effort: Effort) -> Iterator[Row]:
    """The polynomials are 171 and 133, and each coded bit is a BPSK symbol."""
    rng, machine = np.random.default_rng(0), trellis.fsm(1, 2, [0o171, 0o133])
    bits = rng.integers(2, size=_BITS)
    clean = trellis_encode(machine, bits, [-1, 1], symbols_per_step=2).real
    samples = as_items(rng.normal(clean, 10 ** (-_EBN0_DB / 20)))
    make = partial(viterbi_equalizer, [-1, 1], [1], code=machine, symbols_per_step=2)
    peer = _gr_fec(samples, bits, effort)
    for name, output in (("decisions", "indices"), ("LLRs", "llr")):
        call = partial(make(input_type="float", output=output).equalize, samples)
        ours = Entrant("", time_call(call, _BITS, effort), _wrong(call(), bits))
        yield race(f"The K = 7 code, {name}, in bits", ours, peer, effort)


def known_channel(effort: Effort) -> Iterator[Row]:
    link = random_link("QPSK", 3)
    samples = as_items(link.random(0, 1 << 18, 15)[1])
    for name, output, stock in (
        ("decisions", "indices", peers.viterbi),
        ("LLRs", "llr", peers.siso),
    ):
        call = partial(viterbi_equalizer(link.points, link.taps, output=output).equalize, samples)
        ours = Entrant("", time_call(call, len(samples), effort))
        peer = Entrant("gr-trellis", stock(link, samples, effort).timer)
        yield race(f"A known channel of 64 states, {name}", ours, peer, effort)
