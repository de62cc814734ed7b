# SPDX-License-Identifier: GPL-3.0-or-later
"""The segments of a layout. They are checked when a block or a file takes them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ._codes import CRC32, Crc


class Segment:
    """A part of a frame."""

    def __repr__(self) -> str:
        """Short, since Companion shows it and a preset holds megabytes."""
        return f"{type(self).__name__}(...)"


@dataclass(frozen=True, eq=False, repr=False)
class Known(Segment):
    """Symbols that both ends know: training, pilots, probes and tails."""

    symbols: ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class Data(Segment):
    """Symbols that carry bits, the earliest as the highest of each label.

    Attributes:
        count: How many labels; a header field's name; or None, until the message ends.
        points: The point of each label, or a row of symbols for each; or a constellation object.
    """

    count: int | str | None
    points: Any


@dataclass(frozen=True, eq=False, repr=False)
class Repeat(Segment):
    """Segments that are sent again and again.

    Attributes:
        times: How often; a header field's name; or None, until the message or the signal ends.
        whole: The last round is filled with zeros. If False, it stops at the first data that has
            nothing to carry.
    """

    segments: Sequence[Segment]
    times: int | str | None = None
    whole: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class Choice(Segment):
    """One of several lists of segments. The transmitter takes the first, unless it is told.

    Attributes:
        branches: The segments under each name, which is a string or an integer.
        name: Its key in `choices`. None: "choice", then "choice2" and so on.
        field: The header field that selects the branch: an integer by its value, and a string by
            its place. None: the receiver takes the likeliest.
    """

    branches: Mapping[Any, Sequence[Segment]]
    name: str | None = None
    field: str | None = None


@dataclass(frozen=True)
class Field:
    """Some bits of a header, the highest first.

    Attributes:
        role: "free": the transmitter sends `value`, unless it is told another. "constant": a frame
            with another value is dropped. "counter": it counts frames, from `value`. "length": it
            holds `scale` times the message's bytes, plus `value`.
    """

    name: str
    width: int
    role: str = "free"
    value: int = 0
    scale: int = 1


@dataclass(frozen=True, eq=False, repr=False)
class Header(Segment):
    """Segments whose bits are fields, and no part of the message.

    `fields` is a list of `Field`, or a dictionary from names to widths.
    """

    segments: Sequence[Segment]
    fields: Sequence[Field] | Mapping[str, int]


@dataclass(frozen=True, eq=False, repr=False)
class Scrambled(Segment):
    """Multiplies each symbol by the next of `turns`, or XORs each label with the next of `xor`.

    Both are cyclic, and start afresh each time that this segment does.
    """

    segments: Sequence[Segment]
    turns: ArrayLike | None = None
    xor: ArrayLike | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Coded(Segment):
    """Segments whose data carries the output of a code.

    Attributes:
        code: A `trellis.fsm` or a `Code`. None: the bits themselves.
        order: Channel bit i of period p is coded bit `order[i] + p * advance`, which interleaves,
            punctures and repeats. A negative bit is 0. None: each in turn.
        advance: Coded bits in a period. None: as many as `order` spans.
        ends: "open"; "zero", for a tail of zeros; or "tail_biting", in each period.
        padding: Channel bits of 0 after a zero-ended message. If negative, its last are not sent.
    """

    segments: Sequence[Segment]
    code: Any
    order: ArrayLike | None = None
    advance: int | None = None
    ends: str = "open"
    padding: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Checked(Segment):
    """Segments whose last bits are a CRC of the others."""

    segments: Sequence[Segment]
    crc: Crc = CRC32


@dataclass(frozen=True, eq=False, repr=False)
class Delimited(Segment):
    """Segments in which the message lies between two words of bits, and `flush` zeros follow."""

    segments: Sequence[Segment]
    start: ArrayLike | None = None
    end: ArrayLike | None = None
    flush: int = 0


class Layout(list[Segment]):
    """A list of segments, with what else belongs to its waveform. A plain list serves too.

    Attributes:
        rotation: Radians that the transmitter adds at each symbol.
        bit_order: "big" sends each byte's highest bit first, and "little" its lowest.
        symbol_rate, rolloff: Defaults for the blocks.
        audio_carrier: Where the signal lies in real samples, in hertz. Complex ones are searched
            there too.
        usual_cfo: The offset that most signals are within, in cycles per symbol.
    """

    def __init__(
        self,
        segments: Iterable[Segment] = (),
        *,
        rotation: float = 0.0,
        bit_order: str = "big",
        symbol_rate: float | None = None,
        rolloff: float | None = None,
        audio_carrier: float | None = None,
        usual_cfo: float | None = None,
    ) -> None:
        super().__init__(segments)
        self.rotation, self.bit_order, self.usual_cfo = rotation, bit_order, usual_cfo
        self.symbol_rate, self.rolloff, self.audio_carrier = symbol_rate, rolloff, audio_carrier

    def __repr__(self) -> str:
        return f"Layout([{', '.join(type(each).__name__ for each in self)}])"


#: In the order of the kernel's `layout_segment::kind`.
KINDS = (Known, Data, Repeat, Choice, Header, Scrambled, Coded, Checked, Delimited)
