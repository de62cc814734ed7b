# SPDX-License-Identifier: GPL-3.0-or-later
"""The reduced searches beside gr-digital's decision-feedback equalizer."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from .._reduced import efdfa_equalizer, ep_equalizer, m_algorithm_equalizer, rsse_equalizer
from .._simulate.raphaeli import QAM_ON_B, TCM_ON_A
from . import peers
from .links import random_link
from .rows import Row, Work, compare
from .timing import Effort

_Searches = dict[str, tuple[Any, dict[str, int]]]
_UNCODED: _Searches = {
    "RSSE-1": (rsse_equalizer, {"states": 1}),
    "RSSE-4": (rsse_equalizer, {"states": 4}),
    "RSSE-16": (rsse_equalizer, {"states": 16}),
    "EFDFA-1": (efdfa_equalizer, {"states": 1}),
    "M=3": (m_algorithm_equalizer, {"paths": 3}),
    "M=8": (m_algorithm_equalizer, {"paths": 8}),
}
_CODED: _Searches = {
    "RSSE-16": (rsse_equalizer, {"states": 16}),
    "EFDFA-4": (efdfa_equalizer, {}),
    "M=10": (m_algorithm_equalizer, {"paths": 10}),
}


def measure(effort: Effort) -> Iterator[Row]:
    for name, link, snr_db, searches in (
        ("16QAM, 9 taps", QAM_ON_B, 18, _UNCODED),
        ("TCM 8PSK, 11 taps", TCM_ON_A, 10, _CODED),
    ):
        _, samples = link.random(0, 1 << 18, snr_db)
        peer = peers.dfe(link.points, samples, effort)
        for search, (block, size) in searches.items():
            make = partial(block, link.points, link.taps, code=link.code, **size)
            survivors = size.get("paths") or make().status()["states"]
            passes = 2 if block is efdfa_equalizer else 1
            work = Work("float", passes * survivors * 2**link.bits)
            yield compare(f"{name}, {search}", make, samples, effort, peer, work=work)
    link = random_link("QPSK", 250)
    _, samples = link.random(0, 1 << 18, 10)
    make = partial(ep_equalizer, link.points, link.taps)
    yield compare(
        "QPSK, 251 taps, EP", make, samples, effort, peers.dfe(link.points, samples, effort)
    )
