# SPDX-License-Identifier: GPL-3.0-or-later
"""Decode a capture, from a file or a pipe.

With no --constellation and no --layout, it identifies the strongest signal first.
It prints a line for each frame, and writes what it decoded in lock. If nothing locks, it says what
it saw and what to try, and its status is 1. If it wrote symbols out of lock, that is 3, and if
a layout's messages are missing, 4. Examples:
gr-mlse decode shortwave.wav --layout stanag-4285 -o message.bin;
gr-mlse decode capture.cu8 --constellation qpsk --training training.txt --sps 2 -o payload.u8
"""

import argparse
import contextlib
import itertools
import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._files import check_outputs
from .._keywords import check_keywords
from .._workbench import names, progress
from .._workbench.decoding.arguments import rates
from .._workbench.decoding.chain import BLOCKS, DecodedFrame
from .._workbench.decoding.decode import OUTPUTS, Decoding, decode_capture
from .._workbench.decoding.messages import DecodedMessage
from .._workbench.decoding.reference import Comparison
from .._workbench.files import training
from .._workbench.files.samples import warn
from .._workbench.files.vectors import read_taps
from . import _captures, _common, _guess, _layouts

#: The options that go to the block under their own names, and the blocks that take them.
_TAKEN_BY = {
    "payload_length": ("receiver",),
    "training_offset": ("receiver",),
    "passes": ("receiver",),
    "differential": ("receiver",),
    "rotation": ("receiver", "asa_detector"),
    "rolloff": ("receiver", "asa_detector"),
    "max_cfo": tuple(BLOCKS),
    "training_start": ("volterra_dfe",),
    "carrier": ("receiver", "volterra_dfe"),
    "doppler": ("asa_detector",),
}
#: The blocks' keywords that the command itself works out, and the options that it takes them from.
_OWN_OPTIONS = {
    "constellation": "--constellation",
    "training_sequence": "--training",
    "layout": "--layout",
    "sps": "--sps",
    "output": "--output-format",
    "antennas": "--channel",
}
_PASSED_ON = (
    *("block", "sps", "sample_rate", "symbol_rate"),
    *("shift", "swap_iq", "channel", "keep_unlocked", "transfer"),
    *("training_format", "reference", "save_weights", "annotations"),
)
_COUNTS = (
    "samples",
    "symbols",
    "unlocked_symbols",
    "omitted_symbols",
    "locked_frames",
    "unlocked_frames",
)
_VECTOR_OPTIONS = ("pilots", "pulse")
#: A lock with this share of wrong symbols is more likely a fault in the comparison.
_UNRELATED = 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_tuning(_captures.add_arguments(parser))
    _add_signal(parser.add_argument_group("the signal").add_argument)
    add = parser.add_argument_group("a layout, in place of a constellation").add_argument
    add("--layout", help=_layouts.HELP)
    _layouts.add_modes(add)
    add("--passes", type=_common.count, metavar="N", help="the most turbo passes")
    add("--transfer", type=_common.count, metavar="N", help="which of several files, from 1")
    add = parser.add_argument_group("results").add_argument
    add("-o", "--output", metavar="FILE", help="for the data; - is standard output")
    add("--output-format", choices=(*OUTPUTS, "bytes"), help="(default: indices; layouts: bytes)")
    add("--keep-unlocked", action="store_true", help="write what was decoded out of lock too")
    add("--annotations", type=Path, metavar="FILE", help="a .sigmf-meta file to mark the frames in")
    add("--plot", type=Path, metavar="PICTURE", help="a .png, .svg or .pdf file")
    add("--reference", metavar="FILE", help="the pattern that was sent: print the BER and the EVM")
    add("--save-weights", type=Path, metavar="FILE", help="those that volterra_dfe ends with")


def _add_tuning(add: Callable[..., object]) -> None:
    hertz = {"type": _common.hertz, "metavar": "HZ"}
    add("--symbol-rate", **hertz, help="such as 9600")
    add(
        "--sps", type=float, help="samples per symbol, in place of the rates (default: the block's)"
    )
    add("--shift", **hertz, default=0.0, help="where the signal is, above the capture's centre")
    add("--swap-iq", action="store_true", help="the spectrum is inverted")


