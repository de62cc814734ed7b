# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that say how to read a capture."""

import argparse
from collections.abc import Callable

from .._workbench.files.capture import open_capture
from .._workbench.files.samples import Capture
from . import _common


def add_arguments(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Return the function that adds an option to their group."""
    _common.allow_negative_values(parser)
    kinds = "SigMF, WAV, CSV, .npy, .npz, .mat or bare samples"
    parser.add_argument("capture", help=f"{kinds}; - is standard input")
    add = parser.add_argument_group("the capture").add_argument
    add("--format", help="of bare samples, such as cf32, cu8, cs8, cs16, f32 or s16")
    add(
        "--sample-rate", type=_common.hertz, metavar="HZ", help="such as 2.4M (default: the file's)"
    )
    add("--channel", type=int, metavar="N", help="which of a recording's channels, from 0")
    add("--iq", action=argparse.BooleanOptionalAction, help="pair real channels, or part them")
    add("--recording", metavar="NAME", help="which in a SigMF archive; or which array or column")
    return add


def opened(options: argparse.Namespace) -> Capture:
    if options.annotations and options.annotations.suffix != ".sigmf-meta":
        raise ValueError(f"--annotations must end in .sigmf-meta, unlike {options.annotations}")
    return open_capture(
        options.capture, format=options.format, recording=options.recording, iq=options.iq
    )
