# SPDX-License-Identifier: GPL-3.0-or-later
"""STANAG 4285: frames of 256 symbols, with a convolutional interleaver."""

import numpy as np

from ._segments import Coded, Data, Delimited, Known, Layout, Repeat, Scrambled, Segment
from ._sequences import K7, bits_of, eighths, modes, repeated_pairs, shift_register
from ._shortwave import END_WORD, NATO_POINTS, voice_channel

_MODES = [
    *((rate, length) for rate in (1200, 2400, 600, 300, 150, 75) for length in ("long", "short")),
    *((rate, "none") for rate in (1200, 2400, 3600)),
]
_SYNC = Known(1 - 2 * shift_register("01011", (3, 5), 80))
_TURNS = eighths(shift_register("1" * 9, (5, 9), 3 * 176).reshape(-1, 3) @ [1, 2, 4])


def stanag_4285(rate: int | None = None, interleaver: str | None = None) -> Layout:
    """Return STANAG 4285. The receiver joins at any frame.

    Args:
        rate: 75, 150, 300, 600, 1200 or 2400 bit/s; with no code, 1200, 2400 or 3600.
        interleaver: "short" or "long"; or "none", which has no code either.
    """
    return voice_channel([modes(_MODES, _transmission, rate=rate, interleaver=interleaver)])


def _frames(width: int) -> Repeat:
    data, probe = Data(32, NATO_POINTS[width]), Known(np.ones(16))
    return Repeat([_SYNC, Scrambled([data, probe, data, probe, data, probe, data], _TURNS)])


def _transmission(rate: int, interleaver: str) -> list[Segment]:
    if interleaver == "none":
        return [_frames(rate // 1200)]
    times = max(600 // rate, 1)
    delay = max(rate // 600, 1) * (12 if interleaver == "long" else 1)
    rows = np.array([row for row in range(32) if rate < 2400 or row % 4 < 3])
    order = repeated_pairs(25 * rows % 32 - 32 * delay * rows, times)
    coded = Coded([_frames(min(max(rate // 600, 1), 3))], K7, order, 32 // times)
    # The zeros that empty the interleaver's longest row come on top of this flush.
    flush = 102 + 16 * delay * (32 - int(rows[-1])) // times
    return [Delimited([coded], bits_of(0x03873C3C, 32), END_WORD, flush)]
