#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Count AX.25 frames from three BPSK satellites, beside gr-satellites if that is installed.

Both are told only the nominal rate and carrier. Noise is then added until every burst is at a given
Es/N0, its own noise included, to find where 90% of the frames still pass their check.
"""

import argparse
import importlib.util
import os
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, mlse
from numpy.typing import NDArray

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
import ax25_bpsk
import ax25_frames

Audio = NDArray[np.float64]
Receiver = Callable[[Audio, float], list[bytes]]

CLIPS = {"picsat_9k6": 9600, "pwsat2": 1200, "kr01": 1200}
RATE, CARRIER = 48_000, 1.25  # Hertz, and cycles per symbol.
LEVELS = np.arange(6, 15)


def ours(audio: Audio, baud: float) -> list[bytes]:
    return ax25_bpsk.receive(audio, RATE, baud)


def gr_satellites(audio: Audio, baud: float) -> list[bytes]:
    """Its demodulator alone, at its defaults, with our deframer."""
    demodulators = importlib.import_module("satellites.components.demodulators")
    top, sink = gr.top_block(), blocks.vector_sink_f()
    demodulator = demodulators.bpsk_demodulator(baud, RATE, False, CARRIER * baud, options="")
    top.connect(blocks.vector_source_f(np.pad(audio, (0, RATE // 4))), demodulator, sink)
    top.run()
    symbols = (np.array(sink.data()) > 0).astype(np.uint8)
    return list(ax25_frames.deframe(ax25_frames.line_decode(symbols)))


def levels_of(audio: Audio, baud: float) -> tuple[Audio, Audio]:
    """Return, for each sample, the power and the N0/Es of the nearest burst."""
    sps = RATE / baud
    receiver = mlse.receiver([-1, 1], None, sps=sps, carrier=CARRIER, input_type="float")
    bursts = [f for f in receiver.frames(audio) if len(f.symbols) > 256]
    spans = np.array([(f.start, f.start + int(sps * len(f.symbols))) for f in bursts]).clip(0)
    noise = np.array([10 ** (-f.snr_db / 10) for f in bursts])
    # The audio's band is about twice as wide as the signal.
    power = np.array([np.var(audio[first:end]) for first, end in spans]) / (1 + 2 * noise)
    nearest = np.searchsorted((spans[:-1, 1] + spans[1:, 0]) / 2, np.arange(len(audio)))
    return power[nearest], noise[nearest]


def needed_snr(receive: Receiver, audio: Audio, baud: float, frames: int, seed: int) -> str:
    sent, rng = Counter(ours(audio, baud)), np.random.default_rng(seed)
    power, own_noise = levels_of(audio, baud)
    trials, shares = -(-frames // sent.total()), []
    for level in LEVELS:
        deviation = np.sqrt(
            power * RATE / baud / 2 * np.maximum(10 ** (-level / 10) - own_noise, 0)
        )
        noisy = (audio + deviation * rng.standard_normal(len(audio)) for _ in range(trials))
        found = sum((sent & Counter(receive(each, baud))).total() for each in noisy)
        shares.append(found / (trials * sent.total()))
        if shares[-1] >= 0.9:
            return f"{np.interp(0.9, shares[-2:], LEVELS[: len(shares)][-2:]):.1f} dB"
    return f"over {LEVELS[-1]} dB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("MLSE_RECORDINGS")
    parser.add_argument("--folder", type=Path, default=default, required=default is None)
    parser.add_argument("--frames", type=int, default=60, help="at least, for each level")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    receivers: dict[str, Receiver] = {"receiver": ours}
    if importlib.util.find_spec("satellites"):
        receivers["gr-satellites"] = gr_satellites
    for name, baud in CLIPS.items():
        with mlse.open_capture(options.folder / "satellites" / f"{name}.wav") as capture:
            audio = capture.read().astype(float)
        for title, receive in receivers.items():
            needed = needed_snr(receive, audio, baud, options.frames, options.seed)
            print(
                f"{name}, {title}: {len(receive(audio, baud))} frames; 90% at {needed}", flush=True
            )


if __name__ == "__main__":
    main()
