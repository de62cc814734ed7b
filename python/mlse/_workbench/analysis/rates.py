# SPDX-License-Identifier: GPL-3.0-or-later
"""Each detector's predicted bit error rate, as a function of Es/N0 in dB."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _simulate
from ..._reduced import rsse_equalizer
from .channel import Array, Channel, noise_power
from .events import Events, Steps, likely_events

Curve = Callable[[float], float]

#: The range of Es/N0 in which a target is sought, in dB.
LOWEST_SNR, HIGHEST_SNR = -10.0, 70.0


def tail(distances: Array, noise: float) -> Array:
    """Return the chance that noise makes an event of this squared distance the likelier."""
    from scipy.special import erfc

    return erfc(np.sqrt(distances / (4 * noise))) / 2


def needed_snr(curve: Curve, target: float) -> float:
    """Return the Es/N0 at which a falling curve reaches the target; infinite if it does not."""
    from scipy.optimize import brentq

    def excess(snr_db: float) -> float:
        return math.log(max(curve(snr_db), 1e-300) / target)

    for high in np.arange(LOWEST_SNR + 10, HIGHEST_SNR + 1, 10):
        if excess(high) < 0:
            low = high - 10
            return float(brentq(excess, low, high, xtol=0.005) if excess(low) > 0 else low)
    return math.inf


def isolated_errors(points: Array) -> tuple[Array, Array]:
    """Return the squared distances to near points, and the share of bits that each one spoils."""
    events = likely_events(Steps.of(points, 0), np.ones(1), 0, most=4096)
    return events.distances(np.ones(1)), events.chance * events.bits / np.log2(len(points))


def matched_filter_bound(points: Array) -> Curve:
    """The error rate with no interference, by nearest neighbours: exact for BPSK and Gray QPSK."""
    distances, shares = isolated_errors(points)
    return lambda snr_db: min(0.5, float(shares @ tail(distances, noise_power(snr_db))))


def linear(channel: Channel) -> Curve:
    """The MMSE linear equalizer, with what it leaves of the interference taken as Gaussian."""
    bound = matched_filter_bound(channel.points)
    return lambda snr_db: bound(10 * math.log10(channel.linear_snr(noise_power(snr_db))))


class UnionBound:
    """Ungerboeck's equation 42 for any trellis, before error propagation.

    It sums over the events that matter where the bit error rate is `target`.
    """

    def __init__(self, channel: Channel, steps: Steps, target: float) -> None:
        self._channel = channel
        snr_db = needed_snr(matched_filter_bound(channel.points), target)
        for _ in range(3):
            noise = noise_power(snr_db)
            self._events: Events = likely_events(
                steps, channel.whitened(noise), channel.bias(noise)
            )
            before, snr_db = snr_db, min(needed_snr(self.bit_rate, target), HIGHEST_SNR)
            if abs(snr_db - before) < 1.5:
                break

    def event_rate(self, snr_db: float) -> float:
        return float(self._chances(snr_db).sum())

    def bit_rate(self, snr_db: float) -> float:
        return min(0.5, float(self._chances(snr_db) @ self._events.bits) / self._channel.bits)

    def _chances(self, snr_db: float) -> Array:
        channel, noise = self._channel, noise_power(snr_db)
        distances = self._events.distances(channel.whitened(noise), channel.bias(noise))
        return self._events.chance * tail(distances, noise)


def trial_errors(channel: Channel, block: Any, snr_db: float, count: int, **size: int) -> Array:
    """Return the wrong bits in each symbol of a short, seeded run of a known-channel block."""
    rng = np.random.default_rng(0)
    sent = rng.integers(len(channel.points), size=count)
    taps = channel.whitened()
    samples = np.convolve(channel.points[sent], taps)[:count]
    samples += _simulate.noise(rng, count, noise_power(snr_db))
    detector = block(channel.points, taps, snr_db=snr_db, memory=channel.memory, **size)
    return _simulate.bit_errors(sent, detector.equalize(samples))[: -len(taps)]


@dataclass(frozen=True)
class Bursts:
    """How an RSSE's errors propagate, in the model of Raphaeli and Kaitz's equation 27.

    Attributes:
        bits: The mean number of wrong bits that a first error leads to.
        share: Their gamma: the share of first errors that propagate.
        lifetime: Their 1 / lambda: the mean symbols for which those do.
    """

    bits: float
    share: float
    lifetime: float

    @classmethod
    def measure(cls, channel: Channel, states: int, bound: UnionBound) -> "Bursts":
        """As in the paper, they come from a run of the RSSE: here, one of some 200 bursts."""
        snr_db = min(needed_snr(bound.event_rate, 2e-3), HIGHEST_SNR)
        errors = trial_errors(channel, rsse_equalizer, snr_db, 100_000, states=states)
        wrong = np.flatnonzero(errors)
        if len(wrong) == 0:
            return cls(1.0, 0.0, 1.0)
        bursts = np.split(wrong, np.flatnonzero(np.diff(wrong) > channel.memory) + 1)
        tails = [burst[-1] - burst[0] for burst in bursts if len(burst) > 1]
        lifetime = float(np.mean(tails)) if tails else 1.0
        return cls(float(errors.sum()) / len(bursts), len(tails) / len(bursts), lifetime)


def rsse(channel: Channel, full: UnionBound, own: UnionBound, bursts: Bursts) -> Curve:
    def curve(snr_db: float) -> float:
        propagated = own.event_rate(snr_db) * bursts.bits / channel.bits
        return min(0.5, max(propagated, full.bit_rate(snr_db)))

    return curve


def efdfa(full: UnionBound, dfe: UnionBound, bursts: Bursts, dfe_curve: Curve) -> Curve:
    """Raphaeli and Kaitz's equation 29 for one state. The backward pass errs as the forward."""

    def curve(snr_db: float) -> float:
        first = dfe.event_rate(snr_db)
        correctable = max(0.0, first - full.event_rate(snr_db))
        both_fail = correctable * first * (bursts.share * bursts.lifetime) ** 2 / 2
        return min(dfe_curve(snr_db), full.bit_rate(snr_db) + both_fail)

    return curve
