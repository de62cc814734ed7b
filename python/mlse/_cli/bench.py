# SPDX-License-Identifier: GPL-3.0-or-later
"""Time the blocks beside their stock GNU Radio peers.

Rates are millions of symbols per CPU-second, with all threads counted. "block" is a whole flowgraph
and "array" is block.equalize(); each is followed by its ratio to the peer. "bound" is the array's
share of what the processor can do from registers. The suite "threads" goes by the wall clock.
"""

import argparse
import dataclasses
import importlib
import pkgutil
from typing import Any

from .. import _bench, _mlse
from . import _common

_SUITES = [
    entry.name.removeprefix("suite_")
    for entry in pkgutil.iter_modules(_bench.__path__)
    if entry.name.startswith("suite_")
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(_SUITES)} (default: all)"
    )
    parser.add_argument(
        "--simd",
        action="append",
        choices=_mlse.simd_targets(),
        help="an instruction set; AVX3 is AVX-512 (default: AVX3 and AVX2, or else the best)",
    )
    parser.add_argument("--quick", action="store_true", help="one short run each; less exact")


def run(options: argparse.Namespace) -> int:
    from .._bench.timing import Effort

    for name in options.suites:
        if name not in _SUITES:
            raise ValueError(f"there is no suite named {name}; choose from {', '.join(_SUITES)}")
    available = _mlse.simd_targets()
    targets = options.simd or [t for t in available if t in ("AVX3", "AVX2")] or available[:1]
    effort = Effort(runs=1, seconds=0.03) if options.quick else Effort()
    results = []
    try:
        for target in targets:
            _mlse.force_simd_target(target)
            for name in options.suites or _SUITES:
                _common.tell(options.json, "note", f"timing {name} on {target}")
                suite = importlib.import_module(f".suite_{name}", _bench.__name__)
                rows = [_result(name, target, row) for row in suite.measure(effort)]
                results += rows
                if not options.json:
                    _print_table(f"{name}, {target}", rows)
    finally:
        _mlse.force_simd_target("")
    if options.json:
        print(_common.as_json(results, 1))
    return 0


def _result(suite: str, target: str, row: Any) -> dict[str, Any]:
    return {
        "suite": suite,
        "simd": target,
        **dataclasses.asdict(row),
        "block_ratio": row.block_rate and row.block_rate / row.peer_rate,
        "array_ratio": row.array_rate / row.peer_rate,
    }


def _print_table(title: str, rows: list[dict[str, Any]]) -> None:
    heads = [title, "block", "ratio", "array", "ratio", "bound", "delay", "MB", "peer", "MB", ""]
    lines = [heads, *map(_cells, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print()
    for job, *figures, rest in lines:
        print(
            job.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), rest, sep="  ", flush=True
        )


def _cells(row: dict[str, Any]) -> list[str]:
    def shown(key: str, unit: float = 1, suffix: str = "") -> str:
        return "-" if row[key] is None else _three_digits(row[key] / unit) + suffix

    notes = (f"{key}={_three_digits(value)}" for key, value in row["notes"].items())
    return [
        row["job"],
        *(shown("block_rate", 1e6), shown("block_ratio", suffix="x")),
        *(shown("array_rate", 1e6), shown("array_ratio", suffix="x")),
        "-" if row["bound"] is None else f"{row['bound_share']:.0%} {row['bound']:5}",
        str(row["delay"]),
        "-" if row["peak_mb"] is None else f"{row['peak_mb']:.1f}",
        shown("peer_rate", 1e6),
        "-" if row["peer_peak_mb"] is None else f"{row['peer_peak_mb']:.1f}",
        ", ".join([row["peer"], *notes]),
    ]


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"
