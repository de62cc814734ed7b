# SPDX-License-Identifier: GPL-3.0-or-later
"""Answers "which equalizer do I need?" from a channel's taps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments
from ..._reduced import rsse_equalizer
from .. import names
from . import rates
from .advice import recommend
from .channel import Array, Channel
from .events import Steps, nearest_event
from .result import ChannelAnalysis, Prediction

_RSSE_STATES = (1, 2, 4, 8, 16, 32, 64)


def analyze_channel(
    constellation: _arguments.Constellation,
    taps: ArrayLike,
    *,
    sps: int = 1,
    target_ber: float = 1e-4,
) -> ChannelAnalysis:
    """Predict how each equalizer fares on a known channel in white noise, and recommend one.

    The first three arguments are `viterbi_equalizer`'s, but the constellation may also be a name
    such as "qpsk". Detectors are compared at `target_ber`, which counts the bits of each point's
    index. Print the result, or call its `plot`.
    """
    target = _arguments.real(target_ber, "target_ber")
    if not 1e-15 <= target <= 0.02:
        raise ValueError(f"target_ber must be from 1e-15 to 0.02, not {target:g}")
    channel = Channel(names.constellation(constellation), taps, sps)
    whitened = channel.whitened()
    steps = Steps.of(channel.points, len(channel.s) - 1)
    nearest, isolated = nearest_event(steps, whitened), float(np.abs(steps.value[1]) ** 2)
    detectors = _predictions(channel, steps, isolated, nearest.distance, target)
    spectrum = channel.fine_spectrum
    distortion = 2 * float(np.abs(channel.s[1:]).sum())
    return ChannelAnalysis(
        memory=channel.memory,
        zeros=channel.zeros(),
        autocorrelation=channel.s,
        spectrum_db=10 * np.log10(np.fft.fftshift(channel.spectrum()) + 1e-12),
        deepest_db=10 * math.log10(spectrum.min() + 1e-12),
        deepest_frequency=float(np.fft.fftfreq(len(spectrum), 1)[np.argmin(spectrum.round(13))]),
        peak_distortion=distortion,
        meets_spectrum_condition=bool(spectrum.min() >= 0.5 - 1e-9),
        meets_distortion_condition=distortion <= 1 + 1e-9,
        squared_distance=float(nearest.distance),
        isolated_squared_distance=isolated,
        error_event=nearest.errors,
        exact=bool(nearest.exact),
        target_ber=target,
        detectors=detectors,
        recommendation=recommend(channel, detectors),
    )


def _predictions(
    channel: Channel, steps: Steps, isolated: float, distance: float, target: float
) -> dict[str, Prediction]:
    def predict(
        curve: rates.Curve, loss: float, states: int | None = None, depths: Array | None = None
    ) -> Prediction:
        partition = None if depths is None else tuple(depths.tolist())
        loss_db = max(0.0, round(10 * math.log10(loss), 3))
        return Prediction(loss_db, rates.needed_snr(curve, target), states, partition, _curve=curve)

    full, whitened = rates.UnionBound(channel, steps, target), channel.whitened()
    found = {"linear": predict(rates.linear(channel), channel.zero_forcing_loss())}
    last = {}
    for states, depths in _reduced_trellises(channel):
        own_steps = Steps.of(channel.points, channel.memory, depths)
        own = rates.UnionBound(channel, own_steps, target)
        bursts = rates.Bursts.measure(channel, states, own)
        curve = rates.rsse(channel, full, own, bursts)
        own_distance = nearest_event(own_steps, whitened).distance
        name = f"rsse:{states}" if states > 1 else "dfe"
        found[name] = predict(curve, isolated / own_distance, states, depths)
        if states == 1:
            # Both passes must fail, which is as rare as one event of twice the squared distance.
            loss = isolated / min(distance, 2 * own_distance)
            last["efdfa"] = predict(rates.efdfa(full, own, bursts, curve), loss, 1)
    full_states = len(channel.points) ** channel.memory
    last["viterbi"] = predict(full.bit_rate, isolated / distance, full_states)
    last["matched-filter"] = predict(rates.matched_filter_bound(channel.points), 1)
    return found | last


def _reduced_trellises(channel: Channel) -> Iterator[tuple[int, Array]]:
    """Yield the states and partition of each RSSE that is smaller than the full search."""
    largest = 0
    for limit in _RSSE_STATES:
        status = rsse_equalizer(
            channel.points, channel.taps, sps=channel.sps, states=limit
        ).status()
        states = status["states"]
        if states > largest and (limit == 1 or states < len(channel.points) ** channel.memory):
            largest = states
            yield states, status["partition"]
