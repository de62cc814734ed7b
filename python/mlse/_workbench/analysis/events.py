# SPDX-License-Identifier: GPL-3.0-or-later
"""Searches for the error events that a sequence detector is most likely to make.

An event is a run of differences between two symbol sequences, from where they part until the
detector's trellis merges them. Its squared distance is the energy that it has put through the
whitened channel by then (Ungerboeck's equation 38, when the trellis is the full one).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .channel import Array
from .steps import Steps

#: The most candidates that a search weighs in one step.
_MOST_CANDIDATES = 1 << 21
#: At the error rates of interest, an event's probability falls as exp(-_SLOPE d^2 / d_min^2).
_SLOPE = 6.0
#: Events count up to this many times the least squared distance. Farther ones add little, and from
#: twice on most are pairs of nearer events, which the bound would count a second time.
_FARTHEST = 1.99
#: A path that adds less than this share of a nearest event is only sampled.
_FAINT = 1e-4
#: Squared distances that differ by less than this share are equal.
_EQUAL = 1e-4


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
    """Events under way.

    Attributes:
        edges: Those taken so far, as flat indices into the tables of `Steps`.
        pending: What each will add to the coming samples.
        wait: The symbols until the trellis has forgotten its errors.
    """

    edges: Array
    node: Array
    pending: Array
    distance: Array
    chance: Array
    wait: Array

    def __getitem__(self, chosen: Any) -> "_Paths":
        return _Paths(*(column[chosen] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.wait)


class _Tree:
    def __init__(self, steps: Steps, taps: Array, bias: float = 0) -> None:
        self._steps, self._taps = steps, taps
        self._credit = bias * np.abs(steps.value) ** 2
        self._to_go = np.abs(taps[0]) ** 2 * steps.to_go

    def roots(self) -> _Paths:
        node, edge = np.nonzero((self._steps.opening > 0) & np.isfinite(self._steps.costs))
        chance = self._steps.opening[node, edge] / self._steps.chance[node, edge]
        edges, pending = np.zeros((len(node), 0), np.int32), np.zeros((len(node), len(self._taps)))
        return self.grown(_Paths(edges, node, pending, 0 * chance, chance, 0 * node), edge)

    def grown(self, paths: _Paths, edge: Array) -> _Paths:
        steps, at = self._steps, (paths.node, edge)
        samples = paths.pending + steps.value[at][:, None] * self._taps
        return _Paths(
            np.c_[paths.edges, np.ravel_multi_index(at, steps.value.shape).astype(np.int32)],
            steps.target[at],
            np.pad(samples[:, 1:], ((0, 0), (0, 1))),
            paths.distance + np.abs(samples[:, 0]) ** 2 - self._credit[at],
            paths.chance * steps.chance[at],
            np.maximum(paths.wait - 1, steps.hold[at]),
        )

    def continuations(self, paths: _Paths, bound: float) -> tuple[Array, Array, Array]:
        """Return the path, the edge and the prospect of each one that stays under the bound.

        A prospect is the distance so far, and about what the code must add before it can merge.
        """
        steps, node = self._steps, paths.node
        sample = paths.pending[:, :1] + self._taps[0] * steps.value[node]
        distance = paths.distance[:, None] + sample.real**2 + sample.imag**2 - self._credit[node]
        parent, edge = np.nonzero((distance < bound) & np.isfinite(steps.costs[node]))
        to_go = self._to_go[steps.target[node[parent], edge]]
        return parent, edge, distance[parent, edge] + to_go

    def ended(self, paths: _Paths) -> Array:
        return (paths.wait == 0) & self._steps.merged[paths.node]

    def nearer(self, paths: _Paths, best: Nearest) -> Nearest:
        """Return the nearest event that these paths make with no more errors, or else `best`."""
        counted = np.arange(len(self._taps)) < paths.wait[:, None]
        closed = paths.distance + np.sum(np.abs(paths.pending) ** 2, axis=1, where=counted)
        closed[~self._steps.merged[paths.node]] = np.inf
        if not closed.min(initial=np.inf) < best.distance * (1 - _EQUAL):
            return best
        winner = int(np.argmax(closed <= closed.min() + 1e-6 * abs(closed.min())))
        errors = np.trim_zeros(self._steps.value.flat[paths.edges[winner]])
        return Nearest(closed[winner], errors, True)

    def first_guess(self) -> Nearest:
        """Return the nearest of the events that take the code's own shortest way to a merge."""
        paths, best = self.roots(), Nearest(np.inf, np.zeros(0), True)
        while len(paths):
            best = self.nearer(paths, best)
            paths = paths[~self._steps.merged[paths.node]]
            paths = self.grown(paths, self._steps.costs[paths.node].argmin(axis=1))
        return best


