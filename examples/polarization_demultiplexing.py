#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Separate the two polarizations of a coherent optical link, with one receiver for each.

The fibre mixes the polarizations, delays one against the other, disperses both, and slowly turns
them. The two outputs of the coherent front end are the antennas. Each polarization has a training
of its own, and is the rival that the other's receiver cancels.
"""

import numpy as np
from gnuradio import digital, mlse
from numpy.typing import NDArray

SYMBOL_RATE = 32e9
TRAINING, PAYLOAD = 512, 30_000
SNR_DB = 20
DISPERSION = 17e-6 * 20e3 * 1550e-9**2 / 3e8  # 20 km of standard fibre, in seconds per hertz.
GROUP_DELAY = 20e-12  # Between the fibre's two axes, in seconds.
LINEWIDTH, OFFSET = 100e3, 200e6  # Of the lasers, in hertz.
TURNING = 200e3  # Of the polarization, in radians per second.

Signal = NDArray[np.complex128]


def rotated(field: Signal, angle: float | NDArray[np.float64]) -> Signal:
    x, y = field
    return np.array([x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)])


def through_fibre(symbols: Signal, rng: np.random.Generator) -> Signal:
    """Return both outputs of the front end, at 2 samples per symbol."""
    impulses = np.kron(np.pad(symbols, ((0, 0), (300, 300))), [1, 0])
    seconds = np.arange(impulses.shape[1]) / (2 * SYMBOL_RATE)
    hertz = np.fft.fftfreq(len(seconds), seconds[1])
    pulse = np.sqrt(2) * np.cos(np.pi / 2 * np.clip((abs(hertz) / SYMBOL_RATE - 0.4) / 0.2, 0, 1))
    axes = np.exp(1j * np.pi * np.outer([1, -1], hertz) * GROUP_DELAY)
    spectrum = rotated(np.fft.fft(impulses), 0.6) * axes * pulse
    field = np.fft.ifft(spectrum * np.exp(1j * np.pi * DISPERSION * hertz**2))
    walk = rng.normal(0, np.sqrt(4 * np.pi * LINEWIDTH * seconds[1]), len(seconds))
    field *= np.exp(1j * (2 * np.pi * OFFSET * seconds + np.cumsum(walk)))
    noise = rng.normal(0, np.sqrt(0.5) * 10 ** (-SNR_DB / 20), (2, 2 * len(seconds)))
    return rotated(field, 0.4 + TURNING * seconds) + noise.view(np.complex128)


def main() -> None:
    rng = np.random.default_rng(0)
    points = np.array(digital.constellation_16qam().points())
    points /= np.sqrt(np.mean(abs(points) ** 2))
    sent = rng.integers(len(points), size=(2, TRAINING + PAYLOAD))
    heard = through_fibre(points[sent], rng)
    for name, indices in zip("XY", sent, strict=True):
        receiver = mlse.receiver(
            points, points[indices[:TRAINING]], payload_length=PAYLOAD, antennas=2
        )
        [frame] = receiver.frames(heard)
        wrong = np.mean(frame.symbols != indices[TRAINING:])
        lock = "locked" if frame.locked else "not locked"
        print(f"{name}: {lock} at {frame.snr_db:.1f} dB, with {wrong:.1e} of the symbols wrong")


if __name__ == "__main__":
    main()
