# SPDX-License-Identifier: GPL-3.0-or-later
"""Sweep bit and frame error rates over detectors, channels and Es/N0.

Finished work goes to a journal, so the same command goes on after Ctrl-C or a kill.
Example: gr-mlse ber --channel proakis-b --detector viterbi stock-dfe --snr-db 6:14:2 -o ber.csv
"""

import argparse
import math
import os
import re
from pathlib import Path
from typing import Any

from .._workbench.sweep.sweep import MOST_SNRS
from . import _common

_PASSED_ON = (
    *("constellation", "min_errors", "max_bits", "seed", "training_length", "payload_length"),
    *("clock_ppm", "symbol_rate", "workers", "scheduler"),
    *("layout", "code", "passes", "message_bytes", "min_frame_errors"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _common.allow_negative_values(parser)
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument
    add("--channel", **several, help="presets, or taps as a file or list (default: proakis-b)")
    add("--detector", **several, help="such as viterbi or rsse:4 (default: those that suit)")
    add("--snr-db", **several, metavar="DB", help="values, or first:last:step (default: 0:16:2)")
    add("--ebn0-db", **several, metavar="DB", help="values of Eb/N0, in place of Es/N0")
    add("--constellation", help=f"{_common.CONSTELLATION_HELP} (default: the channel's)")
    add("--list", action="store_true", help="print the names of the channels, detectors, layouts")

    add = parser.add_argument_group("coded frames").add_argument
    add("--layout", help="a file, or a preset such as stanag-4285:rate=2400,interleaver=long")
    add("--code", metavar="GENERATORS", help="a convolutional code in octal, such as 133,171")
    add("--passes", **several, type=_common.count, metavar="N", help="turbo passes: a curve each")
    add("--message-bytes", type=_common.count, metavar="N", help="in a frame (default: 256)")

    add = parser.add_argument_group("stopping").add_argument
    add("--min-errors", type=float, metavar="N", help="wrong bits that end a point (default: 200)")
    add("--min-frame-errors", type=float, metavar="N", help="and coded frames (default: 50)")
    add("--max-bits", type=float, metavar="N", help="bits that end it otherwise (default: 1e7)")
    add("--seed", type=int, help="of the data, the fading and the noise (default: 0)")

    add = parser.add_argument_group("the link").add_argument
    add("--training-length", type=_common.count, metavar="N", help="known symbols in a frame")
    add("--payload-length", type=_common.count, metavar="N", help="data symbols in a frame")
    frequency: dict[str, Any] = {"type": _common.frequency, "metavar": "F"}
    add("--cfo", **frequency, help="for detectors that learn: cycles per symbol, or as 50Hz")
    add("--clock-ppm", type=float, metavar="PPM", help="their clock offset")
    add("--symbol-rate", type=_common.hertz, metavar="HZ", help="for COST 207, HF and hertz")
    add("--doppler", **frequency, help="for fading channels, likewise")

    add = parser.add_argument_group("results").add_argument
    add("-o", "--output", type=Path, metavar="CSV", help="a file for the table")
    add("--plot", type=Path, metavar="PICTURE", help="a .png, .svg or .pdf file")
    add("--journal", type=Path, metavar="FILE", help="keeps finished work (default: CSV.journal)")

    add = parser.add_argument_group("workers").add_argument
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")


def run(options: argparse.Namespace) -> int:
    from .._files import check_outputs, is_stream, whole_file
    from .._workbench import figures, sweep_ber
    from .._workbench.sweep.detectors import files_of
    from .._workbench.sweep.framing import read_layout
    from .._workbench.sweep.journal import scratch
    from .._workbench.sweep.result import FORMAT_VERSION

    if options.list:
        return _list(options.json)
    channels = _split(options.channel or ["proakis-b"])
    keeps_csv = options.output and not is_stream(options.output)
    journal = options.journal or (Path(f"{options.output}.journal") if keeps_csv else None)
    detectors = _split(options.detector or [])
    inputs = [*channels, options.constellation, options.layout]
    inputs += [path for detector in detectors for path in files_of(detector)]
    check_outputs([options.output, options.plot, journal], inputs)
    if options.plot:
        figures.kind_of(options.plot)
    snrs = [x for text in options.snr_db or [] for x in _levels(text, "--snr-db")] or None
    given = {key: value for key in _PASSED_ON if (value := getattr(options, key)) is not None}
    if options.ebn0_db:
        given["ebn0_db"] = [x for text in options.ebn0_db for x in _levels(text, "--ebn0-db")]
    elif snrs is None:
        snrs = _levels("0:16:2", "--snr-db")
    for key in ("cfo", "doppler"):
        if value := getattr(options, key):
            rate = options.symbol_rate or (
                options.layout and read_layout(options.layout).symbol_rate
            )
            given[key] = _common.cycles(value, f"--{key}", rate, "--symbol-rate")
    link = {key: value for key, value in given.items() if key not in ("workers", "scheduler")}
    kept = journal or scratch((channels, detectors, snrs, link))
    try:
        shown = not options.json
        sweep = sweep_ber(channels, detectors, snrs, journal=kept, progress=shown, **given)
    except KeyboardInterrupt:
        news = "interrupted; the same command goes on from here"
        _common.tell(options.json, "error", news, "\ngr-mlse ber: ")
        raise
    table = {"format_version": FORMAT_VERSION, "points": [vars(point) for point in sweep.points]}
    try:
        with whole_file(options.output or os.devnull, "w") as stream:
            sweep._write_rows(stream)
            stream.flush()
            if options.plot:  # If it fails, the old table stays too.
                sweep.plot(options.plot)
    finally:
        print(_common.as_json(table, 1) if options.json else sweep, flush=True)
    if journal is None:
        kept.unlink(missing_ok=True)
    return 0


def _list(as_json: bool) -> int:
    from .._workbench.names import LAYOUTS
    from .._workbench.sweep.channels import PRESETS
    from .._workbench.sweep.detectors import KINDS

    names = {"channels": list(PRESETS), "detectors": list(KINDS), "layouts": list(LAYOUTS)}
    text = "\n".join(f"{kind}: {' '.join(listed)}" for kind, listed in names.items())
    print(_common.as_json(names) if as_json else text)
    return 0


def _split(arguments: list[str]) -> list[str]:
    """Commas may part names too, but not a list of taps or a detector's options."""
    name_follows = r",(?=[a-z][\w-]+(?:[,:]|$))"
    return [p for a in arguments for p in ([a] if os.path.exists(a) else re.split(name_follows, a))]


def _levels(text: str, flag: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(
            float, text.split(":") if text.count(":") > 1 else [*text.split(":"), "1"]
        )
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        count = 0
    if not 0 < count <= MOST_SNRS or step > abs(last - first) > 0:
        raise ValueError(f"{flag} takes values or first:last:step, such as 0:16:2, not '{text}'")
    return [round(first + k * step, 9) for k in range(count)]
