# SPDX-License-Identifier: GPL-3.0-or-later
"""Our own packet format, and GNU Radio's. docs/packet-format.md specifies ours."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _arguments
from ._codes import CRC16, CRC32, Code, convolutional
from ._segments import (
    Checked,
    Choice,
    Coded,
    Data,
    Field,
    Header,
    Known,
    Layout,
    Repeat,
    Scrambled,
    Segment,
)
from ._sequences import K7, digits, eighths, one_of, shift_register, three_quarters
from ._settings import points_by_label

VERSION = 1
MODULATIONS = ("bpsk", "qpsk", "8psk", "16qam", "64qam")
CODES = ("none", "1/2", "3/4")
_GROUP, _PILOTS, _GROUPS, _BLOCK = 60, 4, 16, 4096


def packet(modulation: str = "qpsk", code: str | None = "1/2") -> Layout:
    """Return our own packet format, for up to 65,535 bytes.

    Its header names the modulation, the code and the length, so any packet layout receives all
    packets. The arguments are what the transmitter sends.

    Args:
        modulation: "bpsk", "qpsk", "8psk", "16qam" or "64qam".
        code: "1/2", "3/4" or None.
    """
    fields = [
        Field("version", 4, "constant", VERSION),
        Field(
            "modulation", 3, value=MODULATIONS.index(one_of(modulation, "modulation", MODULATIONS))
        ),
        Field(
            "code", 2, value=CODES.index(one_of("none" if code is None else code, "code", CODES))
        ),
        Field("more", 1),
        Field("number", 22, "counter"),
        Field("length", 16, "length"),
    ]
    preamble, header, guard, payload = _packet_parts()
    return Layout([preamble, Header([header, guard], fields), payload])


def _square(levels: Sequence[int]) -> NDArray[np.complex128]:
    """The first half of a label gives the real part."""
    points = np.add.outer(levels, 1j * np.array(levels)).ravel()
    return points / np.sqrt(np.mean(abs(points) ** 2))


@functools.cache
def _packet_parts() -> tuple[Segment, ...]:
    preamble = 1 - 2 * shift_register("1111111", (6, 7), 127)
    noise = shift_register("100101010000000", (14, 15), 6 * _GROUP * _GROUPS + 64)[64:]
    alphabets = (
        (eighths([0, 4]), 0),
        (_square([1, -1]), 0),
        (eighths([0, 1, 3, 2, 7, 6, 4, 5]), 0),
        (_square([1, 3, -1, -3]), 0b0100),
        (_square([1, 3, 7, 5, -1, -3, -7, -5]), 0b011011),
    )
    bodies = {}
    for name, (points, pilot) in zip(MODULATIONS, alphabets, strict=True):
        width, data = len(points).bit_length() - 1, Data(_GROUP, points)
        pilots = points[pilot] * preamble[7:][: _GROUPS * _PILOTS].reshape(-1, _PILOTS)
        groups = Repeat([part for row in pilots for part in (data, Known(row))], whole=False)
        labels = noise[: width * _GROUP * _GROUPS].reshape(-1, width) @ (
            1 << np.arange(width)[::-1]
        )
        bodies[name] = [Scrambled([groups], xor=labels)]
    body = [Choice(bodies, field="modulation")]
    places = np.arange(_BLOCK)
    order = (31 * places + 64 * places**2) % _BLOCK
    codes: dict[str, Sequence[Segment]] = {
        "none": body,
        "1/2": [Coded(body, K7, order, _BLOCK, "zero")],
        "3/4": [Coded(body, K7, three_quarters(order), _BLOCK * 3 // 2, "zero")],
    }
    header = [Scrambled([Data(140, [1, -1])], xor=noise[:140])]
    return (
        Known(preamble),
        Checked([Coded(header, K7, 27 * np.arange(140) % 140, ends="zero")], CRC16),
        Known([1, 1, -1, 1]),
        Checked([Choice(codes, field="code")], CRC32),
    )


def gnuradio_packet(
    *,
    header_constellation: Any = (-1, 1),
    payload_constellation: Any = None,
    access_code: str = f"{0xACDDA4E2F28C20FC:b}",
    header_repeats: int = 3,
    counter: bool = True,
    polys: Sequence[int] | None = (109, 79),
    k: int = 7,
    padding: bool = False,
) -> Layout:
    """Return what GNU Radio's `packet_tx` sends. The defaults are those of `packet_loopback_hier`.

    Args:
        header_constellation, payload_constellation: Objects, or the point of each value. None:
            `digital.psk_4()`.
        access_code: The header format's, as a string of 0 and 1.
        header_repeats: Of the header's repetition code. 1 for the dummy code.
        counter: `header_format_counter`. False for `header_format_default`.
        polys, k, padding: Of the payload's terminated convolutional code. `polys=None` for the
            dummy code.
    """
    if payload_constellation is None:
        payload_constellation = eighths([5, 7, 3, 1])
    header, payload = points_by_label(header_constellation), points_by_label(payload_constellation)
    width, payload_width = (max(len(points).bit_length() - 1, 1) for points in (header, payload))
    repeats = one_of(header_repeats, "header_repeats", range(1, 16))
    if not re.fullmatch("([01]{8}){1,8}", _arguments.text(access_code, "access_code")):
        raise ValueError("access_code must be 1 to 8 bytes, as a string of 0 and 1")
    body: Segment = Data(None, payload)
    scale, added = 1, 4
    if polys is not None:
        code, tail = _fec_code(polys, k), (k - 1) * len(polys)
        # The PDU encoder sends whole bytes, so without padding it drops some of the tail.
        spare = -tail % 8 if _arguments.flag(padding, "padding") else -(tail % 8)
        body = Coded([body], code, ends="zero", padding=spare)
        scale, added = len(polys), 4 * len(polys) + (tail + spare) // 8
    fields = [Field(name, 16, "length", added, scale) for name in ("length", "length_again")]
    if _arguments.flag(counter, "counter"):
        fields += [
            Field("bits_per_symbol", 16, value=payload_width),
            Field("counter", 16, "counter"),
        ]
    word, bits = np.repeat(digits(access_code), repeats), 16 * len(fields) * repeats
    if len(word) % width or bits % width:
        raise ValueError(
            "header_constellation must take the access code and the fields in whole symbols"
        )
    # Burst Shaper's phasing symbols.
    ramps = np.hanning(20) * (-1.0) ** np.arange(20)
    return Layout(
        [
            Known(ramps[:10]),
            Known(header[word.reshape(-1, width) @ (1 << np.arange(width)[::-1])]),
            Header([Coded([Data(bits // width, header)], None, [0] * repeats)], fields),
            Checked([body], CRC32),
            Known(ramps[10:]),
        ]
    )


def _fec_code(polys: Sequence[int], k: int) -> Code:
    """In gr-fec the lowest bit takes the newest input, and a negative polynomial inverts."""
    k = one_of(k, "k", range(2, 13))
    signed = _arguments.integer_vector(polys, "polys", 1 - 2**k, 2**k - 1)
    code = convolutional(*(int(f"{abs(poly):0{k}b}"[::-1], 2) for poly in signed))
    inverted = (signed < 0) @ (1 << np.arange(len(signed))[::-1])
    return Code(code.next_state, np.asarray(code.outputs) ^ inverted, 1, len(signed))
