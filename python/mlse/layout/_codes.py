# SPDX-License-Identifier: GPL-3.0-or-later
"""Codes and checks, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments


@dataclass(frozen=True, eq=False)
class Code:
    """An encoder of bits, with the tables of a `trellis.fsm`.

    Both tables are read at `state * 2**input_bits + input`. The highest bit is the earliest.
    """

    next_state: ArrayLike
    outputs: ArrayLike
    input_bits: int = 1
    output_bits: int = 2


@dataclass(frozen=True)
class Crc:
    """A cyclic redundancy check of up to 32 bits, with the parameters that catalogues give.

    It follows the bits that it covers: its low byte first if `reflected`, and else its high byte.
    """

    width: int
    polynomial: int
    initial: int = 0
    final_xor: int = 0
    reflected: bool = False


#: CRC-16/IBM-3740, which is also called CCITT-FALSE.
CRC16 = Crc(16, 0x1021, 0xFFFF)
#: The CRC of Ethernet and zlib.
CRC32 = Crc(32, 0x04C11DB7, 0xFFFFFFFF, 0xFFFFFFFF, reflected=True)


def convolutional(*generators: int) -> Code:
    """Return the code with one output for each generator, such as `convolutional(0o133, 0o171)`.

    The highest bit of the longest generator takes the newest input, as in `trellis.fsm`.
    """
    taps = _arguments.integer_vector(generators, "generators", 1, 4095)
    if not 1 <= len(taps) <= 8:
        raise ValueError(f"give 1 to 8 generators, not {len(taps)}")
    memory = int(taps.max()).bit_length() - 1
    registers = [bit << memory | state for state in range(1 << memory) for bit in (0, 1)]
    parities = [[(register & int(tap)).bit_count() & 1 for tap in taps] for register in registers]
    outputs = np.array(parities) @ (1 << np.arange(len(taps))[::-1])
    return Code(np.array(registers) >> 1, outputs, 1, len(taps))


def as_code(code: Any) -> Code:
    if code is None:
        return Code([0, 0], [0, 1], 1, 1)
    if isinstance(code, Code):
        return code
    if not all(hasattr(code, name) for name in ("I", "O", "NS", "OS")):
        raise TypeError(f"code must be a trellis.fsm or a Code, not this {type(code).__name__}")
    if code.I().bit_count() != 1 or code.O().bit_count() != 1:
        raise ValueError("code must take and give bits: its inputs and outputs number 2, 4, 8, ...")
    return Code(code.NS(), code.OS(), code.I().bit_length() - 1, code.O().bit_length() - 1)
