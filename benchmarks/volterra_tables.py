#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the output SNRs in docs/volterra.md: 2000 training symbols, then 7000, five seeds."""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import mlse
from gnuradio.mlse._simulate import nonlinear

TRAINING = 2000
LMS = {"algorithm": "lms", "phase_gain": 0.4, "derotate": False, "max_cfo": 0}
PAPER = {**LMS, "guard": False}

TELEPHONE = {
    "Linear, the paper's LMS": {"terms": "linear", **PAPER},
    "DFE, the paper's LMS": {"terms": "dfe", **PAPER},
    "Table I, the paper's LMS": {"terms": "falconer", **PAPER},
    "Table III, guarded LMS": {"terms": "falconer_74", **LMS},
    "Table IV (ii), guarded LMS": {"terms": "falconer_100", **LMS},
    "Section 8.1 (iv), guarded LMS": {"terms": "falconer_46", **LMS},
    "Table I, guarded LMS, phase_gain 0.1": {"terms": "falconer", **LMS, "phase_gain": 0.1},
    "DFE, least squares": {"terms": "dfe"},
    "Table I, least squares": {"terms": "falconer"},
    "Table I, RLS": {"terms": "falconer", "algorithm": "rls"},
    "14 terms selected": {"max_terms": 14},
    "46 terms selected": {"max_terms": 46},
    "Defaults": {},
}


def mean_snr(
    runs: Sequence[nonlinear.Link], settings: dict[str, Any], true_feedback: bool
) -> float:
    def snr(link: nonlinear.Link) -> float:
        training = link.symbols if true_feedback else link.symbols[:TRAINING]
        block = mlse.volterra_dfe(link.points, training, output="equalized", **settings)
        return link.snr_db(block.equalize(link.samples))

    return float(np.mean([snr(link) for link in runs]))


def print_row(name: str, values: Sequence[float]) -> None:
    print(f"| {name} | {' | '.join(f'{value:.1f}' for value in values)} |", flush=True)


def telephone_table(seeds: range) -> None:
    print("| Receiver | Channel 14 | Channel 7 | Channel 13 |")
    channels = [[nonlinear.telephone(number, seed) for seed in seeds] for number in (14, 7, 13)]
    for name, settings in TELEPHONE.items():
        # LMS from a single tap can slip a quadrant, which would say nothing about the terms.
        true_feedback = settings.get("algorithm") == "lms"
        settings = {"carrier": nonlinear.CARRIER, **settings}
        print_row(name, [mean_snr(runs, settings, true_feedback) for runs in channels])
    linear = {"second_harmonic_db": np.inf, "third_harmonic_db": np.inf}
    channels = [[nonlinear.telephone(n, seed, **linear) for seed in seeds] for n in (14, 7, 13)]
    dfe = {"carrier": nonlinear.CARRIER, "terms": "dfe"}
    print_row("DFE, line without distortion", [mean_snr(runs, dfe, False) for runs in channels])


def offset_table(seeds: range) -> None:
    print("\n| Channel 14, 1 Hz off | DFE | Table I, not derotated | Table I | Defaults |")
    runs = [nonlinear.telephone(14, seed, offset_hz=1) for seed in seeds]
    table_1 = {"terms": "falconer", **LMS}
    receivers = [{"terms": "dfe", **LMS}, table_1, {**table_1, "derotate": True}, {}]
    print_row("", [mean_snr(runs, {"carrier": nonlinear.CARRIER, **r}, bool(r)) for r in receivers])


def baseband_table(seeds: range) -> None:
    print("\n| Link | DFE | Full, LMS | Full, least squares | 8 selected | Defaults |")
    linear = mlse.volterra_terms(forward=range(-5, 6), feedback=range(1, 5))
    near = {"forward": range(-1, 2), "feedback": (1, 2)}
    for make, products in (
        (nonlinear.amplifier, mlse.volterra_terms("xxx*", **near)),
        (nonlinear.optical, ["1", *mlse.volterra_terms(["xx", "xxx"], **near)]),
    ):
        receivers = [
            {"terms": linear},
            {"terms": linear + products, "algorithm": "lms"},
            {"terms": linear + products},
            {"terms": [*linear, "auto"], "max_terms": 8},
            {},
        ]
        runs = [make(seed) for seed in seeds]
        print_row(make.__name__, [mean_snr(runs, settings, False) for settings in receivers])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1)
    first = parser.parse_args().first_seed
    for table in (telephone_table, offset_table, baseband_table):
        table(range(first, first + 5))
