#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the AX.25 frames in a recording of 9600 baud G3RUH FSK, as amateur satellites send it.

The recording is a WAV file of an FM receiver's unfiltered audio. The signal has no training
sequence, so the receiver starts blind.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from ax25_frames import deframe, describe, line_decode
from gnuradio import mlse
from numpy.typing import NDArray


def receive(audio: NDArray[Any], sps: float) -> list[bytes]:
    """Return the frames that pass their check, without it."""
    symbols = mlse.receiver([-1, 1], None, sps=sps, input_type="float").equalize(audio)
    return list(deframe(line_decode(symbols)))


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
        if not 0 < options.baud <= rate:
            raise ValueError(f"--baud must be above 0, and at most the recording's {rate:g} Hz")
        frames = receive(audio, rate / options.baud)
    except (OSError, ValueError) as error:
        sys.exit(f"{parser.prog}: {error}")
    if not frames:
        sys.exit(f"{parser.prog}: no frame passed its check")
    for frame in frames:
        print(describe(frame))


if __name__ == "__main__":
    main()
