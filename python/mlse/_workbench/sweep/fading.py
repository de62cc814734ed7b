# SPDX-License-Identifier: GPL-3.0-or-later
"""The gain of a slowly fading path, with the Doppler spectra of COST 207 and ITU-R F.1487."""

import math

import numpy as np

from ... import _simulate
from .trials import Array

#: The peak, centre and deviation of each bell, with frequencies in units of the Doppler.
_BELLS = {
    "gauss-1": ((1, -0.8, 0.05), (0.1, 0.4, 0.1)),
    "gauss-2": ((1, 0.7, 0.1), (10**-1.5, -0.4, 0.15)),
    "watterson": ((1, 0, 0.5),),  # Its frequency spread is twice the deviation.
}
#: COST 207's direct ray: its share of the path's power, and its frequency.
DIRECT_SHARE, _DIRECT_SHIFT = 0.91**2 / (0.91**2 + 0.41**2), 0.7
_RAYS = 48


def gains(rng: np.random.Generator, spectrum: str, doppler: float, count: int) -> Array:
    """Return gains of unit mean power. `doppler` is in cycles per sample.

    The rays have Gaussian amplitudes and frequencies drawn from the spectrum, so the gain is
    Gaussian at each time and has the right correlation, however slowly it fades.
    """
    amplitudes, shifts = _simulate.noise(rng, _RAYS, 1 / _RAYS), _shifts(rng, spectrum)
    if spectrum == "rice":
        direct = math.sqrt(DIRECT_SHARE) * np.exp(2j * np.pi * rng.random())
        amplitudes = np.append(amplitudes * math.sqrt(1 - DIRECT_SHARE), direct)
        shifts = np.append(shifts, _DIRECT_SHIFT)
    side = math.isqrt(count) + 1
    phases = 2j * np.pi * doppler * np.outer(np.arange(side), shifts)
    # Time is coarse * side + fine, so one product of small matrices gives every sample.
    return ((amplitudes * np.exp(phases * side)) @ np.exp(phases).T).ravel()[:count]


def _shifts(rng: np.random.Generator, spectrum: str) -> Array:
    if spectrum in ("classic", "rice"):
        return np.cos(np.pi * rng.random(_RAYS))
    peaks, centres, deviations = np.array(_BELLS[spectrum], float).T
    bell = rng.choice(len(peaks), _RAYS, p=peaks * deviations / (peaks @ deviations))
    return rng.normal(centres[bell], deviations[bell])
