#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Time `mlse.receiver` on GSM bursts beside gr-gsm's receiver block, on the same samples.

It needs Debian's gr-gsm, and the recordings that docs/figures.md describes. Every free timeslot of
a recorded multiframe is filled with one of its broadcast bursts. gr-gsm keeps its own timing; ours
gets a start tag for each burst, and max_cfo=0.
"""

import argparse
import json
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, gsm
from gnuradio.mlse import _mlse, _simulate
from gnuradio.mlse._bench.timing import cpu_seconds
from numpy.typing import NDArray
from scipy import signal

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
import gsm_broadcast
import gsm_coding

SPS = 4
SLOT = 625
SLOTS = 51 * 8
REPEATS = 20


def multiframe(folder: Path, ebn0_db: float | None) -> tuple[NDArray[Any], list[int], Any]:
    """Return the samples, the first sample of each normal burst, and the bursts' layout."""
    path = folder / "radio" / "gsm_953m6.json"
    index = json.loads(path.read_text())
    recorded = np.fromfile(path.with_suffix(".cf32"), np.complex64)
    models = [burst["start"] for burst in index["bursts"] if burst["type"] == "bcch"]
    kept = [burst["start"] for burst in index["bursts"] if burst["type"] == "sch"]
    kept = np.array(kept + index["fcch_starts"])
    starts = [
        start
        for start in range(models[0] % SLOT + SLOT, (SLOTS - 1) * SLOT, SLOT)
        if np.abs(kept - start).min() > SLOT / 2
    ]
    samples = np.pad(recorded, (0, SLOTS * SLOT - len(recorded)))
    for count, start in enumerate(starts):
        samples[start - 18 :][:SLOT] = recorded[models[count % len(models)] - 18 :][:SLOT]
    if ebn0_db is not None:
        power = SPS * np.mean(np.abs(samples) ** 2) / 10 ** (ebn0_db / 10)
        samples = samples + _simulate.noise(np.random.default_rng(0), len(samples), power)
    low_pass = signal.firwin(523, 125e3, fs=index["sample_rate"])
    filtered = signal.oaconvolve(samples, low_pass, "same").astype(np.complex64)
    return filtered, starts, gsm_coding.NORMAL_BURSTS[index["bsic"] % 8]


def seconds(samples: NDArray[Any], *chain: gr.basic_block) -> float:
    top = gr.top_block()
    top.connect(_mlse.ReplaySource(samples, REPEATS), *chain)
    return cpu_seconds(top.run)


def ours_as_block(samples: NDArray[Any], hints: list[int], receiver: gr.basic_block) -> float:
    """The source that can tag is slow, so its time alone is taken off."""

    def run(*chain: gr.basic_block) -> float:
        key = pmt.intern("start")
        tags = [gr.python_to_tag((hint, key, pmt.PMT_T, pmt.PMT_F)) for hint in hints]
        top = gr.top_block()
        source = blocks.vector_source_c(samples, True, 1, tags)
        top.connect(source, blocks.head(gr.sizeof_gr_complex, REPEATS * len(samples)), *chain)
        return cpu_seconds(top.run)

    return run(receiver, blocks.null_sink(1)) - run(blocks.null_sink(gr.sizeof_gr_complex))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=os.environ.get("MLSE_RECORDINGS"))
    folder = parser.parse_args().folder
    if not (folder and folder.is_dir()):
        parser.error("name the folder of recordings with --folder or MLSE_RECORDINGS")
    print("CPU microseconds a burst\n\n| Added noise | gr-gsm | Block | Array |\n|---|---|---|---|")
    for ebn0_db in (None, 12, 8):
        samples, starts, layout = multiframe(folder, ebn0_db)
        hints = [start + layout.offset * SPS for start in starts]

        def ours(layout: Any = layout) -> Any:
            return gsm_broadcast.burst_receiver(layout, SPS, max_cfo=0, training_start_tag="start")

        runs = [
            [
                seconds(samples, gsm.receiver(SPS, [0], [])) / (REPEATS * SLOTS),
                ours_as_block(samples, hints, ours()) / (REPEATS * len(hints)),
                cpu_seconds(partial(ours().equalize, samples, hints)) / len(hints),
            ]
            for _ in range(3)
        ]
        cells = " | ".join(f"{1e6 * best:.0f}" for best in np.min(runs, axis=0))
        print(f"| {'None' if ebn0_db is None else f'Eb/N0 {ebn0_db} dB'} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
