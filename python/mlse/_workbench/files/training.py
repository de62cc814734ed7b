# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a training sequence given as symbols, indices, bits or hexadecimal digits."""

import os
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _arguments
from ..._files import PathLike
from .. import names
from . import table, text, vectors

FORMATS = ("auto", "symbols", "indices", "bits", "hex")
_DIGITS = r"(?:0x)?[\da-f][\da-f_]*(?:u?l{0,2})|[\da-f]{2}(?::[\da-f]{2})+|[+-]+"
_TYPED = (
    r"(?:0[xXb][\da-fA-F_]+[ ,]*)+|(?:[\da-fA-F]{2}[ :]?){2,}|[-+(\[ ]*[\d.+-][-+\d\s.,;()\[\]eij]*"
)
#: Only words like these show that a file is a dump, whose columns mean nothing.
_DUMPED = re.compile(r"(?i)(?<![\w.+-])(?:0[xb]|[\de]*[a-df][\da-f]*\b|(?<!,)0\d+\b(?!\.))")


def read_training(
    path: PathLike, constellation: _arguments.Constellation, *, format: str = "auto"
) -> NDArray[np.complex128]:
    """Return the training symbols in a file, or in a string such as "0x1ACF", on the points' scale.

    A constellation given by name has unit mean power, which GNU Radio's objects need not have.
    `format` is "symbols", "indices", "bits" or "hex"; the last two are read most significant bit
    first. "auto" tells them apart, and raises ValueError for a file that could be two of them.
    """
    return training_and_format(path, constellation, format)[0]


def training_and_format(
    path: PathLike, constellation: _arguments.Constellation, format: str
) -> tuple[NDArray[np.complex128], str]:
    """Return what `read_training` does, and the format that it was taken to have."""
    _arguments.choice(format, "format", FORMATS)
    points = names.modulation(constellation)[0]
    typed = isinstance(path, str) and not os.path.exists(path) and re.fullmatch(_TYPED, path)
    content, name = (str(path), "the training") if typed else (vectors.load(path), str(path))
    asked = format
    if isinstance(content, str):
        run = text.the_list(content, name, vectors.MOST_VALUES, f"{text.NUMBER}|{_DIGITS}")
        flat = format == "hex" or (format != "symbols" and any(map(_DUMPED.search, run.lines[:99])))
        flat |= format in ("bits", "indices") and len(table.columns(run, flat)) == 2
        words = _words(table.columns(run, flat))
        if _all(r"[+-]+", words):
            signs = np.where(np.array(list("".join(words))) == "+", 1 + 0j, -1)
            return _on_scale(signs, points, name), "symbols"
        format = _format_of_words(words, len(points), name) if format == "auto" else format
        if format == "hex":
            return points[_indices_of_bits(_hex_bits(words, name), len(points), name)], format
        if format in ("bits", "indices") and (digits := _digit_runs(words, format, len(points))):
            content = np.array(digits, int)
        else:
            content = vectors.numbers(run, flat)
    if format != "bits":
        _check_length(len(content), name)
    if format == "auto":
        format = _format_of_values(content, points, name)
    if format == "symbols":
        return _on_scale(content, points, name, asked == "symbols"), format
    if format == "bits":
        return points[
            _indices_of_bits(_integers(content, 2, "bits", name), len(points), name)
        ], format
    return points[_integers(content, len(points), "indices", name)], format


def _words(columns: list[table.Cells]) -> list[str]:
    """Return the values without C's suffixes and separators; none if they come in two parts."""
    cells = " ".join(columns[0]).lower() if len(columns) == 1 and all(columns[0]) else ""
    return re.sub(r"(?<=\w)(?:_|u?l{0,2}\b)", "", cells).replace(":", " ").split()


def _all(pattern: str, words: list[str]) -> bool:
    return bool(words) and all(re.fullmatch(pattern, word, re.A) for word in words)


def _format_of_words(words: list[str], size: int, name: str) -> str:
    if _all("0b[01]+", words):
        _check_widths({len(word) for word in words}, name)
        return "bits"
    if _all("[01]+", words):
        if size > 2:
            raise _ambiguous(name, "only 0s and 1s", "bits or indices")
        return "bits"
    if _all(r"0x[\da-f]+", words):
        if len(words) > 1 and all(int(word, 16) < size for word in words):
            raise _ambiguous(name, f"hexadecimal values under {size}", "hex or indices")
        return "hex"
    if _all(r"[\da-f]+", words) and re.search("[a-f]", "".join(words)):
        return "hex"
    if _all(r"\d+", words) and any(len(word) > 3 for word in words):
        raise _ambiguous(name, "runs of digits", "hex or indices")
    return "auto"


def _format_of_values(values: NDArray[Any], points: NDArray[Any], name: str) -> str:
    size = len(points)
    if np.any(values.imag != 0) or np.any(values.real % 1 != 0):
        return "symbols"
    low, high = int(values.real.min()), int(values.real.max())
    if low == -1 and high > 1 and np.any(values == 0):
        raise _ambiguous(name, "-1 among counts from 0", "symbols, or indices with a stray -1")
    if low < 0:
        return "symbols"
    if high <= 1 and size > 2:
        raise _ambiguous(name, "only 0s and 1s", "bits or indices")
    if high < size:
        return "indices"
    if np.all(_misfit(values, points) < 1e-3):
        return "symbols"
    hint = "subtract 1 if they count from 1" if (low, high) == (1, size) else "is it hex?"
    raise ValueError(
        f"{name} holds integers up to {high:g}, but indices run from 0 to {size - 1} ({hint}); "
        "check the constellation, or give --training-format"
    )


