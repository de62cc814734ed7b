# SPDX-License-Identifier: GPL-3.0-or-later
"""Symbol errors of `asa_detector` on pulse-shaped links and on QAM: tables of docs/fading.md."""

import argparse
from functools import partial
from typing import Any

import numpy as np
from fading_tables import Rows, add_options, print_table
from gnuradio import digital, mlse
from gnuradio.filter import firdes
from gnuradio.mlse._simulate import fading

SYMBOLS = 16_000


def percent_wrong(link: fading.Link, *arguments: Any, **settings: Any) -> float:
    decided = mlse.asa_detector(*arguments, **settings).equalize(link.samples)
    return 100 * fading.symbol_error_rate(decided, link.data)


def shaped_links(count: int, seed: int) -> Rows:
    def both(link: fading.Link, *arguments: Any, **settings: Any) -> list[float]:
        return [
            percent_wrong(link, *arguments, sps=2, delay_profile=each, **settings)
            for each in ([1], None)
        ]

    stock = {"pulse": firdes.root_raised_cosine(1, 2, 1, 0.35, 22), "differential": True}
    for doppler in (0.0006, 0.05):
        link = fading.stock_selective_link(seed, count, doppler, 25)
        yield (
            f"The stock selective fader, {doppler}",
            both(link, digital.constellation_dqpsk(), **stock),
        )
    for name, ppm, paths in (
        ("One path", 0, [(0, 1)]),
        ("One path", 100, [(0, 1)]),
        ("One path", -100, [(0, 1)]),
        ("Two paths half a symbol apart", 100, [(0, 1), (0.5, 1)]),
        ("Three paths a symbol apart", 100, [(0, 1), (1, 1), (2, 1)]),
    ):
        link = fading.multipath_link(seed, count, 0.02, 25, paths, clock_ppm=ppm)
        yield f"{name}, 0.02, {ppm} ppm", both(link, fading.psk(4), pulse=fading.root_cosine(2))


def qam(count: int, seed: int) -> Rows:
    for side, doppler, snr_db in ((4, 0.01, 25), (4, 0.03, 35), (8, 0.01, 40)):
        rng, levels = np.random.default_rng(seed), np.arange(1 - side, side, 2)
        points = np.add.outer(levels, 1j * levels).ravel() / np.sqrt(2 * np.mean(levels**2))
        sent, gains = (
            rng.integers(side**2, size=count // 2),
            fading.rayleigh(rng, count // 2, doppler),
        )
        sent[::8] = 0
        link = fading.Link(sent, fading.noisy(rng, gains * points[sent], snr_db))
        sliced = np.argmin(np.abs((link.samples[0] / gains)[:, None] - points), axis=1)
        ideal = 100 * float(np.mean((sliced != sent) & (np.arange(len(sent)) % 8 > 0)))
        ours = percent_wrong(link, points, pilots=points[:1], pilot_spacing=8)
        yield f"{side**2}QAM, {doppler}, {snr_db} dB", [ideal, ours]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    options = parser.parse_args()
    count = 4 * max(600, int(SYMBOLS * options.scale) // 4)
    heads = ["Channel, Doppler and clock", "`delay_profile=[1]`", "Defaults"]
    print_table(heads, partial(shaped_links, count), options)
    print_table(["Link", "Told the channel's gain", "Defaults"], partial(qam, count), options)


if __name__ == "__main__":
    main()
