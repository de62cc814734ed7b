#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the AX.25 frames in a recording of 9600 baud G3RUH FSK, as amateur satellites send it.

The recording is a WAV file of an FM receiver's unfiltered audio. The signal has no training
sequence, so the receiver starts blind.
"""

import argparse
import binascii
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import mlse
from numpy.typing import NDArray

ADDRESS_LENGTH = 7
SHORTEST_FRAME = 2 * ADDRESS_LENGTH + 3  # Two addresses, the control octet and the check.


def receive(audio: NDArray[Any], sps: float) -> list[bytes]:
    """Return the frames that pass their check, without it."""
    symbols = mlse.receiver([-1, 1], None, sps=sps, input_type="float").equalize(audio)
    return list(deframe(line_decode(symbols)))


def line_decode(symbols: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Undo the scrambler 1 + x^12 + x^17 and NRZI, which also removes the unknown polarity."""
    levels = symbols[17:] ^ symbols[5:-12] ^ symbols[:-17]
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path, help="of stereo, the left channel is read")
    parser.add_argument(
        "--baud", type=float, default=9600, help="symbols per second (default: 9600)"
    )
    options = parser.parse_args()
    try:
        with mlse.open_capture(options.recording, format="wav") as capture:
            rate, audio = capture.sample_rate, np.atleast_2d(capture.read())[0].real
        if not 2 * options.baud <= rate <= 16 * options.baud:
            raise ValueError(
                f"{rate:g} Hz is not 2 to 16 samples per symbol; resample the recording"
            )
        frames = receive(audio, rate / options.baud)
    except (OSError, ValueError) as error:
        sys.exit(f"{parser.prog}: {error}")
    if not frames:
        sys.exit(f"{parser.prog}: no frame passed its check")
    for frame in frames:
        print(describe(frame))


if __name__ == "__main__":
    main()
