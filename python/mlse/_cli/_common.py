# SPDX-License-Identifier: GPL-3.0-or-later
"""What the workbench's commands share."""

import argparse
import contextlib
import json
import math
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._workbench import progress

CONSTELLATION_HELP = (
    "bpsk, qpsk, 8psk or 16qam as GNU Radio has them; 4pam, 16qam-gray or 64qam-gray; "
    "or the points, as a file or a list"
)
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_NUMBER = r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?"


def hertz(text: str) -> float:
    """Read 2400000, 2.4e6, 2.4M, 2.4MHz, 48kSps or 24kbaud."""
    units = r"hz|bd|baud|sps|s/s|sa/s|sym/s"
    match = re.fullmatch(rf"({_NUMBER}) ?([kmg]?)({units})?", text.strip(), re.I)
    # A small m is milli in 20m and in 20mHz. Only where all is in small letters may it be mega.
    if match and not (match[2] == "m" and not (match[3] or "").islower()):
        with contextlib.suppress(ValueError):
            if math.isfinite(value := float(match[1]) * _PREFIXES[match[2].lower()]):
                return value
    raise argparse.ArgumentTypeError(f"'{text:.40}' is not a number such as 2.4e6 or 2.4M")


def count(text: str) -> int:
    """Read a whole number, such as 2000 or 2e3."""
    with contextlib.suppress(ValueError):
        if (value := float(text)).is_integer() and abs(value) < 2**53:
            return int(value)
    raise argparse.ArgumentTypeError(f"'{text:.40}' is not a whole number")


def radians(text: str) -> float:
    """Read 1.5708, pi/2, -3pi/8 or 90deg."""
    typed = text.lower().replace(" ", "").replace("\u03c0", "pi").replace("\xb0", "deg")
    with contextlib.suppress(ValueError, ZeroDivisionError):
        if match := re.fullmatch(r"([-+]?)([\d.]*)\*?pi(?:/([\d.]+))?", typed):
            return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
        return math.radians(float(typed[:-3])) if typed.endswith("deg") else float(typed)
    raise argparse.ArgumentTypeError(f"'{text:.40}' is not an angle such as 1.5708, pi/2 or 90deg")


def frequency(text: str) -> tuple[float, bool]:
    """Read cycles per symbol, or hertz if there is a unit. Return the value, and which it is."""
    return hertz(text), text.strip()[-1].isalpha()


def cycles(given: tuple[float, bool], flag: str, symbol_rate: float | None, rates: str) -> float:
    """Return a `frequency` in cycles per symbol. `rates` are the options that give the rate."""
    value, in_hertz = given
    if not in_hertz:
        if abs(value) > 100:
            raise ValueError(f"{flag} is in cycles per symbol; for hertz, write {value:g}Hz")
        return value
    if not symbol_rate:
        raise ValueError(f"{flag} in hertz needs {rates}")
    return value / symbol_rate


def allow_negative_values(parser: argparse.ArgumentParser) -> None:
    """argparse takes "-250k" or "-1,1" for an option, unless it is told that they are values."""
    parser._negative_number_matcher = re.compile(r"-(\.?\d|pi\b)")


def tell(as_json: bool, kind: str, text: str, prefix: str = "", **details: Any) -> None:
    """Print a message on standard error. With --json it is an object, with `kind` as its key."""
    with contextlib.suppress(OSError):  # The terminal may have hung up.
        progress.say(json.dumps({kind: text, **details}) if as_json else prefix + text, sys.stderr)


@contextlib.contextmanager
def plain_warnings(command: str, as_json: bool) -> Iterator[None]:
    def show(message: Warning | str, *details: object, **more: object) -> None:
        tell(as_json, "warning", str(message), f"gr-mlse {command}: warning: ")

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show
        yield


def as_json(value: Any, indent: int | None = None) -> str:
    """A complex number becomes [real, imaginary], and one that is not finite becomes null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
