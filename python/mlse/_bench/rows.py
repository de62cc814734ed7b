# SPDX-License-Identifier: GPL-3.0-or-later
"""A line of the benchmark: one of our blocks beside its peer, and beside the hardware's bound."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from .. import _mlse
from .._block import Block
from .timing import Effort, Timer, as_items, best_rates, time_call, time_chain


class Entrant(NamedTuple):
    """One side of a row. `errors` shows whether the data came through."""

    name: str
    timer: Timer
    errors: float | None = None


class Work(NamedTuple):
    """What an algorithm does for a symbol: branches on metrics of a type, or multiply-adds."""

    operation: Literal["int16", "int32", "float", "fma"]
    amount: float


@dataclass(frozen=True, kw_only=True)
class Row:
    """These are the keys of `gr-mlse bench --json`, which docs/speed.md describes."""

    job: str
    block_rate: float | None = None
    array_rate: float
    delay: int | None = None
    peak_mb: float | None = None
    bound: str | None = None
    bound_share: float | None = None
    errors: float | None = None
    peer: str | None
    peer_rate: float | None
    peer_peak_mb: float | None = None
    peer_errors: float | None = None
    fault: str | None = None
    notes: dict[str, Any] = field(default_factory=dict)

    @property
    def block_ratio(self) -> float | None:
        return self.block_rate and self.peer_rate and self.block_rate / self.peer_rate

    @property
    def array_ratio(self) -> float | None:
        return self.peer_rate and self.array_rate / self.peer_rate


def race(job: str, ours: Entrant, peer: Entrant | None, effort: Effort) -> Row:
    """Time one way to do a job beside another, or alone if the other is not installed."""
    rates = best_rates([ours.timer, *([peer.timer] if peer else [])], effort)
    return Row(
        job=job,
        array_rate=rates[0],
        errors=ours.errors,
        peer=peer.name if peer else None,
        peer_rate=rates[1] if peer else None,
        peer_errors=peer.errors if peer else None,
    )


def compare(
    job: str,
    make: Callable[[], Block],
    samples: NDArray[Any],
    effort: Effort,
    peer: Entrant,
    *,
    sps: float = 1,
    work: Work | None = None,
    as_block: Timer | None = None,
    **notes: Any,
) -> Row:
    """Time a block on an array, and in a flowgraph unless `as_block` times that another way.

    The samples repeat to fill the time: end to end for the block, and as fresh calls for the array.
    """
    block = make()
    as_block = as_block or time_chain(lambda: [make()], samples, effort, sps)
    as_array = time_call(partial(block.equalize, as_items(samples)), len(samples) / sps, effort)
    timers = [peer.timer, as_block, as_array, *([_time_bound(work, effort)] if work else [])]
    peer_rate, block_rate, array_rate, *bound = best_rates(timers, effort)
    return Row(
        job=job,
        block_rate=block_rate,
        array_rate=array_rate,
        delay=block.delay(),
        peak_mb=as_block.peak_mb,
        bound=work.operation if work else None,
        bound_share=array_rate / bound[0] if work else None,
        peer=peer.name,
        peer_rate=peer_rate,
        peer_peak_mb=peer.timer.peak_mb,
        notes=notes,
    )


def repeat_operation(operation: str, rounds: int) -> int:
    """Keep a core busy with nothing but this operation, and return how many it did."""
    return _mlse.call("repeat_operation", {"operation": operation, "rounds": rounds})["count"]


def _time_bound(work: Work, effort: Effort) -> Timer:
    """Time the work of a symbol with everything in registers."""
    call = partial(repeat_operation, work.operation, 1 << 18)
    return time_call(call, call() / work.amount, Effort(seconds=effort.seconds / 16))
