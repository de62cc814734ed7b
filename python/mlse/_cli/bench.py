# SPDX-License-Identifier: GPL-3.0-or-later
"""Time users' workloads, or single blocks, beside their peers.

It prints a Markdown table for each suite. Rates are millions of symbols per CPU-second, with all
threads counted, and a ratio above 1 means faster than the peer. The status is 1 if memory or time
grows faster than the input. The suite "threads" goes by the wall clock.
"""

import argparse
import dataclasses
import importlib
import pkgutil
from collections.abc import Callable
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
        "suites",
        nargs="*",
        metavar="SUITE",
        help=f"any of {', '.join(_SUITES)} (default: workloads)",
    )
    parser.add_argument(
        "--simd",
        action="append",
        choices=_mlse.simd_targets(),
        help="an instruction set; AVX3 is AVX-512 (default: the best that there is)",
    )
    parser.add_argument("--quick", action="store_true", help="one short run each; less exact")


def run(options: argparse.Namespace) -> int:
    from .._bench.timing import Effort

    for name in options.suites:
        if name not in _SUITES:
            raise ValueError(f"there is no suite named {name}; choose from {', '.join(_SUITES)}")
    targets = options.simd or _mlse.simd_targets()[:1]
    effort = Effort(runs=1, seconds=0.03) if options.quick else Effort()
    results = []
    try:
        for target in targets:
            _mlse.force_simd_target(target)
            for name in options.suites or ["workloads"]:
                _common.tell(options.json, "note", f"timing {name} on {target}")
                suite = importlib.import_module(f".suite_{name}", _bench.__name__)
                rows = [_result(name, target, row) for row in suite.measure(effort)]
                results += rows
                if not options.json:
                    print(f"\n{_table(rows)}\n", flush=True)
    finally:
        _mlse.force_simd_target("")
    if options.json:
        print(_common.as_json(results, 1))
    faulty = [row for row in results if row["fault"]]
    for row in faulty:
        _common.tell(options.json, "error", f"{row['job']}: {row['fault']}", "gr-mlse bench: ")
    return 1 if faulty else 0


def _result(suite: str, target: str, row: Any) -> dict[str, Any]:
    return {
        "suite": suite,
        "simd": target,
        **dataclasses.asdict(row),
        "block_ratio": row.block_ratio,
        "array_ratio": row.array_ratio,
    }


def _table(rows: list[dict[str, Any]]) -> str:
    """A column that would be empty is left out."""
    columns = [
        [title, *("" if row[key] is None else show(row[key]) for row in rows)]
        for title, key, show in _COLUMNS
    ]
    padded = [
        [cell.ljust(max(map(len, cells))) for cell in cells] for cells in columns if any(cells[1:])
    ]
    head, *body = zip(*padded, strict=True)
    rule = ["-" * len(cell) for cell in head]
    return "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *body))


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"


def _millions(rate: float) -> str:
    return _three_digits(rate / 1e6)


def _share(errors: float) -> str:
    return f"{errors:.1e}".replace("e-0", "e-") if errors else "0"


def _notes(notes: dict[str, float]) -> str:
    return ", ".join(f"{key}={_three_digits(value)}" for key, value in notes.items())


_COLUMNS: list[tuple[str, str, Callable[[Any], str]]] = [
    ("Job", "job", str),
    ("Peer", "peer", str),
    ("Rate", "array_rate", _millions),
    ("Peer's rate", "peer_rate", _millions),
    ("Ratio", "array_ratio", _three_digits),
    ("Flowgraph's rate", "block_rate", _millions),
    ("Flowgraph's ratio", "block_ratio", _three_digits),
    ("Errors", "errors", _share),
    ("Peer's errors", "peer_errors", _share),
    ("MB", "peak_mb", "{:.1f}".format),
    ("Peer's MB", "peer_peak_mb", "{:.1f}".format),
    ("Delay", "delay", str),
    ("Of the bound", "bound_share", "{:.0%}".format),
    ("Bound", "bound", str),
    ("Notes", "notes", _notes),
]