def _add_signal(add: Callable[..., object]) -> None:
    count = {"type": _common.count, "metavar": "N"}
    frequency = {"type": _common.frequency, "metavar": "F"}
    add("--block", choices=BLOCKS, help="volterra_dfe if weights are saved (default: receiver)")
    add("--constellation", help=f"oqpsk, gmsk, dqpsk; {_common.CONSTELLATION_HELP}")
    add("--training", metavar="FILE", help="or a value such as 0x1ACF (default: start blind)")
    add("--training-format", choices=training.FORMATS, default="auto", help="what that file holds")
    add("--payload-length", **count, help="data symbols in a frame (default: until it ends)")
    add("--training-offset", **count, help="how many of them come before the training")
    add("--differential", action="store_true", default=None, help="undo differential encoding")
    add("--rotation", type=_common.radians, metavar="RADIANS", help="per symbol; GMSK: pi/2")
    add("--rolloff", type=float, help="of the transmitter's root-raised-cosine pulse")
    add("--max-cfo", **frequency, help="in cycles per symbol, or as 500Hz (receiver: 0.5)")
    add("--training-start", **count, help="volterra_dfe: its sample (default: search for it)")
    add("--carrier", **frequency, help="of a passband signal, such as 1700Hz")
    add("--doppler", **frequency, help="asa_detector: the largest (default: estimate it)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="any keyword of the block")


def run(options: argparse.Namespace) -> int:
    _check_modes(options)
    options.block = options.block or ("volterra_dfe" if options.save_weights else "receiver")
    piped = options.output == "-"
    if piped and sys.stdout.isatty():
        raise ValueError("standard output is a terminal; pipe it, or name a file with -o")
    keywords = _settings(options.set, options.block)
    inputs = [options.training, options.reference, options.layout]
    inputs += [value for value in keywords.values() if isinstance(value, str)]
    outputs = [options.annotations, options.plot, options.save_weights]
    check_outputs([None if piped else options.output, *outputs], inputs)
    with _guess.opened(options) as capture:
        layout = None if options.layout is None else _layouts.layout(options)
        sps, rate = rates(
            options.sps, options.sample_rate, options.symbol_rate, options.block, capture, layout
        )
        with contextlib.ExitStack() as files:
            target = sys.stdout.buffer if piped else options.output
            found = decode_capture(
                capture,
                options.constellation,
                options.training,
                layout=layout,
                **{key: getattr(options, key) for key in _PASSED_ON},
                output=options.output_format,
                path=target or files.enter_context(open(os.devnull, "wb")),
                plot=options.plot or False,
                on_frame=_printer(options.json, piped, sps, rate),
                progress=not options.json,
                **_block_options(options, keywords, rate and rate / sps),
            )
    return _conclude(found, options)


def _check_modes(options: argparse.Namespace) -> None:
    for key in _layouts.MODE_OPTIONS if options.layout is None else ():
        if getattr(options, key) is not None:
            raise ValueError(f"--{key.replace('_', '-')} needs a --layout")


def _conclude(found: Decoding, options: argparse.Namespace) -> int:
    unit, bad = ("bytes", "of failed frames") if options.layout else ("symbols", "out of lock")
    omitted = f"{found.omitted_symbols} {unit} {bad} were left out: see --keep-unlocked"
    if found.advice and not (found.unlocked_frames and found.symbols):
        advice = found.advice + [omitted] * bool(found.unlocked_frames and found.omitted_symbols)
        listed = "" if options.json else "".join(f"\n  - {line}" for line in advice)
        text = f"nothing locked{listed}"
        _common.tell(options.json, "error", text, "gr-mlse decode: ", advice=advice)
        return 1
    fate = f"written to {options.output}" if options.output else "not saved: give -o"
    if found.faults and options.output:
        fate = "written, but not as one whole file"
    doubt = f", {found.unlocked_frames} not" if found.unlocked_frames else ""
    if found.unlocked_symbols:
        fate += f", {found.unlocked_symbols} of them {bad}"
    if found.omitted_symbols and options.output:
        fate += f"; {omitted}"
    text = f"{found.locked_frames} locked{doubt}; {found.symbols} {unit} {fate}"
    details = {key: getattr(found, key) for key in _COUNTS}
    if options.layout:
        details["missing"] = [[span[0], span[-1]] for span in found.missing]
    for fault in found.faults:
        _common.tell(options.json, "error", fault, "gr-mlse decode: ")
    if found.comparison:
        _report(found.comparison, options)
    _common.tell(options.json, "summary", text, **details)
    return 4 if found.faults else 3 if found.unlocked_symbols else 0


def _report(found: Comparison, options: argparse.Namespace) -> None:
    """It goes where the frames' lines do."""
    line = "no symbol beyond the training was in lock, so none was compared"
    if found.bits:
        line = f"BER {found.ber:.3g} ({found.bit_errors} of {found.bits} bits)"
        line += f", SER {found.symbol_errors / found.symbols:.3g}"
        if found.evm:
            line += f", EVM {found.evm:.2%} ({20 * math.log10(found.evm):.1f} dB)"
        line += f", slips {found.slips}" * bool(found.slips)
    if options.json:
        line = _common.as_json({"ber": found.ber, **vars(found)})
    progress.say(line, sys.stderr if options.output == "-" else sys.stdout)
    if found.symbol_errors > _UNRELATED * found.symbols:
        warn(
            "the reference hardly fits: check it, its order of points, --swap-iq and --differential"
        )


def _settings(given: list[str], block: str) -> dict[str, Any]:
    """Read the values of --set."""
    keywords = dict(names.keyword(text, "--set") for text in given)
    for key in keywords.keys() & _OWN_OPTIONS:
        raise ValueError(f"--set cannot give {key}; use {_OWN_OPTIONS[key]}")
    check_keywords(BLOCKS[block], keywords)
    return keywords


def _block_options(
    options: argparse.Namespace, keywords: dict[str, Any], symbol_rate: float | None
) -> dict[str, Any]:
    for key in _VECTOR_OPTIONS:
        if isinstance(keywords.get(key), str):
            keywords[key] = read_taps(keywords[key])
    for key, blocks in _TAKEN_BY.items():
        value, flag = getattr(options, key), f"--{key.replace('_', '-')}"
        if value is None:
            continue
        if options.block not in blocks:
            raise ValueError(f"{flag} is for {' and '.join(blocks)}, not for {options.block}")
        if isinstance(value, tuple):
            value = _common.cycles(value, flag, symbol_rate, "--symbol-rate or --sample-rate")
        keywords[key] = value
    return keywords


def _printer(
    as_json: bool, piped: bool, sps: float, rate: float | None
) -> Callable[[DecodedFrame | DecodedMessage], None]:
    """The lines go to standard error if the data has standard output."""
    numbers = itertools.count(1)

    def show(frame: DecodedFrame | DecodedMessage) -> None:
        hertz = frame.cfo * rate / sps if rate and frame.cfo is not None else None
        seconds = frame.start / rate if rate else None
        record = {"frame": next(numbers), **vars(frame), "seconds": seconds, "cfo_hz": hertz}
        line = _common.as_json(record) if as_json else _line(record)
        progress.say(line, sys.stderr if piped else sys.stdout)

    return show


def _line(record: dict[str, Any]) -> str:
    mode = "".join(
        f", {key} {value}" for key, value in record.get("choices", {}).items() if key != "length"
    )
    forms = {
        "frame": "frame {}:",
        "start": " sample {}",
        "seconds": " ({:.4f} s)",
        "length": ", {} bytes" if "choices" in record else ", {} symbols",
        "snr_db": ", SNR {:.1f} dB",
        "cfo": ", offset {:+.5f} cycles per symbol",
        "cfo_hz": " ({:+.1f} Hz)",
    }
    text = "".join(form.format(record[k]) for k, form in forms.items() if record[k] is not None)
    if "choices" in record:
        unchecked = f"no check, error estimate {record['error_estimate']:.1g}"
        verdict = {True: "check passed", False: "CHECK FAILED", None: unchecked}[record["valid"]]
        text += f"{names.printable(mode)}, {verdict}"
    return text if record["locked"] or record.get("valid") is False else f"{text}, NOT LOCKED"
