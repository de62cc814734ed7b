# SPDX-License-Identifier: GPL-3.0-or-later
"""Say what signals a capture holds, and how to decode them.

For each signal it prints the centre, the symbol rate, the modulation, the bursts, the echoes and a
preamble or layout, and it ends with the decode command. Its status is 1 if there is no signal.
Example: gr-mlse identify capture.cu8 --sample-rate 2.4M --plot capture.png
"""

import argparse
from pathlib import Path

from . import _captures, _common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _captures.add_arguments(parser)
    add = parser.add_argument_group("results").add_argument
    add("--annotations", type=Path, metavar="FILE", help="a .sigmf-meta file to mark the bursts in")
    add("--plot", type=Path, metavar="PICTURE", help="a .png, .svg or .pdf file")


def run(options: argparse.Namespace) -> int:
    from .._workbench.identification.identify import identify

    with _captures.opened(options) as capture:
        found = identify(
            capture,
            sample_rate=options.sample_rate,
            channel=options.channel,
            annotations=options.annotations,
            plot=options.plot or False,
        )
    if options.json:
        signals = [{k: v for k, v in vars(s).items() if k[0] != "_"} for s in found.signals]
        about = {key: getattr(found, key) for key in ("sample_rate", "start", "samples")}
        print(_common.as_json(about | {"signals": signals}))
    else:
        print(found)
    return 0 if found.signals else 1
