#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure `mlse.receiver`, at its defaults, on real signals. Exit with 1 if a limit is missed.

The folder holds radio/ (GSM and satellite recordings) and wire/pon56/ (an optical link).
docs/examples.md gives the sources and the methods.
"""

import argparse
import json
import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import mlse
from gnuradio.mlse import _simulate
from numpy.typing import NDArray
from scipy import signal
from scipy.io import wavfile

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
import ax25_9600
import gsm_broadcast
import gsm_coding

GSM_SPS = 4
PON_CAPTURES = (0, 1, 2, 4, 5, 6)
SATELLITES = ("aalto1", "tigrisat", "us01")


class Figure(NamedTuple):
    """A count, and the range that its share of the total must lie in."""

    name: str
    count: int
    total: int
    least: float = 0.0
    most: float = 1.0

    @property
    def met(self) -> bool:
        return self.least <= self.count / self.total <= self.most

    def __str__(self) -> str:
        limit = f">= {self.least:g}" if self.least else f"<= {self.most:g}" if self.most < 1 else ""
        share = f"{self.count:>6}/{self.total:<6} {self.count / self.total:<9.3g}"
        return f"{self.name:52} {share} {limit}{'' if self.met else '  MISSED'}".rstrip()


def load_gsm(folder: Path, name: str) -> tuple[dict[str, Any], NDArray[np.complex64]]:
    path = folder / "radio" / f"gsm_{name}.json"
    return json.loads(path.read_text()), np.fromfile(path.with_suffix(".cf32"), np.complex64)


def gsm_search(folder: Path, name: str) -> Iterator[Figure]:
    """What the example finds by itself in a capture as recorded."""
    index, samples = load_gsm(folder, name)
    anchors = list(gsm_broadcast.find_anchors(samples, GSM_SPS))
    syncs = {(index["bsic"], burst["fn"]) for burst in index["bursts"] if burst["type"] == "sch"}
    yield Figure(f"gsm_{name}: SCH", len(syncs & {a.sync for a in anchors}), len(syncs), 1)
    blocks = {(b["fn"], bytes.fromhex(b["message"])) for b in index["bursts"] if "message" in b}
    if blocks:
        found = set(gsm_broadcast.read_blocks(samples, GSM_SPS, anchors)) if anchors else set()
        yield Figure(f"gsm_{name}: BCCH", len(blocks & found), len(blocks), 1)


def gsm_impaired(
    folder: Path, echo: int, ebn0_db: float, least: float, seeds: range, **options: Any
) -> Figure:
    """Broadcast blocks that pass on hard decisions, with an echo and noise added, given hints."""
    index, recorded = load_gsm(folder, "953m6")
    bursts = [burst for burst in index["bursts"] if burst["type"] == "bcch"]
    kind = gsm_coding.NORMAL_BURSTS[index["bsic"] % 8]
    receiver = gsm_broadcast.burst_receiver(kind, GSM_SPS, **options)
    starts = np.array([burst["start"] for burst in bursts]) + kind.offset * GSM_SPS
    first, end = starts[0] - 2000, starts[-1] + 2000  # The rest of the capture plays no part.
    low_pass = signal.firwin(523, 125e3, fs=index["sample_rate"])
    passed = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        gain = np.exp(2j * np.pi * rng.random()) if echo else 0
        samples = recorded + gain * np.roll(recorded, echo * GSM_SPS)
        # The timeslots that were cut from the recording are zero.
        bit_energy = GSM_SPS * np.mean(np.abs(samples[recorded != 0]) ** 2)
        noise = _simulate.noise(rng, end - first, bit_energy / 10 ** (ebn0_db / 10))
        filtered = signal.oaconvolve(samples[first:end] + noise, low_pass, "same")
        frames = receiver.frames(filtered, starts - first)
        block = gsm_coding.decode_block([frame.symbols - 0.5 for frame in frames])
        passed += block == bytes.fromhex(bursts[0]["message"])
    settings = "".join(f", {key}={value}" for key, value in options.items())
    name = f"gsm_953m6: BCCH, echo {echo or 'none'}, {ebn0_db} dB{settings}"
    return Figure(name, passed, len(seeds), least)


def pon(folder: Path, capture: int, seed: int = 0) -> Figure:
    """Bit errors with noise added at 16 dB, after 4000 training symbols found by search."""
    with np.load(folder / "wire" / "pon56" / f"pon56_{capture}.npz") as link:
        recorded, symbols, points = link["rx"].astype(float), link["symbols"], link["points"]
    noise = 10 ** (-16 / 20) * np.random.default_rng(seed).standard_normal(len(recorded))
    samples = (recorded - recorded.mean()) / recorded.std() + noise
    training, payload = np.split(symbols[100:-100], [4000])
    receiver = mlse.receiver(
        points, points[training], sps=1, payload_length=len(payload), input_type="float"
    )
    errors = _simulate.bit_errors(payload, receiver.equalize(samples)).sum()
    return Figure(f"pon56_{capture}: bit errors, 16 dB", errors, len(payload), most=1.3e-3)


def satellite(folder: Path, name: str, snr_db: float | None, seeds: range) -> Figure:
    """Frames recovered blind. The SNR is the frames' power over the added noise in 0-4800 Hz."""
    path = folder / "radio" / f"ax25_{name}.json"
    index = json.loads(path.read_text())
    rate, audio = wavfile.read(path.with_suffix(".wav"))
    sps = rate / index["baud"]
    power = np.mean([np.var(audio[frame["start"] : frame["end"]]) for frame in index["frames"]])
    deviation = 0 if snr_db is None else np.sqrt(sps * power / 10 ** (snr_db / 10))
    sent = Counter(bytes.fromhex(frame["hex"]) for frame in index["frames"])
    found = 0
    for seed in seeds:
        noise = deviation * np.random.default_rng(seed).standard_normal(len(audio))
        found += (sent & Counter(ax25_9600.receive(audio + noise, sps))).total()
    condition = "as recorded" if snr_db is None else f"{snr_db} dB"
    return Figure(f"ax25_{name}: frames, {condition}", found, sent.total() * len(seeds))


