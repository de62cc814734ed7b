# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds a word that recurs in decided symbols, at whatever phase each lock has."""

import math

import numpy as np

from ..decoding.tuner import Array

#: A word has at least this many bits, and recurs this often. Among 30,000 random symbols that
#: happens once in some 10,000 captures. A word that comes only twice needs twice the bits.
_BITS, _TIMES = 28, 3
_LONGEST = 1024
#: A symbol belongs to the word if this share of its copies agree.
_AGREEMENT = 0.8


def repeated_word(rows: list[Array], points: Array, order: int) -> Array | None:
    """Return the word's indices. The points have `order` symmetries."""
    if not rows:
        return None
    turned = points * np.exp(2j * np.pi * np.arange(order) / order)[:, None]
    turns = np.abs(turned[..., None] - points).argmin(axis=-1)
    indices = np.concatenate(rows)
    for bits, times in ((_BITS, _TIMES), (2 * _BITS, 2)):
        length = math.ceil((bits + math.log2(order)) / math.log2(len(points)))
        if len(indices) < times * length:
            continue
        starts, phases = _commonest(indices, turns, length)
        if len(starts) >= times:
            return _extended(indices, turns, starts, phases)
    return None


def _commonest(indices: Array, turns: Array, length: int) -> tuple[Array, Array]:
    """Return where the commonest stretch starts, and the turn that makes each copy alike."""
    windows = np.lib.stride_tricks.sliding_window_view(indices, length)
    phases = turns[:, windows[:, 0]].argmin(axis=0)
    alike = turns[phases[:, None], windows]
    keys = alike @ np.random.default_rng(0).integers(1 << 62, size=length)  # A hash
    # A run or an alternation recurs at every symbol, but marks no place.
    varied = np.flatnonzero(
        np.all([np.any(alike[:, lag:] != alike[:, :-lag], axis=1) for lag in (2, 3, 4)], axis=0)
    )
    if len(varied) == 0:
        return varied, varied
    values, counts = np.unique(keys[varied], return_counts=True)
    starts = varied[keys[varied] == values[np.argmax(counts)]]
    starts = starts[np.r_[True, np.diff(starts) >= length]]
    return starts, phases[starts]


def _extended(indices: Array, turns: Array, starts: Array, phases: Array) -> Array:
    """Grow the stretch both ways, up to two places in a row where its copies differ."""
    reach = min(_LONGEST, int(np.diff(starts).min()))
    places = starts[:, None] + np.arange(-reach, reach)
    copies = turns[phases[:, None], indices.take(places, mode="clip")]
    votes = np.sum(copies[..., None] == np.arange(turns.shape[1]), axis=0)
    differs = votes.max(axis=1) < _AGREEMENT * len(starts)
    # One copy of a few may have a wrong symbol, but then its neighbours agree.
    ends = differs & (np.convolve(differs, np.ones(9), "same") > 1)
    first = max(np.flatnonzero(ends[:reach]), default=-1) + 1
    end = reach + min(np.flatnonzero(ends[reach:]), default=reach)
    word = votes.argmax(axis=1)[first:end][:reach]
    return np.argsort(turns[phases[0]])[word].astype(np.uint8)
