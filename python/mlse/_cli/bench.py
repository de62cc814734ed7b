# SPDX-License-Identifier: GPL-3.0-or-later
"""Time the blocks beside their stock GNU Radio peers.

Rates are millions of symbols a CPU-second, with all threads counted. "block" is a whole flowgraph
and "array" is block.equalize(); each is followed by its ratio to the peer.
"""

import argparse
import dataclasses
import importlib
import json
import pkgutil
import sys
from typing import Any

from .. import _bench, _mlse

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
    effort = Effort(runs=1, seconds=0.01) if options.quick else Effort()
    results = []
    try:
        for target in targets:
            _mlse.force_simd_target(target)
            for name in options.suites or _SUITES:
                print(f"timing {name} on {target}", file=sys.stderr)
                suite = importlib.import_module(f".suite_{name}", _bench.__name__)
                rows = [_result(name, target, row) for row in suite.measure(effort)]
                results += rows
                if not options.json:
                    _print_table(f"{name}, {target}", rows)
    finally:
        _mlse.force_simd_target("")
    if options.json:
        print(json.dumps(results, indent=1))
    return 0


def _result(suite: str, target: str, row: Any) -> dict[str, Any]:
    return {
        "suite": suite,
        "simd": target,
        **dataclasses.asdict(row),
        "block_ratio": row.block_rate / row.peer_rate,
        "array_ratio": row.array_rate / row.peer_rate,
    }


def _print_table(title: str, rows: list[dict[str, Any]]) -> None:
    width = max(len(title), *(len(row["job"]) for row in rows))
    print(f"\n{title:{width}} {'block':>15} {'array':>15} {'delay':>6} {'peer':>8}")
    for row in rows:
        rates = [
            f"{row[f'{k}_rate'] / 1e6:8.2f} {row[f'{k}_ratio']:5.1f}x" for k in ("block", "array")
        ]
        notes = "".join(
            f", {key}={value:.3g}" if isinstance(value, float) else f", {key}={value}"
            for key, value in row["notes"].items()
        )
        print(
            f"{row['job']:{width}} {' '.join(rates)} {row['delay']:6} "
            f"{row['peer_rate'] / 1e6:8.3f} {row['peer']}{notes}",
            flush=True,
        )
