# SPDX-License-Identifier: GPL-3.0-or-later
"""What `encode` and `decode` must both know of a layout, to carry a file in its frames."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..layout import Delimited, Field, Header, Layout
from ..layout._segments import Segment
from ..layout._settings import check, header_fields


@dataclass(frozen=True)
class Framing:
    """How a layout's frames bound, number and check their messages.

    Attributes:
        counter: The header field that numbers the frames.
        marks_end: The field `more` is 1 in each frame of a file but its last.
        checked: A message has a CRC.
        streams: It has neither a CRC nor a length, and lasts as long as it likes.
        pads: In the transmitter's mode, it comes back with the zeros that filled its frame.
    """

    counter: Field | None
    marks_end: bool
    checked: bool
    streams: bool
    pads: bool

    @classmethod
    def of(cls, layout: Layout) -> "Framing":
        facts, parts = check(layout), list(_first_branches(layout))
        headers = (part for part in parts if isinstance(part, Header))
        fields = [field for header in headers for field in header_fields(header.fields)]
        counter = next((field for field in fields if field.role == "counter"), None)
        more = any(field.name == "more" and field.role == "free" for field in fields)
        delimited = any(isinstance(part, Delimited) and part.end is not None for part in parts)
        return cls(
            counter=counter,
            marks_end=bool(counter and more),
            checked=facts["has_check"],
            streams=facts["open_ended"] and not (facts["has_check"] or facts["has_length"]),
            pads=not (facts["has_length"] or delimited),
        )


def usual_sps(layout: Layout, is_complex: bool) -> int:
    """Return the samples per symbol that both commands take when nothing gives a rate."""
    return 4 if layout.audio_carrier and not is_complex else 2


def _first_branches(segments: Sequence[Segment]) -> Iterator[Segment]:
    for part in segments:
        yield part
        branches = getattr(part, "branches", {}).values()
        yield from _first_branches(next(iter(branches), getattr(part, "segments", [])))
