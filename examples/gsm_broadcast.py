#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print what a GSM cell broadcasts: its identity code, frame numbers and System Information.

The capture holds a base station's broadcast carrier as complex float32 samples, as GNU Radio's
File Sink writes them. Only the synchronisation and broadcast control channels are read.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gsm_coding as gsm
import numpy as np
from gnuradio import mlse
from numpy.typing import NDArray

# GMSK is close to BPSK that turns by a quarter cycle each symbol. The receiver learns the rest.
POINTS = np.array([1.0, -1.0])
ROTATION = math.pi / 2

SYSTEM_INFORMATION = {
    **{0x19: "1", 0x1A: "2", 0x02: "2bis", 0x03: "2ter", 0x07: "2quater"},
    **{0x1B: "3", 0x1C: "4", 0x04: "9", 0x00: "13"},
}


class Anchor(NamedTuple):
    """A synchronisation burst: the sample of its first bit, what it says and how it was heard."""

    start: float
    sync: gsm.Sync
    snr_db: float
    cfo: float


def burst_receiver(burst: gsm.Burst, sps: float, **options: Any) -> mlse.receiver:
    return mlse.receiver(
        POINTS,
        POINTS[burst.training],
        sps=sps,
        payload_length=gsm.BURST_LENGTH - len(burst.training),
        training_offset=burst.offset,
        rotation=ROTATION,
        **options,
    )


def find_anchors(samples: NDArray[Any], sps: float, **tuning: float) -> Iterator[Anchor]:
    """Search the whole capture for synchronisation bursts that pass their check."""
    for frame in burst_receiver(gsm.SYNC_BURST, sps, output="llr", **tuning).frames(samples):
        if sync := gsm.decode_sync(frame.symbols):
            yield Anchor(frame.start - gsm.SYNC_BURST.offset * sps, sync, frame.snr_db, frame.cfo)


def read_blocks(
    samples: NDArray[Any], sps: float, anchors: list[Anchor], **tuning: float
) -> Iterator[tuple[int, bytes | None]]:
    """Yield the frame number of each of one cell's broadcast blocks, and its content if sound."""
    code = anchors[0].sync.bsic % 8
    burst, layout = gsm.NORMAL_BURSTS[code], mlse.layout.gsm_normal_burst(code)
    # The anchors' long trainings measure the carrier better than a normal burst can.
    carrier = tuning.get("carrier", 0) + float(np.median([anchor.cfo for anchor in anchors]))
    receiver = mlse.receiver(layout=layout, sps=sps, output="llr", carrier=carrier, max_cfo=0)
    heard = np.array([anchor.sync.frame_number for anchor in anchors])
    multiframes = heard // gsm.MULTIFRAME
    for multiframe in np.union1d(multiframes, multiframes + 1):
        numbers = multiframe * gsm.MULTIFRAME + np.array(gsm.BCCH_FRAMES)
        # The nearest anchor leaves the least time for the two clocks to drift apart.
        anchor = anchors[np.argmin(np.abs(heard - numbers[0]))]
        starts = anchor.start + (numbers - anchor.sync.frame_number) * gsm.FRAME_LENGTH * sps
        if starts[0] >= 0 and starts[-1] + gsm.BURST_LENGTH * sps <= len(samples):
            first = max(0, int(starts[0] - gsm.BURST_LENGTH * sps))
            piece = samples[first : int(starts[-1] + 2 * gsm.BURST_LENGTH * sps)]
            frames = receiver.frames(piece, np.rint(starts + burst.offset * sps - first))
            yield numbers[0], gsm.decode_block([frame.symbols for frame in frames])


def describe(block: bytes) -> str:
    """Name a block, and read the cell's place in its network from type 3 (3GPP TS 44.018)."""
    if block[1] != 0x06 or block[2] not in SYSTEM_INFORMATION:
        return "other message"
    name = f"System Information {SYSTEM_INFORMATION[block[2]]}"
    if block[2] != 0x1B:
        return name
    digits = block[7:4:-1].hex()[::-1]  # Each octet holds its first digit in the low half.
    country, network = digits[:3], (digits[4:] + digits[3]).rstrip("f")
    cell, area = int.from_bytes(block[3:5], "big"), int.from_bytes(block[8:10], "big")
    return f"{name}: MCC {country}, MNC {network}, LAC {area}, cell {cell}"


def report(samples: NDArray[Any], sps: float, **tuning: float) -> Iterator[str]:
    anchors = list(find_anchors(samples, sps, **tuning))
    if not anchors:
        raise ValueError("no synchronisation burst found; check --rate, --offset and --max-offset")
    for bsic in sorted({anchor.sync.bsic for anchor in anchors}):
        cell = [anchor for anchor in anchors if anchor.sync.bsic == bsic]
        yield f"BSIC {bsic} (network colour {bsic // 8}, base station colour {bsic % 8})"
        for anchor in cell:
            quality = f"Es/N0 {anchor.snr_db:.1f} dB, {anchor.cfo * gsm.SYMBOL_RATE:+.0f} Hz"
            yield f"SCH  frame {anchor.sync.frame_number}  {quality}"
        for number, block in read_blocks(samples, sps, cell, **tuning):
            if block:
                yield f"BCCH frame {number}  {block.hex()}  {describe(block)}"
            else:
                print(f"the block in frame {number} failed its check", file=sys.stderr)


def load(path: Path) -> NDArray[np.complex64]:
    count = path.stat().st_size // np.dtype(np.complex64).itemsize
    if not count:
        raise ValueError(f"{path} holds no samples")
    return np.memmap(path, np.complex64, "r", shape=count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("capture", type=Path)
    parser.add_argument(
        "--rate",
        type=float,
        default=4 * gsm.SYMBOL_RATE,
        help="samples per second, from 541667 to 4333333 (default: 1083333, or 4 per symbol)",
    )
    parser.add_argument(
        "--offset", type=float, help="hertz from the capture's centre to the carrier (default: 0)"
    )
    parser.add_argument(
        "--max-offset", type=float, help="how far off that may be, in hertz (default: 5400)"
    )
    options = parser.parse_args()
    if not 2 <= options.rate / gsm.SYMBOL_RATE <= 16:
        sys.exit(
            f"{parser.prog}: --rate must give 2 to 16 samples per symbol; resample the capture"
        )
    if not abs(options.offset or 0) <= options.rate / 2:
        sys.exit(f"{parser.prog}: --offset must lie within half of --rate from the centre")
    if not 0 <= (options.max_offset or 0) <= gsm.SYMBOL_RATE / 4:
        sys.exit(f"{parser.prog}: --max-offset must be from 0 to {gsm.SYMBOL_RATE // 4:.0f} Hz")
    hertz = {"carrier": options.offset, "max_cfo": options.max_offset}
    tuning = {name: value / gsm.SYMBOL_RATE for name, value in hertz.items() if value is not None}
    try:
        for line in report(load(options.capture), options.rate / gsm.SYMBOL_RATE, **tuning):
            print(line)
    except (OSError, ValueError) as error:
        sys.exit(f"{parser.prog}: {error}")


if __name__ == "__main__":
    main()
