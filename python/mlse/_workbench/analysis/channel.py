# SPDX-License-Identifier: GPL-3.0-or-later
"""A constellation and a channel as the matched filter leaves them, both at unit energy."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _arguments, _mlse
from ..._fsm import Code, code_settings
from ..._reduced import rsse_equalizer, trellis_encode

Array = NDArray[Any]

# A null is filled to this depth, so that its logarithm exists.
_FLOOR = 1e-12


def unit_power(points: Array) -> Array:
    return points.astype(complex) / np.sqrt(np.mean(np.abs(points.astype(complex)) ** 2))


def noise_power(snr_db: float) -> float:
    return float(10 ** (-snr_db / 10))


@dataclass(frozen=True)
class Encoder:
    """A code's tables, by state and input. `symbols` has the indices of each step's points."""

    next_state: Array
    symbols: Array

    @classmethod
    def of(cls, code: Code, symbols_per_step: int, points: int) -> "Encoder":
        tables = code_settings(code, symbols_per_step, points)
        next_state = tables["code_next_state"].reshape(-1, tables["code_inputs"])
        return cls(next_state, tables["code_symbols"].reshape(*next_state.shape, -1))

    @property
    def states(self) -> int:
        return self.next_state.shape[0]

    @property
    def inputs(self) -> int:
        return self.next_state.shape[1]

    @property
    def symbols_per_step(self) -> int:
        return self.symbols.shape[2]

    @cached_property
    def chances(self) -> Array:
        """Of each input in each state. Inputs that have the same effect count as one."""
        effect = np.dstack([self.next_state, self.symbols])
        alike = np.all(effect[:, :, None] == effect[:, None], axis=-1)
        distinct = ~np.tril(alike, -1).any(axis=-1)
        return distinct / distinct.sum(axis=1, keepdims=True)

    def occupancy(self) -> Array:
        """Return the share of the time that the encoder spends in each state, from state 0 on."""
        moves = np.eye(self.states)  # Pausing half of the time damps a periodic code.
        np.add.at(moves, (np.arange(self.states)[:, None], self.next_state), self.chances)
        return np.linalg.matrix_power(moves / 2, 1 << 12)[0]


class Channel:
    """A link in white noise that is as good as the one given, at an Es/N0 `noise_gain_db` higher.

    Attributes:
        s: Ungerboeck's s[0], s[1], ...: the whitened pulse's autocorrelation at whole symbols.
        given_taps, options: The taps and the keywords that describe the link to a block.
        coding: Those of the keywords that describe the code.
    """

    def __init__(
        self,
        constellation: _arguments.Constellation,
        taps: ArrayLike,
        sps: int,
        code: Code | None = None,
        symbols_per_step: int = 1,
        noise_autocorrelation: ArrayLike | None = None,
    ) -> None:
        coding: dict[str, Any] = {"code": code, "symbols_per_step": symbols_per_step}
        given: dict[str, Any] = {
            "sps": sps,
            "noise_autocorrelation": noise_autocorrelation,
        } | coding
        self.memory = rsse_equalizer(constellation, taps, **given).memory()
        self.points = unit_power(_arguments.points(constellation))
        self.sps = int(sps)
        self.coding = coding
        usual = {"sps": self.sps == 1, "symbols_per_step": symbols_per_step == 1}
        self.options = {k: v for k, v in given.items() if v is not None and not usual.get(k)}
        self.encoder = (
            None if code is None else Encoder.of(code, symbols_per_step, len(self.points))
        )
        pulse = np.trim_zeros(np.asarray(taps, complex))
        self.given_taps = pulse / np.linalg.norm(pulse)
        whitener, share_left = self._whitener(noise_autocorrelation)
        pulse = np.convolve(self.given_taps, whitener)
        self.noise_gain_db = (
            round(10 * math.log10(np.linalg.norm(pulse) ** 2 / share_left), 6) + 0.0
        )
        self.taps = pulse / np.linalg.norm(pulse)
        s = np.correlate(self.taps, self.taps, "full")[len(pulse) - 1 :: self.sps]
        #: Real symbols meet only the real part of the interference and of the noise.
        self.real = bool(np.abs(self.points.imag).max() < 1e-6)
        self._all_lags = s.real if self.real else s
        self.s = self._all_lags[: np.flatnonzero(np.abs(self._all_lags) > 1e-6)[-1] + 1]

    def _whitener(self, noise_autocorrelation: ArrayLike | None) -> tuple[Array, float]:
        """Return the blocks' own whitening filter, and the share of the noise that it leaves."""
        if noise_autocorrelation is None:
            return np.ones(1), 1.0
        lags = _arguments.complex_vector(noise_autocorrelation, "noise_autocorrelation")
        arguments = {"constellation": self.points.astype("F"), "noise_autocorrelation": lags}
        found = _mlse.call("noise_whitener", arguments)
        return found["whitener"], found["share_left"]

    @property
    def choices(self) -> int:
        """The values that a step can send."""
        return self.encoder.inputs if self.encoder else len(self.points)

    @property
    def symbols_per_step(self) -> int:
        return self.encoder.symbols_per_step if self.encoder else 1

    @property
    def code_states(self) -> int:
        return self.encoder.states if self.encoder else 1

    @property
    def bits(self) -> float:
        """The data bits in a symbol."""
        return math.log2(self.choices) / self.symbols_per_step

    def sequences(self, symbols: int) -> int:
        """Return how many sequences of this length can follow one state."""
        return self.choices ** math.ceil(symbols / self.symbols_per_step)

    def random(self, rng: np.random.Generator, symbols: int) -> tuple[Array, Array]:
        """Return random data, and the points that send it."""
        data = rng.integers(self.choices, size=symbols // self.symbols_per_step)
        if self.encoder is None:
            return data, self.points[data]
        return data, trellis_encode(data=data, constellation=self.points, **self.coding)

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
        return np.roots(self.given_taps if self.sps == 1 else self.whitened()[: self.memory + 1])

    def linear_snr(self, noise: float) -> float:
        """Return Es/N0 at the output of an unbiased MMSE linear equalizer of any length."""
        bias = self.bias(noise)
        spectrum = self.fine_spectrum if noise < 1e-4 else self.spectrum()
        return float((1 / np.mean(bias / (spectrum + bias)) - 1) * bias / noise)

    def zero_forcing_loss(self) -> float:
        """Return the factor of Ungerboeck's equation 24; infinite if the spectrum has a null."""
        spectrum = self.fine_spectrum
        return float(np.mean(1 / spectrum)) if spectrum.min() > 1e-8 else np.inf
