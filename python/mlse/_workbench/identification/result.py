# SPDX-License-Identifier: GPL-3.0-or-later
"""What `identify` returns, and its text."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from .. import names
from ..decoding.tuner import Array

_BURSTS_NAMED = 4


@dataclass(frozen=True, kw_only=True)
class Signal:
    """One signal. If the capture's sample rate is unknown, hertz are cycles per sample.

    Attributes:
        kind: "linear", "tone", "not linear" (its envelope is constant, as FM's) or "unknown".
        centre_hz: Its carrier, above the capture's centre; or the middle of its band.
        bandwidth_hz: Its width, 16 dB under its level or where it meets the noise.
        symbol_rate: None if nothing shows one.
        modulation: A name for `decode --constellation`, or None if the receiver did not lock.
        confidence: From 0 to 1, that the rate and the modulation are right.
        command: The `gr-mlse decode` command for it, or None.
        snr_db: Es/N0 if the receiver locked. Otherwise its power over the noise in its band.
        bursts: The first sample and the length of each. A steady signal has one.
        rotation: Radians that the transmitter adds at each symbol: π/2 for GMSK.
        staggered: Q lags I by half a symbol.
        inverted: Its spectrum is. Only a layout shows that.
        rolloff: That of the root-raised-cosine pulse that fits best.
        echoes: The delay in symbols and the gain in decibels of each path but the strongest.
        preamble: The indices of a word that recurs, up to the constellation's ambiguity.
        layout: The name of a preset whose frames it holds.
        choices: The mode of those frames.
    """

    kind: str
    centre_hz: float
    bandwidth_hz: float
    symbol_rate: float | None = None
    modulation: str | None = None
    confidence: float = 0.0
    command: str | None = None
    snr_db: float
    bursts: list[tuple[int, int]] = field(repr=False)
    rotation: float = 0.0
    staggered: bool = False
    inverted: bool = False
    rolloff: float | None = None
    echoes: list[tuple[float, float]] = field(default_factory=list)
    preamble: Array | None = field(default=None, repr=False)
    layout: str | None = None
    choices: dict[str, str | int] = field(default_factory=dict)
    #: Its power while it is on, and per hertz of its band.
    _power: float = field(default=0.0, repr=False)
    _level: float = field(default=0.0, repr=False)
    #: Options of `decode` without which the blind receiver locks on less of it.
    _hints: dict[str, float | None] = field(default_factory=dict, repr=False)
    #: For the picture: its samples, equalized if it locked; and the pulse response against symbols.
    _scatter: Array | None = field(default=None, repr=False)
    _first: Array | None = field(default=None, repr=False)
    _response: tuple[Array, Array] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Identification:
    """What `identify` found.

    Attributes:
        signals: The strongest comes first.
        sample_rate: In hertz, if it is known.
        start, samples: The first sample that was examined, and how many were.
        figure: The Matplotlib figure, if a plot was asked for.
    """

    signals: list[Signal]
    sample_rate: float | None
    start: int
    samples: int
    figure: Any = field(default=None, repr=False)

    def __str__(self) -> str:
        rate = self.sample_rate
        span = f"{self.samples} samples" + f" from sample {self.start} on" * bool(self.start)
        lines = [
            f"{span} at {quantity(rate, 'Hz')} ({self.samples / rate:.3g} s)" if rate else span
        ]
        for number, signal in enumerate(self.signals, 1):
            lines += ["", f"signal {number}: {summary(signal, rate)}"]
            lines += [f"  {key:<11}{text}" for key, text in _details(signal, self)]
        commands = [(k, s.command) for k, s in enumerate(self.signals, 1) if s.command]
        for number, command in reversed(commands):
            lines += ["", f"To decode signal {number}:", command]
        if not self.signals:
            lines.append("no signal stands above the noise")
        return "\n".join(lines)


def quantity(value: float, unit: str, digits: int = 6) -> str:
    power = min(3, max(0, int(math.log10(abs(value) or 1) - 1) // 3))
    return f"{float(f'{value / 1000**power:.{digits}g}'):.12g} {' kMG'[power].strip()}{unit}"


def frequency(value: float, rate: float | None, unit: str = "Hz", digits: int = 6) -> str:
    return quantity(value, unit, digits) if rate else f"{value:.{digits}g} cycles per sample"


def angle(radians: float) -> str:
    """Write it as `--rotation` takes it."""
    return f"pi/{Fraction(radians / math.pi).limit_denominator(16).denominator}"


def title(signal: Signal, rate: float | None) -> str:
    """Return what it is, in a few words."""
    what = {"not linear": "not a linear modulation", "linear": signal.modulation}
    name = signal.layout or what.get(signal.kind) or signal.kind
    if signal.rotation and signal.modulation != "gmsk" and not signal.layout:
        name = f"{angle(signal.rotation)}-{name}"
    if not signal.symbol_rate:
        return name
    speed = quantity(signal.symbol_rate, "Bd") if rate else f"{1 / signal.symbol_rate:.6g} sps"
    return f"{name}, {'perhaps ' * (not signal.command)}{speed}"


def summary(signal: Signal, rate: float | None) -> str:
    centre = round(signal.centre_hz, 3 - math.floor(math.log10(signal.bandwidth_hz))) + 0.0
    sure = f", confidence {signal.confidence:.2f}" * bool(signal.command)
    return f"{title(signal, rate)}, at {frequency(centre, rate, digits=9)}{sure}"


def _details(signal: Signal, found: Identification) -> Iterator[tuple[str, str]]:
    rate = found.sample_rate
    shape = f", roll-off about {signal.rolloff:g}" if signal.rolloff else ""
    yield "bandwidth", frequency(signal.bandwidth_hz, rate, digits=3) + shape
    yield "SNR", f"{signal.snr_db:.1f} dB " + ("(Es/N0)" if signal.command else "in its band")
    yield "bursts", _bursts(signal.bursts, found)
    if signal.echoes:
        paths = (f"{gain:.1f} dB at {delay:+.2f} symbols" for delay, gain in signal.echoes)
        yield "echoes", "; ".join(paths)
    if signal.preamble is not None:
        yield "preamble", _word(signal.preamble, signal.modulation or "")
    if signal.layout:
        mode = [f"{key} {value}" for key, value in signal.choices.items()]
        yield "layout", ", ".join([signal.layout, *mode, *["spectrum inverted"] * signal.inverted])


def _bursts(bursts: list[tuple[int, int]], found: Identification) -> str:
    if len(bursts) == 1 and bursts[0][1] > 0.95 * found.samples:
        return "none: it is steady"
    rate = found.sample_rate
    spans = [
        f"{first / rate:.4g} s for {count / rate:.3g} s" if rate else f"sample {first} for {count}"
        for first, count in bursts[:_BURSTS_NAMED]
    ]
    return f"{len(bursts)}: at {', '.join(spans)}{', and more' * (len(bursts) > len(spans))}"


def _word(indices: Array, modulation: str) -> str:
    """Write as many of its symbols as make whole hexadecimal digits, as `--training` takes them."""
    width = (len(names.modulation(modulation)[0]) - 1).bit_length()
    bits = np.unpackbits(indices[:, None], axis=1)[:, 8 - width :].ravel()
    digits = len(bits) // math.lcm(4, width) * math.lcm(4, width) // 4
    return f"{len(indices)} symbols, 0x{np.packbits(bits).tobytes().hex()[:digits].upper()}"
