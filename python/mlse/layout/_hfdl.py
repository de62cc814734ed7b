# SPDX-License-Identifier: GPL-3.0-or-later
"""HFDL, the data link of aircraft on shortwave (ARINC 635): bursts of one or two slots."""

import numpy as np

from ._segments import Coded, Data, Known, Layout, Repeat, Scrambled, Segment
from ._sequences import K7, digits, modes, shift_register
from ._shortwave import MIL_POINTS, matrix_order, voice_channel

#: By how much a sequence of the preamble is rotated, to name each mode.
_ROTATIONS = {
    (300, 1): 72,
    (300, 2): 61,
    (600, 1): 82,
    (600, 2): 103,
    (1200, 1): 113,
    (1200, 2): 93,
    (1800, 1): 123,
    (1800, 2): 9,
}
_PROBE = 1 - 2 * digits("000100110101111")


def hfdl(rate: int | None = None, slots: int | None = None) -> Layout:
    """Return an HFDL burst. Its message is all the bits of the burst, with no check.

    Args:
        rate: 300, 600, 1200 or 1800 bit/s.
        slots: 1 or 2.
    """
    sync = 1 - 2 * shift_register("0101101", (1, 4, 6, 7), 127)
    rest = modes(list(_ROTATIONS), _burst, rate=rate, slots=slots)
    return voice_channel([Known(np.ones(448)), Known(np.tile(sync, 2)), rest], 1800, 1440)


def _burst(rate: int, slots: int) -> list[Segment]:
    name = np.roll(1 - 2 * shift_register("0111011", (1, 2, 3, 7), 127), -_ROTATIONS[rate, slots])
    width, frames = max(rate // 600, 1), 72 if slots == 1 else 168
    data, probe = Data(30, MIL_POINTS[width]), Known(_PROBE)
    turns = 1 - 2 * shift_register("000100110001101", (1, 15), 120).reshape(4, 30)
    body = Repeat([part for row in turns for part in (Scrambled([data], row), probe)], frames // 4)
    read = np.arange(30 * width * frames)
    order = matrix_order(40, 9, read // 40 - (17 if slots == 1 else 23) * read)
    return [
        Known(np.resize(name, 142)),
        Repeat([probe], 9),
        Coded([body], K7, order // (2 if rate == 300 else 1), ends="zero"),
    ]
