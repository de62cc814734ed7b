# SPDX-License-Identifier: GPL-3.0-or-later
"""Chooses the block that comes near MLSE at the least cost."""

import math
import time
from typing import Any

import numpy as np

from ... import _simulate
from ..._known_channel import viterbi_equalizer
from ..._reduced import m_algorithm_equalizer, rsse_equalizer
from . import rates
from .channel import Channel
from .result import Prediction, Recommendation

#: Up to this many branches per symbol, the full search is as fast as the reduced ones.
_CHEAP_TRELLIS = 4096
#: Past this many states, RSSE is slower than the M-algorithm.
_CHEAP_RSSE = 16
#: A detector that needs no more than this beyond MLSE is as good as it, in dB.
_TOLERANCE = 0.3


def recommend(channel: Channel, detectors: dict[str, Prediction]) -> Recommendation:
    best, size = detectors["viterbi"], channel.choices
    near = [n for n, d in detectors.items() if d.needed_snr_db < best.needed_snr_db + _TOLERANCE]
    aside = " A linear equalizer would do as well." if "linear" in near else ""
    if (branches := (best.states or 1) * size) <= _CHEAP_TRELLIS:
        return _costed(channel, viterbi_equalizer, {}, branches, f"It is optimal.{aside}")
    for entry in (detectors[name] for name in near if name == "dfe" or name.startswith("rsse")):
        if entry.states and entry.states <= _CHEAP_RSSE:
            depth = entry.partition[0] if entry.partition else 0
            subsets = size if channel.encoder else 2**depth
            reason = f"It is within {_TOLERANCE} dB of MLSE.{aside}"
            arguments = {"states": entry.states}
            return _costed(channel, rsse_equalizer, arguments, entry.states * subsets, reason)
    paths = _enough_paths(channel, best)
    reason = "No small trellis comes near MLSE here."
    return _costed(channel, m_algorithm_equalizer, {"paths": paths}, paths * size, reason)


def _enough_paths(channel: Channel, best: Prediction) -> int:
    """No distance predicts the M-algorithm, so double its paths until that stops helping."""
    snr_db = min(rates.needed_snr(best.ber, 3e-3) + channel.noise_gain_db, rates.HIGHEST_SNR)

    def errors(paths: int) -> int:
        run = rates.trial_errors(channel, m_algorithm_equalizer, snr_db, 50_000, paths=paths)
        return int(run.sum())

    paths, now = 8, errors(8)
    while paths < 64 and now > 1.3 * (doubled := errors(2 * paths)):
        paths, now = 2 * paths, doubled
    return paths


def _costed(
    channel: Channel, block: Any, arguments: dict[str, Any], branches: int, reason: str
) -> Recommendation:
    rng, count = np.random.default_rng(0), 1 << 15
    symbols = channel.random(rng, count)[1]
    impulses = np.zeros(len(symbols) * channel.sps, complex)
    impulses[:: channel.sps] = symbols
    samples = np.convolve(impulses, channel.given_taps)
    samples = (samples + _simulate.noise(rng, len(samples), 0.01)).astype(np.complex64)
    arguments = channel.options | arguments
    detector = block(channel.points, channel.given_taps, snr_db=20, **arguments)
    started = time.thread_time()
    detector.equalize(samples)
    speed = count / max(time.thread_time() - started, math.ulp(1))
    return Recommendation(block.__name__, arguments, reason, branches, speed)
