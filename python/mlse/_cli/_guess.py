# SPDX-License-Identifier: GPL-3.0-or-later
"""Fills in the options of `decode` that describe the signal, if they were left out."""

import argparse
import math
import warnings
from collections.abc import Callable
from dataclasses import replace

from .._workbench.decoding.symbols import sps_of
from .._workbench.files.samples import Capture
from .._workbench.identification.identify import identify, signal_options
from .._workbench.identification.result import Identification, Signal, summary
from . import _captures, _common

#: How each option that `identify` advises is read.
_TYPES: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("--symbol-rate", "--sps", "--shift", "--rolloff"), float),
    **dict.fromkeys(("--constellation", "--layout"), str),
    **dict.fromkeys(("--carrier", "--max-cfo"), _common.frequency),
    "--rotation": _common.radians,
    "--swap-iq": lambda text: True,
}
#: A rate that was given picks the signal whose own is this near.
_CLOCK_ERROR = 0.02


def opened(options: argparse.Namespace) -> Capture:
    """Open the capture, and complete the options from its strongest signal if they name none."""
    capture = _captures.opened(options)
    try:
        if options.reference is not None and not _needs_identifying(options, capture):
            return capture
        if options.layout is not None or options.constellation is not None:
            return capture
        with warnings.catch_warnings():  # The run itself gives these.
            warnings.filterwarnings("ignore", "" if capture.length is not None else "taking ")
            found = identify(capture, sample_rate=options.sample_rate, channel=options.channel)
        _complete(options, found, capture)
    except BaseException:
        capture.close()
        raise
    if capture.length is None:  # What was read of a pipe has been put back.
        return capture
    capture.close()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _captures.opened(options)


def _needs_identifying(options: argparse.Namespace, capture: Capture) -> bool:
    """A reference shows the constellation, and at baseband the rate too."""
    if options.sps or options.symbol_rate or capture._sps or options.layout:
        return False
    row = capture._row(options.channel or 0)
    try:
        sps = sps_of(capture, row, options.reference, options.training_format)
    except ValueError:  # It cannot be read without a constellation.
        return True
    if sps is None or options.shift or options.carrier:
        return True
    options.sps = sps
    _tell(options, f"the reference at {sps:.7g} samples per symbol")
    return False


def _tell(options: argparse.Namespace, text: str) -> None:
    _common.tell(options.json, "identified", text, "gr-mlse decode: found ")


def _complete(options: argparse.Namespace, found: Identification, capture: Capture) -> None:
    rate = found.sample_rate
    usable = [signal for signal in found.signals if signal.command]
    signal = next((signal for signal in usable if _agrees(signal, options, rate)), None)
    if signal is None and options.reference is not None:
        return
    if signal is None:
        seen = "; ".join(summary(signal, rate) for signal in found.signals[:3]) or "only noise"
        raise ValueError(
            f"found no signal that it can decode unaided{' as the options say' * bool(usable)} "
            f"(it saw: {seen}); give --layout, or --constellation and --symbol-rate"
        )
    own = options.training or options.reference or options.differential or options.payload_length
    if own or options.block != "receiver" or options.output_format not in (None, "bytes"):
        signal = replace(signal, layout=None if signal.modulation else signal.layout)
    advised = signal_options(signal, capture.is_complex or options.block == "asa_detector", rate)
    if options.differential and not options.training and signal.modulation in ("qpsk", "8psk"):
        advised["--constellation"] = f"d{signal.modulation}"  # No other order can be undone blind.
    given = {
        ("--symbol-rate", "--sps"): options.symbol_rate or options.sps,
        ("--shift", "--carrier"): options.shift or options.carrier,
        ("--rotation",): options.rotation is not None,
        ("--max-cfo",): options.max_cfo or options.training or options.block != "receiver",
        ("--rolloff",): options.rolloff or options.block != "receiver",
        # A reference that shows its own points has them in its own order.
        ("--constellation",): options.reference and signal.modulation in ("bpsk", "4pam"),
    }
    kept = {flag for flags, value in given.items() if value for flag in flags}
    taken = {flag: text for flag, text in advised.items() if flag not in kept}
    for flag, text in taken.items():
        setattr(options, flag[2:].replace("-", "_"), _TYPES[flag](text))
    if capture.channels > 1 and options.channel is None:
        options.channel, taken["--channel"] = 0, "0"
    words = " ".join(f"{flag} {text}".strip() for flag, text in taken.items())
    others = f" (of {len(found.signals)} signals)" * (len(found.signals) > 1)
    _tell(options, f"{summary(signal, rate)}{others}: taking {words}")


def _agrees(signal: Signal, options: argparse.Namespace, rate: float | None) -> bool:
    """Whether it is at the rate and the shift that were given, if any were."""
    assert signal.symbol_rate
    sps = options.sps or (rate and options.symbol_rate and rate / options.symbol_rate)
    if sps and not math.isclose(sps, (rate or 1) / signal.symbol_rate, rel_tol=_CLOCK_ERROR):
        return False
    return not options.shift or abs(options.shift - signal.centre_hz) < signal.bandwidth_hz
