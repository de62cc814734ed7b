# SPDX-License-Identifier: GPL-3.0-or-later
"""The fading of Watterson's model of the ionosphere, and the profiles of ITU-R F.1487."""

import numpy as np
from numpy.typing import NDArray

from .radio import noise

#: The second path's delay in milliseconds, and each path's frequency spread in hertz.
PROFILES: dict[str, tuple[float, float]] = {
    "low-quiet": (0.5, 0.5),
    "low-moderate": (2, 1.5),
    "low-disturbed": (6, 10),
    "mid-quiet": (0.5, 0.1),
    "mid-moderate": (1, 0.5),
    "mid-disturbed": (2, 1),
    "mid-nvis": (7, 1),
    "high-quiet": (1, 0.5),
    "high-moderate": (3, 10),
    "high-disturbed": (7, 30),
    # CCIR's older names.
    "good": (0.5, 0.1),
    "moderate": (1, 0.5),
    "poor": (2, 1),
}

#: Knots come at this many times the spread. A quadratic spline joins them, and loses 0.003 dB.
_KNOTS = 64
_BELL = np.exp(-((np.pi / _KNOTS * np.arange(-82, 83)) ** 2))
_BELL /= np.linalg.norm(_BELL)


class Fader:
    """One path's gain: complex Gaussian, of unit power, with a Gaussian spectrum.

    `spread` is twice that spectrum's standard deviation, in cycles per sample.
    """

    def __init__(self, rng: np.random.Generator, spread: float) -> None:
        self._rng, self._step = rng, spread * _KNOTS
        self._white = noise(rng, len(_BELL) - 1)
        self._knots = np.zeros(0, complex)
        self._first_knot = self._taken = 0

    def take(self, count: int) -> NDArray[np.complex128]:
        """Return the next gains, at least one. They do not depend on how they are asked for."""
        whole, part = np.divmod((self._taken + np.arange(count)) * self._step, 1)
        before = whole.astype(np.int64) - self._first_knot
        last = int(before[-1])
        if (missing := last + 3 - len(self._knots)) > 0:
            white = np.append(self._white, noise(self._rng, missing))
            self._knots = np.append(self._knots, np.convolve(white, _BELL, "valid"))
            self._white = white[missing:]
        weights = (1 - part) ** 2 / 2, 0.5 + part * (1 - part), part**2 / 2
        gains = np.sum([self._knots[before + k] * weights[k] for k in range(3)], axis=0)
        self._knots = self._knots[last:]
        self._first_knot += last
        self._taken += count
        return gains
