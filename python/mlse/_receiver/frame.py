# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's PDUs as whole frames."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .. import _arguments
from .._stream import Stream

#: Whole seconds and a fraction, as in an `rx_time` tag.
Time = tuple[int, float]
Clock = Callable[[float], Time]


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame's payload, and what the receiver measured on it.

    Attributes:
        symbols: The payload, as `output` says.
        start: The sample of the first training symbol's strongest path.
        locked: Its timing, carrier and channel held, so it is as good as `error_estimate` says.
        snr_db: Es/N0 at the channel's output.
        cfo: The carrier offset in cycles per symbol, not counting `rotation` or `carrier`.
        taps: The pulse response at `sps` samples per symbol, up to a delay and a phase.
        clock_ppm: How much faster than nominal the transmitter's symbol clock runs.
        detector: The detector that decided it.
        cfo_rate: The carrier's drift, in cycles per symbol squared.
        error_estimate: The expected share of wrong bits in it, by the receiver's own evidence.
        rx_time: The time of its first symbol, if the samples have a time and a rate.
        choices: With a layout: the branch that each Choice took, and each header field.
        bits, data: With a layout: the message's bits, a byte each; and the message as bytes.
        valid: Whether the message's CRC holds. None if it has none.
        joined, cut_short: The message's start word was not heard; its end word was not.
    """

    symbols: NDArray[Any]
    start: int
    locked: bool
    snr_db: float
    cfo: float
    taps: NDArray[np.complex64]
    clock_ppm: float
    detector: str
    cfo_rate: float
    error_estimate: float
    rx_time: Time | None
    choices: dict[str, str | int] = field(default_factory=dict)
    bits: NDArray[np.uint8] | None = None
    data: bytes | None = None
    valid: bool | None = None
    joined: bool = False
    cut_short: bool = False


def clock(rx_time: Time | float | None, rx_rate: float | None) -> Clock | None:
    """Return a function that gives the time of a sample, if both are given."""
    if rx_time is None and rx_rate is None:
        return None
    rate = _arguments.within(rx_rate, "rx_rate", 1e-9, 1e15)
    parts = rx_time if isinstance(rx_time, tuple) and len(rx_time) == 2 else (0, rx_time)
    seconds = _arguments.count(parts[0], "the seconds of rx_time")
    fraction = _arguments.within(parts[1], "rx_time", 0, 2**53)

    def time_at(sample: float) -> Time:
        carry, rest = divmod(fraction % 1 + sample / rate, 1)
        return seconds + math.floor(fraction) + int(carry), rest

    return time_at


def frames_of(stream: Stream, time_at: Clock | None = None, item: DTypeLike = None) -> list[Frame]:
    """A long frame comes in parts, and the last has its measurements."""
    frames: list[list[Any]] = []
    for message in stream.messages:
        if message.port in ("pdus", "failed"):
            if message.details["part"] == 0:
                frames.append([])
            frames[-1].append(message)
    firsts = stream._frame_samples() if time_at else {}
    measured = Frame.__annotations__.keys() - {"symbols", "rx_time", "bits", "data"}

    def whole(parts: list[Any]) -> Frame:
        details = parts[-1].details
        known = {key: details[key] for key in measured & details.keys()}
        known["symbols"] = np.concatenate([part.payload for part in parts])
        if "bits" in details:
            known["data"] = known["symbols"].tobytes()
            known["bits"] = np.concatenate([part.details["bits"] for part in parts])
            known["symbols"] = np.concatenate([part.details["symbols"] for part in parts]).view(
                item
            )
        time = time_at(firsts.get(details["start"], details["start"])) if time_at else None
        return Frame(rx_time=time, **known)

    return list(map(whole, frames))
