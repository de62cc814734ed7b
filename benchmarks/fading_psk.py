# SPDX-License-Identifier: GPL-3.0-or-later
"""Bit errors of `asa_detector` on symbol-rate PSK: the tables of docs/fading.md."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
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

Rows = Iterator[list[Any]]


def named(size: int, doppler: float, snr_db: float, antennas: int = 1) -> str:
    diversity = f", {antennas} antennas" if antennas > 1 else ""
    return f"{NAMES[size]}, {doppler}, {snr_db} dB{diversity}"


def told(doppler: float, snr_db: float) -> dict[str, Any]:
    return {"doppler": doppler, "snr_db": snr_db, "max_cfo": 0}


def detected(link: fading.Link, size: int, **settings: Any) -> fading.Array:
    block = mlse.asa_detector(fading.psk(size), antennas=len(link.samples), **settings)
    return block.equalize(link.samples)


def contest(link: fading.Link, size: int, doppler: float, snr_db: float) -> list[int]:
    truth = told(doppler, snr_db)
    decisions = [fading.differential_detector(link.samples, size)]
    decisions += [detected(link, size, **each) for each in ({**truth, **SHORT}, truth, {})]
    return [link.bit_errors(each) for each in decisions]


def gaussian_fading(seed: int, count: int) -> Rows:
    yield ["Link", "Differential", "Told, short", "Told", "Blind"]
    for size, doppler, snr_db, antennas in LINKS:
        link = fading.psk_link(seed, count, size, doppler, snr_db, antennas)
        yield [named(size, doppler, snr_db, antennas), *contest(link, size, doppler, snr_db)]


def stock_fading(seed: int, count: int) -> Rows:
    yield ["Link", "Differential", "Told, short", "Told", "Blind", "Blind, offset 0.02"]
    cases = [(*link, 0) for link in LINKS] + [(4, 0.05, 20, 1, 4)]
    for size, doppler, snr_db, antennas, k_factor in cases:
        seeds = range(16 * seed, 16 * seed + antennas)
        gains = np.array([fading.stock_fading(each, count, doppler, k_factor) for each in seeds])
        link = fading.psk_over(seed, gains, size, snr_db)
        shifted = fading.Link(link.data, link.samples * np.exp(0.04j * np.pi * np.arange(count)))
        yield [
            named(size, doppler, snr_db, antennas) + (f", K={k_factor}" if k_factor else ""),
            *contest(link, size, doppler, snr_db),
            link.bit_errors(detected(shifted, size)),
        ]


def doppler_steps(seed: int, count: int) -> Rows:
    yield ["Link and step", "Symbols 0 to 5000 after it: blind / told", "5000 to 15000"]
    for size, snr_db, before, after in (
        (2, 25, 0.01, 0.08),
        (4, 30, 0.01, 0.08),
        (4, 30, 0.08, 0.01),
    ):
        rng = np.random.default_rng(seed)
        errors = np.zeros((2, 2), int)
        for run in range(max(1, count // 10_000)):
            at = int(rng.integers(8000, 12_000))
            gains = np.append(fading.rayleigh(rng, at, before), fading.rayleigh(rng, 15_000, after))
            link = fading.psk_over(seed + run, gains, size, snr_db)
            both = detected(link, size), detected(link, size, **told(after, snr_db))
            for row, (first, last) in zip(errors, ((0, 5000), (5000, 15_000)), strict=True):
                row += [link.bit_errors(each, at + first, at + last) for each in both]
        name = f"{NAMES[size]}, {snr_db} dB, {before} to {after}"
        yield [name, *(f"{blind} / {matched}" for blind, matched in errors)]


def soft_output(seed: int, count: int) -> Rows:
    yield ["Link", "Bit error rate", "Information, bits a bit", "Best `llr_scale`"]
    for size, doppler, snr_db in ((2, 0.1, 12), (4, 0.05, 25), (4, 0.05, 15), (4, 0.05, 8)):
        link = fading.psk_link(seed, count, size, doppler, snr_db)
        right = detected(link, size, output="llr") * (2.0 * link.bits(size) - 1)

        def loss(scale: float, right: fading.Array = right) -> float:
            return float(np.mean(np.logaddexp(0, -scale * right)) / np.log(2))

        best = minimize_scalar(loss, bounds=(0.2, 2), method="bounded").x
        cells = f"{np.mean(right < 0):.4f}", f"{1 - loss(1):.3f}", f"{best:.2f}"
        yield [named(size, doppler, snr_db), *cells]


def pilots(seed: int, count: int) -> Rows:
    yield ["QPSK, 0.05, 30 dB, blind", "Bit error rate"]
    link = fading.psk_link(seed, count, 4, 0.05, 30)
    yield ["Differential coding", f"{link.bit_errors(detected(link, 4)) / (2 * count):.1e}"]
    for spacing in (16, 4):
        rng = np.random.default_rng(seed)
        sent = rng.integers(0, 4, count)
        sent[::spacing] = 0
        link = fading.Link(
            sent, fading.noisy(rng, fading.faded(rng, fading.psk(4)[sent], 0.05), 30)
        )
        errors = link.bit_errors(detected(link, 4, pilots=[1], pilot_spacing=spacing))
        yield [f"One pilot in {spacing}", f"{errors / (2 * count * (1 - 1 / spacing)):.1e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--symbols", type=int, default=500_000, help="for each link")
    options = parser.parse_args()
    for table in (gaussian_fading, stock_fading, doppler_steps, pilots, soft_output):
        print(f"\n{table.__name__.replace('_', ' ').capitalize()}\n")
        for number, row in enumerate(table(options.seed, options.symbols)):
            print(f"| {' | '.join(map(str, row))} |", flush=True)
            if number == 0:
                print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
