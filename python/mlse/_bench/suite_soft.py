# SPDX-License-Identifier: GPL-3.0-or-later
"""LLRs beside gr-trellis's soft-input soft-output block, and the K = 7 code beside gr-fec."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio import fec, trellis

from .. import _mlse
from .._known_channel import viterbi_equalizer
from .._reduced import efdfa_equalizer, trellis_encode
from .._simulate.raphaeli import QPSK_ON_C
from . import peers
from .links import named_link, states
from .rows import Peer, Row, Work, compare
from .timing import Call, Effort, Timer, flowgraph


def measure(effort: Effort) -> Iterator[Row]:
    for name, link, searches in (
        ("BPSK", named_link("BPSK", "proakis-c"), ()),
        ("QPSK", named_link("QPSK", "proakis-b"), ()),
        ("QPSK", QPSK_ON_C, (efdfa_equalizer,)),
        ("16QAM", named_link("16QAM-gray", "proakis-b"), (efdfa_equalizer,)),
    ):
        _, samples = link.random(0, 1 << 17, 12)
        peer = peers.siso(link, samples, effort)
        for block in (viterbi_equalizer, *searches):
            make = partial(block, link.points, link.taps, output="llr")
            job = f"{name}, {states(link)} states{', by EFDFA' if block is efdfa_equalizer else ''}"
            # Each takes its branches once forward and once backward.
            work = Work("float", 2 * make().status()["states"] * len(link.points))
            yield compare(job, make, samples, effort, peer, work=work)
        if link is QPSK_ON_C:
            make = partial(
                viterbi_equalizer, link.points, link.taps, output="llr", llr_algorithm="bahl"
            )
            yield compare(f"{name}, {states(link)} states, by Bahl", make, samples, effort, peer)
    yield from _code_rows(effort)


def _code_rows(effort: Effort) -> Iterator[Row]:
    """The code (171, 133) at an Eb/N0 of 3 dB, with a step of it in each QPSK symbol."""
    rng, code = np.random.default_rng(0), trellis.fsm(1, 2, [0o171, 0o133])
    points = [-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]
    bits = rng.integers(2, size=1 << 17)
    noise = rng.normal(scale=10 ** (-3 / 20), size=2 * len(bits)).view(complex)
    samples = (trellis_encode(code, bits, points) + noise).astype(np.complex64)
    soft = np.clip(np.rint(48 * samples.view(np.float32) + 128), 0, 255).astype(np.uint8)

    def prepare(repeats: int) -> Call:
        decoder = fec.cc_decoder.make(4096, 7, 2, [79, 109], 0, -1, fec.CC_STREAMING, False)
        return flowgraph(_mlse.ReplaySource(soft, repeats), fec.decoder(decoder, 1, 1)).run

    peer = Peer("fec.cc_decoder", Timer(prepare, len(bits), effort, soft.nbytes))
    for name, output in (("decisions", "indices"), ("LLRs", "llr")):
        make = partial(viterbi_equalizer, points, [1], code=code, output=output)
        yield compare(f"K = 7 code, {name}", make, samples, effort, peer)
