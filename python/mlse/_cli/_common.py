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

CONSTELLATION_HELP = (
    "bpsk, qpsk, 8psk or 16qam as GNU Radio has them; 4pam, 16qam-gray or 64qam-gray; "
    "or the points, as a file or a list"
)
_PREFIXES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def hertz(text: str) -> float:
    """Read 2400000, 2.4e6, 2.4M or 2.4MHz."""
    match = re.fullmatch(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?) ?([kKMG]?)(?:Hz|Bd|sps)?", text)
    with contextlib.suppress(ValueError):
        if match and math.isfinite(value := float(match[1]) * _PREFIXES[match[2]]):
            return value
    raise argparse.ArgumentTypeError(f"'{text}' is not a number such as 2.4e6 or 2.4M")


def frequency(text: str) -> tuple[float, bool]:
    """Read cycles a symbol, or hertz if there is a unit. Return the value, and which it is."""
    return hertz(text), text[-1].isalpha()


def cycles(given: tuple[float, bool], flag: str, symbol_rate: float | None, rates: str) -> float:
    """Return a `frequency` in cycles a symbol. `rates` are the options that give the rate."""
    value, in_hertz = given
    if not in_hertz:
        if abs(value) > 100:
            raise ValueError(f"{flag} is in cycles a symbol; for hertz, write {value:g}Hz")
        return value
    if not symbol_rate:
        raise ValueError(f"{flag} in hertz needs {rates}")
    return value / symbol_rate


def allow_negative_values(parser: argparse.ArgumentParser) -> None:
    """argparse takes "-250k" or "-1,1" for an option, unless it is told that they are values."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")


@contextlib.contextmanager
def plain_warnings(command: str) -> Iterator[None]:
    def show(message: Warning | str, *details: object, **more: object) -> None:
        print(f"gr-mlse {command}: warning: {message}", file=sys.stderr)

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
