# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the bands of a capture that hold signals, steady or in bursts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..decoding.tuner import Array

_FEWEST_BINS, _MOST_BINS, _MOST_BANDS = 128, 16384, 16
#: The log-likelihood ratio that a box must reach. Noise gives about 20 in ten million cells.
_LEAST_EVIDENCE = 40
#: A signal stands this far above the floor. A radio's own passband ripples by less.
_LEAST_HEIGHT = 2.0
#: The floor is the lowest level within whose spread this share of the bins lies. The skirts of a
#: radio's filter fall too steeply to pass for it.
_FLOOR_SHARE, _FLOOR_SPREAD = 0.12, 1.4
#: With no noise, the floor is taken this far under the strongest bin.
_RANGE = 1e-7
#: A band ends 16 dB under its plateau, which is 1.1 to 1.8 symbol rates wide for the usual pulses.
_EDGE = 1 / 40
#: An echo's notch is narrower than this share of its signal, and leaves this much beyond it.
_WIDEST_NOTCH, _WEAKEST_LOBE = 0.3, 1 / 32
#: A lobe's mean is this far above the edge, where noise that only crosses it is not.
_CLEAR = 1.3
#: Cells in a mean that is steady enough to compare with a threshold: it is within about 15%.
_STEADY = 64


@dataclass(frozen=True)
class Band:
    """Frequencies are in cycles per sample, and the levels are powers per unit of those.

    `level` is the band's while it is on, and `lobes` are its parts if gaps divide it.
    """

    centre: float
    width: float
    level: float
    floor: float
    lobes: tuple["Band", ...] = ()

    @property
    def power(self) -> float:
        return max(self.level - self.floor, 0) * self.width


def smooth(values: Array, count: float) -> Array:
    """Return the running mean over about `count` values."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, int(count) | 1, mode="reflect")


def runs(marks: Array) -> Array:
    """Return a row for each run of true values: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def on_threshold(level: float, noise: float) -> float:
    """Return the mean power at which Gaussian values are as likely to have either level."""
    ratio = max(level / noise, _LEAST_HEIGHT)
    return max(noise * math.log(ratio) / (1 - 1 / ratio), level * _EDGE)


