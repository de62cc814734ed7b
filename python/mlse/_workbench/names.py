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
_OTHER_NAMES = {
    **dict.fromkeys(("2psk", "2pam", "nrz"), "bpsk"),
    **dict.fromkeys(("4psk", "4qam"), "qpsk"),
    **{"4pam-gray": "4pam", "64qam": "64qam-gray", "msk": "gmsk", "offset qpsk": "oqpsk"},
}
#: The differential ones go round the circle, as GNU Radio's dqpsk and 8psk_natural do.
_WAVEFORMS: dict[str, tuple[Any, dict[str, Any]]] = {
    "oqpsk": ("qpsk", {"staggered": True}),
    "gmsk": ("bpsk", {"rotation": np.pi / 2}),
    "dbpsk": ("bpsk", {"differential": True}),
    "dqpsk": (1j ** (np.arange(4) + 0.5), {"differential": True, "labels": [0, 1, 3, 2]}),
    "d8psk": (1j ** (np.arange(8) / 2 + 0.25), {"differential": True}),
}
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
    if (name := _usual_name(given)) in _simulate.CONSTELLATIONS:
        return _simulate.points(name)
    return file_or_list(given, "constellation", ", ".join(_simulate.CONSTELLATIONS), _MOST_POINTS)


def modulation(given: _arguments.Constellation) -> tuple[NDArray[np.complex128], dict[str, Any]]:
    """Return a constellation's points, and the arguments of the receiver that its name implies."""
    name = _usual_name(given) if isinstance(given, str) else ""
    if name in _WAVEFORMS:
        return constellation(_WAVEFORMS[name][0]), dict(_WAVEFORMS[name][1])
    turned = re.fullmatch(r"(\d?)(?:pi|\u03c0)/([1-9]\d?)[-_ ]*(\d*[-_ ]?[a-z].*)", name)
    if turned and _usual_name(turned[3]) in (*_simulate.CONSTELLATIONS, *_WAVEFORMS):
        points, implied = modulation(turned[3])
        return points, implied | {"rotation": int(turned[1] or 1) * np.pi / int(turned[2])}
    return constellation(given), {}


def _usual_name(typed: str) -> str:
    """Write "QAM-16 Gray" as "16qam-gray", and the like."""
    name = re.sub(r"^(qam|pam|psk)[-_ ]?(\d+)", r"\2\1", typed.lower().strip())
    name = re.sub(r"[_ ]?(?<!-)gr[ae]y$", "-gray", re.sub(r"^(\d+|o)[-_ ](?=[a-z])", r"\1", name))
    return _OTHER_NAMES.get(name, name)


def preset(text: object) -> Callable[..., layouts.Layout] | None:
    """Letter case and punctuation do not matter, so "STANAG 4285" is a name."""
    plain = {re.sub(r"[-_ ]", "", name): make for name, make in LAYOUTS.items()}
    return plain.get(re.sub(r"[-_ ]", "", text.lower())) if isinstance(text, str) else None


def layout(text: str | os.PathLike[str], **preset_arguments: Any) -> layouts.Layout:
    """Take a preset's name or a layout's file. An argument that is None keeps its default."""
    given = {key: value for key, value in preset_arguments.items() if value is not None}
    make = preset(text)
    if make is None and not os.path.exists(text):
        raise ValueError(f"the layout '{text}' is neither a file nor one of {', '.join(LAYOUTS)}")
    taken = list(inspect.signature(make).parameters) if make else []
    for key in sorted(given.keys() - taken):
        offered = f"it takes {', '.join(taken)}" if taken else "a file has no arguments"
        raise ValueError(f"the layout {text} takes no {key}; {offered}")
    return make(**given) if make else layouts.load(text)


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
