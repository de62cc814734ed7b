# SPDX-License-Identifier: GPL-3.0-or-later
"""Locks that repeat data: square pulses at a multiple of their rate, and a signal's other lobes."""

import numpy as np

from ..decoding.tuner import Array

#: The most symbols for which one is held, and the fewest changes that show it.
_LONGEST_HOLD, _FEWEST_CHANGES = 32, 100
#: Errors put up to this share of the changes elsewhere.
_STRAY = 0.05
#: The steps that are compared, at least and at most, and the correlation of those of one signal.
_FEWEST_STEPS, MOST_STEPS, _ALIKE = 300, 2000, 0.5


def hold_of(indices: Array) -> int:
    """Return for how many decisions each symbol lasts. It is 1 for any data at its own rate."""
    changes = np.flatnonzero(np.diff(indices))
    for hold in range(_LONGEST_HOLD, 1, -1) if len(changes) >= _FEWEST_CHANGES else ():
        if np.bincount(changes % hold).max() > (1 - _STRAY) * len(changes):
            return hold
    return 1


def are_alike(symbols: Array, other: Array, ratio: int) -> bool:
    """Whether two locks, of which the first is `ratio` times as fast, carry the same data.

    The steps between symbols are compared, since each lock has a phase and a turning of its own.
    """
    from scipy import signal

    def steps(values: Array) -> Array:
        turns = values[1:] * values[:-1].conj()
        turns -= turns.mean()
        return turns / (np.linalg.norm(turns) + 1e-30)

    count = min(len(symbols) // ratio, len(other))
    if count < _FEWEST_STEPS:
        return False
    return any(
        np.abs(signal.correlate(steps(symbols[first::ratio][:count]), steps(other[:count]))).max()
        > _ALIKE
        for first in range(ratio)
    )
