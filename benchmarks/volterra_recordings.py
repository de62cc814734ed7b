#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the figures on recorded signals in docs/volterra.md."""

import argparse
import runpy
from pathlib import Path

import numpy as np
from gnuradio import mlse
from gnuradio.mlse._simulate.nonlinear import Link

TRAINING = {
    "amplifier/apa_200mhz_model_256qam.npz": 10_000,
    "arof/arof_16qam.npz": 30_000,
    "pon56/pon56_0.npz": 40_000,
}


def print_link(path: Path, training: int) -> None:
    data = np.load(path)
    link, labels = Link(data["points"], data["symbols"], data["rx"]), data["labels"].astype("u1")
    for terms in ("dfe", "auto"):
        equalized, indices = (
            mlse.volterra_dfe(
                link.points, link.symbols[:training], sps=int(data["sps"]), terms=terms, output=kind
            ).equalize(link.samples)
            for kind in ("equalized", "indices")
        )
        wrong = np.unpackbits((labels[indices] ^ labels[link.indices])[training:-100]).sum()
        bits = (len(indices) - training - 100) * int(np.log2(len(labels)))
        snr = link.snr_db(equalized, training)
        print(f"{path.stem}, {terms}: {snr:.1f} dB, {wrong} errors in {bits} bits")


def print_v29(folder: Path) -> None:
    """Count from symbol 8000 of the transmission, whose first 608 are the preamble."""
    v29 = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "v29_receiver.py"))
    sent, first = np.load(folder / "v29_sent.npz")["bits"], 4 * (8000 - 608)
    for path in sorted(folder.glob("*.wav")):
        got = v29["receive"](*v29["read_wav"](path))
        wrong = np.sum(got.bits[first : len(sent)] != sent[first:])
        print(f"{path.stem}: {got.snr_db:.1f} dB, {wrong} errors in {len(sent) - first} bits")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder that holds wire/")
    wire = parser.parse_args().recordings / "wire"
    for name, training in TRAINING.items():
        print_link(wire / name, training)
    print_v29(wire / "v29")
