# SPDX-License-Identifier: GPL-3.0-or-later
# SPDX-License-Identifier: GPL-3.0-or-later
"""LLRs beside gr-trellis's soft-input soft-output block."""

from collections.abc import Iterator
from functools import partial

from .._known_channel import viterbi_equalizer
from .._reduced import efdfa_equalizer
from .._simulate.raphaeli import QPSK_ON_C
from . import peers
from .links import named_link, states
from .rows import Row, Work, compare
from .timing import Effort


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
