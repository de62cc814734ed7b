# SPDX-License-Identifier: GPL-3.0-or-later
"""Times flowgraphs and calls."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import NDArray

from .. import _mlse
from . import memory

Call = Callable[[], object]
#: Builds fresh blocks, to be connected in order.
Chain = Callable[[], Sequence[gr.basic_block]]


@dataclass(frozen=True)
class Effort:
    """Each rate is the best of `runs` runs that take about `seconds` of CPU each."""

    runs: int = 6
    seconds: float = 0.1


class Timer:
    """Times a job. `prepare(n)` sets it up to run through its `symbols` symbols n times.

    The first run finds its memory cold, so it gives only `peak_mb` and the length of the next.
    `input_bytes` is what `prepare` takes for a copy of the input, which is not counted.
    """

    def __init__(
        self, prepare: Callable[[int], Call], symbols: float, effort: Effort, input_bytes: int = 0
    ) -> None:
        self._prepare, self._symbols, self._seconds = prepare, symbols, effort.seconds
        self._repeats, self._taken = 1, 0.0
        self.setup_seconds = 0.0
        peak = memory.peak_mb(self._run)
        self.peak_mb = None if peak is None else max(peak - input_bytes / 1e6, 0)

    def rate(self) -> float:
        """Run it, and return the symbols per CPU-second, with all threads counted."""
        while True:
            growth = min(16, self._seconds / max(self._taken, 1e-6))
            self._repeats = max(self._repeats, int(self._repeats * growth))
            self._run()
            if self._taken >= self._seconds / 2:
                return self._repeats * self._symbols / self._taken

    def _run(self) -> None:
        start = time.process_time()
        call = self._prepare(self._repeats)
        self.setup_seconds = time.process_time() - start
        self._taken = cpu_seconds(call)


def best_rates(timers: Sequence[Timer], effort: Effort) -> list[float]:
    """The jobs take turns, so that a slow spell of the machine falls on them all."""
    return np.max([[timer.rate() for timer in timers] for _ in range(effort.runs)], 0).tolist()


def time_chain(chain: Chain, samples: NDArray[Any], effort: Effort, sps: float = 1) -> Timer:
    """Time a whole flowgraph, from a source that only copies to a null sink."""
    items = as_items(samples)

    def prepare(repeats: int) -> Call:
        return flowgraph(_mlse.ReplaySource(items, repeats), *chain()).run

    return Timer(prepare, len(items) / sps, effort, items.nbytes)


def time_call(call: Call, symbols: float, effort: Effort) -> Timer:
    """Time a function that handles `symbols` symbols at each call."""

    def repeat(repeats: int) -> None:
        for _ in range(repeats):
            call()

    return Timer(lambda repeats: partial(repeat, repeats), symbols, effort)


def as_items(samples: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(samples, np.complex64 if np.iscomplexobj(samples) else np.float32)


def flowgraph(*stages: gr.basic_block) -> gr.top_block:
    """Connect blocks in order, and the last to a null sink."""
    top = gr.top_block()
    top.connect(*stages, blocks.null_sink(stages[-1].output_signature().sizeof_stream_item(0)))
    return top


def cpu_seconds(call: Call) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start
