# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a sequence of numbers, such as a channel's taps, from text or a .npy file."""

import io
import math
import os
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._files import PathLike
from . import npy, text
from .source import Source
from .text import Row, Table

_LARGEST_FILE = 1 << 26

_REAL = re.compile(r"(?:.*[ _.])?(?:re|real|i|in-?phase)(?:[ _(].*)?")
_IMAGINARY = re.compile(r"(?:.*[ _.])?(?:im|imag|imaginary|q|quadrature)(?:[ _(].*)?")
_NOT_PARTS = re.compile(r"mag|abs|(?<!in)(?<!in-)phase|angle|db|delay|time")


def read_taps(path: PathLike) -> NDArray[np.complex128]:
    """Return the numbers in a text or .npy file, as people and their programs save them.

    docs/decode.md lists the forms. A file that could be read in two ways raises ValueError.
    """
    content = load(path)
    return table_values(content) if isinstance(content, Table) else content


def file_or_list(given: PathLike, what: str, names: str) -> NDArray[np.complex128]:
    """Return the numbers in a file, or in the argument itself."""
    if os.path.exists(given):
        return read_taps(given)
    if not re.match(r"[-+(\[ ]*\.?\d[-+\d\s.,;()\[\]eijEIJ]*$", str(given)):
        raise ValueError(f"{what} '{given}' is not a file, a list of numbers, or one of {names}")
    return table_values(text.parse(str(given), what))


def load(path: PathLike) -> Table | NDArray[np.complex128]:
    with open(path, "rb") as stream:
        raw = stream.read(_LARGEST_FILE + 1)
    if len(raw) > _LARGEST_FILE:
        raise ValueError(f"{path} is over 64 MiB, too large for a list of symbols or taps")
    if raw.startswith(npy.MAGIC):
        return _npy_values(Source(io.BytesIO(raw), str(path), len(raw)))
    return text.parse(text.decode(raw, str(path)), str(path))


def table_values(table: Table) -> NDArray[np.complex128]:
    columns = value_columns(table)
    values = _numbers(table, columns[0])
    if len(columns) == 2:
        imaginary = _numbers(table, columns[1])
        if values.imag.any() or imaginary.imag.any():
            raise ValueError(f"{table.name} has two columns of complex numbers; keep only one")
        values.imag = imaginary.real
    with np.errstate(all="ignore"):
        return _finite(values * table.factor, table.name)


def value_columns(table: Table) -> list[list[Row]]:
    """Return the cells of the values, or those of their real and of their imaginary parts."""
    has_parts = all(any(map(part.fullmatch, table.header)) for part in (_REAL, _IMAGINARY))
    rows = _without_idle_columns(table)
    width = len(rows[0].cells)
    if has_parts and all(len(row.cells) == 1 and _is_real(row.cells[0]) for row in rows):
        raise table.error(rows[0].line, "the header names two parts, but one column has no values")
    for row in rows:
        if "" in row.cells:
            raise table.error(row.line, "a value is missing beside a delimiter")
    named = _named_columns(table, width)
    if not named and (table.is_list or len(rows) == 1 or width > 3):
        _check_not_two_rows(table)
        return [rows]
    for row in rows:
        if len(row.cells) != width:
            if not named and width == 3 and row is rows[-1] and _counter(rows[:-1], 3) is None:
                return [rows]  # A list, three to a line.
            problem = f"{len(row.cells)} values, where line {rows[0].line} has {width}"
            raise table.error(row.line, problem)
    return [[Row(row.line, [row.cells[k]]) for row in rows] for k in named or _guess(table, width)]


def _is_real(cell: str) -> bool:
    return text.is_number(cell) and not re.search("[ij]", cell, re.I)


def _without_idle_columns(table: Table) -> list[Row]:
    """Drop a margin of empty cells and, under a header, the columns of remarks."""
    rows, width = table.rows, len(table.rows[0].cells)
    if len(rows) > 1 and all(len(row.cells) == width for row in rows):
        named = len(table.header) == width
        for k in reversed(range(width)):
            cells = [row.cells[k] for row in rows]
            remarks = named and not any(re.match(r"[-+.\dij]", cell) for cell in cells)
            if len(rows[0].cells) > 1 and (remarks or not any(cells)):
                for cells in [row.cells for row in rows] + [table.header] * named:
                    del cells[k]
    return rows


