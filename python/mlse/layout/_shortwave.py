# SPDX-License-Identifier: GPL-3.0-or-later
"""What the serial-tone waveforms of shortwave share."""

import numpy as np

from ._segments import Layout, Segment
from ._sequences import Integers, bits_of, eighths

END_WORD = bits_of(0x4B65A5B2, 32)
#: By the bits in a label: each label's eighths of a turn.
NATO_PHASES = {1: (0, 4), 2: (0, 2, 6, 4), 3: (1, 0, 2, 3, 6, 7, 5, 4)}
NATO_POINTS = {width: eighths(phases) for width, phases in NATO_PHASES.items()}
MIL_POINTS = {**NATO_POINTS, 3: eighths([0, 1, 3, 2, 7, 6, 4, 5])}


def voice_channel(segments: list[Segment], baud: float = 2400, carrier: float = 1800) -> Layout:
    """The standards allow an offset of 75 Hz."""
    return Layout(
        segments,
        bit_order="little",
        symbol_rate=baud,
        rolloff=0.2,
        audio_carrier=carrier,
        usual_cfo=80 / baud,
    )


def matrix_order(rows: int, row_step: int, columns_read: Integers) -> Integers:
    """Return an interleaver's order, from the column of each bit read. Its rows are read in turn.

    Bit n is written to the column n // rows, and the row n * row_step % rows.
    """
    written_first = np.argsort(np.arange(rows) * row_step % rows)
    columns = np.mod(columns_read, len(columns_read) // rows)
    return columns * rows + np.resize(written_first, len(columns_read))
