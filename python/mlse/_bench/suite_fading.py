# SPDX-License-Identifier: GPL-3.0-or-later
"""`asa_detector` beside the stock DFE, and its pruned search beside its full one."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._fading import asa_detector
from .._simulate import fading
from . import peers
from .rows import Entrant, Row, compare
from .timing import Effort, time_call

_SYMBOLS = 1 << 18


def measure(effort: Effort) -> Iterator[Row]:
    yield from _psk_rows(effort)
    yield from _paper_rows(effort)


def _psk_rows(effort: Effort) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    qpsk = fading.psk(4)
    # The DFE gets a signal that it can equalize, so that it does not run on overflowed taps.
    steady = fading.noisy(rng, rng.choice(qpsk, 1 << 14), 30)[0]
    peer = peers.dfe(qpsk, steady, effort)

    def faded(size: int, doppler: float, snr_db: float) -> fading.Array:
        return fading.psk_link(0, _SYMBOLS, size, doppler, snr_db).samples[0]

    samples = faded(4, 0.05, 30)
    make = partial(asa_detector, qpsk)
    yield compare("QPSK, 30 dB", make, samples, effort, peer)
    yield compare("QPSK, 30 dB, LLRs", partial(make, output="llr"), samples, effort, peer)
    yield compare("QPSK, 15 dB", make, faded(4, 0.05, 15), effort, peer)
    yield compare("QPSK, only noise", make, fading.noisy(rng, 0 * samples, 0)[0], effort, peer)
    for name, size, doppler, snr_db in (("BPSK", 2, 0.1, 25), ("8PSK", 8, 0.03, 35)):
        make = partial(asa_detector, fading.psk(size))
        yield compare(f"{name}, {snr_db} dB", make, faded(size, doppler, snr_db), effort, peer)


def _paper_rows(effort: Effort) -> Iterator[Row]:
    for name, profile, count in (
        ("flat", np.ones(1), _SYMBOLS),
        ("selective", fading.PAPER_PROFILE, _SYMBOLS // 4),
    ):
        samples = fading.paper_link(0, count, 25, profile=profile).samples[0]
        blind = partial(
            asa_detector,
            fading.PAPER_POINTS,
            sps=2,
            pulse=fading.PAPER_PULSE,
            delay_profile=profile,
        )
        told = partial(blind, doppler=0.1, snr_db=25)
        full = partial(told(pruning="none").equalize, samples)
        peer = Entrant('pruning="none"', time_call(full, count, effort))
        yield compare(f"paper, {name}", told, samples, effort, peer, sps=2)
        yield compare(
            f"paper, {name}, ASA", partial(told, pruning="asa"), samples, effort, peer, sps=2
        )
        yield compare(f"paper, {name}, blind", blind, samples, effort, peer, sps=2)
