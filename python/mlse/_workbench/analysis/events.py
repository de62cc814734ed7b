# SPDX-License-Identifier: GPL-3.0-or-later
"""Searches for the error events that a sequence detector is most likely to make.

An event is a run of differences between two symbol sequences, from where they part until the
detector's trellis merges them. Its squared distance is the energy that it has put through the
whitened channel by then (Ungerboeck's equation 38, when the trellis is the full one).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import _mlse
from .channel import Array

#: The most differences between points, and candidates in one step, that a search takes.
_MOST_STEPS, _MOST_CANDIDATES = 1024, 1 << 21
#: At the error rates of interest, an event's probability falls as exp(-_SLOPE d^2 / d_min^2).
_SLOPE = 6.0


@dataclass(frozen=True)
class Steps:
    """The differences between two points, as one trellis treats them. The first is zero.

    Attributes:
        chance: The share of the points to which the difference can be added.
        bits: The mean number of wrong bits.
        hold: For how many symbols the trellis keeps the two points in different states.
    """

    value: Array
    chance: Array
    bits: Array
    hold: Array

    @classmethod
    def of(cls, points: Array, memory: int, partition: Array | None = None) -> "Steps":
        """`partition` is an RSSE's; None stands for the full trellis."""
        sent, taken = np.nonzero(~np.eye(len(points), dtype=bool))
        value = points[taken] - points[sent]
        hold = np.full(len(sent), memory)
        if partition is not None:
            labels = _mlse.call("partition_labels", {"constellation": points.astype("F")})["labels"]
            differing = (labels[sent] ^ labels[taken]).astype(int)
            hold = np.sum(differing[:, None] % (1 << np.asarray(partition, int)) != 0, axis=1)
        keys = np.c_[np.abs(value), np.abs(value.imag), value.real, value.imag, hold].round(5) + 0.0
        _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        wrong = np.unpackbits((sent ^ taken).astype(np.uint8)[:, None], axis=1).sum(axis=1)
        pairs, bits = np.bincount(kind.ravel()), np.bincount(kind.ravel(), wrong)
        columns = (value[first], pairs / len(points), bits / pairs, hold[first])
        zero = (0, 1, 0, 0)
        return cls(*(np.r_[z, c[:_MOST_STEPS]] for z, c in zip(zero, columns, strict=True)))


class Events(NamedTuple):
    """Each row of `errors` is an event, padded with zeros after its `length`."""

    errors: Array
    length: Array
    chance: Array
    bits: Array

    def distances(self, taps: Array, bias: float = 0) -> Array:
        """Return the squared distances under the metric of an MMSE front end with this bias."""
        span = self.errors.shape[1]
        lags = np.arange(span) - np.arange(span)[:, None]
        through = self.errors @ np.where(lags >= 0, np.pad(taps, (0, span))[lags], 0)
        energy = np.abs(through) ** 2 - bias * np.abs(self.errors) ** 2
        return np.maximum(np.sum(energy, axis=1, where=np.arange(span) < self.length[:, None]), 0)


class Nearest(NamedTuple):
    """`exact` is False if the search had to be cut, so that a nearer event may exist."""

    distance: float
    errors: Array
    exact: bool


