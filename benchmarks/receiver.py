#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the receiver's bit error rates beside those of detection that is told the channel."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import mlse

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import bursts
from links import POINTS

LINKS = [
    ("qpsk", "proakis-b", 12),
    ("qpsk", "proakis-c", 15),
    ("qpsk", "two-ray", 10),
    ("8psk", "proakis-b", 16),
    ("16qam", "two-ray", 17),
]


def learned(name: str, channel: str, snr_db: float, seeds: range, length: int, **how: Any) -> float:
    """A frame that is missed counts as all wrong."""
    errors = 0
    for seed in seeds:
        made = bursts.make(seed, channel, snr_db, points=POINTS[name], payload=length)
        receiver = mlse.receiver(made.points, made.training, payload_length=length, **how)
        errors += bursts.wrong_bits(made.sent[0], receiver.equalize(made.samples))
    return errors / (len(seeds) * length * np.log2(len(POINTS[name])))


def told(name: str, channel: str, snr_db: float, seed: int, length: int) -> float:
    still = {"cfo": 0, "clock_ppm": 0, "lead": 8, "training": []}
    made = bursts.make(seed, channel, snr_db, points=POINTS[name], payload=length, **still)
    memory = {"proakis-b": 2, "proakis-c": 4}.get(channel)
    if memory:
        block = mlse.viterbi_equalizer(made.points, made.link.taps(), sps=2, memory=memory)
    else:  # Between samples, a path spreads over more symbols than a full trellis can hold.
        block = mlse.m_algorithm_equalizer(made.points, made.link.taps(), sps=2, paths=32)
    errors = bursts.wrong_bits(made.sent[0], block.equalize(made.samples))
    return errors / (length * np.log2(len(made.points)))


def still_channels(seed: int) -> None:
    print("| Link | Told | Told, 0.5 dB less | 4000-symbol frames | 200,000 | Frames, `lms` |")
    print("|---" * 6 + "|")
    for name, channel, snr_db in LINKS:
        link, frames = (name, channel, snr_db), range(seed, seed + 100)
        rates = [
            told(*link, seed, 400_000),
            told(name, channel, snr_db - 0.5, seed, 400_000),
            learned(*link, frames, 4000),
            learned(*link, frames[:2], 200_000),
            learned(*link, frames, 4000, tracking="lms"),
        ]
        cells = " | ".join(f"{rate:.1e}" for rate in rates)
        print(f"| {name.upper()}, {channel}, {snr_db} dB | {cells} |", flush=True)


def fading_channels(seed: int) -> None:
    print("\n| Doppler | Told | Told, 1 dB less | 2 dB less | `payload_length=480` | `None` |")
    print("|---" * 6 + "|")
    for doppler in (1e-4, 3e-4):
        errors, bits = np.zeros(5), 0
        for trial in range(seed, seed + 12):
            made = bursts.fading(trial, doppler, 15, 200)
            decided = [made.ideal(snr_db) for snr_db in (15, 14, 13)]
            decided += [bursts.payloads_by_start(made, length) for length in (480, None)]
            errors += [bursts.wrong_bits(made.sent.ravel(), got.ravel()) for got in decided]
            bits += 2 * made.sent.size
        print(f"| {doppler:.0e} | {' | '.join(f'{e / bits:.1e}' for e in errors)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the first trial")
    first_seed = parser.parse_args().seed
    still_channels(first_seed)
    fading_channels(first_seed)
