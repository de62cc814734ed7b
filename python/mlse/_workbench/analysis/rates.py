# SPDX-License-Identifier: GPL-3.0-or-later
"""Each detector's predicted error rates, as functions of Es/N0 in dB."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import _simulate
from .channel import Array, Channel, noise_power
from .events import Events, likely_events
from .steps import Steps

Curve = Callable[[float], float]

#: The range of Es/N0 in which a target is sought, in dB.
LOWEST_SNR, HIGHEST_SNR = -10.0, 70.0


class Curves(NamedTuple):
    """The share of wrong bits, and the error events that start at a symbol."""

    bits: Curve
    events: Curve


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


def isolated(points: Array) -> Curves:
    """The rates with no interference or code, by nearest neighbours: exact for BPSK."""
    near = likely_events(Steps.of(points, 0), np.ones(1), 0, most=4096)
    distances = near.distances(np.ones(1))

    def summed(shares: Array, most: float) -> Curve:
        return lambda snr_db: min(most, float(shares @ tail(distances, noise_power(snr_db))))

    return Curves(
        summed(near.chance * near.bits / np.log2(len(points)), 0.5), summed(near.chance, 1)
    )


def matched_filter_bound(points: Array) -> Curve:
    return isolated(points).bits


def shifted(curves: Curves, effective_db: Callable[[float], float]) -> Curves:
    """Return the curves of a link whose Es/N0 is worth `effective_db` of it on this one."""
    return Curves(
        lambda snr_db: curves.bits(effective_db(snr_db)),
        lambda snr_db: curves.events(effective_db(snr_db)),
    )


def linear(channel: Channel) -> Curves:
    """The MMSE linear equalizer, with what it leaves of the interference taken as Gaussian."""
    return shifted(
        isolated(channel.points),
        lambda snr_db: 10 * math.log10(channel.linear_snr(noise_power(snr_db))),
    )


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

    @property
    def curves(self) -> Curves:
        return Curves(self.bit_rate, self.event_rate)

    def event_rate(self, snr_db: float) -> float:
        return min(1.0, float(self._chances(snr_db).sum()))

    def bit_rate(self, snr_db: float) -> float:
        return min(0.5, float(self._chances(snr_db) @ self._events.bits) / self._channel.bits)

    def _chances(self, snr_db: float) -> Array:
        channel, noise = self._channel, noise_power(snr_db)
        distances = self._events.distances(channel.whitened(noise), channel.bias(noise))
        return self._events.chance * tail(distances, noise)


def trial_errors(channel: Channel, block: Any, snr_db: float, count: int, **size: int) -> Array:
    """Return the wrong bits at each symbol of a short, seeded run of a known-channel block."""
    rng, taps = np.random.default_rng(0), channel.whitened()
    sent, symbols = channel.random(rng, count)
    clean = np.convolve(symbols, taps)[: len(symbols)]
    options = {"snr_db": snr_db, "memory": channel.memory, **channel.coding, **size}
    detector = block(channel.points, taps, **options)
    if channel.encoder and not channel.encoder.chances.all():
        sent = detector.equalize(clean)  # Of two inputs with one effect, it gives only one.
    decided = detector.equalize(clean + _simulate.noise(rng, len(clean), noise_power(snr_db)))
    errors = np.zeros(len(symbols), int)
    errors[:: channel.symbols_per_step] = _simulate.bit_errors(sent, decided)
    return errors[: -len(taps)]


@dataclass(frozen=True)
class Bursts:
    """How a reduced search's errors propagate, in the model of Raphaeli and Kaitz's equation 27.

    Attributes:
        bits: The mean number of wrong bits that a first error leads to.
        share: Their gamma: the share of first errors that propagate.
        lifetime: Their 1 / lambda: the mean symbols for which those do.
    """

    bits: float
    share: float
    lifetime: float

    @classmethod
    def measure(cls, channel: Channel, bound: UnionBound, block: Any, **size: int) -> "Bursts":
        """As in the paper, they come from a run of the search: here, one of some 200 bursts."""
        snr_db = min(needed_snr(bound.event_rate, 2e-3), HIGHEST_SNR)
        errors = trial_errors(channel, block, snr_db, 100_000, **size)
        wrong = np.flatnonzero(errors)
        if len(wrong) == 0:
            return cls(1.0, 0.0, 1.0)
        # Within one event, a code's inputs can be right for about twice its own memory.
        gap = channel.memory + 2 * channel.symbols_per_step * math.log2(channel.code_states)
        bursts = np.split(wrong, np.flatnonzero(np.diff(wrong) > gap) + 1)
        tails = [burst[-1] - burst[0] for burst in bursts if len(burst) > 1]
        lifetime = float(np.mean(tails)) if tails else 1.0
        return cls(float(errors.sum()) / len(bursts), len(tails) / len(bursts), lifetime)


def rsse(channel: Channel, full: UnionBound, own: UnionBound, bursts: Bursts) -> Curves:
    """Each first error in its own trellis starts a burst. It never does better than MLSE."""

    def bits(snr_db: float) -> float:
        propagated = own.event_rate(snr_db) * bursts.bits / channel.bits
        return min(0.5, max(propagated, full.bit_rate(snr_db)))

    return Curves(bits, lambda snr_db: max(own.event_rate(snr_db), full.event_rate(snr_db)))


def efdfa(best: Curves, forward: Curves, bursts: Bursts) -> Curves:
    """Raphaeli and Kaitz's equations 29 and 28. The backward RSSE errs as the forward one does.

    `best` is the search that it equals if its estimate of the future is right.
    """
    spoiled = bursts.share * bursts.lifetime  # Their gamma / lambda.

    def both_fail(snr_db: float) -> float:
        first = forward.events(snr_db)
        return max(0.0, first - best.events(snr_db)) * first * spoiled

    return Curves(
        lambda db: min(forward.bits(db), best.bits(db) + both_fail(db) * spoiled / 2),
        lambda db: min(forward.events(db), best.events(db) + both_fail(db)),
    )
