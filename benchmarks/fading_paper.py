# SPDX-License-Identifier: GPL-3.0-or-later
"""Errors and multiplications on the four links of Zamiri-Jafarian and Pasupathy.

By default it prints the table of docs/fading.md. With --curves it sweeps the SNR and draws the
paper's figures 6 to 13.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from fading_tables import Rows, add_options, print_table
from gnuradio import mlse
from gnuradio.mlse._simulate import fading


class Channel(NamedTuple):
    name: str
    profile: fading.Array
    antennas: int
    snr_db: float
    symbols: int
    asa_threshold: float


CHANNELS = [
    Channel("Flat, 1 antenna", np.ones(1), 1, 25, 200_000, 50),
    Channel("Flat, 2 antennas", np.ones(1), 2, 20, 200_000, 30),
    Channel("Selective, 1 antenna", fading.PAPER_PROFILE, 1, 25, 25_000, 13),
    Channel("Selective, 2 antennas", fading.PAPER_PROFILE, 2, 25, 25_000, 20),
]

DETECTORS: dict[str, dict[str, Any]] = {
    "MLSD, J=3": {"pruning": "none", "order": 2},
    "MLSD, J=5": {"pruning": "none", "order": 4},
    "MLSD, J=7": {"pruning": "none", "order": 6},
    "ASA": {"pruning": "asa"},
    "ASA-DF, F=2": {"pruning": "asa-df", "order": 4},
    "ASA-DF, F=4": {"pruning": "asa-df", "order": 6},
    "Fixed threshold, J=7": {"order": 6},
    "Fixed threshold, J=11 (the default)": {},
    "The default, blind": {"doppler": None, "snr_db": None},
}


def detect(channel: Channel, seed: int, tuned: bool) -> dict[str, tuple[int, float]]:
    """Return each detector's bit errors, and its multiplications per symbol."""
    link = fading.paper_link(
        seed, channel.symbols, channel.snr_db, channel.antennas, channel.profile
    )
    results = {}
    for name, choices in DETECTORS.items():
        settings = {"doppler": 0.1, "snr_db": channel.snr_db, **choices}
        if tuned and name.startswith("ASA"):
            settings["threshold"] = channel.asa_threshold
        stream = mlse.asa_detector(
            fading.PAPER_POINTS,
            sps=2,
            pulse=fading.PAPER_PULSE,
            delay_profile=channel.profile,
            antennas=channel.antennas,
            **settings,
        ).stream()
        decided = np.append(stream.push(link.samples), stream.finish())
        results[name] = link.bit_errors(decided), stream.status()["multiplications"]
    return results


def differential_errors(channel: Channel, seed: int) -> int:
    """Differential BPSK with the same pulse, and a matched filter at the first path."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(0, 2, channel.symbols)
    wave = fading.shaped(fading.psk(2)[np.cumsum(steps) % 2], fading.PAPER_PULSE, 2)
    rows = fading.noisy(
        rng, fading.faded(rng, wave, 0.05, channel.antennas, channel.profile), channel.snr_db
    )
    matched = np.array([np.convolve(row, fading.PAPER_PULSE)[3::2] for row in rows])
    return fading.Link(steps, rows).bit_errors(fading.differential_detector(matched, 2))


def table(channels: list[Channel], seed: int) -> Rows:
    columns = [detect(channel, seed, tuned=True) for channel in channels]
    scales = [1e6 / (channel.symbols - 200) for channel in channels]
    yield (
        "Differential BPSK",
        [differential_errors(c, seed) * s for c, s in zip(channels, scales, strict=True)],
    )
    for name in DETECTORS:
        found = zip((column[name] for column in columns), scales, strict=True)
        yield name, [(errors * scale, round(work)) for (errors, work), scale in found]
    pairs = [(column["ASA"], column["MLSD, J=7"]) for column in columns]
    yield "ASA's saving on J=7, %", [100 * (1 - asa[1] / full[1]) for asa, full in pairs]
    yield "ASA's errors over J=7's", [asa[0] / max(full[0], 1) for asa, full in pairs]


def draw_curves(channels: list[Channel], seed: int, path: Path) -> None:
    from matplotlib.figure import Figure

    snrs = [5, 10, 15, 20, 25, 30]
    figure = Figure(figsize=(15, 7), layout="constrained")
    for channel, (upper, lower) in zip(channels, figure.subplots(2, 4, sharex=True).T, strict=True):
        points = [detect(channel._replace(snr_db=snr), seed, tuned=False) for snr in snrs]
        for name in DETECTORS:
            errors, work = np.array([point[name] for point in points]).T
            upper.semilogy(snrs, np.where(errors, errors / channel.symbols, np.nan), ".-")
            lower.semilogy(snrs, work, ".-", label=name)
        upper.set(title=channel.name, ylabel="Bit error rate")
        lower.set(xlabel="Es/N0 (dB)", ylabel="Multiplications a symbol")
        upper.grid(True)
        lower.grid(True)
    figure.axes[0].legend(*figure.axes[-1].get_legend_handles_labels(), fontsize="small")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--curves", type=Path, metavar="IMAGE", help="draw the curves to this file")
    options = parser.parse_args()
    channels = [c._replace(symbols=max(300, int(c.symbols * options.scale))) for c in CHANNELS]
    if options.curves:
        draw_curves(channels, options.seed, options.curves)
    else:
        heads = [f"{channel.name}, {channel.snr_db} dB" for channel in channels]
        print_table(["Detector", *heads], partial(table, channels), options)


if __name__ == "__main__":
    main()
