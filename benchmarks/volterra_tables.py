#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the simulated tables of docs/volterra.md."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from gnuradio import mlse
from gnuradio.mlse._simulate import nonlinear
from gnuradio.mlse._simulate.nonlinear import Link

Settings = dict[str, Any]
Rows = Iterator[tuple[str, list[float]]]

TRAINING = 2000
LMS = {"algorithm": "lms", "phase_gain": 0.4, "derotate": False, "max_cfo": 0}
PAPER = {**LMS, "guard": False}
#: The paper tries five sampling times, a fifth of a symbol apart. These count tenths.
SAMPLING_TIMES = (0, 2, 4, 6, 8)

#: Each is run by the paper's procedure if it adapts by LMS alone.
TERM_SETS = {
    "Table III, guarded LMS": {"terms": "falconer_74", **LMS},
    "Table IV (ii), guarded LMS": {"terms": "falconer_100", **LMS},
    "Section 8.1 (iv), guarded LMS": {"terms": "falconer_46", **LMS},
    "Table I, guarded LMS, `phase_gain=0.1`": {"terms": "falconer", **LMS, "phase_gain": 0.1},
    "DFE, least squares": {"terms": "dfe"},
    "Table I, least squares": {"terms": "falconer"},
    "Table I, RLS": {"terms": "falconer", "algorithm": "rls"},
    "14 terms selected": {"max_terms": 14},
    "46 terms selected": {"max_terms": 46},
}


def snr_db(link: Link, **settings: Any) -> float:
    """The SNR at the slicer, after the training. Each run counts in its best quarter turn."""
    block = mlse.volterra_dfe(
        link.points, link.symbols[:TRAINING], output="equalized", detector="dfe", **settings
    )
    runs = block.equalize(link.samples)[TRAINING : len(link.indices) - 100].reshape(-1, 50)
    sent = link.symbols[TRAINING:-100].reshape(runs.shape)
    errors = [np.mean(np.abs(runs * 1j**turn - sent) ** 2, axis=1) for turn in range(4)]
    return float(10 * np.log10(np.mean(np.abs(sent) ** 2) / np.mean(np.min(errors, axis=0))))


def on_line(channel: int, seed: int, receivers: Sequence[Settings], **line: Any) -> list[float]:
    audio = nonlinear.telephone_audio(channel, seed, output_type="complex", **line)

    def best(settings: Settings) -> float:
        times = SAMPLING_TIMES if settings.get("algorithm") == "lms" else (4,)
        links = (Link(audio.points, audio.indices, audio.samples[late::10]) for late in times)
        return max(snr_db(link, carrier=nonlinear.CARRIER, **settings) for link in links)

    return [best(settings) for settings in receivers]


def lines(seed: int) -> Rows:
    """Line | Linear | DFE | Table I | Gain | Selected terms"""
    receivers = [{"terms": terms, **PAPER} for terms in ("linear", "dfe", "falconer")]
    for channel in range(5, 15):
        linear, dfe, table_1, selected = on_line(channel, seed, [*receivers, {}])
        yield str(channel), [linear, dfe, table_1, table_1 - dfe, selected]


def terms(seed: int) -> Rows:
    """Receiver | Line 14 | Line 7 | Line 13"""
    columns = [on_line(channel, seed, list(TERM_SETS.values())) for channel in (14, 7, 13)]
    yield from zip(TERM_SETS, np.transpose(columns).tolist(), strict=True)
    clean = {"second_harmonic_db": np.inf, "third_harmonic_db": np.inf}
    dfe = [on_line(channel, seed, [{"terms": "dfe"}], **clean)[0] for channel in (14, 7, 13)]
    yield "DFE, line without distortion", dfe


def offset(seed: int) -> Rows:
    """Line | DFE | Table I, `derotate=False` | Table I | Selected terms"""
    table_1 = {"terms": "falconer", **LMS}
    receivers = [{"terms": "dfe", **LMS}, table_1, {**table_1, "derotate": True}, {}]
    yield "14, 1 Hz off", on_line(14, seed, receivers, offset_hz=1)


def baseband(seed: int) -> Rows:
    """Link | DFE | Full, LMS | Full, least squares | 8 selected | Selected terms"""
    linear = mlse.volterra_terms(forward=range(-5, 6), feedback=range(1, 5))
    near = {"forward": range(-1, 2), "feedback": (1, 2)}
    for name, make, products in (
        ("16-QAM, amplifier and echo", nonlinear.amplifier, mlse.volterra_terms("xxx*", **near)),
        (
            "PAM-4, polynomial between two filters",
            nonlinear.optical,
            ["1", *mlse.volterra_terms(["xx", "xxx"], **near)],
        ),
    ):
        receivers: list[Settings] = [
            {"terms": linear},
            {"terms": linear + products, "algorithm": "lms"},
            {"terms": linear + products},
            {"terms": [*linear, "auto"], "max_terms": 8},
            {},
        ]
        yield name, [snr_db(make(seed), **settings) for settings in receivers]


def clock(seed: int) -> Rows:
    """Clock offset, ppm | -300 | -100 | 0 | 5 | 20 | 100"""
    link = nonlinear.amplifier(seed, 100_000, sps=2)
    offsets = (-300, -100, 0, 5, 20, 100)
    drifting = [nonlinear.with_clock_offset(link, ppm) for ppm in offsets]
    yield "Output SNR, dB", [snr_db(each, sps=2) for each in drifting]


def fibre(seed: int) -> Rows:
    """Link | `terms="dfe"` | `detector="dfe"` | `terms="dfe", detector="auto"` | Defaults"""
    receivers: list[Settings] = [
        {"terms": "dfe"},
        {"detector": "dfe"},
        {"terms": "dfe", "detector": "auto"},
        {},
    ]
    for km, snr in ((4.25, 17), (10, 20)):
        link = nonlinear.direct_detection(seed, km, snr, 100_000)
        blocks = (
            mlse.volterra_dfe(link.points, link.symbols[:8000], sps=2, **r) for r in receivers
        )
        wrong = [(block.equalize(link.samples) != link.indices)[10_000:-100] for block in blocks]
        yield f"{km} km, {snr} dB", [1000 * float(np.mean(each)) for each in wrong]


def print_table(table: Callable[[int], Rows], seeds: range) -> None:
    """Each cell is a mean over the seeds. The table's docstring is its head."""
    runs = [dict(table(seed)) for seed in seeds]
    title = str(table.__doc__)
    print(f"| {title} |\n{'|---' * (title.count('|') + 1)}|")
    for name in runs[0]:
        cells = map(cell, np.transpose([run[name] for run in runs]))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def cell(values: Sequence[float]) -> str:
    """Other seeds move a mean by under four standard errors. That is shown if it is over 0.5."""
    spread = 4 * np.std(values, ddof=1) / np.sqrt(len(values))
    mean = f"{round(float(np.mean(values)), 1) + 0.0:.1f}"
    return f"{mean} ± {spread:.1f}" if spread > 0.5 else mean


if __name__ == "__main__":
    tables = {table.__name__: table for table in (lines, terms, offset, baseband, clock, fibre)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--first-seed", type=int, default=1, help="of five (default: 1)")
    options = parser.parse_args()
    print_table(tables[options.table], range(options.first_seed, options.first_seed + 5))
