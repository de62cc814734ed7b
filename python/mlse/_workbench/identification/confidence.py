# SPDX-License-Identifier: GPL-3.0-or-later
"""How far a blind lock can be believed.

A flexible receiver finds something in many signals that are no linear modulation, or another one.
Each sign of that takes its share of the confidence. The scales lie between the values of right and
of wrong answers in `benchmarks/identify.py`.
"""

import math

import numpy as np

from .baseband import Baseband
from .lines import Features
from .pulse import Fit
from .trial import Lock, Mode

#: The Es/N0 at which the trial's symbols have a bit error rate of 1e-4.
_NEEDED_DB = {
    **{"bpsk": 8.4, "gmsk": 8.4, "4pam": 15.2},
    **{"qpsk": 11.4, "8psk": 16.5, "16qam": 18.2, "64qam-gray": 24.3},
}
#: The share of a pulse response that a few paths leave unexplained, at which the doubt is even.
_MISFIT = 0.12
#: No filtered modulation has so constant an envelope, unless its pulse is wide and has no echo.
_CONSTANT, _WIDE_ROLLOFF, _ECHO = 1.05, 0.45, 0.3
#: Frequency-shift keying with a whole index has half its power in tones.
_KEYED = 0.25
#: A lead of 0.4 nats, which is nearly what a path costs, then leaves a doubt of 1 in 25.
_ODDS_SCALE = 8


def _ramp(value: float, start: float, end: float) -> float:
    return float(np.clip((value - start) / (end - start), 0, 1))


def confidence(
    base: Baseband, found: Features, lock: Lock, mode: Mode, fit: Fit, odds: float
) -> float:
    """`odds` is the lead of the pulse's fit over that of the next best name, in nats."""
    band = base.band
    # A wrong model leaves more than the noise beside the band, and its eye is barely open.
    possible = max(band.power, 1e-30) * base.step / lock.mode.rate / band.floor
    shortfall = _ramp(10 * math.log10(possible) - lock.snr_db, 2, 5)
    marginal = _ramp(lock.snr_db - _NEEDED_DB[lock.mode.modulation], 4, -2)
    doubts = [
        0.01,
        1 / (1 + math.exp(_ODDS_SCALE * odds)),
        marginal * (0.1 + 0.6 * shortfall),
        0.6 * _ramp(lock.errors, 0.01, 0.08),
        0.4 * _ramp(lock.share, 0.5, 0.1),
        1 / (1 + (_MISFIT / max(fit.misfit, 1e-9)) ** 2),
    ]
    if band.width < 1 and found.proposals:
        # Frequency-shift keying has lines at many spacings, and may lock at a lesser one.
        support = found.evidence_for(lock.mode.rate) / found.proposals[0].evidence
        doubts.append(0.5 * _ramp(support, 0.8, 0.6))
    if (
        found.kurtosis < _CONSTANT
        and mode.modulation != "gmsk"
        and not (base.is_real or mode.rate == 1)
    ):
        echoes = any(abs(delay) > 0.5 and abs(gain) > _ECHO for delay, gain in fit.paths)
        doubts.append(
            0.7 * (echoes or 0 < fit.pulse.rolloff < _WIDE_ROLLOFF or found.tones > _KEYED)
        )
        doubts.append(0.4 * shortfall * (mode.modulation != "oqpsk"))
    return math.prod(1 - doubt for doubt in doubts)
