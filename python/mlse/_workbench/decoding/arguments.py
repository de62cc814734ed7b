# SPDX-License-Identifier: GPL-3.0-or-later
"""Restates the arguments of `decode_capture` in the terms of a run."""

import math
from typing import Any

from ... import _arguments
from ...layout import Layout
from .. import names
from ..files.samples import Capture
from ..framing import usual_sps
from .symbols import points_of
from .tuner import Array

_MOST_ANTENNAS = {"receiver": 8, "volterra_dfe": 1, "asa_detector": math.inf}


def rates(
    sps: float | None,
    sample_rate: float | None,
    symbol_rate: float | None,
    block: str,
    capture: Capture,
    layout: Layout | None = None,
) -> tuple[float, float | None]:
    """Return the samples per symbol, and the sample rate if it is known."""
    for key, value in {"sps": sps, "sample_rate": sample_rate, "symbol_rate": symbol_rate}.items():
        if value is not None and not 0 < _arguments.real(value, key) < math.inf:
            raise ValueError(f"{key} must be above 0, not {value}")
    if not (sps or (symbol_rate and (sample_rate or capture.sample_rate))):
        sps = capture._sps
    if layout and not symbol_rate:
        known = sample_rate or capture.sample_rate
        symbol_rate = None if sps and known else layout.symbol_rate
        if not (sps or (known and symbol_rate)):
            sps = usual_sps(layout, capture.is_complex)
    if not (sps and symbol_rate and capture._rate_hint):
        sample_rate = sample_rate or capture.sample_rate
    if symbol_rate and sample_rate:
        if sps and not math.isclose(sps, sample_rate / symbol_rate, rel_tol=1e-4):
            raise ValueError(f"sps is {sps:g}, but the rates give {sample_rate / symbol_rate:g}")
        sps = sample_rate / symbol_rate
    elif symbol_rate:
        if not sps:
            raise ValueError(
                f"{capture.name} does not say its sample rate; give --sample-rate or --sps"
            )
        sample_rate = sps * symbol_rate
    sps = sps or (2 if block == "receiver" else 1)
    if not 1 <= sps <= 1e5:
        raise ValueError(f"a symbol must take from 1 to 100000 samples, not {sps:g}")
    return sps, sample_rate


def points_and_options(
    constellation: _arguments.Constellation,
    reference: Any,
    format: str,
    block: str,
    options: dict[str, Any],
) -> tuple[Array, dict[str, Any]]:
    """Return the points, and the block's options with those that their name implies."""
    if constellation is None and reference is None:
        raise TypeError("give a constellation or a layout; `identify` finds them")
    if constellation is None:
        return points_of(reference, format), options
    points, implied = names.modulation(constellation)
    if block == "volterra_dfe" and implied:
        raise ValueError(f"volterra_dfe cannot take {constellation}; use the receiver")
    if options.get("differential") and implied == names.modulation("gmsk")[1] and len(points) == 2:
        implied["labels"] = [1, 0]  # A symbol that repeats is the higher frequency, which is a 1.
    return points, implied | options


def refuse_beside_layout(given: dict[str, bool]) -> None:
    for name in filter(given.get, given):
        raise ValueError(f"a layout does not go with {name}: it gives messages, as bytes")


def at_rate(
    options: dict[str, Any], layout: Layout, symbol_rate: float, is_complex: bool
) -> dict[str, Any]:
    """Add the symbol rate, and for the sake of the advice the carrier that the block will take."""
    if layout.audio_carrier and not is_complex and "carrier_hz" not in options:
        options = {"carrier": layout.audio_carrier / symbol_rate} | options
    return options | {"symbol_rate": symbol_rate}


def rows_for(capture: Capture, channel: int | None, block: str) -> slice:
    """A block takes all channels as antennas, if it can take so many."""
    if channel is None and capture.channels <= _MOST_ANTENNAS[block]:
        return slice(0, capture.channels)
    row = capture._row(-1 if channel is None else channel)
    return slice(row, row + 1)


def cycles_per_sample(shift: float, rate: float | None) -> float:
    if _arguments.real(shift, "shift") == 0:
        return 0.0
    if rate is None and not abs(shift) <= 0.5:
        raise ValueError("a shift in hertz needs the sample rate; give --sample-rate")
    rate = rate or 1
    if not abs(shift) <= rate / 2:
        raise ValueError(
            f"shift is measured from the capture's centre, so it must be within {rate / 2:g} Hz "
            f"of 0, not {shift:g}"
        )
    return shift / rate
