# SPDX-License-Identifier: GPL-3.0-or-later
"""The bursts and the channel codes of GSM's broadcast channels (3GPP TS 45.002 and 45.003).

The decoders take what is left of a burst without its training sequence, tail bits included, as one
soft value a bit. Positive means 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bits = NDArray[np.uint8]

SYMBOL_RATE = 1_625_000 / 6
BURST_LENGTH = 148
FRAME_LENGTH = 1250  # Symbols in the eight timeslots.
MULTIFRAME = 51  # Frames after which the broadcast channels repeat.
BCCH_FRAMES = (2, 3, 4, 5)  # Where a broadcast block lies in the multiframe.


class Burst(NamedTuple):
    """A kind of burst: its training bits, and how many bits come before them."""

    training: Bits
    offset: int


def _bits(number: int, count: int) -> Bits:
    return np.array([number >> shift & 1 for shift in reversed(range(count))], np.uint8)


SYNC_BURST = Burst(_bits(0xB962040F2D45761B, 64), 42)
#: On the broadcast channel, the last three bits of the cell's identity code choose among these.
NORMAL_BURSTS = [
    Burst(_bits(code, 26), 61)
    for code in (
        *(0x0970897, 0x0B778B7, 0x10EE90E, 0x11ED11E),
        *(0x06B906B, 0x13AC13A, 0x29F629F, 0x3BC4BBC),
    )
]

# Polynomials in D, as the powers that they hold.
_CONVOLUTIONAL = ((0, 3, 4), (0, 1, 3, 4))
_SYNC_PARITY = (10, 8, 6, 5, 4, 2, 0)
_FIRE_PARITY = (40, 26, 23, 17, 3, 0)


class Sync(NamedTuple):
    """What a synchronisation burst says: the base station's identity code and the frame number."""

    bsic: int
    frame_number: int


def decode_sync(soft: ArrayLike) -> Sync | None:
    """Decode a synchronisation burst's 84 values. Return None if it fails its check."""
    octets = _decode(np.asarray(soft)[3:-3], _SYNC_PARITY)
    if octets is None:
        return None
    # The frame number is sent as its superframe, and its places in two multiframes.
    superframe = (octets[0] & 3) << 9 | octets[1] << 1 | octets[2] >> 7
    of_26 = octets[2] >> 2 & 31
    of_51 = 10 * ((octets[2] & 3) << 1 | octets[3]) + 1
    if of_26 >= 26 or of_51 >= MULTIFRAME:
        return None
    return Sync(octets[0] >> 2, MULTIFRAME * (26 * superframe + (of_51 - of_26) % 26) + of_51)


def decode_block(soft: ArrayLike) -> bytes | None:
    """Decode four normal bursts, with or without tails, to 23 octets; None if the check fails."""
    middle = np.shape(soft)[1] // 2  # The two stealing flags meet there.
    data = np.asarray(soft)[:, middle + np.r_[-58:-1, 1:58]]
    k = np.arange(data.size)
    return _decode(data[k % 4, 2 * (49 * k % 57) + k // 4 % 2], _FIRE_PARITY)


def _decode(soft: NDArray[np.floating], parity: tuple[int, ...]) -> bytes | None:
    word = _viterbi(soft)[:-4]
    degree = parity[0]
    remainder = word.copy()
    for place in range(len(word) - degree):
        if remainder[place]:
            remainder[place + degree - np.array(parity)] ^= 1
    if not remainder[-degree:].all():
        return None
    return np.packbits(word[:-degree], bitorder="little").tobytes()


def _viterbi(soft: NDArray[np.floating]) -> Bits:
    """Decode the convolutional code, which starts and ends in state 0."""
    # A branch is the last five input bits, the newest in the lowest place.
    branches = np.arange(32)
    sent = [sum(branches >> power & 1 for power in powers) % 2 for powers in _CONVOLUTIONAL]
    scores = np.where(np.arange(16) == 0, 0.0, -np.inf)
    survivors = []
    for gains in np.reshape(soft, (-1, 2)) @ np.array(sent):
        arrivals = (np.repeat(scores, 2) + gains).reshape(2, 16)
        survivors.append(arrivals.argmax(axis=0))
        scores = arrivals.max(axis=0)
    state, bits = 0, []
    for oldest in reversed(survivors):
        bits.append(state & 1)
        state = (16 * oldest[state] + state) >> 1
    return np.array(bits[::-1], np.uint8)
