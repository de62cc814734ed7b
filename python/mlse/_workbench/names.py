# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns what is typed on a command line into constellations, layouts and block arguments."""

import ast
import inspect
import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _arguments, _simulate
from .. import layout as layouts
from .files.vectors import file_or_list

_MOST_POINTS = 256
#: The known-channel blocks take a response of up to this many symbols.
MOST_TAPS = 512
LAYOUTS: dict[str, Callable[..., layouts.Layout]] = {
    preset.__name__.replace("_", "-"): preset
    for preset in (
        layouts.packet,
        layouts.gnuradio_packet,
        layouts.gsm_normal_burst,
        layouts.stanag_4285,
        layouts.mil_std_188_110a,
        layouts.stanag_4539,
        layouts.hfdl,
    )
}


def constellation(given: _arguments.Constellation) -> NDArray[np.complex128]:
    """Take a name, a file or a list of points as text, or what a block would take."""
    if not isinstance(given, str):
        points = _arguments.points(given).astype(complex)
        if len(points) > _MOST_POINTS:
            raise ValueError(
                f"constellation takes at most {_MOST_POINTS} points, not {len(points)}"
            )
        return points
    name = re.sub(r"^(qam|pam|psk)[-_ ]?(\d+)", r"\2\1", given.lower().strip())
    name = re.sub(r"[_ ]gray$", "-gray", re.sub(r"^(\d+)[-_ ](?=[a-z])", r"\1", name))
    if name in _simulate.CONSTELLATIONS:
        return _simulate.points(name)
    return file_or_list(given, "constellation", ", ".join(_simulate.CONSTELLATIONS), _MOST_POINTS)


def modulation(given: _arguments.Constellation) -> tuple[NDArray[np.complex128], bool]:
    """Return a constellation's points, and whether its name says that they are staggered."""
    staggered = isinstance(given, str) and given.lower().strip() in ("oqpsk", "o-qpsk")
    return constellation("qpsk" if staggered else given), staggered


def layout(text: str | os.PathLike[str], **preset_arguments: Any) -> layouts.Layout:
    """Take a preset's name or a layout's file. An argument that is None keeps its default."""
    given = {key: value for key, value in preset_arguments.items() if value is not None}
    preset = LAYOUTS.get(text.lower().strip().replace("_", "-")) if isinstance(text, str) else None
    if preset is None and not os.path.exists(text):
        raise ValueError(f"the layout '{text}' is neither a file nor one of {', '.join(LAYOUTS)}")
    taken = list(inspect.signature(preset).parameters) if preset else []
    for key in given.keys() - taken:
        offered = f"it takes {', '.join(taken)}" if taken else "a file has no arguments"
        raise ValueError(f"the layout {text} takes no {key}; {offered}")
    return preset(**given) if preset else layouts.load(text)


def printable(name: str) -> str:
    """Escape control characters, and the bytes of a file's name that are not UTF-8."""
    name = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)


def keyword(text: str, owner: str) -> tuple[str, Any]:
    """Read "name=value", where the value is a Python literal or else a word."""
    name, equals, value = text.partition("=")
    if not equals or not name.strip().replace("-", "_").isidentifier():
        raise ValueError(f"{owner} takes options of the form name=value, not '{text:.40}'")
    try:
        return name.strip().replace("-", "_"), ast.literal_eval(value.strip())
    except (MemoryError, RecursionError):  # As Python's parser says that it is nested too deeply.
        raise ValueError(f"{owner}: the value of {name:.40} is too long or too deep") from None
    except (ValueError, TypeError, SyntaxError):
        return name.strip().replace("-", "_"), value.strip()
