# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's PDUs as whole frames."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._stream import Message


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame's payload, and what the receiver measured on it.

    Attributes:
        symbols: The payload, as `output` says.
        start: The sample of the first training symbol's strongest path.
        locked: The training matched, and the signal held to the end.
        snr_db: Es/N0 at the channel's output.
        cfo: The carrier offset in cycles per symbol, not counting `rotation` or `carrier`.
        taps: The pulse response at `sps` samples per symbol, up to a delay and a phase.
        clock_ppm: How much faster than nominal the transmitter's symbol clock runs.
        detector: The detector that decided it.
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


def frames_of(messages: list[Message]) -> list[Frame]:
    """A long frame comes in parts, and the last has its measurements."""
    frames: list[list[Any]] = []
    for message in messages:
        if message.port == "pdus":
            if message.details["part"] == 0:
                frames.append([])
            frames[-1].append(message)
    measured = Frame.__annotations__.keys() - {"symbols"}
    return [
        Frame(
            np.concatenate([p.payload for p in parts]),
            **{k: parts[-1].details[k] for k in measured},
        )
        for parts in frames
    ]
