# SPDX-License-Identifier: GPL-3.0-or-later
"""Race the receiver against a stock GNU Radio equalizer; needs no file and no radio.

A flowgraph sends QPSK through GNU Radio's channel model, with a deep notch, into mlse.receiver at
its defaults and into a stock decision-feedback equalizer that was tuned for this link at 14 dB.
"""

import argparse
from pathlib import Path
from typing import Any

from . import _common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("gr-mlse-demo.png"),
        metavar="PICTURE",
        help="a .png, .svg or .pdf file (default: %(default)s)",
    )
    parser.add_argument("--snr-db", type=float, default=14.0, help="Es/N0 (default: 14)")
    parser.add_argument(
        "--seed", type=int, default=1, help="of the data and the noise (default: 1)"
    )


def run(options: argparse.Namespace) -> int:
    from .._demo import link, picture
    from .._files import check_outputs
    from .._workbench import figures

    if not 0 <= options.snr_db <= 100:  # Much more noise hangs the stock Symbol Sync.
        raise ValueError(f"--snr-db must be from 0 to 100, not {options.snr_db}")
    if options.seed < 0:
        raise ValueError(f"--seed must be 0 or more, not {options.seed}")
    if options.output.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--output must end in .png, .svg or .pdf, unlike {options.output}")
    check_outputs([options.output], [])
    trials = [link.run(offsets, options.snr_db, options.seed) for offsets in (False, True)]
    results = [
        {
            "link": trial.name,
            "receiver": outcome.receiver,
            "bits": link.PAYLOAD_BITS,
            "bit_errors": int(outcome.errors.sum()),
            "symbols_per_cpu_second": outcome.rate,
        }
        for trial in trials
        for outcome in trial.outcomes
    ]
    title = f"QPSK through a deep notch (Proakis B) at an Es/N0 of {options.snr_db:g} dB"
    print(
        _common.as_json(results, 1) if options.json else _table(title, results) + "\n", flush=True
    )
    figures.saved(picture.draw(title, trials), options.output)
    _common.tell(options.json, "note", f"saved {options.output}")
    return 0


def _table(title: str, results: list[dict[str, Any]]) -> str:
    lines, link = [f"{title}, {results[0]['bits']:,} bits"], None
    for result in results:
        if result["link"] != link:
            link = result["link"]
            lines.append(f"\n{link:42} {'bit errors':>10} {'BER':>9} {'Msymbols/CPU-s':>15}")
        errors, rate = result["bit_errors"], result["symbols_per_cpu_second"] / 1e6
        lines.append(
            f"  {result['receiver']:40} {errors:10,} {errors / result['bits']:9.1e} {rate:15.1f}"
        )
    return "\n".join(lines)
