# SPDX-License-Identifier: GPL-3.0-or-later
"""A constellation and a channel as the matched filter leaves them, both at unit energy."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _arguments
from ..._reduced import rsse_equalizer

Array = NDArray[Any]

# A null is filled to this depth, so that its logarithm exists.
_FLOOR = 1e-12


def unit_power(points: Array) -> Array:
    return points.astype(complex) / np.sqrt(np.mean(np.abs(points.astype(complex)) ** 2))


def noise_power(snr_db: float) -> float:
    return float(10 ** (-snr_db / 10))


class Channel:
    """`s` holds Ungerboeck's s[0], s[1], ...: the pulse's autocorrelation at whole symbols."""

    def __init__(self, constellation: _arguments.Constellation, taps: ArrayLike, sps: int) -> None:
        self.memory = rsse_equalizer(constellation, taps, sps=sps, states=1).memory()
        self.points = unit_power(_arguments.points(constellation))
        self.sps = int(sps)
        pulse = np.trim_zeros(np.asarray(taps, complex))
        self.taps = pulse / np.linalg.norm(pulse)
        s = np.correlate(self.taps, self.taps, "full")[len(pulse) - 1 :: self.sps]
        #: Real symbols meet only the real part of the interference and of the noise.
        self.real = bool(np.abs(self.points.imag).max() < 1e-6)
        self._all_lags = s.real if self.real else s
        self.s = self._all_lags[: np.flatnonzero(np.abs(self._all_lags) > 1e-6)[-1] + 1]

    @property
    def bits(self) -> float:
        return float(np.log2(len(self.points)))

    def spectrum(self, size: int = 1 << 12) -> Array:
        """Return the folded power spectrum, of mean 1, at the frequencies `fftfreq(size)`."""
        return np.maximum(2 * np.fft.fft(self._all_lags, size).real - 1, 0)

    @cached_property
    def fine_spectrum(self) -> Array:
        return self.spectrum(1 << 18)

    def bias(self, noise: float) -> float:
        """Return the noise that an MMSE filter weighs against the symbols' power."""
        return noise / 2 if self.real else noise

    def whitened(self, noise: float = 0) -> Array:
        """Return the minimum-phase taps that follow the MMSE whitened matched filter."""
        if noise == 0 and self.sps == 1 and not (self.real and self.taps.imag.any()):
            return self._reflected()
        spectrum = self.fine_spectrum if noise < 1e-4 else self.spectrum()
        cepstrum = np.fft.ifft(np.log(spectrum + self.bias(noise) + _FLOOR))
        cepstrum[0] /= 2
        # The first terms of the exponential depend only on the first terms of its argument.
        taps = np.zeros(len(self.s), complex)
        taps[0] = np.exp(cepstrum[0].real)
        slope = np.arange(len(taps)) * cepstrum[: len(taps)]
        for lag in range(1, len(taps)):
            taps[lag] = slope[1 : lag + 1] @ taps[:lag][::-1] / lag
        return taps

    def _reflected(self) -> Array:
        """Move the zeros inside the unit circle. This stays exact at a null of any order."""
        zeros = np.roots(self.taps)
        inside = np.where(np.abs(zeros) > 1, 1 / zeros.conj(), zeros)
        delays = np.exp(-2j * np.pi * np.arange(len(self.taps)) / len(self.taps))
        taps = np.fft.ifft(np.prod(1 - np.outer(inside, delays), axis=0))
        return (taps / np.linalg.norm(taps))[: len(self.s)]

    def zeros(self) -> Array:
        """Return the zeros of symbol-spaced taps, or else of their minimum-phase equivalent."""
        return np.roots(self.taps if self.sps == 1 else self.whitened()[: self.memory + 1])

    def linear_snr(self, noise: float) -> float:
        """Return Es/N0 at the output of an unbiased MMSE linear equalizer of any length."""
        bias = self.bias(noise)
        spectrum = self.fine_spectrum if noise < 1e-4 else self.spectrum()
        return float((1 / np.mean(bias / (spectrum + bias)) - 1) * bias / noise)

    def zero_forcing_loss(self) -> float:
        """Return the factor of Ungerboeck's equation 24; infinite if the spectrum has a null."""
        spectrum = self.fine_spectrum
        return float(np.mean(1 / spectrum)) if spectrum.min() > 1e-8 else np.inf
