# SPDX-License-Identifier: GPL-3.0-or-later
"""The workloads' signals, and how their errors are counted. They have 2 samples per symbol."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _simulate

QPSK = _simulate.points("qpsk")
FLAT = _simulate.Link(snr_db=10)
ECHO = _simulate.Link(((0, 1), (1.5, 0.3j)), snr_db=12)
#: Cycles per symbol: the bursts' largest offset, and what a narrow search for them covers.
_LARGEST_CFO, NARROW_CFO = 0.015, 0.02
#: Symbols of noise on each side of a burst, and the most by which a burst is early or late.
_MARGIN, _JITTER = 75, 20
_SYMBOLS, _FEWEST_BURSTS = 60_000, 20


def burst_count(length: int) -> int:
    return max(_SYMBOLS // (length + 2 * _MARGIN), _FEWEST_BURSTS)


def as_bursts(
    frames: NDArray[Any], link: _simulate.Link, rng: np.random.Generator
) -> NDArray[np.complex64]:
    """Send each row of symbols with a delay, a phase and a carrier offset of its own."""
    slots = np.pad(frames, ((0, 0), (_MARGIN, _MARGIN)))
    clean = replace(link, snr_db=None, lead=0).send(slots.ravel(), rng)[: 2 * slots.size]
    rows = clean.reshape(len(slots), -1)
    delays, offsets, phases = rng.uniform(-1, 1, (3, len(rows), 1))
    lag = np.exp(-2j * np.pi * np.fft.fftfreq(rows.shape[1], 0.5) * _JITTER * delays)
    turn = np.exp(1j * np.pi * (_LARGEST_CFO * offsets * np.arange(rows.shape[1]) + phases))
    samples = (np.fft.ifft(np.fft.fft(rows) * lag) * turn).ravel()
    noise = _simulate.noise(rng, len(samples), 10 ** (-(link.snr_db or 0) / 10))
    return (samples + noise).astype(np.complex64)


def nearest(values: NDArray[Any], points: NDArray[Any]) -> NDArray[np.intp]:
    return np.abs(values[..., None] - points).argmin(axis=-1)


@dataclass(frozen=True)
class Bursts:
    """`sent` has a row of indices for each payload."""

    points: NDArray[Any]
    training: NDArray[Any]
    sent: NDArray[Any]
    samples: NDArray[np.complex64]

    def errors(self, starts: ArrayLike, payloads: Any) -> float:
        """Return the share of wrong symbols. A burst that was missed is all wrong."""
        right = np.zeros(len(self.sent))
        slots = np.asarray(starts, int) * len(self.sent) // len(self.samples)
        for slot, payload in zip(slots, payloads, strict=True):
            right[slot] = max(right[slot], np.mean(payload == self.sent[slot]))
        return float(1 - right.mean())


def bursts(
    training_length: int, payload_length: int, link: _simulate.Link, points: NDArray[Any] = QPSK
) -> Bursts:
    rng, count = np.random.default_rng(0), burst_count(training_length + payload_length)
    training = rng.choice(points, training_length)
    sent = rng.integers(len(points), size=(count, payload_length))
    frames = np.hstack([np.tile(training, (count, 1)), points[sent]])
    return Bursts(points, training, sent, as_bursts(frames, link, rng))


def blind_errors(sent: NDArray[Any], values: NDArray[Any]) -> float:
    """Return the share of wrong QPSK symbols in the second half, at the best delay and turn."""
    slack, probe, half = 200, 2000, len(sent) // 2
    wanted, near = sent[half:-slack], values[half - slack :]
    match = np.correlate(near[: probe + 2 * slack], QPSK[wanted[:probe]])
    delay = np.abs(match).argmax()
    turn = 1j ** np.rint(np.angle(match[delay]) / (np.pi / 2))
    return float(np.mean(nearest(near[delay : delay + len(wanted)] / turn, QPSK) != wanted))
