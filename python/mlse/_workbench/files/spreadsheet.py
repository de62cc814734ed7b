# SPDX-License-Identifier: GPL-3.0-or-later
"""Captures as columns of text, which oscilloscopes, spreadsheets and `numpy.savetxt` write."""

import csv
import io
import itertools
import json
import re
import statistics
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .samples import Capture, held_capture, read_whole
from .source import Source
from .text import REAL

_Kind = TypeVar("_Kind")

_FILLING = ' \t,;|"'
SUFFIXES = ("csv", "tsv", "txt")
#: Titles and settings may take this many lines.
_MOST_HEADINGS, _MOST_COLUMNS = 200, 40
_VALUE = re.compile(rf"\(?[+-]?(?:{REAL}|nan|inf)(?:[+-]{REAL}[ij]|[ij])?\)?", re.I | re.A)
_TIME = re.compile(r"^\W*(?:time\w*|t|seconds?|x|x-axis|in s)\b", re.I | re.M)
_UNIT = re.compile(r"(?<![a-z])([mu\xb5\u03bcnp])s(?:ec)?\b")
_IS_UNIT = re.compile(r"[(\[].*|-?|.?[vasw]|volts?|seconds?|sequence|units?|a\.?u\.?", re.I)
_UNITS = {"m": 1e-3, "u": 1e-6, "\xb5": 1e-6, "\u03bc": 1e-6, "n": 1e-9, "p": 1e-12}
_PARTS = (r"^\W*(?:i|re|real|in.?phase)(?![a-z])", r"^\W*(?:q|im|imag\w*|quadrature)(?![a-z])")
_INTERVAL = re.compile(r"(?:x ?|horizontal )?increment|sampl\w+ (?:interval|period)|dt", re.I)
_RATE = re.compile(r"sampl\w*[ _]?rate|fs", re.I)
_SETTING = re.compile(r"^[a-z ]{4,}$|[:=]|^(?:dt|fs)$", re.I)
#: Times that are rounded to a few digits may stray from an even grid by this many steps.
_ROUNDING = 0.51


def is_text(head: bytes) -> bool:
    return not re.search("[\0-\x08\x0e-\x19]", head.decode(json.detect_encoding(head), "replace"))


def open_spreadsheet(source: Source, recording: str | None) -> Capture:
    """Two columns are I and Q unless they have other names. Several others are channels."""
    content, name = read_whole(source, "a capture in text"), source.name
    text = content.decode(json.detect_encoding(content), "replace").replace("\u2212", "-")
    lines = text.rstrip("\x1a").splitlines()
    del content, text
    # Of a few lines in the second half, most are plain rows.
    later = [
        line for line in lines[len(lines) // 2 :: len(lines) // 40 + 1] if line.strip(_FILLING)
    ]
    delimiter = _commonest([_delimiter(line) for line in later], " ")
    used = list(_commonest([tuple(_numeric(_cells(line, delimiter))) for line in later], ()))
    head = [_cells(line, delimiter) for line in lines[: _MOST_HEADINGS + 2]]
    first = _first_row(head, used, name)
    table = _table(lines, first, used, delimiter, name)
    titles = [_title(head[:first], column) for column in used]
    _refuse_decimal_commas(lines[first : first + 1000], titles, delimiter, name)
    axes = [k for k, title in enumerate(titles) if _is_axis(table[k], title)]
    if len(axes) == len(table):
        raise ValueError(
            f"{name} has times or row numbers, but no column of plain numbers beside them"
        )
    rates = [*(_rate(table[k].real, titles[k], name) for k in axes), _stated_rate(head)]
    titles = [title for k, title in enumerate(titles) if k not in axes]
    rows = _channels(np.delete(table, axes, axis=0), titles, name, recording)
    return held_capture(name, rows, next(filter(None, rates), None))


def _commonest(values: list[_Kind], otherwise: _Kind) -> _Kind:
    return statistics.mode(values) if values else otherwise


def _delimiter(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "0", line).strip()
    return next((mark for mark in ";\t|," if mark in unquoted), " ")


def _is_row(line: str) -> bool:
    """A comment is none, but a spreadsheet's error such as #N/A is."""
    return bool(line.strip(_FILLING)) and (line[0] != "#" or line[1:3].isupper())


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line[:10_000].lstrip("#% ").split()) if delimiter == " " else line[:10_000]
    cells = next(
        csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True), []
    )
    return [cell.strip() for cell in cells]


def _numeric(cells: list[str]) -> list[int]:
    return [k for k, cell in enumerate(cells) if _VALUE.fullmatch(cell.replace(",", "."))]


def _first_row(head: list[list[str]], used: list[int], name: str) -> int:
    """The values start after the last heading. Some instruments put settings beside them."""
    rows = [k for k, cells in enumerate(head) if any(cells)]
    whole = [bool(used) and set(used) <= set(_numeric(head[k])) for k in rows]
    starts = [k for at, k in enumerate(rows) if all(whole[at : at + 3])]
    if not starts or len(used) > _MOST_COLUMNS:
        raise ValueError(f"{name} has no columns of numbers, with a row for each sample")
    for above in [k for k in rows if k < starts[0]][-1:]:
        cells = head[above]
        numbers = [k for k in _numeric(cells) if k in used]
        is_setting = _SETTING.search(cells[0]) or all(cells[k].isdigit() for k in numbers)
        if used[0] in numbers or not is_setting:
            return above  # It is a row with a fault, which will be named.
    return starts[0]