def satellites(folder: Path, snr_db: float | None, least: float, seeds: range) -> list[Figure]:
    """Each clip's figure, then their sum."""
    clips = [satellite(folder, name, snr_db, seeds) for name in SATELLITES]
    name = clips[0].name.replace(SATELLITES[0], "*")
    return [*clips, Figure(name, sum(c.count for c in clips), sum(c.total for c in clips), least)]


def gsm_figures(folder: Path, seed: int, trials: int | None) -> Iterator[Figure]:
    seeds = range(seed, seed + (trials or 100))
    yield from gsm_search(folder, "953m6")
    yield from gsm_search(folder, "941m0")
    for echo in (2, 4, 6):
        yield gsm_impaired(folder, echo, 8, 0.95, seeds)
    yield gsm_impaired(folder, 0, 2, 0.7, seeds, max_cfo=0)
    yield gsm_impaired(folder, 0, 2, 0, seeds)


def pon_figures(folder: Path, seed: int, trials: int | None) -> Iterator[Figure]:
    for capture in PON_CAPTURES:
        yield pon(folder, capture, seed)


def satellite_figures(folder: Path, seed: int, trials: int | None) -> Iterator[Figure]:
    yield from satellites(folder, None, 1, range(1))
    yield from satellites(folder, 13, 0.75, range(seed, seed + (trials or 20)))


SETS = {"gsm": gsm_figures, "pon56": pon_figures, "ax25": satellite_figures}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"{', '.join(SETS)} (default: all)")
    parser.add_argument(
        "--folder",
        type=Path,
        default=os.environ.get("MLSE_RECORDINGS"),
        help="default: $MLSE_RECORDINGS",
    )
    parser.add_argument("--trials", type=int, help="default: 100 for gsm, 20 for ax25")
    parser.add_argument("--seed", type=int, default=0, help="of the first trial")
    options = parser.parse_args()
    if not (options.folder and options.folder.is_dir()):
        parser.error("name the folder of recordings with --folder or MLSE_RECORDINGS")
    if not set(options.sets) <= set(SETS):
        parser.error(f"the sets are {', '.join(SETS)}")
    missed = False
    for name in options.sets or SETS:
        for figure in SETS[name](options.folder, options.seed, options.trials):
            print(figure, flush=True)
            missed |= not figure.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