def _named_columns(table: Table, width: int) -> list[int]:
    """Return the columns that the header calls real and imaginary, if it does."""
    names = table.header[1:] if table.header[:1] == [""] else table.header
    if width < 2 or width - len(names) not in (0, 1):
        return []
    names = [""] * (width - len(names)) + names  # A column of row numbers often has no name.
    found = [[k for k, name in enumerate(names) if p.fullmatch(name)] for p in (_REAL, _IMAGINARY)]
    if all(found):
        return [columns[-1] for columns in found]
    counter = _counter(table.rows, 2)
    for column, name in enumerate(names):
        if _NOT_PARTS.search(name) and column != counter:
            raise ValueError(
                f"{table.name} has a column '{name:.40}'; give one value a line, or the columns "
                "'real' and 'imag'"
            )
    return [1 - counter] if width == 2 and counter is not None else []


def _guess(table: Table, width: int) -> list[int]:
    if width == 1:
        return [0]
    if (counter := _counter(table.rows, 3)) is not None:
        return [k for k in range(width) if k != counter]
    if width == 2 and _counter(table.rows, 2) != 0:
        return [0, 1]
    doubt = "has three columns" if width == 3 else "may number the rows in its first column"
    raise ValueError(f"{table.name} {doubt}; give one value a line, or the header 'real,imag'")


def _counter(rows: list[Row], least: int) -> int | None:
    """Return the column that numbers the rows, if there is one and there are `least` rows."""
    for k in range(min(len(row.cells) for row in rows) if len(rows) >= least else 0):
        values = [text.is_number(row.cells[k]) and text.to_number(row.cells[k]) for row in rows]
        if any(values == list(range(start, start + len(rows))) for start in (0, 1)):
            return k
    return None


def _check_not_two_rows(table: Table) -> None:
    rows = table.rows
    if table.is_list or len(rows) != 2 or len(rows[0].cells) != len(rows[1].cells):
        return
    cells = " ".join(rows[0].cells + rows[1].cells)
    if "." in cells and not re.search("[ij]", cells, re.I):
        raise ValueError(
            f"{table.name} has two rows of one length, which could be one list or real and "
            "imaginary parts; put all on one line, or use two columns"
        )


def _numbers(table: Table, rows: list[Row]) -> NDArray[np.complex128]:
    for row in rows:
        for cell in row.cells:
            if not text.is_number(cell):
                raise table.error(row.line, f"'{cell[:40]}' is not a finite number")
    return np.array([text.to_number(cell) for row in rows for cell in row.cells])


def _npy_values(source: Source) -> NDArray[np.complex128]:
    shape, by_column, dtype = npy.header(source)
    if dtype.kind not in "biufc":
        raise ValueError(f"{source.name} holds {dtype}, not numbers")
    axes = [size for size in shape if size != 1]
    paired = axes[1:] == [2] and dtype.kind != "c"
    if (len(axes) > 1 and not paired) or 0 in axes:
        raise ValueError(f"{source.name} has the shape {shape}; give a vector or two real columns")
    size = math.prod(axes) * dtype.itemsize
    if size > (source.left() or 0):
        raise ValueError(f"{source.name} is cut short: it holds fewer values than its header says")
    array = np.frombuffer(source.read(size), dtype)
    with np.errstate(all="ignore"):
        if paired:
            array = array.reshape(axes, order="F" if by_column else "C")
            array = array[:, 0] + 1j * array[:, 1]
        return _finite(array.astype(complex), source.name)


def _finite(values: NDArray[Any], name: str) -> NDArray[np.complex128]:
    """The kernels work in single precision."""
    fits = np.abs(values) <= np.finfo(np.float32).max
    if not np.all(fits):
        raise ValueError(f"{name}: value {np.argmin(fits) + 1} is not finite as a 32-bit float")
    return values
