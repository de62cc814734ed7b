#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the figures on recorded signals in docs/volterra.md."""

import argparse
import runpy
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import mlse
from gnuradio.mlse._simulate.nonlinear import Link
from numpy.typing import NDArray

TRAINING = {
    "amplifier/apa_200mhz_model_256qam.npz": 10_000,
    "arof/arof_16qam.npz": 30_000,
    "pon56/pon56_0.npz": 40_000,
}


def bit_errors(data: Any, samples: NDArray[Any], training: int, **settings: Any) -> int:
    known, labels = data["points"][data["symbols"][:training]], data["labels"].astype("u1")
    block = mlse.volterra_dfe(data["points"], known, sps=int(data["sps"]), **settings)
    wrong = labels[block.equalize(samples)] ^ labels[data["symbols"]]
    return int(np.unpackbits(wrong[training:-100]).sum())


def print_link(path: Path, training: int) -> None:
    data = np.load(path)
    link = Link(data["points"], data["symbols"], data["rx"])
    bits = (len(link.indices) - training - 100) * int(np.log2(len(link.points)))
    for terms in ("dfe", "auto"):
        block = mlse.volterra_dfe(
            link.points,
            link.symbols[:training],
            sps=int(data["sps"]),
            terms=terms,
            detector="dfe",
            output="equalized",
        )
        snr = link.snr_db(block.equalize(link.samples), training)
        wrong = bit_errors(data, link.samples, training, terms=terms)
        print(f"{path.stem}, {terms}: {snr:.1f} dB, {wrong} errors in {bits} bits")


def print_noisy(folder: Path) -> None:
    """Add noise 16 dB down to each optical recording."""
    for path in sorted(folder.glob("*.npz")):
        data = np.load(path)
        noise = np.random.default_rng(0).standard_normal(len(data["rx"]))
        samples = data["rx"] + 10 ** (-16 / 20) * data["rx"].std() * noise
        counts = [bit_errors(data, samples, 40_000, terms=terms) for terms in ("dfe", "auto")]
        print(f"{path.stem} with noise: {counts[0]} errors with dfe, {counts[1]} with auto")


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
    print_noisy(wire / "pon56")
    print_v29(wire / "v29")
