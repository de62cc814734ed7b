# SPDX-License-Identifier: GPL-3.0-or-later
"""What the presets are made of."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._codes import convolutional
from ._segments import Choice, Segment

Integers = NDArray[np.int64]

K7 = convolutional(0o133, 0o171)
#: The coded bits that puncturing to rate 3/4 keeps, of each six.
_KEPT = np.array([0, 1, 2, 5])


def digits(text: str) -> Integers:
    return np.array(list(text.replace(" ", "")), np.int64)


def bits_of(value: int, width: int) -> Integers:
    return digits(f"{value:0{width}b}")


def shift_register(start: str, lags: Sequence[int], length: int) -> Integers:
    """Return bits that begin with `start`, and go on with the sum of those so far back."""
    bits = digits(start).tolist()
    for k in range(len(bits), length):
        bits.append(sum(bits[k - lag] for lag in lags) % 2)
    return np.array(bits)


def eighths(turns: ArrayLike) -> NDArray[np.complex128]:
    """Return the points that are so many eighths of a turn from 1."""
    return np.exp(0.25j * np.pi * np.asarray(turns)).round(12)


def three_quarters(places: Integers) -> Integers:
    """Return the coded bit at each place of a stream that is punctured to rate 3/4."""
    return places // 4 * 6 + _KEPT[places % 4]


def repeated_pairs(places: Integers, times: int) -> Integers:
    """Return the coded bit at each place of a stream that sends each pair so many times."""
    return 2 * (places // (2 * times)) + places % 2


def one_of(value: Any, name: str, options: Collection[Any]) -> Any:
    if isinstance(value, bool) or value not in list(options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return list(options)[list(options).index(value)]


def modes(
    offered: Sequence[tuple[Any, Any]], branch: Callable[[Any, Any], list[Segment]], **wanted: Any
) -> Choice:
    """Return a Choice within a Choice, over the pairs offered that have the two values wanted."""
    (outer, first), (inner, second) = wanted.items()
    if first is not None:
        one_of(first, outer, dict(offered))
        offered = [pair for pair in offered if pair[0] == first]
    if second is not None:
        about = inner if first is None else f"{inner}, at this {outer},"
        one_of(second, about, dict.fromkeys(pair[1] for pair in offered))
        offered = [pair for pair in offered if pair[1] == second]
    branches = {
        key: [Choice({b: branch(a, b) for a, b in offered if a == key}, inner)]
        for key in dict(offered)
    }
    return Choice(branches, outer)
