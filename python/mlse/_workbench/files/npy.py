# SPDX-License-Identifier: GPL-3.0-or-later
"""Captures saved by NumPy."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .encoding import Encoding
from .samples import PIECE, Capture, capture_of
from .source import Source

MAGIC = b"\x93NUMPY"
_MOST_CHANNELS = 16
_LONGEST_HEADER = 1 << 14


def open_npy(source: Source) -> Capture:
    """The long axis is time. A short one holds I and Q if it is two reals, or else channels."""
    shape, by_column, dtype = header(source)
    width = dtype.itemsize // (1 + (dtype.kind == "c"))
    if dtype.kind not in "iufc" or width > 8:
        raise ValueError(f"{source.name} holds {dtype}, not samples")
    axes = [size for size in (shape[::-1] if by_column else shape) if size != 1] or [1]
    rows = min(axes) if len(axes) > 1 else 1
    if len(axes) > 2 or not 0 < rows <= _MOST_CHANNELS:
        raise ValueError(f"{source.name} has the shape {shape}; give one long axis of samples")
    paired = rows == 2 and dtype.kind != "c"
    encoding = Encoding(
        kind=dtype.kind.replace("c", "f"),
        bits=8 * width,
        is_complex=paired or dtype.kind == "c",
        channels=1 if paired else rows,
        order=">" if dtype.byteorder == ">" else "<",
    )
    size = math.prod(axes) * dtype.itemsize
    if len(axes) == 1 or axes[1] == rows:
        return capture_of(source, encoding, [(source.position, min(size, 1 << 63))])
    if (source.left() or 0) < size:
        raise ValueError(f"{source.name} is truncated or piped, and its rows lie one after another")
    return Capture(
        name=source.name,
        is_complex=encoding.is_complex,
        channels=encoding.channels,
        length=axes[1],
        _pieces=_interleaved(source, encoding, dtype, *axes),
    )


def header(source: Source) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read up to the values. Return their shape, whether they lie by column, and their type."""
    formats: Any = np.lib.format
    head = io.BytesIO(source.peek(_LONGEST_HEADER))
    try:
        first = formats.read_magic(head) == (1, 0)
        read = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        shape, by_column, dtype = read(head)
    except Exception as error:  # NumPy's parser raises many kinds.
        raise ValueError(f"{source.name} has a damaged or truncated .npy header") from error
    if not all(0 <= size < 1 << 63 for size in shape):
        raise ValueError(f"{source.name} has a damaged .npy header: no array has its shape")
    source.go_to(head.tell())
    return shape, by_column, dtype


def _interleaved(
    source: Source, encoding: Encoding, dtype: np.dtype[Any], rows: int, length: int
) -> Iterator[NDArray[Any]]:
    for first in range(0, length, PIECE):
        count = min(PIECE, length - first)
        offsets = (source.position + (row * length + first) * dtype.itemsize for row in range(rows))
        parts = [np.fromfile(source.name, dtype, count, offset=offset) for offset in offsets]
        yield encoding.decode(np.stack(parts, axis=1).astype(dtype).tobytes())
