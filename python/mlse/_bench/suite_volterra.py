# SPDX-License-Identifier: GPL-3.0-or-later
"""The Volterra equalizer beside gr-digital's decision-feedback equalizer, on a telephone line."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._simulate import nonlinear
from .._volterra import volterra_dfe
from .timing import Effort, Row, compare, flowgraph_rate, stock_dfe

#: Sixteen symbols hold a whole number of carrier cycles, so the signal can be repeated.
_SYMBOLS = 1 << 16
_MILLION = 16


def measure(effort: Effort) -> Iterator[Row]:
    line = nonlinear.telephone(14, seed=1, count=_SYMBOLS, jitter_deg=0)
    unit_points = line.points / np.sqrt(10)

    def stock(forward: int, feedback: int) -> tuple[str, float]:
        samples = (line.symbols[:8192] / np.sqrt(10)).astype(np.complex64)
        rate = flowgraph_rate(lambda: [stock_dfe(unit_points, forward, feedback)], samples, effort)
        return f"decision_feedback_equalizer, {forward}+{feedback} taps", rate

    def row(job: str, link: nonlinear.Link, peer: tuple[str, float], **settings: Any) -> Row:
        make = partial(volterra_dfe, link.points, link.symbols[:2000], **settings)
        samples = np.tile(link.samples.astype(np.complex64), _MILLION)
        equalized = make(output="equalized").equalize(link.samples)
        sps = settings.get("sps", 1)
        return compare(job, make, samples, effort, peer, sps, snr_db=link.snr_db(equalized))

    passband = partial(row, link=line, carrier=nonlinear.CARRIER)
    yield passband("Table I, 134 taps", peer=stock(73, 61), terms="falconer")
    small = stock(22, 10)
    yield passband("DFE, 22+10 taps", peer=small, terms="dfe")
    yield passband("defaults, channel 14", peer=small)
    yield row("defaults, amplifier", nonlinear.amplifier(1, _SYMBOLS), small)
    yield row("defaults, amplifier, sps=2", nonlinear.amplifier(1, _SYMBOLS, sps=2), small, sps=2)
