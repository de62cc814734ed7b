# SPDX-License-Identifier: GPL-3.0-or-later
"""From detected symbols to AX.25 frames, for the two satellite examples."""

import binascii
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

ADDRESS_LENGTH = 7
SHORTEST_FRAME = 2 * ADDRESS_LENGTH + 3  # Two addresses, the control octet and the check.


def line_decode(symbols: NDArray[np.uint8], scrambled: bool = True) -> NDArray[np.uint8]:
    """Undo the scrambler 1 + x^12 + x^17 and NRZI, which also removes the unknown polarity."""
    levels = symbols[17:] ^ symbols[5:-12] ^ symbols[:-17] if scrambled else symbols
    return (levels[1:] == levels[:-1]).astype(np.uint8)


def deframe(bits: NDArray[np.uint8]) -> Iterator[bytes]:
    """Yield what lies between HDLC flags, if its frame check sequence is right."""
    # Two flags may share a zero.
    for body in re.split(b"0111111(?=0)", (bits + ord("0")).tobytes())[1:-1]:
        data = np.frombuffer(body[1:].replace(b"111110", b"11111"), np.uint8) & 1
        if len(data) % 8 == 0 and len(data) >= 8 * SHORTEST_FRAME:
            # In the order sent, the check is the complement of an ordinary CRC-16.
            sent = np.packbits(data).tobytes()
            if binascii.crc_hqx(sent[:-2], 0xFFFF) ^ int.from_bytes(sent[-2:], "big") == 0xFFFF:
                yield np.packbits(data[:-16], bitorder="little").tobytes()


def call_sign(address: bytes) -> str:
    name = re.sub(r"[^ -~]", "?", bytes(octet >> 1 for octet in address[:-1]).decode()).strip()
    station = address[-1] >> 1 & 15
    return f"{name}-{station}" if station else name


def describe(frame: bytes) -> str:
    destination, source = frame[:ADDRESS_LENGTH], frame[ADDRESS_LENGTH : 2 * ADDRESS_LENGTH]
    return f"{call_sign(source)} > {call_sign(destination)}  {len(frame)} bytes  {frame.hex()}"
