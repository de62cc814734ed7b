# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the tables of docs/fading.md, with each figure's spread over several runs."""

import argparse
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

#: A name, and cells of one number or of several.
Row = tuple[str, Sequence[float | Sequence[float]]]
Rows = Iterator[Row]

#: Two means of eight runs differ by more than this many standard errors about once in forty.
STANDARD_ERRORS = 4


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=8, help="each has other random numbers")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of symbols")


def print_table(
    heads: Sequence[str], measure: Callable[[int], Rows], options: argparse.Namespace
) -> None:
    """`measure` takes a seed."""
    seeds = range(options.seed * options.runs, (options.seed + 1) * options.runs)
    print(f"\n| {' | '.join(heads)} |\n" + "|---" * len(heads) + "|")
    for rows in zip(*(list(measure(seed)) for seed in seeds), strict=True):
        columns = zip(*(cells for _, cells in rows), strict=True)
        cells = (" / ".join(map(_figure, np.reshape(each, (len(rows), -1)).T)) for each in columns)
        print(f"| {rows[0][0]} | {' | '.join(cells)} |", flush=True)


def _figure(values: NDArray[np.float64]) -> str:
    mean = values.mean()
    spread = STANDARD_ERRORS * values.std() / math.sqrt(max(len(values) - 1, 1))
    if spread < 1e-9:
        return f"{mean:.6g}"
    decimals = -math.floor(math.log10(spread / 2))
    shown = max(decimals, 0)
    spread = math.ceil(spread * 10**decimals) / 10**decimals
    return f"{round(mean, decimals):.{shown}f} ± {spread:.{shown}f}"