class Spectrogram:
    """`power` has a row for each `size` samples, and its bin 0 is at the frequency `lowest`.

    `samples` are complex. If they stand for real ones, only positive frequencies are kept.
    """

    def __init__(self, samples: Array, is_complex: bool) -> None:
        # A square picture resolves the shortest burst and the narrowest signal alike.
        wanted = 1 << round(math.log2(2 * math.sqrt(len(samples))))
        self.size = min(max(wanted, _FEWEST_BINS), _MOST_BINS)
        power = _cells(samples, self.size)
        first = 0
        if is_complex:  # The circle of frequencies is cut where no signal lies.
            around = smooth(np.tile(power.sum(axis=0, dtype=float), 3), self.size / 16)
            first = int(np.argmin(around[self.size : 2 * self.size]))
        kept = (first + np.arange(self.size if is_complex else self.size // 2)) % self.size
        self.power, self.lowest = power.take(kept, axis=1), first / self.size
        self._spectrum = _usual_spectrum(self.power)
        self.floor = max(_floor(self._spectrum), _RANGE * float(self._spectrum.max()))

    def bands(self) -> list[Band]:
        """Return the bands that stand above the floor, the most powerful first."""
        return self._search(0, self.power.shape[1], self.floor)

    def bands_within(self, band: Band) -> list[Band]:
        """Return what stands above a band, if that is taken for the noise in a passband."""
        first = max(
            0, round((band.centre - self.lowest) % 1 * self.size - band.width * self.size / 2)
        )
        end = first + round(band.width * self.size)
        levels = self._spectrum[first:end]
        floor = max(_floor(levels), self.floor) if len(levels) > _FEWEST_BINS // 4 else math.inf
        return self._search(first, end, floor) if floor < math.inf else []

    def _search(self, first: int, end: int, floor: float) -> list[Band]:
        """Take the most significant box, grow it to its signal, erase that, and repeat."""
        cells = self.power[:, first:end] / np.float32(floor)
        found: list[Band] = []
        while len(found) < _MOST_BANDS and (box := _likeliest_box(cells)):
            rows, bins = box
            on = np.zeros(len(cells), bool)
            on[rows] = True
            for _ in range(2):
                spectrum, lobes = _lobes(cells[on], bins)
                low, high = lobes[0][0], lobes[-1][1]
                levels = cells[:, low:high].mean(axis=1)
                if high - low < _STEADY:
                    levels = smooth(levels, min(_STEADY / (high - low), rows.stop - rows.start))
                on = levels > min(on_threshold(levels[rows].mean(), 1), 0.99 * levels.max())
            parts = [self._band(spectrum, a, b, first, floor) for a, b in lobes]
            whole = self._band(spectrum, low, high, first, floor)
            found.append(replace(whole, lobes=tuple(parts) * (len(parts) > 1)))
            cells[rows, bins] = 1
            margin = 1 + (high - low) // 8
            cells[np.convolve(on, [1, 1, 1])[1:-1] > 0, max(0, low - margin) : high + margin] = 1
        return sorted(found, key=lambda band: -band.power)

    def _band(self, spectrum: Array, low: int, high: int, first: int, floor: float) -> Band:
        centre = self.lowest + (first + (low + high - 1) / 2) / self.size
        level = floor * float(spectrum[low:high].mean())
        return Band(math.remainder(centre, 1), int(high - low) / self.size, level, floor)


def _cells(samples: Array, size: int) -> Array:
    """Each row is the mean of two Hann windows that overlap, so no burst falls between rows."""
    from scipy import fft

    rows, window = -(-len(samples) // size), np.hanning(size + 1)[:-1].astype(np.float32)
    power, batch = np.zeros((rows, size), np.float32), max(1, (1 << 16) // size)
    for first in range(0, rows, batch):
        count, start = min(batch, rows - first), first * size - size // 4
        part = np.zeros(count * size + size // 2, np.complex64)
        held = samples[max(0, start) : start + len(part)]
        part[max(0, -start) :][: len(held)] = held
        for offset in (0, size // 2):
            spectra = fft.fft(part[offset:][: count * size].reshape(count, size) * window)
            power[first : first + count] += spectra.real**2 + spectra.imag**2
    power /= 2 * np.sum(window**2)
    return power


def _usual_spectrum(power: Array) -> Array:
    """Return the median of a few stretches' spectra, which an impulse does not move."""
    heard = np.flatnonzero(power.any(axis=1))
    if len(heard) == 0:
        return np.zeros(power.shape[1])
    stretches = np.array_split(heard, min(7, len(heard) // 8 | 1))
    means = [power[rows].mean(axis=0, dtype=float) for rows in stretches]
    return smooth(np.median(means, axis=0), min(2 * _STEADY / len(heard), power.shape[1] / 16))


def _floor(spectrum: Array) -> float:
    levels = np.sort(spectrum)
    within = np.searchsorted(levels, _FLOOR_SPREAD * levels) - np.arange(len(levels))
    # A signal's plateau is as flat as a floor, so a floor must lie among the lowest levels.
    flat = np.flatnonzero(within[: len(levels) // 3] >= _FLOOR_SHARE * len(levels))
    if len(flat) == 0:
        return float(levels[len(levels) // 10])
    return float(levels[flat[0] + within[flat[0]] * 2 // 3])


def _poolings(cells: Array, axis: int) -> Iterator[tuple[int, Array]]:
    """Yield the means of each 1, 4, 16... cells along an axis."""
    size = 1
    while True:
        yield size, cells
        lines = np.moveaxis(cells, axis, 0)
        if len(lines) < 4:
            return
        whole = len(lines) // 4 * 4
        pooled = (lines[0:whole:4] + lines[1:whole:4] + lines[2:whole:4] + lines[3:whole:4]) / 4
        size, cells = 4 * size, np.moveaxis(pooled, 0, axis)


def _likeliest_box(cells: Array) -> tuple[slice, slice] | None:
    """Return the rows and bins that are least likely to be noise of level 1, if any are enough."""
    best, most = None, float(_LEAST_EVIDENCE)
    for height, rows in _poolings(cells, 0):
        for width, boxes in _poolings(rows, 1):
            level = float(boxes.max())
            evidence = height * width * (level - 1 - math.log(max(level, 1e-9)))
            if level > _LEAST_HEIGHT and evidence > most:
                best, most = (height, width, boxes), evidence
    if best is None:
        return None
    height, width, boxes = best
    row, column = map(int, np.unravel_index(np.argmax(boxes), boxes.shape))
    return slice(row * height, (row + 1) * height), slice(column * width, (column + 1) * width)


def _lobes(cells: Array, seed: slice) -> tuple[Array, list[tuple[int, int]]]:
    """Return these rows' spectrum, and the runs of its bins that are one signal with `seed`."""
    spectrum = cells.mean(axis=0, dtype=float)
    spectrum = smooth(spectrum, min(_STEADY / len(cells), (seed.stop - seed.start) / 2))
    peak = seed.start + int(np.argmax(spectrum[seed]))
    plateau = float(np.mean(spectrum[seed]))
    edge = min(max(min(2, (2 + plateau) / 3), plateau * _EDGE), 0.99 * spectrum[peak])
    firsts, ends = runs(spectrum > edge).T
    sums = np.r_[0, np.cumsum(spectrum)]
    is_lobe = (sums[ends] - sums[firsts]) / (ends - firsts) > max(
        _CLEAR * edge, plateau * _WEAKEST_LOBE
    )
    above = np.c_[firsts, ends][is_lobe | ((firsts <= peak) & (peak < ends))].tolist()
    low = high = next(k for k, (a, b) in enumerate(above) if a <= peak < b)
    for _ in above:
        gap, span = 2 + _WIDEST_NOTCH * (above[high][1] - above[low][0]), (low, high)
        low -= low > 0 and above[low][0] - above[low - 1][1] <= gap
        high += high + 1 < len(above) and above[high + 1][0] - above[high][1] <= gap
        if span == (low, high):
            break
    return spectrum, above[low : high + 1]