@dataclass(frozen=True)
class _Paths:
    """Events under way. `pending` is what each will add to the coming samples."""

    steps: Array
    pending: Array
    distance: Array
    chance: Array
    wait: Array

    def __getitem__(self, chosen: Any) -> "_Paths":
        return _Paths(*(column[chosen] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.wait)

    def closed(self) -> Array:
        """Return each one's distance if it makes no more errors."""
        counted = np.arange(self.pending.shape[1]) < self.wait[:, None]
        return self.distance + np.sum(np.abs(self.pending) ** 2, axis=1, where=counted)


class _Tree:
    def __init__(self, steps: Steps, taps: Array, bias: float = 0) -> None:
        self._steps, self._taps = steps, taps
        self._credit = bias * np.abs(steps.value) ** 2

    def roots(self) -> _Paths:
        """An event and its negative are alike, so one stands for both."""
        value = self._steps.value.round(5)
        first = np.flatnonzero((value.real > 0) | ((value.real == 0) & (value.imag > 0)))
        none = np.zeros((1, 0), np.int16)
        start = _Paths(none, np.zeros((1, len(self._taps))), np.zeros(1), np.r_[2.0], np.r_[0])
        return self._grown(start[np.zeros_like(first)], first)

    def extend(self, paths: _Paths, bound: float, most: int) -> _Paths:
        """Return the nearest `most` continuations that stay under the bound."""
        sample = paths.pending[:, :1] + self._taps[0] * self._steps.value
        distance = paths.distance[:, None] + sample.real**2 + sample.imag**2 - self._credit
        under = np.flatnonzero(distance < bound)
        if len(under) > most:
            under = np.sort(under[np.argpartition(distance.ravel()[under], most)[:most]])
        parent, step = np.divmod(under, distance.shape[1])
        return self._grown(paths[parent], step)

    def _grown(self, paths: _Paths, step: Array) -> _Paths:
        samples = paths.pending + self._steps.value[step, None] * self._taps
        return _Paths(
            np.c_[paths.steps, step.astype(np.int16)],
            np.pad(samples[:, 1:], ((0, 0), (0, 1))),
            paths.distance + np.abs(samples[:, 0]) ** 2 - self._credit[step],
            paths.chance * self._steps.chance[step],
            np.maximum(paths.wait - 1, self._steps.hold[step]),
        )


def nearest_event(steps: Steps, taps: Array) -> Nearest:
    """Return the event of least distance. A state reached before at no more cost is dropped."""
    tree, most = _Tree(steps, taps), min(20_000, _MOST_CANDIDATES // len(steps.value))
    fingerprint = np.random.default_rng(0).normal(size=2 * len(taps)).view(complex)
    visited: dict[tuple[complex, int], float] = {}
    best, exact = Nearest(np.inf, np.zeros(0), True), len(steps.value) <= _MOST_STEPS
    paths = tree.roots()
    while len(paths) and paths.steps.shape[1] < 64 + 4 * len(taps):
        closed = paths.closed()
        winner = int(np.argmax(closed < closed.min() * (1 + 1e-6)))
        if closed[winner] < best.distance * (1 - 1e-4):
            best = Nearest(closed[winner], np.trim_zeros(steps.value[paths.steps[winner]]), True)
        paths = paths[paths.wait > 0]
        states = zip((paths.pending @ fingerprint).round(9).tolist(), paths.wait, strict=True)
        fresh = np.zeros(len(paths), bool)
        for k, (state, distance) in enumerate(zip(states, paths.distance.tolist(), strict=True)):
            if distance < visited.get(state, np.inf) - 1e-9:
                visited[state], fresh[k] = distance, True
        paths = tree.extend(paths[fresh], best.distance * (1 - 1e-4), most)
        exact &= len(paths) < most
    return best._replace(exact=exact and not len(paths))


def likely_events(steps: Steps, taps: Array, bias: float, most: int = 400) -> Events:
    """Return the events that make up the union bound.

    Only those under twice the least distance count. Farther ones add little, and most are pairs of
    nearer events, which the bound would count a second time.
    """
    tree, width = _Tree(steps, taps, bias), min(2000, _MOST_CANDIDATES // 8 // len(steps.value))
    paths, least, ended = tree.roots(), np.inf, []

    def weight(paths: _Paths) -> Array:
        return paths.chance * np.exp(_SLOPE * (1 - paths.distance / least))

    while len(paths) and paths.steps.shape[1] < 100 + len(taps):
        least = min(least, max(paths.closed().min(), 1e-9))
        ended.append(paths[paths.wait == 0])
        paths = paths[(paths.wait > 0) & (weight(paths) > 1e-4)]
        paths = tree.extend(paths[np.argsort(-weight(paths))[:width]], 1.99 * least, 4 * width)
    ended = [group[group.distance < 1.99 * least] for group in ended]
    chosen = np.argsort(-np.concatenate([weight(group) for group in ended]))[:most]
    length = np.concatenate([np.full(len(g), g.steps.shape[1]) for g in ended])[chosen]
    padded = [np.pad(g.steps, ((0, 0), (0, len(ended) - g.steps.shape[1]))) for g in ended]
    taken = np.concatenate(padded)[chosen, : length.max()]
    chance = np.concatenate([group.chance for group in ended])[chosen]
    return Events(steps.value[taken], length, chance, steps.bits[taken].sum(axis=1))
