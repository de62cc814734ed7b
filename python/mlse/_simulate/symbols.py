# SPDX-License-Identifier: GPL-3.0-or-later
"""Constellations by name, and the errors in their labels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _arguments


def _stock(name: str) -> ArrayLike:
    from gnuradio import digital  # It takes longer to load than all of this package.

    return getattr(digital, f"constellation_{name}")().points()


def _gray_pam(size: int) -> NDArray[Any]:
    place = np.arange(size)
    return (2.0 * place - (size - 1))[np.argsort(place ^ place >> 1)]


def _gray_qam(side: int) -> NDArray[Any]:
    return np.add.outer(_gray_pam(side), 1j * _gray_pam(side)).ravel()


#: The first four are GNU Radio's own. The index is a Gray label in all but "16qam".
CONSTELLATIONS: dict[str, Callable[[], ArrayLike]] = {
    "bpsk": lambda: _stock("bpsk"),
    "qpsk": lambda: _stock("qpsk"),
    "8psk": lambda: _stock("8psk"),
    "16qam": lambda: _stock("16qam"),
    "4pam": lambda: _gray_pam(4),
    "16qam-gray": lambda: _gray_qam(4),
    "64qam-gray": lambda: _gray_qam(8),
}


def points(name: str) -> NDArray[np.complex128]:
    """Return a named constellation at unit power."""
    make = CONSTELLATIONS[_arguments.choice(name, "constellation", CONSTELLATIONS)]
    values = np.asarray(make(), complex)
    return values / np.sqrt(np.mean(np.abs(values) ** 2))


def bit_errors(sent: ArrayLike, decided: ArrayLike) -> NDArray[np.int64]:
    """Return the wrong bits in each label sent. A missing decision counts as label 0."""
    wrong = np.array(sent, np.uint8)
    got = np.asarray(decided, np.uint8)[: len(wrong)]
    wrong[: len(got)] ^= got
    return np.unpackbits(wrong[:, None], axis=1).sum(axis=1, dtype=np.int64)
