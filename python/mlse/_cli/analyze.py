# SPDX-License-Identifier: GPL-3.0-or-later
"""Say which equalizer a channel needs, from its taps.

It prints the zeros, the minimum distance, each detector's loss and the Es/N0 that it needs, and a
recommended block with its cost. Example: gr-mlse analyze --taps 0.5,0.707,0.5 --plot channel.png
"""

import argparse
import re
from pathlib import Path
from typing import Any

from . import _common

#: As many as the known-channel blocks take.
_MOST_LAGS = 256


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
        "--code", help="tcm-4, tcm-8, run-length, or generators in octal, such as 133,171"
    )
    parser.add_argument(
        "--noise-autocorrelation",
        nargs="+",
        metavar="LAGS",
        help="for coloured noise: a list or a file, from a lag of 0 samples on",
    )
    parser.add_argument(
        "--future", type=int, metavar="SYMBOLS", help="add the EFDFA that weighs only so many"
    )
    parser.add_argument(
        "--target-ber",
        type=float,
        default=1e-4,
        metavar="BER",
        help="where the detectors are compared (default: 1e-4)",
    )
    parser.add_argument("--plot", type=Path, metavar="PICTURE", help="a .png, .svg or .pdf file")


def _coded(name: str | None, constellation: str | None, usual: str) -> tuple[Any, dict[str, Any]]:
    """Return the points and the keywords for this code. A named code has points of its own."""
    from gnuradio import trellis

    from .._reduced import run_length_code, tcm_8psk_code
    from .._simulate.raphaeli import PSK8
    from .._workbench import names

    named = {
        "tcm-4": (tcm_8psk_code(4), PSK8),
        "tcm-8": (tcm_8psk_code(8), PSK8),
        "run-length": (run_length_code(), "bpsk"),
    }
    if name in named:
        code, own = named[name]
        # The usual "8psk" has Gray indices, and these codes count round the circle.
        is_own = constellation is None or (own is PSK8 and constellation.lower() == "8psk")
        return names.constellation(own if is_own else constellation), {"code": code}
    points = names.constellation(constellation or usual)
    if name is None:
        return points, {}
    if not re.fullmatch(r"[1-7][0-7]{0,2}(,[1-7][0-7]{0,2}){1,7}", name):
        raise ValueError(
            f"--code takes {', '.join(named)}, or 2 to 8 generators of up to three octal digits, "
            f"such as 133,171; not '{name:.40}'"
        )
    generators = [int(word, 8) for word in name.split(",")]
    lengths = [n for n in range(1, 9) if len(points) ** n == 2 ** len(generators)]
    if not lengths:
        raise ValueError(
            f"the {len(generators)} bits of each step of --code do not fill whole symbols of a "
            f"constellation with {len(points)} points"
        )
    code = trellis.fsm(1, len(generators), generators)
    return points, {"code": code, "symbols_per_step": lengths[0]}


def run(options: argparse.Namespace) -> int:
    from .._files import check_outputs
    from .._workbench import analyze_channel, figures, names
    from .._workbench.files.vectors import file_or_list
    from .._workbench.sweep.channels import PRESETS
    from .._workbench.sweep.multipath import Fixed

    given = " ".join(options.taps)
    code, noise = options.code, " ".join(options.noise_autocorrelation or [])
    check_outputs([options.plot], [given, options.constellation, noise or None])
    if options.plot:
        figures.kind_of(options.plot)
    fixed = {name: preset for name, preset in PRESETS.items() if isinstance(preset, Fixed)}
    if preset := fixed.get(given.lower()):
        if options.sps is not None:
            raise ValueError(f"--sps is for taps of your own; {given} has its own")
        if preset.coded and not options.constellation:
            code = code or "tcm-4"
        taps, sps = preset.taps()
    else:
        sps = 1 if options.sps is None else options.sps
        taps = file_or_list(given, "--taps", ", ".join(fixed), names.MOST_TAPS * max(1, sps))
    points, link = _coded(code, options.constellation, (preset or fixed["flat"]).constellation)
    if noise:
        link["noise_autocorrelation"] = file_or_list(
            noise, "--noise-autocorrelation", "", _MOST_LAGS
        )
    analysis = analyze_channel(
        points, taps, sps=sps, future=options.future, target_ber=options.target_ber, **link
    )
    print(_common.as_json(analysis._as_dict()) if options.json else analysis, flush=True)
    if options.plot:
        analysis.plot(options.plot)
    return 0
