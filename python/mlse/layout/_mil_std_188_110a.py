# SPDX-License-Identifier: GPL-3.0-or-later
"""The serial-tone waveform of MIL-STD-188-110A: a preamble that counts down, then blocks."""

import functools

import numpy as np

from ._segments import Choice, Coded, Data, Delimited, Known, Layout, Repeat, Scrambled, Segment
from ._sequences import K7, Integers, digits, eighths, modes, repeated_pairs
from ._shortwave import END_WORD, MIL_POINTS, matrix_order, voice_channel

#: The two values that name each mode.
_MODES = {
    (2400, "short"): (6, 4),
    (2400, "long"): (4, 4),
    (1200, "short"): (6, 5),
    (1200, "long"): (4, 5),
    (600, "short"): (6, 6),
    (600, "long"): (4, 6),
    (300, "short"): (6, 7),
    (300, "long"): (4, 7),
    (150, "short"): (7, 4),
    (150, "long"): (5, 4),
    (75, "short"): (7, 5),
    (75, "long"): (5, 5),
    (4800, "short"): (7, 6),
}
_PREAMBLE_TURNS = digits("74305150 22115743 50262162 00505266")


def mil_std_188_110a(rate: int | None = None, interleaver: str | None = None) -> Layout:
    """Return MIL-STD-188-110A. The receiver joins at any part of the preamble.

    Args:
        rate: 75, 150, 300, 600, 1200, 2400 or 4800 bit/s. The last has no code.
        interleaver: "short" or "long".
    """
    return voice_channel(
        [_sync(), modes(list(_MODES), _transmission, rate=rate, interleaver=interleaver)]
    )


def _walsh(value: int, length: int) -> Integers:
    return np.array([4 * (value & chip).bit_count() for chip in range(length)])


@functools.cache
def _preamble(*values: int) -> Known:
    return Known(eighths(np.concatenate([_walsh(value, 32) + _PREAMBLE_TURNS for value in values])))


def _sync() -> Known:
    return _preamble(0, 1, 3, 0, 1, 3, 1, 2, 0)


@functools.cache
def _data_turns() -> tuple[int, ...]:
    register, turns = 0xBAD, []
    for _ in range(160):
        for _ in range(8):
            carry, register = divmod(2 * register, 4096)
            register ^= 0x053 * carry
        turns.append(register % 8)
    return tuple(turns)


def _transmission(rate: int, interleaver: str) -> list[Segment]:
    size, mode = 11520 if interleaver == "long" else 1440, _MODES[rate, interleaver]
    countdown: list[Segment] = []
    for count in reversed(range(size // 480)):
        countdown += [
            _sync(),
            _preamble(*mode),
            _preamble(4 + count // 16, 4 + count // 4 % 4, 4 + count % 4, 0),
        ]
    joined = {count: countdown[-3 * count - 1 :] for count in reversed(range(size // 480))}
    block, bits = _spread_block(size) if rate == 75 else _probed_block(rate, size, mode)
    blocks: Segment = Repeat([Scrambled(block, eighths(_data_turns()))])
    if rate < 4800:
        rows, row_step, column_step = (
            (40, 9, 17) if rate > 75 else (20 if size > 1440 else 10, 7, 7)
        )
        read, times = np.arange(bits), max(600 // rate, 1) if rate > 75 else 1
        order = matrix_order(rows, row_step, read // rows - column_step * (read % rows))
        blocks = Coded([blocks], K7, repeated_pairs(order, times))
    flush = 144 if rate < 4800 else 0
    return [
        _preamble(*mode),
        Choice(joined, "count"),
        Delimited([blocks], end=END_WORD, flush=flush),
    ]


def _spread_block(size: int) -> tuple[list[Segment], int]:
    usual, last = (
        eighths([_walsh(value + added, 32) for value in (0, 1, 3, 2)]) for added in (0, 4)
    )
    return [Data(size // 32 - 1, usual), Data(1, last)], size // 16


def _probed_block(rate: int, size: int, mode: tuple[int, int]) -> tuple[list[Segment], int]:
    count, probe = (32, 16) if rate >= 2400 else (20, 20)
    width, rounds = min(max(rate // 600, 1), 3), size // (count + probe)
    data = Data(count, MIL_POINTS[width])
    block: list[Segment] = [Repeat([data, Known(np.ones(probe))], rounds - 2)]
    for value in mode:
        block += [data, Known(eighths(np.pad(_walsh(value, 16), (0, probe - 16))))]
    return block, rounds * count * width
