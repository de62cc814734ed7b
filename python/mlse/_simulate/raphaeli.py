# SPDX-License-Identifier: GPL-3.0-or-later
"""The test links of Raphaeli and Kaitz (2000), for the benchmarks and tests."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._fsm import Code
from .._reduced.codes import tcm_8psk_code, trellis_encode


@dataclass(frozen=True)
class Link:
    """Points of unit power, indexed by their Gray labels if uncoded, and taps of unit energy."""

    points: NDArray[Any]
    taps: NDArray[Any]
    code: Code | None = None

    @property
    def bits(self) -> int:
        """The data bits in a symbol."""
        return (self.code.I() if self.code else len(self.points)).bit_length() - 1

    def send(self, rng: np.random.Generator, data: NDArray[Any], snr_db: float) -> NDArray[Any]:
        """Return one noisy sample for each symbol, at this Es/N0."""
        symbols = trellis_encode(self.code, data, self.points) if self.code else self.points[data]
        noise = rng.normal(scale=np.sqrt(10 ** (-snr_db / 10) / 2), size=2 * len(symbols))
        clean = np.convolve(symbols, self.taps)[: len(symbols)]
        return (clean + noise.view(complex)).astype(np.complex64)

    def random(self, seed: int, count: int, snr_db: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return random data, and its samples."""
        rng = np.random.default_rng(seed)
        data = rng.integers(1 << self.bits, size=count, dtype=np.uint8)
        return data, self.send(rng, data, snr_db)


def _unit(taps: list[complex]) -> NDArray[Any]:
    return np.array(taps) / np.linalg.norm(taps)


_LEVELS = np.array([-3, -1, 3, 1])
QPSK = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / np.sqrt(2)
PSK8 = np.exp(2j * np.pi * np.arange(8) / 8)
QAM16 = np.add.outer(_LEVELS, 1j * _LEVELS).ravel() / np.sqrt(10)

# fmt: off
TCM_ON_A = Link(PSK8, _unit([
    1, -.38 + .23j, .17 + .15j, -.21 + .14j, -.07 - .04j, .12 + .22j, .14 - .176j, -.27 + .43j,
    .09 + .1j, -.21 + .26j, .12 - .24j,
]), tcm_8psk_code(4))
QAM_ON_B = Link(QAM16, _unit([
    1, -.36 + .015j, -.22 - .045j, -.15 - .04j, .12 + .3j, -.085 - .16j, .27 - .12j, -.25 - .14j,
    .04 + .18j,
]))
QPSK_ON_C = Link(QPSK, _unit([1, .26 - .61j, -.25 + .4j, .255 - .15j]))
# fmt: on


#: The frames of the adaptive receiver's link. The paper does not give their lengths.
TRAINING, PAYLOAD = np.random.default_rng(2).choice(PSK8, 128), 1920
_RAYS = 6
#: The rays are drawn this many symbols apart, and are straight lines between.
_HOP = 32
#: Frames are picked from this many times as many.
_POOL = 32
#: This share of the picks ignores the frames' energy, so that no frame weighs much.
_EVEN_SHARE = 0.25


@dataclass(frozen=True)
class FadedFrame:
    """TCM on six Rayleigh rays. `rays` has their gains at each symbol, and `clean` no noise.

    In an average over frames, this one counts by its `weight`.
    """

    data: NDArray[Any]
    rays: NDArray[Any]
    clean: NDArray[Any]
    weight: float


def faded_frames(seed: int, count: int, bandwidth: float) -> Iterator[FadedFrame]:
    """Yield frames with rays of their own: noise through a Butterworth filter of the second order,
    whose `bandwidth` is in radians per symbol.

    The few weak frames make nearly all the errors. They are picked more often and weigh less, which
    leaves the mean as it is and makes it far steadier. The weights sum to about 1.
    """
    rng, times = np.random.default_rng([2, seed]), np.arange(len(TRAINING) + PAYLOAD)
    knots = np.arange(0, len(times) + 1, _HOP)
    angles = bandwidth / np.sqrt(2) * np.abs(np.subtract.outer(knots, knots))
    powers, shapes = np.linalg.eigh(np.exp(-angles) * (np.cos(angles) + np.sin(angles)) / _RAYS)
    root = (shapes * np.sqrt(np.maximum(powers, 0))) @ shapes.T
    pool = (root @ rng.normal(size=(_POOL * count, _RAYS, len(knots), 2))) @ [1, 1j] / np.sqrt(2)
    energy = np.sum(np.abs(pool) ** 2, axis=(1, 2))
    order = np.argsort(energy)
    tilted = energy[order] ** -3 / np.sum(energy**-3)
    chance = (1 - _EVEN_SHARE) * tilted + _EVEN_SHARE / len(pool)
    for pick in np.searchsorted(np.cumsum(chance), (np.arange(count) + rng.random(count)) / count):
        rays = np.array([np.interp(times, knots, ray) for ray in pool[order[pick]]], np.complex64)
        data = rng.integers(4, size=PAYLOAD, dtype=np.uint8)
        sent = np.r_[TRAINING, trellis_encode(TCM_ON_A.code, data, PSK8)]
        clean = sum(ray * np.pad(sent, (lag, 0))[: len(sent)] for lag, ray in enumerate(rays))
        yield FadedFrame(data, rays, np.asarray(clean), 1 / (len(pool) * count * chance[pick]))