def _ambiguous(name: str, content: str, readings: str) -> ValueError:
    return ValueError(
        f"{name} holds {content}, which could be {readings}; say which with --training-format"
    )


def _digit_runs(words: list[str], format: str, size: int) -> list[str]:
    """Return the values of words such as "0110" or "0x3"; none if they are plain numbers."""
    if format == "bits" and _all("(0b)?[01]+", words):
        return list("".join(word.removeprefix("0b") for word in words))
    if format == "indices" and _all(r"0x[\da-f]{1,2}", words):
        return [str(int(word, 16)) for word in words]
    if format == "indices" and size <= 10 and _all(r"\d+", words) and len(words[0]) > 2:
        return list("".join(words))
    return []


def _hex_bits(words: list[str], name: str) -> NDArray[Any]:
    if not _all(r"(0x)?[\da-f]+", words):
        raise ValueError(f"{name} is not text that holds only hexadecimal digits")
    digits = [word.removeprefix("0x") for word in words]
    _check_length(sum(map(len, digits)) // 2, name)
    width = max(map(len, digits))
    if len(digits) > 1 and (width == 2 or (words[0].startswith("0x") and width in (4, 8, 16))):
        digits = [word.zfill(len(word) + len(word) % 2) for word in digits]  # A zero was left off.
    ends_a_dump = len(digits[-1]) < len(digits[0]) and not words[-1].startswith("0x")
    _check_widths(set(map(len, digits[: -1 if ends_a_dump else None])), name)
    values = np.array([int(digit, 16) for digit in "".join(digits)], np.uint8)
    return np.unpackbits(values[:, None], axis=1)[:, 4:].ravel()


def _check_length(symbols: int, name: str) -> None:
    if symbols > vectors.MOST_VALUES:
        raise ValueError(
            f"{name} holds over {vectors.MOST_VALUES} symbols, the most for a training"
        )


def _check_widths(widths: set[int], name: str) -> None:
    if len(widths) > 1:
        raise ValueError(
            f"{name} has words of several lengths; remove any offsets, and write leading zeros"
        )


def _integers(values: NDArray[Any], limit: int, kind: str, name: str) -> NDArray[np.int64]:
    bad = np.flatnonzero(~np.isin(values, np.arange(limit)))
    if len(bad):
        value = np.real_if_close(values[bad[0]]).item()
        raise ValueError(
            f"{name}: value {bad[0] + 1} is {value:g}, but {kind} are 0 to {limit - 1}"
        )
    return values.real.astype(np.int64)


def _indices_of_bits(bits: NDArray[Any], size: int, name: str) -> NDArray[np.int64]:
    width = size.bit_length() - 1
    if size != 1 << width:
        raise ValueError(f"bits cannot name one of {size} points; give {name} as indices")
    _check_length(len(bits) // width, name)
    if len(bits) % width:
        raise ValueError(f"{name} holds {len(bits)} bits, which is no whole number of {width}s")
    return bits.reshape(-1, width) @ (1 << np.arange(width)[::-1])


def _misfit(values: NDArray[Any], points: NDArray[Any]) -> NDArray[Any]:
    """Return each value's distance to its nearest point, beside the largest point's size."""
    return np.abs(values[:4096, None] - points).min(axis=1) / np.abs(points).max()


def _on_scale(
    values: NDArray[Any], points: NDArray[Any], name: str, sure: bool = True
) -> NDArray[np.complex128]:
    """Scale symbols that were saved as, say, 1+1j. Those off the points keep a plausible size."""
    sent = values[np.abs(values) >= np.finfo(np.float32).tiny]
    if len(sent) == 0:
        raise ValueError(f"{name} holds only zeros")
    same_power = np.sqrt(np.mean(np.abs(points) ** 2) / np.mean(np.abs(sent) ** 2))
    rings = np.unique(np.abs(points).round(6)) / np.abs(sent).max()
    # PSK before QAM is usually sent at the data's mean power, and then lies on no point.
    is_level = np.ptp(np.abs(sent)) < 0.01 * np.abs(sent).max() and abs(same_power - 1) < 0.25
    if is_level and np.ptp(rings) > 0.01 * rings.max() and np.any(sent.view(float) % 1):
        return values
    for scale in [1, *sorted(rings[rings > 0], key=lambda ring: abs(ring - same_power))]:
        if np.all(_misfit(sent * scale, points) < 0.01):
            return values * scale
    # Whole numbers off the points are plainly symbols, and not indices or bits, only if PSK.
    is_psk = np.ptp(np.abs(sent)) == 0 and sent.view(float).min() < 0
    if not (sure or is_psk or np.any(sent.view(float) % 1)):
        raise _ambiguous(name, "whole numbers that lie on no point", "indices, bits or symbols")
    return values if 0.7 < same_power < 1.4 else values * same_power
