# SPDX-License-Identifier: GPL-3.0-or-later
"""Frame layouts: plain data that the transmitter and the receiver share.

A layout is a list of segments. The presets are functions that return one, and a mode that is left
as None is found by the receiver.
"""

from ._codes import CRC16, CRC32, Code, Crc, convolutional
from ._file import load, save
from ._gsm import gsm_normal_burst
from ._hfdl import hfdl
from ._mil_std_188_110a import mil_std_188_110a
from ._packets import gnuradio_packet, packet
from ._segments import (
    Checked,
    Choice,
    Coded,
    Data,
    Delimited,
    Field,
    Header,
    Known,
    Layout,
    Repeat,
    Scrambled,
)
from ._stanag_4285 import stanag_4285
from ._stanag_4539 import stanag_4539

__all__ = [
    "CRC16",
    "CRC32",
    "Checked",
    "Choice",
    "Code",
    "Coded",
    "Crc",
    "Data",
    "Delimited",
    "Field",
    "Header",
    "Known",
    "Layout",
    "Repeat",
    "Scrambled",
    "convolutional",
    "gnuradio_packet",
    "gsm_normal_burst",
    "hfdl",
    "load",
    "mil_std_188_110a",
    "packet",
    "save",
    "stanag_4285",
    "stanag_4539",
]
