# SPDX-License-Identifier: GPL-3.0-or-later
"""Each detector's loss and error rates on one link."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._reduced import efdfa_equalizer, rsse_equalizer
from . import rates
from .channel import Array, Channel
from .events import nearest_event
from .result import Prediction
from .steps import Steps

#: RSSEs are listed up to this many states, or to this many times a code's own if that is more.
_MOST_STATES, _MOST_PER_CODE_STATE = 64, 4


@dataclass(frozen=True)
class _Search:
    """`distance` is the least squared one at which it decides between two sequences."""

    curves: rates.Curves
    distance: float


class Detectors:
    """The searches on one channel. `target` is the bit error rate at which they are compared."""

    def __init__(self, channel: Channel, target: float) -> None:
        self._channel, self._target = channel, target
        steps = Steps.of(channel.points, len(channel.s) - 1, None, channel.encoder)
        self.free_distance = steps.free_distance
        if not 0 < self.free_distance < math.inf:
            raise ValueError(
                "code has no error events to analyse: two of its sequences must be able to part "
                "and meet again, with different points between"
            )
        self.nearest = nearest_event(steps, channel.whitened())
        self._full = rates.UnionBound(channel, steps, target)

    def predictions(self, future: int | None) -> dict[str, Prediction]:
        channel, found = self._channel, {}
        last: dict[str, Prediction] = {}
        if channel.encoder is None:
            distance = self.free_distance / channel.zero_forcing_loss()
            found["linear"] = self._predict(_Search(rates.linear(channel), distance))
        full = _Search(self._full.curves, self.nearest.distance)
        for states, depths in self._reduced_trellises():
            search, bursts = self._reduced(depths, rsse_equalizer, states=states)
            name = f"rsse:{states}" if states > 1 else "dfe"
            found[name] = self._predict(search, states, tuple(depths.tolist()))
            if last:
                continue
            last["efdfa"] = self._efdfa(full, search, bursts, states, self._full_states())
            if future is not None:
                longer, size = self._equivalent_trellis(states, depths, future)
                best, _ = self._reduced(longer, efdfa_equalizer, states=states, future=future)
                last[f"efdfa:future={future}"] = self._efdfa(best, search, bursts, states, size)
        last["viterbi"] = self._predict(full, self._full_states())
        last["matched-filter"] = self._predict(_Search(self._isolated(), self.free_distance))
        return found | last

    def _predict(
        self,
        search: _Search,
        states: int | None = None,
        partition: tuple[int, ...] | None = None,
        equivalent_states: int | None = None,
    ) -> Prediction:
        gain_db = self._channel.noise_gain_db
        curves = rates.shifted(search.curves, lambda snr_db: snr_db + gain_db)
        loss = self.free_distance / search.distance if search.distance else math.inf
        loss_db = max(0.0, round(10 * math.log10(loss), 3))
        needed = rates.needed_snr(curves.bits, self._target)
        return Prediction(loss_db, needed, states, partition, equivalent_states, _curves=curves)

    def _efdfa(
        self, best: _Search, forward: _Search, bursts: rates.Bursts, states: int, equivalent: int
    ) -> Prediction:
        # Both passes must fail, which is as rare as one event of twice the squared distance.
        distance = min(best.distance, 2 * forward.distance)
        search = _Search(rates.efdfa(best.curves, forward.curves, bursts), distance)
        return self._predict(search, states, None, equivalent)

    def _reduced(self, depths: Array, block: Any, **size: int) -> tuple[_Search, rates.Bursts]:
        """Analyse the trellis of this partition, which the block of this size decides as."""
        channel = self._channel
        steps = Steps.of(channel.points, channel.memory, depths, channel.encoder)
        own = rates.UnionBound(channel, steps, self._target)
        bursts = rates.Bursts.measure(channel, own, block, **size)
        curves = rates.rsse(channel, self._full, own, bursts)
        return _Search(curves, nearest_event(steps, channel.whitened()).distance), bursts

    def _isolated(self) -> rates.Curves:
        channel = self._channel
        if channel.encoder is None:
            return rates.isolated(channel.points)
        flat = Channel(channel.points, [1], 1, **channel.coding)
        steps = Steps.of(channel.points, 0, None, channel.encoder)
        return rates.UnionBound(flat, steps, self._target).curves

    def _full_states(self) -> int:
        return self._channel.code_states * self._channel.sequences(self._channel.memory)

    def _status(self, **size: Any) -> dict[str, Any]:
        channel = self._channel
        arguments = channel.options | size
        return rsse_equalizer(channel.points, channel.given_taps, **arguments).status()

    def _reduced_trellises(self) -> Iterator[tuple[int, Array]]:
        """Yield the states and partition of the least RSSE, and of others below the full search."""
        largest, limit = 0, self._channel.code_states
        while limit <= max(_MOST_STATES, _MOST_PER_CODE_STATE * self._channel.code_states):
            status = self._status(states=limit)
            if not largest or largest < status["states"] < self._full_states():
                largest = status["states"]
                yield largest, status["partition"]
            limit *= 2

    def _equivalent_trellis(self, states: int, depths: Array, future: int) -> tuple[Array, int]:
        """Return the partition and the states of Raphaeli and Kaitz's equations 32 and 33.

        Its state is the smaller trellis's of `future` symbols ago, and every symbol since.
        """
        channel = self._channel
        whole = np.full(min(future, channel.memory), (len(channel.points) - 1).bit_length())
        size = min(states * channel.sequences(len(whole)), self._full_states())
        return np.r_[whole, depths][: channel.memory].astype(int), size
