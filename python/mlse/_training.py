# SPDX-License-Identifier: GPL-3.0-or-later
"""A training sequence given as symbols, or as the bits that were sent."""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _output
from ._arguments import Constellation


def training_symbols(
    given: ArrayLike,
    constellation: Constellation,
    labels: ArrayLike | None = None,
    differential: bool = False,
) -> NDArray[np.complex64]:
    """Return the symbols. Text or bytes are bits, and become what Constellation Modulator sends.

    `labels` are the values of the points; None takes a constellation object's symbol map.
    """
    if isinstance(given, int):
        raise TypeError('training_sequence is one number; write hex in quotes, as "0x1ACFFC1D"')
    if not isinstance(given, str | bytes):
        return _arguments.complex_vector(given, "training_sequence")
    points = _arguments.points(constellation)
    indices = _values(_bits(given), len(points))
    if labels is None:
        labels = _output.point_labels(constellation, "llr")
    if labels is not None:
        if not np.array_equal(np.sort(labels), np.arange(len(points))):
            raise ValueError("a training_sequence of bits needs labels that name each point once")
        indices = np.argsort(labels)[indices]
    return points[np.cumsum(indices) % len(points) if differential else indices]


def _bits(given: str | bytes) -> NDArray[Any]:
    text = f"0x{given.hex()}" if isinstance(given, bytes) else re.sub(r"[\s_]", "", given.lower())
    if re.fullmatch(r"0x[0-9a-f]+", text):
        text = "".join(f"{int(digit, 16):04b}" for digit in text[2:])
    elif not re.fullmatch(r"(0b)?[01]+", text):
        raise ValueError(
            'a training_sequence in text must be bits, as "0110", or hex, as "0x1ACFFC1D", '
            f"not {given[:40]!r}"
        )
    return np.array(list(text.removeprefix("0b")), int)


def _values(bits: NDArray[Any], size: int) -> NDArray[Any]:
    width = size.bit_length() - 1
    if size < 2 or size != 2**width:
        raise ValueError(
            f"bits cannot choose among {size} points: give training_sequence as symbols"
        )
    if len(bits) % width:
        raise ValueError(f"training_sequence has {len(bits)} bits, and each symbol takes {width}")
    return bits.reshape(-1, width) @ 2 ** np.arange(width)[::-1]
