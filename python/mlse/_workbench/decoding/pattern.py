# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds where in a known, looped pattern some symbols lie."""

from dataclasses import dataclass

import numpy as np

from .tuner import Array

#: A peak of this many times the correlation's mean power is no chance, among a million places.
_SURE = 36
#: A short pattern has too few places for such a peak. But this likeness over as many values as
#: would give one is no chance either.
_ALIKE = 0.6


@dataclass(frozen=True)
class Place:
    """The pattern's index of the first value, and the correlation's coefficient there."""

    index: int
    likeness: complex
    is_sure: bool


class Pattern:
    def __init__(self, symbols: Array) -> None:
        self.symbols = symbols
        centred = symbols - symbols.mean()
        self._spectrum = np.fft.fft(centred / (np.std(symbols) or 1))

    def at(self, index: int, count: int) -> Array:
        return self.symbols.take(index + np.arange(count), mode="wrap")

    def locate(self, values: Array) -> Place:
        size, values = len(self.symbols), values - values.mean()
        folded = np.pad(values, (0, -len(values) % size)).reshape(-1, size).sum(axis=0)
        matches = np.fft.ifft(np.fft.fft(folded).conj() * self._spectrum).conj()
        powers = np.abs(matches) ** 2
        index, usual = int(np.argmax(powers)), min(powers.mean(), np.median(powers) * 3)
        likeness = matches[index] / (np.std(values) * len(values) or 1)
        alike = abs(likeness) > _ALIKE and len(values) * _ALIKE**2 > 4 * _SURE
        return Place(index, complex(likeness), bool(alike or powers[index] > _SURE * usual))


def locate_samples(samples: Array, sps: float, symbols: Array) -> Place | None:
    """Find the pattern in raw samples, whatever their timing and their carrier's offset.

    The place is that of the symbol at sample 0, even if the pattern only starts later.
    """
    places = []
    if len(samples) < 16 * sps:
        return None
    for lagged in (False, True)[: 1 + np.iscomplexobj(samples)]:
        pattern = Pattern(symbols * np.roll(symbols, -1).conj() if lagged else symbols)
        for phase in (0, 0.5)[: 1 + (sps > 1)]:
            times = np.arange(phase, (len(samples) - 1) / sps, 1) * sps
            values = np.nan_to_num(samples[np.rint(times).astype(int)], posinf=0, neginf=0)
            values = values - values.mean(dtype=complex)
            places.append(pattern.locate(values[:-1] * values[1:].conj() if lagged else values))
    sure = [place for place in places if place.is_sure]
    return max(sure, key=lambda place: abs(place.likeness), default=None)
