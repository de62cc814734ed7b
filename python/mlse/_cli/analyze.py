# SPDX-License-Identifier: GPL-3.0-or-later
"""Say which equalizer a channel needs, from its taps.

It prints the zeros, the minimum distance, each detector's loss and the Es/N0 that it needs, and a
recommended block with its cost. Example: gr-mlse analyze --taps 0.5,0.707,0.5 --plot channel.png
"""

import argparse
from pathlib import Path

from . import _common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _common.allow_negative_values(parser)
    parser.add_argument(
        "--taps",
        "--channel",
        nargs="+",
        required=True,
        help="a list, a file, or a fixed channel of `gr-mlse ber`, such as proakis-b",
    )
    parser.add_argument("--constellation", help=f"{_common.CONSTELLATION_HELP} (default: qpsk)")
    parser.add_argument("--sps", type=int, help="the taps' samples per symbol (default: 1)")
    parser.add_argument(
        "--target-ber",
        type=float,
        default=1e-4,
        metavar="BER",
        help="where the detectors are compared (default: 1e-4)",
    )
    parser.add_argument("--plot", type=Path, metavar="PICTURE", help="a .png, .svg or .pdf file")


def run(options: argparse.Namespace) -> int:
    from .._files import check_outputs
    from .._workbench import analyze_channel, figures, names
    from .._workbench.files.vectors import file_or_list
    from .._workbench.sweep.channels import PRESETS
    from .._workbench.sweep.multipath import Fixed

    given = " ".join(options.taps)
    check_outputs([options.plot], [given, options.constellation])
    if options.plot:
        figures.kind_of(options.plot)
    fixed = {name: preset for name, preset in PRESETS.items() if isinstance(preset, Fixed)}
    if preset := fixed.get(given.lower()):
        if options.sps is not None:
            raise ValueError(f"--sps is for taps of your own; {given} has its own")
        if preset.coded and not options.constellation:
            raise ValueError(
                f"{given} is a coded link, which only `gr-mlse ber` measures; to analyze its taps "
                "for uncoded symbols, give --constellation"
            )
        taps, sps = preset.taps()
    else:
        sps = 1 if options.sps is None else options.sps
        taps = file_or_list(given, "--taps", ", ".join(fixed), names.MOST_TAPS * max(1, sps))
    points = names.constellation(options.constellation or (preset or fixed["flat"]).constellation)
    analysis = analyze_channel(points, taps, sps=sps, target_ber=options.target_ber)
    print(_common.as_json(analysis._as_dict()) if options.json else analysis, flush=True)
    if options.plot:
        analysis.plot(options.plot)
    return 0
