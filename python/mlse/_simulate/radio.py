# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the samples that a radio would deliver: a pulse, multipath, offsets and noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: (delay in symbols, gain) for each path.
Paths = Sequence[tuple[float, complex]]

#: The first three after "flat" are from Proakis, Digital Communications.
CHANNELS: dict[str, Paths] = {
    "flat": ((0, 1.0),),
    "proakis-a": tuple(
        enumerate((0.04, -0.05, 0.07, -0.21, -0.5, 0.72, 0.36, 0, 0.21, 0.03, 0.07))
    ),
    "proakis-b": tuple(enumerate((0.407, 0.815, 0.407))),
    "proakis-c": tuple(enumerate((0.227, 0.46, 0.688, 0.46, 0.227))),
    "two-ray": ((0, 1.0), (1.5, -0.95)),
}

#: Symbols of the pulse that are kept on each side of its peak.
SPAN = 8
# Table entries a symbol. Rounding a time to one leaves an error under -70 dB.
_STEPS = 4096


def root_raised_cosine(times: ArrayLike, rolloff: float) -> NDArray[np.float64]:
    """Return the unit-energy pulse at times in symbols from its peak."""
    t = np.asarray(times, float)
    # Written as the transforms of the flat band and its two edges, it has no poles to step around.
    edges = sum(
        np.sinc(rolloff * t + side / 4) * np.cos(np.pi * (t + side / 4)) for side in (-1, 1)
    )
    return (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges


def noise(rng: np.random.Generator, count: int, power: float = 1.0) -> NDArray[np.complex128]:
    """Return white complex Gaussian noise."""
    return rng.normal(scale=math.sqrt(power / 2), size=2 * count).view(complex)


@dataclass(frozen=True)
class Link:
    """A root-raised-cosine transmitter, a multipath channel and a receiver's sampler.

    The channel is scaled so that a symbol keeps its energy, summed over its samples. `snr_db` is
    then Es/N0 at the channel's output for symbols of unit power, and None adds no noise. `cfo` is
    in cycles per symbol and `phase` in radians. The transmitter's clock is `clock_ppm` fast.
    Symbol 0 peaks on a path of no delay `lead` symbols after the first sample, and the samples go
    on for `tail` symbols after the last symbol's last path.
    """

    paths: Paths = CHANNELS["flat"]
    snr_db: float | None = None
    sps: float = 2
    rolloff: float = 0.35
    cfo: float = 0.0
    phase: float = 0.0
    clock_ppm: float = 0.0
    lead: float = SPAN
    tail: float = SPAN

    def send(self, symbols: ArrayLike, rng: np.random.Generator) -> NDArray[np.complex64]:
        """Return the samples for these symbols. A symbol of 0 is silence."""
        values = np.asarray(symbols, complex)
        ticks = np.arange(math.ceil(self.position(len(values) + self._spread + self.tail)))
        samples = self._shape(values, (ticks / self.sps - self.lead) * self._speed)
        samples *= np.exp(1j * (2 * np.pi * self.cfo / self.sps * ticks + self.phase))
        if self.snr_db is not None:
            samples += noise(rng, len(samples), 10 ** (-self.snr_db / 10))
        return samples.astype(np.complex64)

    def position(self, symbol: float) -> float:
        """Return the sample at which this symbol peaks on a path of no delay."""
        return (self.lead + symbol / self._speed) * self.sps

    def taps(self) -> NDArray[np.complex128]:
        """Return the pulse response at `sps`, from `SPAN` symbols before a path of no delay.

        With the default `lead` and no offsets, these are a known-channel block's `taps`.
        """
        steps = np.rint(np.arange(0, len(self._table) - 1, _STEPS / self.sps)).astype(int)
        return self._table[steps] * np.exp(1j * self.phase)

    @property
    def _speed(self) -> float:
        return 1 + 1e-6 * self.clock_ppm

    @property
    def _spread(self) -> float:
        return max(delay for delay, _ in self.paths)

    @cached_property
    def _table(self) -> NDArray[np.complex128]:
        """The pulse response, finely sampled over a whole number of symbols."""
        times = np.arange((2 * SPAN + math.ceil(self._spread) + 1) * _STEPS) / _STEPS - SPAN
        table = np.zeros(len(times), complex)
        for delay, gain in self.paths:
            if delay < 0:
                raise ValueError(f"a path's delay must be 0 or more, not {delay}")
            near = np.abs(times - delay) <= SPAN
            table[near] += gain * root_raised_cosine(times[near] - delay, self.rolloff)
        energy = np.sum(np.abs(table) ** 2) * self.sps / _STEPS
        if not 0 < energy < np.inf:
            raise ValueError("the paths must have finite gains that do not cancel")
        return table / np.sqrt(energy)

    def _shape(self, symbols: NDArray[Any], times: NDArray[Any]) -> NDArray[np.complex128]:
        """Return the waveform at times in symbols from the first one's peak."""
        newest, step = np.divmod(np.rint((times + SPAN) * _STEPS).astype(np.int64), _STEPS)
        padded = np.pad(symbols, 1)
        samples = np.zeros(len(times), complex)
        for age, part in enumerate(self._table.reshape(-1, _STEPS)):
            samples += padded.take(newest + (1 - age), mode="clip") * part[step]
        return samples
