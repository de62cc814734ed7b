# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns what is typed on a command line into constellations, channels and block arguments."""

import ast
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _arguments, _simulate
from .files.vectors import file_or_list


def constellation(given: _arguments.Constellation) -> NDArray[np.complex128]:
    """Take a name, a file or a list of points as text, or what a block would take."""
    if not isinstance(given, str):
        return _arguments.points(given).astype(complex)
    name = re.sub(r"^(qam|pam|psk)(\d+)", r"\2\1", given.lower())
    if name in _simulate.CONSTELLATIONS:
        return _simulate.points(name)
    return file_or_list(given, "constellation", ", ".join(_simulate.CONSTELLATIONS))


def keyword(text: str, owner: str) -> tuple[str, Any]:
    """Read "name=value", where the value is a Python literal or else a word."""
    name, equals, value = text.partition("=")
    if not equals or not name.strip().replace("-", "_").isidentifier():
        raise ValueError(f"{owner} takes options of the form name=value, not '{text}'")
    try:
        return name.strip().replace("-", "_"), ast.literal_eval(value.strip())
    except (ValueError, SyntaxError):
        return name.strip().replace("-", "_"), value.strip()
