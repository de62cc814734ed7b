#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the AX.25 frames in a recording of a BPSK satellite.

The recording is a WAV file of a sideband receiver's audio, or of I and Q. The frames may be
G3RUH-scrambled or plain. The receiver starts blind, and follows the Doppler shift by itself.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from ax25_frames import deframe, describe, line_decode
from gnuradio import mlse
from numpy.typing import NDArray

USUAL_BAUDS = (9600, 1200, 4800, 2400)


def receive(
    samples: NDArray[Any], rate: float, baud: float, carrier: float | None = None
) -> list[bytes]:
    """Return the frames that pass their check, without it."""
    audio = np.isrealobj(samples)
    if carrier is None:  # Where operators tune a narrow signal, and a wide one.
        carrier = 0 if not audio else 1500 if baud <= 2400 else min(12_000, rate / 4)
    symbols = mlse.receiver(
        [-1, 1],
        None,
        sample_rate=rate,
        symbol_rate=baud,
        carrier_hz=carrier,
        input_type="float" if audio else "complex",
    ).equalize(samples)
    return max((list(deframe(line_decode(symbols, on))) for on in (True, False)), key=len)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--baud", type=float, help="(default: tries 1200, 2400, 4800 and 9600)")
    parser.add_argument(
        "--carrier",
        type=float,
        metavar="HZ",
        help="to within half the baud rate (default: 1500 up to 2400 Bd, else 12000; 0 for I/Q)",
    )
    parser.add_argument("--iq", action="store_true", help="the two channels are I and Q")
    options = parser.parse_args()
    try:
        with mlse.open_capture(options.recording, format="wav", iq=options.iq) as capture:
            rate, samples = capture.sample_rate, np.atleast_2d(capture.read())[0]
        bauds = (
            [b for b in USUAL_BAUDS if 2 * b <= rate] if options.baud is None else [options.baud]
        )
        found = [receive(samples, rate, baud, options.carrier) for baud in bauds]
    except (OSError, ValueError) as error:
        sys.exit(f"{parser.prog}: {error}")
    if not any(found):
        sys.exit(f"{parser.prog}: no frame passed its check; try --baud and --carrier")
    for frame in max(found, key=len):
        print(describe(frame))


if __name__ == "__main__":
    main()
