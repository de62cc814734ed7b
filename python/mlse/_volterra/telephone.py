# SPDX-License-Identifier: GPL-3.0-or-later
"""A model of a voiceband telephone line with harmonic distortion."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _arguments
from .._arguments import within
from .._block import Block

#: From Table II of the paper: slope, SNR, and the second and third harmonics, in dB; then the phase
#: jitter in degrees and its frequency. Where the table says only "under 3 degrees", it is 2 here.
_CHANNELS = {
    5: (0.0, 29.0, 33.5, 44.0, 2.0, 120.0),
    6: (2.0, 22.5, 28.0, 31.0, 2.0, 120.0),
    7: (9.0, 31.0, 33.0, 22.5, 2.0, 120.0),
    8: (4.4, 27.0, 35.0, 40.0, 2.0, 120.0),
    9: (-2.0, 30.0, 25.0, 33.0, 14.0, 120.0),
    10: (3.0, 35.0, 32.1, 47.0, 17.0, 50.0),
    11: (11.0, 24.4, 28.6, 36.4, 2.0, 120.0),
    12: (11.0, 33.0, 33.8, 49.0, 2.0, 120.0),
    13: (0.0, 34.0, 34.4, 30.7, 2.0, 120.0),
    14: (0.0, 31.0, 20.6, 49.0, 2.0, 120.0),
}

#: The signal's power at the polynomial, beside that of the tone which defines the harmonics.
_DRIVE = 10 ** (-3 / 10)
#: Below this rate, in hertz, third harmonics would fold into the band.
_LEAST_RATE = 13_200
#: The filters' length, in seconds.
_SPAN = 0.08


class telephone_channel(Block):
    """A telephone line after Fig. 2 of Falconer (1978), with no delay and unit gain.

    Half of the linear distortion comes before a polynomial and half after; then noise, phase jitter
    and a frequency offset are added. The input is real.

    Args:
        channel: 5 to 14. The paper's Table II gives its slope, SNR, harmonics and jitter, where
            those are None.
        sample_rate: In hertz, from 6600 to 400,000.
        slope_db: The loss at 2800 Hz beside that at 1000 Hz.
        snr_db: Signal over noise, both within the band of 300 to 3000 Hz.
        second_harmonic_db, third_harmonic_db: How far a test tone's harmonics lie below it. The
            tone is 3 dB stronger than the signal. Infinity turns one off, as it does the noise.
        delay_ms: The extra group delay 1200 Hz from the centre, 1650 Hz.
        jitter_deg, jitter_hz: Sinusoidal phase jitter, peak to peak.
        offset_hz: A shift of every frequency.
        input_power: The input's mean square, to which the distortion and the noise are scaled.
        output_type: "float", or "complex" for the analytic signal whose real part that is.
        seed: Of the noise.
    """

    def __init__(
        self,
        channel: int = 14,
        *,
        sample_rate: float = 24_000,
        slope_db: float | None = None,
        snr_db: float | None = None,
        second_harmonic_db: float | None = None,
        third_harmonic_db: float | None = None,
        delay_ms: float = 0.5,
        jitter_deg: float | None = None,
        jitter_hz: float | None = None,
        offset_hz: float = 0.0,
        input_power: float = 1.0,
        output_type: str = "float",
        seed: int = 0,
    ) -> None:
        if _arguments.integer(channel, "channel") not in _CHANNELS:
            raise ValueError(f"channel must be from 5 to 14, not {channel}")
        given = (slope_db, snr_db, second_harmonic_db, third_harmonic_db, jitter_deg, jitter_hz)
        slope, snr, second, third, jitter, jitter_rate = (
            usual if value is None else value
            for value, usual in zip(given, _CHANNELS[int(channel)], strict=True)
        )
        slope = within(slope, "slope_db", -40, 40)
        snr = within(snr, "snr_db", -40, math.inf)
        second = within(second, "second_harmonic_db", 6, math.inf)
        third = within(third, "third_harmonic_db", 12, math.inf)
        rate = within(sample_rate, "sample_rate", 6600, 400_000)
        level = math.sqrt(within(input_power, "input_power", 1e-24, 1e24))
        oversampling = math.ceil(_LEAST_RATE / rate)
        line = _Line(rate * oversampling, slope, within(delay_ms, "delay_ms", -5, 5))
        quadratic, cubic = _polynomial(second, third)
        drive, gain = line.gains(quadratic, cubic)
        noise = line.taps(line.band)
        noise *= level * 10 ** (-snr / 20) * math.sqrt(2) / np.linalg.norm(noise)
        half = line.taps(line.half)
        super().__init__(
            "telephone_channel",
            {
                "oversampling": oversampling,
                "before": half.real * (drive * oversampling / level),
                "after": half * (gain * level),
                "noise_shape": noise,
                "quadratic": quadratic,
                "cubic": cubic,
                "jitter": math.radians(within(jitter, "jitter_deg", 0, 360) / 2),
                "jitter_frequency": within(jitter_rate, "jitter_hz", 0, 3000) / rate,
                "offset": within(offset_hz, "offset_hz", -300, 300) / rate,
                "analytic": _arguments.choice(output_type, "output_type", ("float", "complex"))
                == "complex",
                "seed": _arguments.count(seed, "seed"),
            },
            input_type="float",
        )


def apply_telephone_channel(samples: ArrayLike, channel: int = 14, **settings: Any) -> NDArray[Any]:
    """Return real samples as `telephone_channel(channel, **settings)` would pass them.

    `input_power` defaults to the samples' own mean square.
    """
    signal = _arguments.real_vector(samples, "samples")
    finite = signal[np.isfinite(signal)].astype(float)
    settings.setdefault("input_power", float(np.mean(finite**2)) if np.any(finite) else 1.0)
    return telephone_channel(channel, **settings).equalize(signal)


class _Line:
    """Responses that turn a real signal into an analytic one, on a grid of frequencies."""

    def __init__(self, rate: float, slope_db: float, delay_ms: float) -> None:
        self._reach = round(rate * _SPAN / 2)
        self._hertz = hertz = np.fft.fftfreq(1 << math.ceil(math.log2(rate)), 1 / rate)
        self.band = 2 * np.interp(hertz, [150, 300, 3000, 3300], [0, 1, 1, 0])
        loss_db = slope_db / 2 * (np.clip(hertz, 0, 3300) - 1000) / 1800
        cycles = delay_ms / 2 * 1e-3 * (hertz - 1650) ** 3 / (3 * 1200**2)
        self.half = self.band * 10 ** (-loss_db / 20) * np.exp(-2j * np.pi * cycles)

    def taps(self, response: NDArray[Any]) -> NDArray[np.complex128]:
        lags = np.arange(-self._reach, self._reach + 1)
        taper = np.sin(np.pi / 2 * np.minimum(1, 2 - 2 * np.abs(lags) / self._reach)) ** 2
        return np.fft.ifft(response)[lags] * taper

    def gains(self, quadratic: float, cubic: float) -> tuple[float, float]:
        """Return the gains before and after the polynomial, for 16-QAM of unit power at 2400 Bd."""
        in_band = np.abs(self._hertz - 1650) < 1200
        levels = np.random.default_rng(0).choice([-3.0, -1.0, 1.0, 3.0], (in_band.sum(), 2))
        spectrum = np.zeros(len(in_band), complex)
        spectrum[in_band] = np.fft.fft(levels @ np.array([1, 1j]))
        spectrum /= np.std(np.fft.ifft(spectrum).real)
        x = np.fft.ifft(spectrum * self.half / 2).real
        drive = math.sqrt(_DRIVE) / np.std(x)
        x *= drive
        received = np.fft.ifft(np.fft.fft(x + quadratic * x**2 + cubic * x**3) * self.half).real
        return float(drive), float(1 / np.std(received))


def _polynomial(second_db: float, third_db: float) -> tuple[float, float]:
    """Return a2 and a3 of x + a2 x^2 + a3 x^3, from the harmonics of a tone of unit power."""
    second, third = 10 ** (-second_db / 20), 10 ** (-third_db / 20)
    cubic = 2 * third / (1 - 3 * third)
    return math.sqrt(2) * second * (1 + 1.5 * cubic), cubic