def _table(
    lines: list[str], first: int, used: list[int], delimiter: str, name: str
) -> NDArray[Any]:
    """Return a row for each of the columns `used`."""
    body = "\n".join(filter(_is_row, lines[first:]))
    if delimiter != ",":
        body = body.replace(",", ".")
    elif '"' in body:
        body = re.sub(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"', r"\1.\2", body)
    is_complex = bool(re.search(r"\d[ij]\b", lines[first]))
    body = re.sub(r"(?<=\d)i\b", "j", body) if is_complex else body
    layout: dict[str, Any] = {
        "delimiter": delimiter.strip(" ") or None,
        "usecols": used,
        "ndmin": 2,
    }
    try:
        kind = complex if is_complex else float
        return np.loadtxt(io.StringIO(body.replace('"', "")), kind, comments=None, **layout).T
    except ValueError as error:
        for number, line in enumerate(lines[first:], first + 1):
            cells = _cells(line, delimiter)
            if _is_row(line) and not set(used) <= set(_numeric(cells)):
                raise ValueError(
                    f"{name}, line {number}: {line[:60]!r} lacks a number in one of the "
                    f"{len(used)} columns that other lines have"
                ) from error
        raise ValueError(f"{name} has a value that cannot be read: {error}") from error


def _title(headings: list[list[str]], column: int) -> str:
    """Return what stands over a column, a line for each: its name, and perhaps its unit."""
    rows = [cells for cells in headings if any(cells)][-2:]
    if rows and not all(map(_IS_UNIT.fullmatch, rows[-1][:2])):
        rows = rows[-1:]
    return "\n".join(cells[column].lstrip("#% ") for cells in rows if len(cells) > column)


def _refuse_decimal_commas(lines: list[str], titles: list[str], delimiter: str, name: str) -> None:
    """One column with decimal commas looks like two of whole numbers."""
    halves = all(
        re.fullmatch(r"\s*(?:[-+]?\d+(?:,\d+(?:e[-+]?\d+)?)?)?\s*", x, re.I) for x in lines
    )
    odd = any(re.search(r"-0,|,0\d", line) for line in lines)
    if delimiter == "," and len(titles) == 2 and halves and (odd or (titles[0] and not titles[1])):
        raise ValueError(f"{name} seems to have decimal commas in one column; write points")


def _stated_rate(head: list[list[str]]) -> float | None:
    """A setting's value stands beside its name, or under it."""
    for cells, below in itertools.pairwise(head):
        for k, cell in enumerate(cells):
            label = re.sub(r"[:=]$| ?\((?:s|hz|sa/s)\)$", "", cell.lstrip("#% "), flags=re.I)
            is_rate = _RATE.fullmatch(label)
            beside = cells[k + 1 : k + 2] if any(cells[k + 1 : k + 2]) else below[k : k + 1]
            text = "".join(beside).replace(",", ".")
            value = float(text) if re.fullmatch(rf"\+?{REAL}", text, re.I) else 0
            if (is_rate or _INTERVAL.fullmatch(label)) and 1e-15 < value < 1e15:
                return value if is_rate else float(f"{1 / value:.9g}")
    return None


def _is_axis(values: NDArray[Any], title: str) -> bool:
    """Times and row numbers only rise, which a signal does not."""
    rises = len(values) > 2 and values[-1].real > values[0].real
    with np.errstate(invalid="ignore", over="ignore"):
        falls = np.mean(np.diff(values.real) < 0) if rises else 1
    return bool(falls < 0.01 or (rises and falls < 0.2 and _TIME.search(title)))


def _rate(times: NDArray[Any], title: str, name: str) -> float | None:
    """Return None if these only number the rows."""
    with np.errstate(all="ignore"):
        step, steps = (times[-1] - times[0]) / (len(times) - 1), np.diff(times)
        # Where times repeat, their last digit is coarser than the step.
        slack = _ROUNDING * step if steps.min() else max(step, np.quantile(steps, 0.999))
        odd = np.flatnonzero(
            ~(np.abs(steps - step) <= slack + step * (steps.min() > 0.4 * step) / 8)
        )
    if len(odd):
        raise ValueError(
            f"{name}: its times go from {times[odd[0]]:.12g} to {times[odd[0] + 1]:.12g}, "
            f"but their usual step is {np.median(steps):.6g}; samples must be evenly spaced"
        )
    unit = _UNIT.search(title)
    if step == 1 and not unit:
        return None
    return float(f"{1 / (step * (_UNITS[unit[1]] if unit else 1)):.9g}")


def _channels(
    table: NDArray[Any], titles: list[str], name: str, recording: str | None
) -> NDArray[Any]:
    if recording is not None:
        chosen = [
            k for k, title in enumerate(titles) if re.match(rf"{re.escape(recording)}(?!\w)", title)
        ]
        if len(chosen) != 1:
            raise ValueError(f"{name} has the columns {titles!s:.199}, not {recording!r:.40}")
        return table[chosen]
    parts = [
        [k for k, title in enumerate(titles) if re.search(p, title, re.I | re.M)] for p in _PARTS
    ]
    if len(table) == 2 and not all(titles):
        parts = [[0], [1]]
    if np.iscomplexobj(table) or not 0 < len(parts[0]) == len(parts[1]):
        return table
    with np.errstate(invalid="ignore"):
        return table[parts[0]] + 1j * table[parts[1]]
