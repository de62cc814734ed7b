# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a sequence of numbers, such as a channel's taps, from text or from a saved array."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._files import PathLike, read_limited
from . import arrays, raw, table, text

#: The most mebibytes in a file, and values in a text.
_MEBIBYTES, MOST_VALUES = 64, 1 << 20
_NUMBER = re.compile(text.NUMBER, re.I | re.A)


def read_taps(path: PathLike) -> NDArray[np.complex128]:
    """Return the one list of numbers in a text, .npy, .npz or .mat file.

    docs/decode.md has the forms. A file that could be read in two ways raises ValueError.
    """
    return _read(load(path), str(path), MOST_VALUES)


def file_or_list(given: PathLike, what: str, names: str, most: int) -> NDArray[np.complex128]:
    """Return up to `most` numbers from a file, or from the argument itself."""
    if os.path.exists(file_of(given)):
        name, content = str(given), load(given)
    elif re.match(r"[-+(\[ ]*\.?\d[-+\d\s.,;()\[\]eijEIJ]*$", str(given)):
        name, content = what, str(given)
    else:
        kinds = f", a list of numbers, or one of {names}" if names else " or a list of numbers"
        raise ValueError(f"{what} '{given!s:.99}' is not a file{kinds}")
    # A text also has titles, row numbers and two parts to a value.
    values = _read(content, name, min(MOST_VALUES, 16 * max(most, 4096)))
    if len(values) > most:
        raise ValueError(f"{name} holds {len(values)} values; {what} takes at most {most}")
    return values


def _read(content: str | NDArray[Any], name: str, most: int) -> NDArray[np.complex128]:
    return numbers(text.the_list(content, name, most)) if isinstance(content, str) else content


def file_of(given: PathLike) -> str:
    """Return the file in a name such as `link.npz:symbols`, which picks one of its arrays."""
    match = re.fullmatch(r"(.+\.(?:npz|mat)):[^:/]+", str(given), re.I)
    return match[1] if match and not os.path.exists(given) else str(given)


def load(path: PathLike) -> str | NDArray[np.complex128]:
    name = file_of(path)
    content = read_limited(name, _MEBIBYTES, "a list of symbols or taps")
    if (vector := arrays.saved_vector(content, name, str(path)[len(name) + 1 :])) is not None:
        return vector
    decoded = content.decode(json.detect_encoding(content), "replace")
    if re.search("[\0-\x08\x0e-\x19\x7f]", decoded[: 1 << 16]) or not re.search(
        "[ -~]|^\\s*$", decoded[:999]
    ):
        kind = "a capture" if raw.format_by_name(Path(path)) else "a binary file"
        raise ValueError(f"{name} is {kind}, not a list; give text, .npy, .npz or .mat (to v7)")
    return decoded


def numbers(run: text.Run, flat: bool = False) -> NDArray[np.complex128]:
    factor = 1.0
    if len(run.lines) > 1 and (common := re.fullmatch(rf"\s*({text.REAL})\s*\*\s*", run.lines[0])):
        factor = float(common[1])  # MATLAB prints it above the values.
        del run.lines[0], run.numbers[0]
    parts = [np.array([_number(c, run) for c in cells]) for cells in table.columns(run, flat)]
    if len(parts) == 2 and (parts[0].imag.any() or parts[1].imag.any()):
        raise ValueError(f"{run.source} has two columns of complex numbers; keep only one")
    with np.errstate(all="ignore"):
        return arrays.finite((parts[0] + 1j * sum(parts[1:])) * factor, run.source)


def _number(cell: str, run: text.Run) -> complex:
    if _NUMBER.fullmatch(cell):
        plain = cell.lower().replace("i", "j").replace("*", "").removesuffix("f")
        return complex(re.sub(r"j(.+)", r"\1j", plain) if "j" in plain[:-1] else plain)
    sought = re.escape(cell[:40]) or r"^\s*[,;|]|[,;|]\s*[,;|]"
    row = next((k for k, line in enumerate(run.lines) if re.search(sought, line)), 0)
    hint = "; save the file as UTF-8" * ("\ufffd" in cell)
    problem = f"{cell[:40]!r} is not a finite number{hint}"
    raise run.error(row, problem if cell else "a value is missing beside a delimiter")
