# SPDX-License-Identifier: GPL-3.0-or-later
"""Bit errors of `asa_detector` on symbol-rate PSK: the tables of docs/fading.md."""

import argparse
from functools import partial
from typing import Any

import numpy as np
from fading_tables import Rows, add_options, print_table
from gnuradio import mlse
from gnuradio.mlse._simulate import fading
from scipy.optimize import minimize_scalar

NAMES = {2: "BPSK", 4: "QPSK", 8: "8PSK"}

#: The size of the constellation, the Doppler, the SNR in dB and the antennas.
LINKS = [
    (2, 0.1, 25, 1),
    (2, 0.1, 35, 1),
    (2, 0.01, 20, 1),
    (4, 0.05, 30, 1),
    (4, 0.05, 20, 2),
    (4, 0.01, 30, 1),
    (8, 0.03, 35, 1),
]
SHORT = {"order": 8, "memory": 2, "pruning": "none"}
SYMBOLS = 100_000


def named(size: int, doppler: float, snr_db: float, antennas: int = 1) -> str:
    diversity = f", {antennas} antennas" if antennas > 1 else ""
    return f"{NAMES[size]}, {doppler}, {snr_db} dB{diversity}"


def told(doppler: float, snr_db: float) -> dict[str, Any]:
    return {"doppler": doppler, "snr_db": snr_db, "max_cfo": 0}


def detected(link: fading.Link, size: int, **settings: Any) -> fading.Array:
    block = mlse.asa_detector(fading.psk(size), antennas=len(link.samples), **settings)
    return block.equalize(link.samples)


def per_million(link: fading.Link, decided: fading.Array) -> float:
    """Return the bit errors in a million symbols."""
    return 1e6 * link.bit_errors(decided) / (len(link.data) - 200)


def contest(link: fading.Link, size: int, doppler: float, snr_db: float) -> list[float]:
    truth = told(doppler, snr_db)
    decisions = [fading.differential_detector(link.samples, size)]
    decisions += [detected(link, size, **each) for each in ({**truth, **SHORT}, truth, {})]
    return [per_million(link, each) for each in decisions]


def gaussian_fading(count: int, seed: int) -> Rows:
    for size, doppler, snr_db, antennas in LINKS:
        link = fading.psk_link(seed, count, size, doppler, snr_db, antennas)
        yield named(size, doppler, snr_db, antennas), contest(link, size, doppler, snr_db)


def stock_fading(count: int, seed: int) -> Rows:
    cases = [(*link, 0) for link in LINKS] + [(4, 0.05, 20, 1, 4)]
    for size, doppler, snr_db, antennas, k_factor in cases:
        seeds = range(16 * seed, 16 * seed + antennas)
        gains = np.array([fading.stock_fading(each, count, doppler, k_factor) for each in seeds])
        link = fading.psk_over(seed, gains, size, snr_db)
        shifted = fading.Link(link.data, link.samples * np.exp(0.04j * np.pi * np.arange(count)))
        yield (
            named(size, doppler, snr_db, antennas) + (f", K={k_factor}" if k_factor else ""),
            [*contest(link, size, doppler, snr_db), per_million(link, detected(shifted, size))],
        )


def doppler_steps(count: int, seed: int) -> Rows:
    for size, snr_db, before, after in (
        (2, 25, 0.01, 0.08),
        (4, 30, 0.01, 0.08),
        (4, 30, 0.08, 0.01),
    ):
        rng, steps = np.random.default_rng(seed), max(1, count // 20_000)
        rates = np.zeros((2, 2))
        for step in range(steps):
            at = int(rng.integers(8000, 12_000))
            gains = np.append(fading.rayleigh(rng, at, before), fading.rayleigh(rng, 15_000, after))
            link = fading.psk_over(seed * steps + step, gains, size, snr_db)
            both = detected(link, size), detected(link, size, **told(after, snr_db))
            for row, (first, last) in zip(rates, ((0, 5000), (5000, 15_000)), strict=True):
                row += [
                    link.bit_errors(each, at + first, at + last) / (last - first) for each in both
                ]
        yield f"{NAMES[size]}, {snr_db} dB, {before} to {after}", (1e6 * rates / steps).tolist()


def soft_output(count: int, seed: int) -> Rows:
    for size, doppler, snr_db in ((2, 0.1, 12), (4, 0.05, 25), (4, 0.05, 15), (4, 0.05, 8)):
        link = fading.psk_link(seed, count, size, doppler, snr_db)
        right = detected(link, size, output="llr") * (2.0 * link.bits(size) - 1)

        def loss(scale: float, right: fading.Array = right) -> float:
            return float(np.mean(np.logaddexp(0, -scale * right)) / np.log(2))

        best = minimize_scalar(loss, bounds=(0.2, 2), method="bounded").x
        yield named(size, doppler, snr_db), [float(np.mean(right < 0)), 1 - loss(1), best]


def pilots(count: int, seed: int) -> Rows:
    link = fading.psk_link(seed, count, 4, 0.05, 30)
    yield "Differential coding", [per_million(link, detected(link, 4))]
    for spacing in (16, 4):
        rng = np.random.default_rng(seed)
        sent = rng.integers(0, 4, count)
        sent[::spacing] = 0
        link = fading.Link(
            sent, fading.noisy(rng, fading.faded(rng, fading.psk(4)[sent], 0.05), 30)
        )
        decided = detected(link, 4, pilots=[1], pilot_spacing=spacing)
        yield f"One pilot in {spacing}", [per_million(link, decided) / (1 - 1 / spacing)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    options = parser.parse_args()
    rivals = ["Link", "Differential", "Told, short", "Told", "Blind"]
    for table, heads in (
        (gaussian_fading, rivals),
        (stock_fading, [*rivals, "Blind, offset 0.02"]),
        (doppler_steps, ["Link and step", "First 5000 symbols: blind / told", "Next 10,000"]),
        (pilots, ["QPSK, 0.05, 30 dB, blind", "Errors"]),
        (soft_output, ["Link", "Bit error rate", "Information, bits per bit", "Best `llr_scale`"]),
    ):
        print_table(heads, partial(table, max(2000, int(SYMBOLS * options.scale))), options)


if __name__ == "__main__":
    main()
