# SPDX-License-Identifier: GPL-3.0-or-later
"""STANAG 4539, which is appendix C of MIL-STD-188-110B: QAM in frames of 256 + 31 symbols."""

import functools

import numpy as np

from ._segments import Coded, Data, Delimited, Known, Layout, Repeat, Scrambled, Segment
from ._sequences import K7, bits_of, digits, eighths, modes, shift_register, three_quarters
from ._shortwave import END_WORD, NATO_PHASES, NATO_POINTS, voice_channel

_LENGTHS = (1, 3, 9, 18, 36, 72)
#: The interleaver's step, for each rate and length.
_STEPS = {
    3200: (97, 229, 805, 1393, 3281, 6985),
    4800: (145, 361, 1045, 2089, 5137, 10273),
    6400: (189, 481, 1393, 3281, 6985, 11141),
    8000: (201, 601, 1741, 3481, 8561, 14441),
    9600: (229, 805, 2089, 5137, 10273, 17329),
}
_PREAMBLE = digits(
    "15136131163773543664540 22260757407571610522623 60051422234062743372026"
    "44176206236743613746572 01114400577473541656646 34307134701433351114610"
    "60131417763007272026111 27753360533107110304073"
)
_PROBE = np.resize(digits("0000024604040642"), 31)
#: By the bits in a label: each label's I and Q, in millionths.
_QAM = {
    4: """
        866025,500000 500000,866025 1000000,0 258819,258819 -500000,866025 0,1000000
        -866025,500000 -258819,258819 500000,-866025 0,-1000000 866025,-500000
        258819,-258819 -866025,-500000 -500000,-866025 -1000000,0 -258819,-258819
    """,
    5: """
        866380,499386 984849,173415 499386,866380 173415,984849 520246,520246 520246,173415
        173415,520246 173415,173415 -866380,499386 -984849,173415 -499386,866380
        -173415,984849 -520246,520246 -520246,173415 -173415,520246 -173415,173415
        866380,-499386 984849,-173415 499386,-866380 173415,-984849 520246,-520246
        520246,-173415 173415,-520246 173415,-173415 -866380,-499386 -984849,-173415
        -499386,-866380 -173415,-984849 -520246,-520246 -520246,-173415 -173415,-520246
        -173415,-173415
    """,
    6: """
        1000000,0 822878,568218 821137,152996 932897,360142 0,-1000000 822878,-568218
        821137,-152996 932897,-360142 568218,822878 588429,588429 588429,117686
        588429,353057 568218,-822878 588429,-588429 588429,-117686 588429,-353057
        152996,821137 117686,588429 117686,117686 117686,353057 152996,-821137
        117686,-588429 117686,-117686 117686,-353057 360142,932897 353057,588429
        353057,117686 353057,353057 360142,-932897 353057,-588429 353057,-117686
        353057,-353057 0,1000000 -822878,568218 -821137,152996 -932897,360142 -1000000,0
        -822878,-568218 -821137,-152996 -932897,-360142 -568218,822878 -588429,588429
        -588429,117686 -588429,353057 -568218,-822878 -588429,-588429 -588429,-117686
        -588429,-353057 -152996,821137 -117686,588429 -117686,117686 -117686,353057
        -152996,-821137 -117686,-588429 -117686,-117686 -117686,-353057 -360142,932897
        -353057,588429 -353057,117686 -353057,353057 -360142,-932897 -353057,-588429
        -353057,-117686 -353057,-353057
    """,
}


def stanag_4539(rate: int | None = None, interleaver: int | None = None) -> Layout:
    """Return STANAG 4539.

    Args:
        rate: 3200, 4800, 6400, 8000 or 9600 bit/s.
        interleaver: Its length in frames: 1, 3, 9, 18, 36 or 72.
    """
    offered = [(each, length) for each in _STEPS for length in _LENGTHS]
    rest = modes(offered, _transmission, rate=rate, interleaver=interleaver)
    return voice_channel([Known(eighths(np.concatenate([_PREAMBLE, _PROBE]))), rest])


@functools.cache
def _frame(width: int) -> Scrambled:
    taken = max(width, 3)
    values = shift_register("100000000", (5, 9), 256 * taken).reshape(256, -1) @ 2 ** np.arange(
        taken
    )
    if width in NATO_POINTS:
        return Scrambled([Data(256, NATO_POINTS[width])], eighths(values))
    points = np.array(_QAM[width].replace(",", " ").split(), float).view(complex) / 1e6
    return Scrambled([Data(256, points)], xor=values)


def _transmission(rate: int, frames: int) -> list[Segment]:
    width, place = rate // 1600, _LENGTHS.index(frames)
    mode = np.array([bits_of(width - 1, 3), bits_of(place + 1, 3)])
    barkers = np.add.outer(np.take(NATO_PHASES[2], 2 * mode[0] + mode[1]), digits("0404004400000"))
    segments: list[Segment] = [Known(eighths([2, *barkers.flat, 6, *_PROBE + 4]))]
    probes = Known(eighths(_PROBE)), Known(eighths(_PROBE + 4))
    for count in range(1, 5):
        for sign in (*digits("11111110"), *mode.flat, *bits_of(count, 3), 0):
            segments += [_frame(width), probes[sign]]
    size = 256 * width * frames
    written = np.argsort(np.arange(size) * _STEPS[rate][place] % size)
    # The block's first six bits are coded last.
    order = (three_quarters(written) + 12) % (size * 3 // 2)
    coded = Coded([Repeat(segments, whole=False)], K7, order, size * 3 // 2, "tail_biting")
    return [Delimited([coded], end=END_WORD)]
