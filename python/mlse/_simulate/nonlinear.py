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


def _impulses(symbols: NDArray[Any], sps: int) -> NDArray[Any]:
    train = np.zeros(len(symbols) * sps, complex)
    train[::sps] = symbols
    return train


def _filtered(signal: NDArray[Any], sps: int, rolloff: float, exponent: float) -> NDArray[Any]:
    """Apply a power of the raised-cosine response, around a circle."""
    frequency = np.abs(np.fft.fftfreq(len(signal), 1 / sps))
    edge = np.clip((frequency - 0.5) / rolloff + 0.5, 0, 1)
    return np.fft.ifft(np.fft.fft(signal) * np.cos(np.pi / 2 * edge) ** (2 * exponent))


def _unit_power(signal: NDArray[Any]) -> NDArray[Any]:
    return signal / np.sqrt(np.mean(np.abs(signal) ** 2))
