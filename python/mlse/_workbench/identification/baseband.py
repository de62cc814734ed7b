# SPDX-License-Identifier: GPL-3.0-or-later
"""One band of a capture at a low rate, and the bursts in it."""

import math

import numpy as np

from ..decoding.tuner import Array, tuner_block
from .spectrogram import Band, on_threshold, runs, smooth

#: In widths of the band: the filter's cutoff and transition, and the least rate after it. The
#: filter is wide since an echo can hide a side of the signal.
_CUTOFF, _TRANSITION, _RATE = 1.3, 0.6, 3.4
#: Independent samples in a mean of the power, at an SNR that is high and at one of 0 dB.
_QUICK, _SLOW = 24, 400
#: In lengths of that mean: a shorter gap is a dip, and a shorter burst is chance.
_SHORTEST_GAP, _SHORTEST_BURST = 1.0, 1.5


class Baseband:
    """Sample k of `samples` is the capture's sample k * `step`, with `band.centre` moved to 0.

    `width` is the band's in cycles per sample here. `bursts` has a row for each: its first sample
    here, and the one after its last.
    """

    def __init__(self, capture: Array, band: Band) -> None:
        self.band, self.step = band, max(1, math.floor(1 / (_RATE * band.width)))
        self.is_real = not np.iscomplexobj(capture)
        self.width = band.width * self.step
        cutoff = _CUTOFF * band.width
        cutoff *= cutoff + _TRANSITION * band.width / 2 < 0.5
        tuner = tuner_block(band.centre, cutoff, _TRANSITION * band.width, self.step)
        self.samples = tuner.equalize(capture)
        self.bursts = self._bursts()

    @property
    def is_steady(self) -> bool:
        return len(self.bursts) == 1 and np.ptp(self.bursts) > 0.9 * len(self.samples)

    def pieces(self, longest: int, most: int, margin: int = 0) -> list[Array]:
        """Return up to `most` stretches of the signal, from its longest bursts."""
        cuts = [
            (start, min(start + longest, end))
            for first, end in self.bursts.tolist()[: 64 * most]
            for start in range(first, end, longest)[:: 1 + (end - first) // longest // (2 * most)]
        ]
        cuts.sort(key=lambda cut: cut[0] - cut[1])
        return [self.samples[max(0, first - margin) : end + margin] for first, end in cuts[:most]]

    def _bursts(self) -> Array:
        """The power is taken in the band alone, so that a neighbour's bursts do not count."""
        band = self.band
        if band.width == 1:
            return np.array([[0, len(self.samples)]])
        step, inner = max(1, math.floor(1 / self.width)), min(0.5, self.width / 2)
        narrow = tuner_block(0, inner, self.width / 3, step).equalize(self.samples)
        snr = band.level / band.floor - 1
        length = np.clip(_SLOW / snr, _QUICK, _SLOW) / (self.width * step)
        power = smooth(narrow.real**2 + narrow.imag**2, length)
        noise = band.floor * band.width
        loud = power[power > on_threshold(band.level * band.width, noise)]
        found = runs(power > on_threshold(float(np.median(loud)) if len(loud) else 0, noise))
        apart = np.flatnonzero(found[1:, 0] - found[:-1, 1] > _SHORTEST_GAP * length)
        if len(found):
            found = np.c_[found[np.r_[0, apart + 1], 0], found[np.r_[apart, -1], 1]]
        found = found[found[:, 1] - found[:, 0] > _SHORTEST_BURST * length]
        return np.minimum(found * step, len(self.samples))
