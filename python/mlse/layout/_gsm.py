# SPDX-License-Identifier: GPL-3.0-or-later
"""GSM's normal burst, by 3GPP TS 45.002, section 5.2.3."""

import math

from ._segments import Choice, Data, Known, Layout
from ._sequences import digits, one_of

_TRAININGS = (
    "00100101110000100010010111",
    "00101101110111100010110111",
    "01000011101110100100001110",
    "01000111101101000100011110",
    "00011010111001000001101011",
    "01001110101100000100111010",
    "10100111110110001010011111",
    "11101111000100101110111100",
)


def gsm_normal_burst(training: int | None = None) -> Layout:
    """Return GSM's normal burst: 116 bits, the stealing flags among them.

    Args:
        training: The training sequence code, from 0 to 7. None: the receiver finds it.
    """
    codes = range(8) if training is None else [one_of(training, "training", range(8))]
    tail, half = Known([1, 1, 1]), Data(58, [1, -1])
    middle = Choice({code: [Known(1 - 2 * digits(_TRAININGS[code]))] for code in codes}, "training")
    return Layout([tail, half, middle, half, tail], rotation=math.pi / 2, symbol_rate=13e6 / 48)
