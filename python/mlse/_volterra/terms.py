# SPDX-License-Identifier: GPL-3.0-or-later
"""Lists of terms: every product on given lags."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import combinations_with_replacement, product

from .. import _arguments

#: A list may be longer than a block takes, for the caller to choose from.
_MOST_LISTED = 1 << 16


def volterra_terms(
    families: str | Iterable[str] = "x",
    *,
    forward: Iterable[float] = (),
    feedback: Iterable[int] = (),
) -> list[str]:
    """Return every distinct product of the given families on the given lags.

    A family is a pattern of up to three factors: "x" is linear, "x*" its conjugate, "xx" the
    squares and cross products, and "xxx*" what an amplifier makes. `forward` are lags of the input
    and `feedback` of past decisions, in symbols.
    """
    sides = (
        ("x", sorted({_arguments.real(lag, "each lag in forward") for lag in forward})),
        ("d", sorted({_arguments.integer(lag, "each lag in feedback") for lag in feedback})),
    )
    terms: list[str] = []
    for family in [families] if isinstance(families, str) else families:
        stars = _stars(family)
        plain, starred = stars.count(""), stars.count("*")
        for letter, lags in sides:
            count = math.prod(math.comb(len(lags) + n - 1, n) for n in (plain, starred) if n)
            if len(terms) + count > _MOST_LISTED:
                raise ValueError(f"that is over {_MOST_LISTED} terms, and a block takes 1024")
            for first, second in product(
                combinations_with_replacement(lags, plain),
                combinations_with_replacement(lags, starred),
            ):
                terms.append(_written(letter, "x" * plain + "x*" * starred, first + second))
    return list(dict.fromkeys(terms))


def listed(terms: str | Iterable[str]) -> list[str]:
    """Return each preset and term by itself. The kernel knows what they stand for."""
    if isinstance(terms, str):
        terms = terms.split(",")
    elif not isinstance(terms, Iterable):
        raise TypeError("terms must be a preset such as 'auto', or a list of terms")
    names = [_arguments.text(term, "each item of terms").strip() for term in terms]
    if not names or not all(names):
        raise ValueError("the number of terms must be 1 or more, and none may be blank")
    return names


def _stars(family: str) -> list[str]:
    """Return "*" or "" for each factor."""
    before, *stars = _arguments.text(family, "each family").split("x")
    if before or not 1 <= len(stars) <= 3 or not set(stars) <= {"", "*"}:
        raise ValueError(f"a family must be like 'x', 'x*', 'xx' or 'xxx*', not {family!r}")
    return stars


def _written(letter: str, family: str, lags: Iterable[float]) -> str:
    return " ".join(
        f"{letter}{star}[{lag:g}]" for star, lag in zip(_stars(family), lags, strict=True)
    )
