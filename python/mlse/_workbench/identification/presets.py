# SPDX-License-Identifier: GPL-3.0-or-later
"""Tries the layouts that have presets on a signal."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..._receiver import Frame, receiver
from ...layout import Layout
from .. import names
from ..framing import Framing
from .baseband import Baseband

#: The longest preamble and interleaver of shortwave take 23,040 symbols together.
_SYMBOLS, _PACKET_SYMBOLS, _MARGIN = 26_000, 12_000, 64
#: A standard's symbol rate, in widths of a band that may hold it; and how far a clock is off.
_LOWEST_RATE, _HIGHEST_RATE, _CLOCK_ERROR = 0.6, 1.7, 0.012
#: Random data imitates a short training now and then. So the frames of a layout that has neither
#: a check nor a long preamble must hold this share of the signal's symbols, in this many
#: frames of one mode. Imitations come in any mode, so that one must also prevail by this share.
_LEAST_SHARE, _FEWEST_FRAMES, _PREVAILS = 0.06, 3, 2 / 3
#: The presets' own symbol rates. To build a shortwave layout takes longer than to rule it out.
_STANDARD_RATES = {
    "gsm-normal-burst": 13e6 / 48,
    "hfdl": 1800,
    **dict.fromkeys(("stanag-4285", "mil-std-188-110a", "stanag-4539"), 2400),
}


@dataclass(frozen=True)
class Match:
    """`rate` and `centre` are in cycles per sample of the baseband."""

    name: str
    layout: Layout
    inverted: bool
    rate: float
    centre: float
    frame: Frame


@functools.cache
def _preset(name: str) -> tuple[Layout, bool]:
    layout = names.LAYOUTS[name]()
    return layout, Framing.of(layout).checked


def rates_to_try(
    base: Baseband, sample_rate: float | None, rate: float | None, locked: str | None, wide: bool
) -> dict[str, float]:
    """Return the presets that may fit, with their rates, given the likeliest and what `locked`.

    If nothing locked, a `wide` search tries packets too, and any standard that fits the band.
    """
    rates, guesses = {}, wide and not locked
    for name in names.LAYOUTS:
        standard = _STANDARD_RATES.get(name)
        if standard is None and rate and (guesses or locked not in (None, "gmsk", "oqpsk")):
            rates[name] = rate
        elif standard and sample_rate:
            own = standard * base.step / sample_rate
            fits = guesses and _LOWEST_RATE < own / base.width < _HIGHEST_RATE
            if fits or (rate and math.isclose(own, rate, rel_tol=_CLOCK_ERROR)):
                rates[name] = own
    return rates


def match(base: Baseband, rates: dict[str, float], centre: float) -> Match | None:
    for inverted in (False, True):
        tried = (_trial(base, name, inverted, own, centre) for name, own in rates.items())
        if found := list(filter(None, tried)):
            return min(found, key=lambda each: (not each.frame.valid, -each.frame.snr_db))
    return None


def _trial(base: Baseband, name: str, inverted: bool, rate: float, centre: float) -> Match | None:
    if rate > 1 or abs(centre) > 0.5:
        return None
    (layout, checked), sign = _preset(name), -1 if inverted else 1
    first = max(0, int(base.bursts[0, 0] - _MARGIN / rate))
    samples = base.samples[first:][: round((_PACKET_SYMBOLS if checked else _SYMBOLS) / rate)]
    block = receiver(layout=layout, sps=1 / rate, carrier=sign * centre / rate, passes=1)
    frames = block.frames(samples.conj() if inverted else samples)
    frames = [frame for frame in frames if frame.locked and frame.valid is not False]
    if not (checked or layout.audio_carrier):
        heard = rate * np.sum(np.diff(np.minimum(base.bursts, first + len(samples))))
        modes = ([each for each in frames if each.choices == frame.choices] for frame in frames)
        count, frames = len(frames), max(modes, key=len, default=[])
        share = sum(len(frame.symbols) for frame in frames) / heard
        frames *= bool(
            share > _LEAST_SHARE and len(frames) >= max(_FEWEST_FRAMES, _PREVAILS * count)
        )
    if not frames:
        return None
    frame = max(frames, key=lambda frame: len(frame.symbols))
    measured = rate * (1 + 1e-6 * frame.clock_ppm), centre + sign * frame.cfo * rate
    is_here = abs(measured[1]) < base.width / 2  # The receiver's search reaches the neighbours.
    return Match(name, layout, inverted, *measured, frame) if is_here else None
