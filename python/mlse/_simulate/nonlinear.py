# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated links behind the manual's figures, for benchmarks and tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._volterra.telephone import apply_telephone_channel

PAM4 = np.array([-3.0, -1.0, 1.0, 3.0])
QAM16 = (PAM4[:, None] + 1j * PAM4).ravel()
#: The paper's carrier, in cycles per symbol.
CARRIER = 1650 / 2400
#: The group-velocity dispersion of standard fibre at 1550 nm (17 ps/nm/km), in s^2/km.
_BETA_2 = -21.67e-24
#: The modulator's phase at the outer levels, in radians: an extinction ratio of 5.8 dB.
_SWING = 0.31


@dataclass(frozen=True)
class Link:
    """Symbol k has its main cursor at sample k times the link's samples per symbol."""

    points: NDArray[Any]
    indices: NDArray[np.int64]
    samples: NDArray[Any]

    @property
    def symbols(self) -> NDArray[Any]:
        return self.points[self.indices]

    def snr_db(self, equalized: NDArray[Any], first: int = 2000, last: int = -100) -> float:
        """Return the symbols' power over the mean squared error, between two symbols."""
        sent = self.symbols[first:last]
        error = equalized[: len(self.indices)][first:last] - sent
        return float(10 * np.log10(np.mean(np.abs(sent) ** 2) / np.mean(np.abs(error) ** 2)))


def telephone_audio(
    channel: int, seed: int, count: int = 9100, output_type: str = "float", **line: Any
) -> Link:
    """Return the paper's 16-QAM at 2400 Bd after a line, at ten samples per symbol."""
    indices = np.random.default_rng(seed).integers(16, size=count)
    baseband = _filtered(_impulses(QAM16[indices], 10), 10, rolloff=0.12, exponent=1)
    sent = (baseband * np.exp(2j * np.pi * CARRIER / 10 * np.arange(len(baseband)))).real
    received = apply_telephone_channel(sent, channel, seed=seed, output_type=output_type, **line)
    return Link(QAM16, indices, received)


def telephone(channel: int, seed: int, count: int = 9100, **line: Any) -> Link:
    """Return the same as an analytic signal, sampled once a symbol, 0.4 of a symbol late."""
    audio = telephone_audio(channel, seed, count, "complex", **line)
    return Link(QAM16, audio.indices, audio.samples[4::10])


def amplifier(seed: int, count: int = 9100, sps: int = 1, cubic: complex = -0.08 + 0.03j) -> Link:
    """Return 16-QAM after a compressing amplifier, an echo and a matched filter, at 30 dB."""
    random = np.random.default_rng(seed)
    indices = random.integers(16, size=count)
    x = _unit_power(_filtered(_impulses(QAM16[indices], 8), 8, rolloff=0.35, exponent=0.5))
    x = x + cubic * x * np.abs(x) ** 2
    received = _filtered(x + 0.2j * np.roll(x, 8), 8, rolloff=0.35, exponent=0.5)[:: 8 // sps]
    noise = _unit_power(random.standard_normal(2 * len(received)).view(complex))
    return Link(QAM16, indices, _unit_power(received) + 10 ** (-30 / 20) * noise)


def optical(seed: int, count: int = 9100) -> Link:
    """Return PAM-4 after a filter, a polynomial, a second filter and AC coupling, at 30 dB."""
    random = np.random.default_rng(seed)
    indices = random.integers(4, size=count)
    x = _unit_power(np.convolve(PAM4[indices], [1, 0.3])[:count])
    x = np.convolve(x + 0.1 * x**2 - 0.03 * x**3, [1, 0.2])[:count]
    noise = 10 ** (-30 / 20) * random.standard_normal(count)
    return Link(PAM4, indices, _unit_power(x - x.mean()) + noise)


def direct_detection(seed: int, km: float, snr_db: float, count: int = 9100) -> Link:
    """Return PAM-4 at 100 GBd after a Mach-Zehnder modulator, standard fibre and a photodiode.

    It has two samples per symbol, and `snr_db` is their power over the noise's variance.
    """
    random = np.random.default_rng(seed)
    indices = random.integers(4, size=count)
    light = np.cos(np.pi / 4 - _SWING * np.repeat(PAM4[indices] / 3, 8))
    hertz = np.fft.fftfreq(len(light), 1 / 800e9)
    dispersion = np.exp(-2j * np.pi**2 * _BETA_2 * km * hertz**2)
    power = np.abs(np.fft.ifft(np.fft.fft(light) * dispersion)) ** 2
    current = _unit_power(_resampled(np.roll(power - power.mean(), -4), 2 * count))
    return Link(PAM4, indices, current + 10 ** (-snr_db / 20) * random.standard_normal(2 * count))


def with_clock_offset(link: Link, ppm: float) -> Link:
    """Return a link of two or more samples per symbol, as if its transmitter's clock were fast."""
    count = round(len(link.samples) / (1 + ppm * 1e-6))
    return Link(link.points, link.indices, _resampled(link.samples, count))


def _resampled(x: NDArray[Any], count: int) -> NDArray[Any]:
    from scipy import signal  # It takes long to load.

    return np.asarray(signal.resample(x, count))


def _impulses(symbols: NDArray[Any], sps: int) -> NDArray[Any]:
    train = np.zeros(len(symbols) * sps, complex)
    train[::sps] = symbols
    return train


def _filtered(x: NDArray[Any], sps: int, rolloff: float, exponent: float) -> NDArray[Any]:
    """Apply a power of the raised-cosine response, around a circle."""
    frequency = np.abs(np.fft.fftfreq(len(x), 1 / sps))
    edge = np.clip((frequency - 0.5) / rolloff + 0.5, 0, 1)
    return np.fft.ifft(np.fft.fft(x) * np.cos(np.pi / 2 * edge) ** (2 * exponent))


def _unit_power(x: NDArray[Any]) -> NDArray[Any]:
    return x / np.sqrt(np.mean(np.abs(x) ** 2))