class _Visited:
    """The states of the search that have been reached, each with its least distance."""

    def __init__(self, taps: int) -> None:
        self._weights = np.random.default_rng(0).normal(size=2 * (taps + 2)).view(complex)
        self._states, self._distances = np.zeros(0), np.zeros(0)

    def fresh(self, paths: _Paths) -> _Paths:
        """Return the paths that are the nearest so far in their states, and note them."""
        states = (np.c_[paths.pending, paths.wait, paths.node] @ self._weights).real.round(9)
        old = len(self._states)
        states = np.r_[self._states, states]
        distances = np.r_[self._distances, paths.distance.round(9)]
        order = np.lexsort((distances, states))
        kept = order[np.diff(states[order], prepend=np.nan) != 0]
        self._states, self._distances = states[kept], distances[kept]
        return paths[np.sort(kept[kept >= old]) - old]


def nearest_event(steps: Steps, taps: Array) -> Nearest:
    """Return the event of least distance. A state reached before at no more cost is dropped."""
    tree, visited = _Tree(steps, taps), _Visited(len(taps))
    most = min(20_000, _MOST_CANDIDATES // steps.value.shape[1])
    paths, best, exact = tree.roots(), tree.first_guess(), steps.whole
    while len(paths) and paths.edges.shape[1] < 64 + 4 * len(taps):
        best = tree.nearer(paths, best)
        paths = visited.fresh(paths[~tree.ended(paths)])
        parent, edge, prospect = tree.continuations(paths, best.distance * (1 - _EQUAL))
        if len(parent) > most:
            chosen, exact = np.sort(np.argpartition(prospect, most)[:most]), False
            parent, edge = parent[chosen], edge[chosen]
        paths = tree.grown(paths[parent], edge)
    return best._replace(exact=exact and not len(paths))


def _thinned(
    weight: Array, most: int, faint: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return about `most` indices at most, and how many entries each stands for.

    Heavy entries are all kept, and the others in proportion to their weights, so that a sum over
    the sample has no bias. A code has too many events of nearly equal weight to list them all.
    """
    limit = faint
    if len(weight) > most:
        falling = np.sort(weight)[::-1]
        rest = np.cumsum(falling[::-1])[::-1]
        limit = max(faint, np.min(rest[:most] / (most - np.arange(most))))
    share = np.minimum(weight / limit, 1) if limit else np.ones(len(weight))
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(share) + rng.random()), prepend=0))
    return kept, 1 / share[kept]


def likely_events(steps: Steps, taps: Array, bias: float, most: int = 400) -> Events:
    """Return the events that make up the union bound, or a seeded sample that stands for them."""
    tree, rng = _Tree(steps, taps, bias), np.random.default_rng(0)
    width = min(2000, _MOST_CANDIDATES // 8 // steps.value.shape[1])
    paths, best, ended = tree.roots(), tree.first_guess(), []
    while len(paths) and paths.edges.shape[1] < 100 + len(taps):
        best = tree.nearer(paths, best)
        least, over = max(best.distance, 1e-9), tree.ended(paths)
        ended.append(paths[over])
        paths = paths[~over]
        parent, edge, prospect = tree.continuations(paths, _FARTHEST * least)
        chance = paths.chance[parent] * steps.chance[paths.node[parent], edge]
        kept, count = _thinned(_weight(chance, prospect / least), width, _FAINT, rng)
        paths = tree.grown(paths[parent[kept]], edge[kept])
        paths.chance[:] *= count
    ended = [group[group.distance < _FARTHEST * least] for group in ended]
    chance = np.concatenate([group.chance for group in ended])
    distance = np.concatenate([group.distance for group in ended])
    kept, count = _thinned(_weight(chance, distance / least), most, 0, rng)
    length = np.concatenate([np.full(len(g), g.edges.shape[1]) for g in ended])[kept]
    padded = [np.pad(g.edges, ((0, 0), (0, len(ended) - g.edges.shape[1]))) for g in ended]
    edges = np.concatenate(padded)[kept, : length.max()]
    inside = np.arange(edges.shape[1]) < length[:, None]
    bits = np.sum(steps.bits.flat[edges], axis=1, where=inside)
    return Events(steps.value.flat[edges] * inside, length, chance[kept] * count, bits)


def _weight(chance: Array, relative_distance: Array) -> Array:
    """Return about what each event adds to the bound, beside a nearest one that is always open."""
    return chance * np.exp(_SLOPE * (1 - np.maximum(relative_distance, 0)))
