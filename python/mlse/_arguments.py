# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns what users pass into the types that the kernels take. The kernels check the values."""

import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: A GNU Radio constellation object, or a sequence of points.
Constellation = Any


def numeric(values: ArrayLike, name: str) -> NDArray[Any]:
    """Return the values as an array of numbers, of any shape, without a copy if possible."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a sequence of numbers, not {_described(values)}")
    return array


def complex_vector(values: ArrayLike, name: str) -> NDArray[np.complex64]:
    with np.errstate(over="ignore"):
        return _vector(values, name).astype(np.complex64)


def real_vector(values: ArrayLike, name: str) -> NDArray[np.float32]:
    array = _vector(values, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    with np.errstate(over="ignore"):
        return array.astype(np.float32)


def integer_vector(values: ArrayLike, name: str, low: int, high: int) -> NDArray[np.int64]:
    array = _vector(values, name)
    if array.dtype.kind == "c" or not np.all((array >= low) & (array <= high) & (array % 1 == 0)):
        raise ValueError(f"{name} must hold integers from {low} to {high}")
    return array.astype(np.int64)


def points(constellation: Constellation) -> NDArray[np.complex64]:
    """Return the points of a constellation object or of a sequence, at their own scale."""
    if callable(constellation):
        raise TypeError("constellation must be an object or a sequence, not a class: add ()")
    if hasattr(constellation, "points"):
        if constellation.dimensionality() != 1:
            raise ValueError("constellation must have dimensionality 1: one point a symbol")
        constellation = constellation.points()
    return complex_vector(constellation, "constellation")


def integer(value: object, name: str) -> int:
    """Accept 4.0 as well as 4, since a ratio of rates is a float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {_described(value)}")
    number = real(value, name)
    if not (abs(number) < 2**53 and number.is_integer()):
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(number)


def count(value: object, name: str) -> int:
    number = integer(value, name)
    if number < 0:
        raise ValueError(f"{name} must be 0 or more, not {number}")
    return number


def real(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {_described(value)}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large") from None


def within(value: object, name: str, low: float, high: float) -> float:
    number = real(value, name)
    if not low <= number <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {number:g}")
    return number


def flag(value: object, name: str) -> bool:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def optional_count(value: object, name: str) -> int | None:
    return None if value is None else count(value, name)


def optional_real(value: object, name: str) -> float | None:
    return None if value is None else real(value, name)


def text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {_described(value)}")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise ValueError(f"{name} must be valid Unicode, not {value!r}") from None
    return value


def choice(value: object, name: str, options: Collection[str]) -> str:
    if text(value, name) not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return str(value)


def gap_settings(gap_tags: object) -> dict[str, str]:
    """Return the kernel's event for each of these tags."""
    if isinstance(gap_tags, str) or not isinstance(gap_tags, Sequence):
        raise TypeError("gap_tags must be a list of tag keys")
    return {text(key, "each of gap_tags"): "gap" for key in gap_tags}


def trellis_size(states: int | None, partition: ArrayLike | None) -> dict[str, Any]:
    """Return the settings that size a reduced trellis. A partition takes the place of states."""
    if partition is None:
        return {"states": optional_count(states, "states")}
    depths = integer_vector(partition, "partition", 0, 8)
    # To the kernel an empty partition is none at all.
    return {"partition": np.array(depths if len(depths) else [0], np.int32)}


def _vector(values: ArrayLike, name: str) -> NDArray[Any]:
    array = numeric(values, name)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a one-dimensional sequence, not of shape {array.shape}")
    return array


def _described(value: object) -> str:
    return "None" if value is None else f"this {type(value).__name__}"
