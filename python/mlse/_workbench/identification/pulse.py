# SPDX-License-Identifier: GPL-3.0-or-later
"""Explains a pulse response as a few paths of a known pulse, about some centre.

Symbols alone cannot tell GMSK from offset QPSK, nor a carrier from one that is a whole symmetry of
the constellation per symbol away. The pulse and its place in the spectrum can.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._simulate import root_raised_cosine
from ..decoding.tuner import Array

#: Frequencies in cycles per symbol, and delays in symbols from the response's peak.
_FREQUENCIES = np.arange(-24, 25) / 24
_TICKS, _REACH = 8, 10
_DELAYS = np.arange(-_REACH * _TICKS, _REACH * _TICKS + 1) / _TICKS
_MOST_PATHS = 5
#: A rough fit of all the guesses leaves this many centres and kinds of pulse for a close one, and
#: this many pulses of each.
_FAMILIES, _FINALISTS = 5, 2
#: A path must leave at most this share of what was unexplained without it.
_WORTH = 0.6
#: No response is known better than this share of its energy, nor a pulse from our few choices.
_ACCURACY = 1e-3
#: Two paths that are more alike than this would imitate another pulse.
_MOST_ALIKE = 0.92


@dataclass(frozen=True)
class Pulse:
    """A root raised cosine whose symbols are `period` long; or with `bt`, GMSK's main pulse.

    With neither a roll-off nor that, it is square.
    """

    rolloff: float = 0.0
    period: int = 1
    bt: float | None = None


@functools.cache
def _spectrum(pulse: Pulse, centre: float) -> Array:
    if not (pulse.rolloff or pulse.bt):
        return np.sinc(_FREQUENCIES - centre)
    times = np.arange(-96, 97) / 4
    if pulse.bt is None:
        shape = root_raised_cosine(times / pulse.period, pulse.rolloff)
    else:
        shape = _laurent(times, pulse.bt)
    return np.cos(2 * np.pi * np.outer(_FREQUENCIES - centre, times)) @ shape


RAISED_COSINES = tuple(Pulse(rolloff) for rolloff in (0.12, 0.2, 0.27, 0.35, 0.5, 0.7, 1.0))
PLAIN = (*RAISED_COSINES, Pulse())
STAGGERED = tuple(Pulse(pulse.rolloff, period=2) for pulse in RAISED_COSINES)
GAUSSIAN = tuple(Pulse(bt=bt) for bt in (0.3, 0.5, 10.0))


@dataclass(frozen=True)
class Fit:
    """`paths` are delays in symbols and gains, both from the strongest, which comes first.

    `misfit` is the share of the energy that is left, and `cost` also counts the paths.
    """

    pulse: Pulse
    centre: float
    paths: list[tuple[float, complex]]
    misfit: float
    cost: float


def fits(taps: Array, sps: float, guesses: Sequence[tuple[Pulse, float]]) -> list[Fit]:
    """Return the fits of the likeliest guesses: each a pulse and a centre in cycles per symbol."""
    times, sampled = (
        (np.arange(len(taps)) - np.argmax(np.abs(taps))) / sps,
        np.abs(_FREQUENCIES) <= sps / 2,
    )
    response = np.exp(-2j * np.pi * np.outer(_FREQUENCIES[sampled], times)) @ taps
    response /= np.linalg.norm(response)
    delayed = np.exp(-2j * np.pi * np.outer(_FREQUENCIES[sampled], _DELAYS))
    shapes = np.array([_spectrum(*guess)[sampled] for guess in guesses])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    families: dict[object, list[int]] = {}
    for k in np.argsort(_rough_costs(response, shapes, delayed)):
        pulse, centre = guesses[k]
        families.setdefault((centre, pulse.period, pulse.bt is None), []).append(k)
    finalists = [k for family in list(families.values())[:_FAMILIES] for k in family[:_FINALISTS]]
    found = ((guesses[k], _paths(response, delayed * shapes[k, :, None])) for k in finalists)
    return [Fit(pulse, centre, *paths) for (pulse, centre), paths in found]


def _cost(misfit: Any, paths: float) -> Any:
    return np.log(misfit + _ACCURACY) - paths * math.log(_WORTH)


def _rough_costs(response: Array, shapes: Array, delayed: Array) -> Array:
    """Matching pursuit, for all shapes at once. It needs more steps than there are paths."""
    left, costs = np.tile(response, (len(shapes), 1)), []
    for step in range(1, 2 * _MOST_PATHS):
        gains = (left * shapes) @ delayed.conj()
        best = np.argmax(np.abs(gains), axis=1)
        left -= gains[np.arange(len(best)), best, None] * shapes * delayed.T[best]
        costs.append(_cost(np.sum(np.abs(left) ** 2, axis=1), step / 2))
    return np.min(costs, axis=0)


def _paths(response: Array, atoms: Array) -> tuple[list[tuple[float, complex]], float, float]:
    """Add one path at a time, and each time choose the earlier ones again."""
    chosen: list[int] = []
    best: tuple[list[tuple[float, complex]], float, float] = ([], 1.0, math.inf)
    while len(chosen) < _MOST_PATHS:
        chosen.append(_next_path(response, atoms, chosen))
        for _ in range(2 * len(chosen) * (len(chosen) > 1)):
            chosen = [*chosen[1:], _next_path(response, atoms, chosen[1:])]
        gains, delays, misfit = _refined(response, atoms, chosen)
        cost = float(_cost(misfit, len(chosen)))
        if cost >= best[2]:
            break
        order = np.argsort(-np.abs(gains))
        delays -= delays[order[0]]
        paths = [(float(delays[k]), complex(gains[k] / gains[order[0]])) for k in order]
        best = paths, misfit, cost
    return best


def _next_path(response: Array, atoms: Array, others: list[int]) -> int:
    """Return the delay that explains most of what the other paths leave."""
    if not others:
        return int(np.argmax(np.abs(response.conj() @ atoms)))
    basis = np.linalg.qr(atoms[:, others])[0].conj().T
    shared = basis @ atoms
    own = 1 - np.sum(np.abs(shared) ** 2, axis=0)
    gains = np.abs(response.conj() @ atoms - (basis @ response).conj() @ shared) ** 2
    return int(np.argmax(gains / np.maximum(own, 1e-9) * (own > 1 - _MOST_ALIKE**2)))


def _refined(response: Array, atoms: Array, chosen: list[int]) -> tuple[Array, Array, float]:
    """Return the gains, the delays and the misfit. The delays may leave the grid by a little."""
    columns = atoms[:, chosen]
    gains = np.linalg.lstsq(columns, response, rcond=None)[0]
    frequencies = (np.arange(len(response)) - len(response) // 2) * np.diff(_FREQUENCIES)[0]
    slopes = -2j * np.pi * frequencies[:, None] * columns * gains
    model = np.hstack([columns, 1j * columns, slopes])
    stacked, wanted = np.vstack([model.real, model.imag]), np.r_[response.real, response.imag]
    solution = np.linalg.lstsq(stacked, wanted, rcond=None)[0]
    real, imaginary, moves = solution.reshape(3, -1)
    left = wanted - stacked @ solution
    return real + 1j * imaginary, _DELAYS[chosen] + moves.clip(-0.25, 0.25), float(left @ left)


def _laurent(times: Array, bt: float) -> Array:
    """Laurent's (1986) first pulse, for a frequency pulse that is cut to four symbols."""
    from scipy.special import ndtr

    fine, deviation = np.linspace(-2, 2, 257), math.sqrt(math.log(2)) / (2 * math.pi * bt)
    phase = np.cumsum(ndtr((fine + 0.5) / deviation) - ndtr((fine - 0.5) / deviation))
    half = np.sin(np.pi / 2 * (phase + np.r_[0, phase[:-1]]) / 2 / phase[-1])
    factors = [np.interp(2 - np.abs(times + k - 1.5), fine, half, left=0) for k in range(4)]
    return np.prod(factors, axis=0)
