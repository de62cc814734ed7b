# SPDX-License-Identifier: GPL-3.0-or-later
"""Lists of terms: the paper's sets, and every product on given lags."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement, product

from .. import _arguments

#: The families of the paper: W(0), W(11), W(12), W(2) and W(3).
_FAMILIES = ("xx*", "xxx*", "x*x*x", "xx", "xxx")

_MIXED_CUBICS = (
    *((k, k, k) for k in (-1, 0, 1)),
    *((a, a, b) for a, b in ((-1, 0), (0, -1), (0, 1), (1, 0))),
    *((a, b, a) for a, b in ((-1, 0), (0, -1), (0, 1), (1, 0))),
    (-1, 0, 1),
    (0, 1, -1),
    (-1, 1, 0),
)

#: The forward lags of Table I. Those of the feedback are 2 more.
_TABLE_I: dict[str, Sequence[tuple[int, ...]]] = {
    "xx*": tuple(product((-1, 0, 1), repeat=2)),
    "xxx*": _MIXED_CUBICS,
    "x*x*x": _MIXED_CUBICS,
    "xx": tuple(combinations_with_replacement((-1, 0, 1), 2)),
    "xxx": (
        *((k, k, k) for k in (-1, 0, 1)),
        *((a, a, b) for a, b in ((-1, 0), (0, -1), (0, 1), (1, 0))),
        (-1, 0, 1),
    ),
}

#: A list may be longer than a block takes, for the caller to choose from.
_MOST_LISTED = 1 << 16

PRESETS = ("auto", "linear", "dfe", "falconer", "falconer_74", "falconer_100", "falconer_46")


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


def expand(terms: str | Iterable[str], sps: float) -> tuple[list[str], bool]:
    """Return the terms with presets written out, and whether more are to be selected."""
    if isinstance(terms, str):
        terms = terms.split(",")
    elif not isinstance(terms, Iterable):
        raise TypeError(f"terms must be one of {', '.join(PRESETS)}, or a list of terms")
    names = [_arguments.text(term, "each item of terms").strip() for term in terms]
    if not names:
        raise ValueError("the number of terms must be 1 or more")
    listed = []
    for name in names:
        if name not in PRESETS and name not in ("1", "dc") and "[" not in name:
            raise ValueError(
                f"terms must be one of {', '.join(PRESETS)}, or a list of terms like 'x[0]', "
                f"not {name!r}"
            )
        if name != "auto":
            listed += _preset(name, sps) if name in PRESETS else [name]
    if "auto" in names and not listed:
        listed = _preset("dfe", sps)
    return listed, "auto" in names


def _preset(name: str, sps: float) -> list[str]:
    rate = 1 if sps == 1 or name.startswith("falconer") else 2
    if name == "linear":
        return volterra_terms(forward=(k / rate for k in range(-16 * rate, 15 * rate + 1)))
    terms = volterra_terms(
        forward=(k / rate for k in range(-12 * rate, 9 * rate + 1)), feedback=range(1, 11)
    )
    families = {
        "dfe": (),
        "falconer_74": ("xx*", "xxx*", "xx", "xxx"),
        "falconer_46": ("xx*", "xxx*"),
    }.get(name, _FAMILIES)
    for family in families:
        if name == "falconer_100":
            table, shift = [(k,) * len(_stars(family)) for k in range(-5, 5)], 6
        else:
            table, shift = list(_TABLE_I[family]), 2
        terms += [_written("x", family, lags) for lags in table]
        terms += [_written("d", family, [lag + shift for lag in lags]) for lags in table]
    return terms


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
