# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways in which two sequences can differ at one symbol.

With a code, that depends on the encoder's state on each sequence. The differences are then the
edges of a graph whose nodes are pairs of states. With no code the graph has one node.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _mlse
from ..._simulate import bit_errors
from .channel import Array, Encoder

#: The most differences between points that a search takes.
_MOST_DIFFERENCES = 1024
#: The most edges of a code's graph. A code of rate 1/2 and 256 states has a third of this.
_MOST_EDGES = 1 << 22
#: Each symbol adds this to a way home, so that the way never goes round a loop of no distance.
_DETOUR = 1e-9


@dataclass(frozen=True)
class Steps:
    """Each table has a row for each node, and a column for each edge that leaves it.

    Attributes:
        value: The rival's point less the one that was sent.
        chance: How often the sent sequence allows the difference. 0 marks a spare entry.
        bits: The mean number of wrong bits.
        hold: For how many symbols the trellis keeps the two points in different states.
        target: The node that the edge leads to.
        opening: How often, for each symbol, an event can start with the edge.
        merged: For each node, whether the two encoders are in the same state.
        whole: False if the farthest differences were left out.
    """

    value: Array
    chance: Array
    bits: Array
    hold: Array
    target: Array
    opening: Array
    merged: Array
    whole: bool = True

    @classmethod
    def of(
        cls,
        points: Array,
        memory: int,
        partition: Array | None = None,
        encoder: Encoder | None = None,
    ) -> Steps:
        """`partition` is an RSSE's; None stands for the full trellis."""
        holds = _holds(points, memory, partition)
        return _coded(points, holds, encoder) if encoder else _uncoded(points, holds)

    @cached_property
    def costs(self) -> Array:
        """For each edge, the least squared distance to a merge by way of it, with no channel."""
        own = np.where(self.chance > 0, np.abs(self.value) ** 2 + _DETOUR, np.inf)
        to_go = np.where(self.merged, 0, np.inf)
        while True:
            costs = own + to_go[self.target]
            nearer = np.minimum(to_go, costs.min(axis=1))
            if np.array_equal(nearer, to_go):
                return costs
            to_go = nearer

    @cached_property
    def to_go(self) -> Array:
        """The same for each node."""
        return np.where(self.merged, 0, self.costs.min(axis=1))

    @property
    def free_distance(self) -> float:
        """The least squared distance of an event with no interference."""
        return round(float(np.min(self.costs, where=self.opening > 0, initial=np.inf)), 6)


def _holds(points: Array, memory: int, partition: Array | None) -> Array:
    """Return `Steps.hold` for each pair of points."""
    if partition is None:
        return memory * (1 - np.eye(len(points), dtype=int))
    labels = _mlse.call("partition_labels", {"constellation": points.astype("F")})["labels"]
    differing = np.bitwise_xor.outer(labels, labels).astype(int)
    return np.sum(differing[..., None] % (1 << np.asarray(partition, int)) != 0, axis=-1)


def _uncoded(points: Array, holds: Array) -> Steps:
    """Pairs of points that the search cannot tell apart make one edge. The nearest come first."""
    sent, taken = np.indices(holds.shape).reshape(2, -1)
    value, hold = points[taken] - points[sent], holds.ravel()
    keys = np.c_[np.abs(value), np.abs(value.imag), value.real, value.imag, hold].round(5) + 0.0
    _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    pairs, bits = np.bincount(kind.ravel()), np.bincount(kind.ravel(), bit_errors(sent, taken))
    # An event and its negative are alike, so one stands for both.
    real, imaginary = keys[first, 2], keys[first, 3]
    opens = (real > 0) | ((real == 0) & (imaginary > 0))
    tables: dict[str, Array] = {
        "value": value[first],
        "chance": pairs / len(points),
        "bits": bits / pairs,
        "hold": hold[first],
        "target": np.zeros_like(first),
        "opening": 2 * opens * pairs / len(points),
    }
    kept = {name: table[None, : _MOST_DIFFERENCES + 1] for name, table in tables.items()}
    whole = len(first) <= _MOST_DIFFERENCES
    return Steps(**kept, merged=np.ones(1, bool), whole=whole)


def _coded(points: Array, holds: Array, encoder: Encoder) -> Steps:
    """The first nodes are the pairs of states. If a step of the code has several symbols, each
    later symbol has a node for each pair of transitions, with one edge."""
    (states, inputs), length = encoder.next_state.shape, encoder.symbols_per_step
    edges, within = inputs**2, (states * inputs) ** 2
    if (states**2 + (length - 1) * within) * edges > _MOST_EDGES:
        raise ValueError(f"code is too large to analyse, with {states} states and {inputs} inputs")
    ours, theirs, our_input, their_input = np.indices((states, states, inputs, inputs))
    sent, rival = (ours, our_input), (theirs, their_input)
    same = (ours == theirs) & (our_input == their_input)
    chance = encoder.chances[sent] * (encoder.chances[rival] > 0)
    opening = chance * encoder.occupancy()[ours] * ((ours == theirs) & ~same) / length
    after = encoder.next_state[sent] * states + encoder.next_state[rival]
    inside = states**2 + np.arange(within)

    def table(columns: list[Array]) -> Array:
        later = [np.pad(np.reshape(c, (-1, 1)), ((0, 0), (0, edges - 1))) for c in columns[1:]]
        return np.concatenate([np.reshape(columns[0], (-1, edges)), *later])

    pairs = [(encoder.symbols[sent][..., k], encoder.symbols[rival][..., k]) for k in range(length)]
    nothing = [np.zeros(within)] * (length - 1)
    steps = Steps(
        value=table([points[taken] - points[given] for given, taken in pairs]),
        chance=table([chance, *[np.ones(within)] * (length - 1)]),
        bits=table([bit_errors(our_input.ravel(), their_input.ravel()), *nothing]),
        hold=table([holds[pair] for pair in pairs]),
        target=table([*(inside + k * within for k in range(length - 1)), after]),
        opening=table([opening, *nothing]),
        merged=np.r_[np.eye(states, dtype=bool).ravel(), np.tile(same.ravel(), length - 1)],
    )
    if _is_catastrophic(steps):
        raise ValueError(
            "code is catastrophic: a few wrong symbols can make its decoder's output wrong for "
            "ever, so no error rate can be predicted"
        )
    return steps


def _is_catastrophic(steps: Steps) -> bool:
    """Whether two sequences can send the same symbols for ever while their bits differ."""
    from scipy.sparse import coo_matrix, csgraph

    node, edge = np.nonzero((steps.chance > 0) & (steps.value == 0))
    target, nodes = steps.target[node, edge], len(steps.merged)
    graph = coo_matrix((np.ones(len(node)), (node, target)), (nodes, nodes))
    _, loop = csgraph.connected_components(graph, connection="strong")
    return bool(np.any((loop[node] == loop[target]) & (steps.bits[node, edge] > 0)))
