# SPDX-License-Identifier: GPL-3.0-or-later
"""Answers "which equalizer do I need?" from a channel's taps."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments
from ..._fsm import Code
from .. import names
from .advice import recommend
from .channel import Channel
from .detectors import Detectors
from .result import ChannelAnalysis


def analyze_channel(
    constellation: _arguments.Constellation,
    taps: ArrayLike,
    *,
    sps: int = 1,
    code: Code | None = None,
    symbols_per_step: int = 1,
    noise_autocorrelation: ArrayLike | None = None,
    future: int | None = None,
    target_ber: float = 1e-4,
) -> ChannelAnalysis:
    """Predict how each equalizer fares on a known channel, and recommend one.

    The link is described as for `viterbi_equalizer`, but the constellation may also be a name such
    as "qpsk". `future` adds the EFDFA that weighs only so many symbols. Detectors are compared at
    `target_ber`, which counts the bits of each point's index, or of each input of the code. Print
    the result, or call its `plot`.
    """
    target = _arguments.real(target_ber, "target_ber")
    if not 1e-15 <= target <= 0.02:
        raise ValueError(f"target_ber must be from 1e-15 to 0.02, not {target:g}")
    if (
        future := _arguments.optional_count(future, "future")
    ) is not None and not 1 <= future <= 64:
        raise ValueError(f"future must be from 1 to 64, not {future}")
    points = names.constellation(constellation)
    channel = Channel(points, taps, sps, code, symbols_per_step, noise_autocorrelation)
    searches = Detectors(channel, target)
    nearest, detectors = searches.nearest, searches.predictions(future)
    spectrum = channel.fine_spectrum
    distortion = 2 * float(np.abs(channel.s[1:]).sum())
    return ChannelAnalysis(
        memory=channel.memory,
        code_states=None if code is None else channel.code_states,
        noise_gain_db=channel.noise_gain_db,
        zeros=channel.zeros(),
        autocorrelation=channel.s,
        spectrum_db=10 * np.log10(np.fft.fftshift(channel.spectrum()) + 1e-12),
        deepest_db=10 * math.log10(spectrum.min() + 1e-12),
        deepest_frequency=float(np.fft.fftfreq(len(spectrum), 1)[np.argmin(spectrum.round(13))]),
        peak_distortion=distortion,
        meets_spectrum_condition=bool(spectrum.min() >= 0.5 - 1e-9),
        meets_distortion_condition=distortion <= 1 + 1e-9,
        squared_distance=float(nearest.distance),
        isolated_squared_distance=searches.free_distance,
        error_event=nearest.errors,
        exact=bool(nearest.exact),
        target_ber=target,
        detectors=detectors,
        recommendation=recommend(channel, detectors),
    )
