# SPDX-License-Identifier: GPL-3.0-or-later
"""`viterbi_equalizer` beside gr-trellis."""

import json
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gnuradio import digital, gr, trellis
from numpy.typing import NDArray

from .._known_channel import viterbi_equalizer
from .timing import Effort, Row, compare, cpu_seconds, flowgraph_rate

_PEER = "trellis.viterbi_combined_cb"
_LEVELS = np.array([-3, -1, 1, 3])
_POINTS = {
    "BPSK": np.array([-1.0, 1.0]),
    "QPSK": np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / np.sqrt(2),
    "8PSK": np.exp(2j * np.pi * np.arange(8) / 8),
    "16QAM": np.add.outer(_LEVELS, 1j * _LEVELS).ravel() / np.sqrt(10),
}
_TRELLISES = [("BPSK", 4), ("QPSK", 2), ("QPSK", 3), ("QPSK", 4), ("8PSK", 2), ("16QAM", 2)]
_PROAKIS_C = np.array([0.227, 0.46, 0.688, 0.46, 0.227])


def measure(effort: Effort) -> Iterator[Row]:
    for name, memory in _TRELLISES:
        job = f"{name}, {len(_POINTS[name]) ** memory} states"
        yield from _rows(job, _POINTS[name], _random_taps(memory), effort, (None, 256))
    yield from _rows("QPSK, Proakis C", _POINTS["QPSK"], _PROAKIS_C, effort, (None,))
    [row] = _rows("QPSK, 4096 states", _POINTS["QPSK"], _random_taps(6), effort, (None,))
    ours, peer = _footprint_apart("ours"), _footprint_apart("peer")
    yield replace(row, notes={**row.notes, **ours, **{f"peer_{k}": v for k, v in peer.items()}})


def _rows(
    job: str,
    points: NDArray[Any],
    taps: NDArray[Any],
    effort: Effort,
    delays: tuple[int | None, ...],
) -> Iterator[Row]:
    branches = len(points) ** len(taps)
    samples = _signal(points, taps, 1 << 17)
    # The peer gets its best block length, and fewer samples, since it is so much slower.
    few = samples[: max(1024, min(len(samples), (1 << 24) // branches))]
    peer_rate = max(
        flowgraph_rate(lambda n=length: [_peer(points, taps, n)], few, effort)  # type: ignore[misc]
        for length in ((256, 1024) if branches < 8192 else (1024,))
    )
    for max_delay in delays:
        make = partial(viterbi_equalizer, points, taps, max_delay=max_delay)
        if max_delay is None:
            bits = make().status()["metric_bits"]
            yield compare(job, make, samples, effort, (_PEER, peer_rate), metric_bits=bits)
        else:
            yield compare(
                f"{job}, max_delay={max_delay}", make, samples, effort, (_PEER, peer_rate)
            )


def _random_taps(memory: int) -> NDArray[Any]:
    taps = np.random.default_rng(memory).normal(size=2 * memory + 2).view(complex)
    return taps / np.linalg.norm(taps)


def _signal(points: NDArray[Any], taps: NDArray[Any], count: int) -> NDArray[np.complex64]:
    """Random symbols at an Es/N0 of 15 dB."""
    rng = np.random.default_rng(0)
    noise = rng.normal(scale=np.sqrt(10**-1.5 / 2), size=2 * count).view(complex)
    return (np.convolve(rng.choice(points, count), taps)[:count] + noise).astype(np.complex64)


def _peer(points: NDArray[Any], taps: NDArray[Any], block_length: int) -> gr.basic_block:
    outputs = np.zeros(1, complex)
    for tap in taps:
        outputs = np.add.outer(outputs, tap * points).ravel()
    machine = trellis.fsm(len(points), len(taps))
    return trellis.viterbi_combined_cb(
        machine, block_length, -1, -1, 1, outputs.tolist(), digital.TRELLIS_EUCLIDEAN
    )


def _footprint_apart(who: str) -> dict[str, float]:
    """A process's peak memory never falls, so each block is measured in one of its own."""
    done = subprocess.run([sys.executable, "-m", __name__, who], capture_output=True, check=True)
    return json.loads(done.stdout)


def _peak_mb() -> float:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def _footprint(who: str) -> dict[str, float]:
    """The set-up time at 4096 states, and the memory that setting up and running add."""
    points, taps = _POINTS["QPSK"], _random_taps(6)
    samples = _signal(points, taps, 1 << 15 if who == "ours" else 1 << 11)
    make = partial(viterbi_equalizer, points, taps)
    if who == "peer":
        make = partial(_peer, points, taps, 1024)
    before = _peak_mb()
    blocks = []
    seconds = cpu_seconds(lambda: blocks.append(make()))
    flowgraph_rate(lambda: blocks, samples, Effort(runs=1, seconds=0))
    return {"setup_ms": 1000 * seconds, "peak_mb": _peak_mb() - before}


if __name__ == "__main__":
    print(json.dumps(_footprint(sys.argv[1])))
