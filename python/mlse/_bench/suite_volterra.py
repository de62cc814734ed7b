# SPDX-License-Identifier: GPL-3.0-or-later
"""`volterra_dfe` beside gr-digital's decision-feedback equalizer, and the telephone line itself."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import filter, gr

from .._simulate import nonlinear
from .._volterra import telephone_channel, volterra_dfe
from . import peers
from .rows import Entrant, Row, Work, compare
from .timing import Effort, time_chain

#: Sixteen symbols hold a whole number of carrier cycles, so the signal can be repeated.
_SYMBOLS = 1 << 16
_MILLION = 16
#: Real multiply-adds for a complex tap: four to filter, and four to adapt.
_LMS = 8


def measure(effort: Effort) -> Iterator[Row]:
    line = nonlinear.telephone(14, seed=1, count=_SYMBOLS, jitter_deg=0)
    stock = partial(peers.dfe, line.points / np.sqrt(10), line.symbols / np.sqrt(10) + 0j, effort)

    def row(job: str, link: nonlinear.Link, peer: Entrant, taps: int = 0, **settings: Any) -> Row:
        make = partial(volterra_dfe, link.points, link.symbols[:2000], **settings)
        samples = np.tile(link.samples.astype(np.complex64), _MILLION)
        snr_db = link.snr_db(make(output="equalized").equalize(link.samples))
        sps, work = settings.get("sps", 1), Work("fma", _LMS * taps) if taps else None
        return compare(job, make, samples, effort, peer, sps=sps, work=work, snr_db=snr_db)

    passband = partial(row, link=line, carrier=nonlinear.CARRIER)
    yield passband("Table I, 134 taps", peer=stock(73, 61), taps=134, terms="falconer")
    small = stock(22, 10)
    yield passband("DFE, 22+10 taps", peer=small, taps=32, terms="dfe")
    yield passband("defaults, channel 14", peer=small)
    yield row("defaults, amplifier", nonlinear.amplifier(1, _SYMBOLS), small)
    yield row("defaults, amplifier, sps=2", nonlinear.amplifier(1, _SYMBOLS, sps=2), small, sps=2)

    fibre = nonlinear.direct_detection(1, 4.25, 17, _SYMBOLS)
    yield row("defaults, noisy PAM-4, searched", fibre, small, sps=2)

    signal = np.random.default_rng(0).normal(size=1 << 18)
    peer = Entrant("two fft_filter_fff, 1921 taps", time_chain(_line_filters, signal, effort))
    yield compare("telephone_channel, by the sample", telephone_channel, signal, effort, peer)


def _line_filters() -> list[gr.basic_block]:
    """No stock block models the line. These are as long as its two halves, and do nothing else."""
    return [filter.fft_filter_fff(1, np.hanning(1921).tolist()) for _ in range(2)]
