# SPDX-License-Identifier: GPL-3.0-or-later
"""Rates and frequencies in hertz, restated in samples and cycles per symbol."""

import math

from .. import _arguments


def rates(
    sps: float | None,
    sample_rate: float | None,
    symbol_rate: float | None,
    usual_rate: float | None = None,
) -> tuple[float, float | None]:
    """Return the samples per symbol, and the symbol rate if it is known. Any two give the third.

    `usual_rate` is a layout's symbol rate, which holds unless the others give one.
    """
    if usual_rate and symbol_rate is None and (sps is None or sample_rate is None):
        return rates(2 if sps is None and sample_rate is None else sps, sample_rate, usual_rate)
    if sample_rate is not None:
        sample_rate = _arguments.within(sample_rate, "sample_rate", 1e-9, 1e15)
    if symbol_rate is not None:
        symbol_rate = _arguments.within(symbol_rate, "symbol_rate", 1e-9, 1e15)
    if sps is not None:
        sps = _arguments.within(sps, "sps", 1, 4096)
    if sample_rate and symbol_rate:
        ratio = _arguments.within(sample_rate / symbol_rate, "sample_rate / symbol_rate", 1, 4096)
        if sps and not math.isclose(sps, ratio, rel_tol=1e-4):
            raise ValueError(f"sps is {sps:g}, but sample_rate / symbol_rate is {ratio:g}")
        return ratio, symbol_rate
    if sps:
        return sps, sample_rate / sps if sample_rate else symbol_rate
    if sample_rate or symbol_rate:
        raise ValueError("give sample_rate and symbol_rate together, or one of them with sps")
    return 2, None


def cycles(
    name: str,
    per_symbol: float | None,
    hertz: float | None,
    sps: float,
    symbol_rate: float | None,
    *,
    signed: bool,
) -> float | None:
    """Return the frequency that was given as `name`, or in hertz as `name`_hz."""
    if hertz is None:
        return _arguments.optional_real(per_symbol, name)
    if per_symbol:
        raise ValueError(f"give {name} or {name}_hz, not both")
    if symbol_rate is None:
        raise ValueError(f"{name}_hz needs a symbol_rate or a sample_rate")
    edge = sps * symbol_rate / 2 * (1 + 1e-12)
    about = f"{name}_hz, which is within half the sample rate,"
    found = _arguments.within(hertz, about, -edge if signed else 0, edge) / symbol_rate
    return min(max(found, -sps / 2), sps / 2)
