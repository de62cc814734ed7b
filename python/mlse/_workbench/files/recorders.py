# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples with the headers of GNU Radio's File Meta Sink, or with SDRangel's."""

import itertools
import math
import re
import struct
import zlib
from dataclasses import dataclass
from typing import Any

from .encoding import Encoding
from .samples import Capture, capture_of, warn
from .source import Source

#: The bytes of a File Meta header's standard dictionary, and the most that its extra one may have.
_STANDARD, _LONGEST_HEADER = 149, 1 << 24
#: The kind and bits of each of `gr_file_types`.
_TYPES = (("i", 8), ("i", 16), ("i", 32), ("i", 32), ("i", 64), ("f", 32), ("f", 64))
#: For each key, the tag that a serialized PMT of its value starts with, and the layout after it.
#: `pmt.deserialize_str` is not used, since it allocates whatever a damaged length asks for.
_FIELDS = {
    "strt": (b"\x0b", ">Q"),
    "bytes": (b"\x0b", ">Q"),
    "size": (b"\x03", ">i"),
    "type": (b"\x03", ">i"),
    "cplx": (b"", "?"),  # The tag itself: 0 is true.
    "rx_rate": (b"\x04", ">d"),
    "rx_time": (b"\x0c\0\0\0\2\x0b", ">Qxd"),
    "rx_freq": (b"\x04", ">d"),
}


@dataclass
class _Segment:
    offset: int
    size: int
    encoding: Encoding
    rate: float
    time: tuple[int, float]
    frequency: float


def is_sdriq(head: bytes) -> bool:
    return len(head) >= 32 and zlib.crc32(head[:28]) == int.from_bytes(head[28:32], "little")


def open_sdriq(source: Source) -> Capture:
    rate, frequency, _, bits = struct.unpack("<IQQI8x", source.read(32))
    if bits not in (16, 24):
        raise ValueError(f"{source.name} has samples of {bits} bits, where SDRangel has 16 or 24")
    encoding = Encoding("i", 16, True) if bits == 16 else Encoding("i", 32, True, gain=256)
    return capture_of(source, encoding, [(32, None)], rate, {0: frequency})


def is_file_meta(head: bytes) -> bool:
    return bool(
        re.match(rb"\x09\x07\x02\x00[\x04-\x07](strt|bytes|version|rx_|size|type|cplx)", head)
    )


def open_file_meta(source: Source, headers: Source) -> Capture:
    """`headers` is `source` itself, unless they are detached. A vector's items are channels."""
    if source.size is None:
        raise ValueError("a File Meta Sink's recording cannot be piped; name the file")
    segments = [segment for segment in _segments(source, headers) if segment.size]
    if not segments:
        raise ValueError(f"{source.name} holds no samples")
    first = segments[0]
    if any(segment.encoding != first.encoding for segment in segments):
        raise ValueError(f"{headers.name} is damaged: its segments differ in type")
    if any(segment.rate != first.rate for segment in segments):
        warn(f"{source.name} changes its sample rate; all of it is read at {first.rate:g}")
    start, anchor, since = 0, first, 0
    tunings, breaks = {0: first.frequency}, []
    for before, after in itertools.pairwise(segments):
        count = before.size // first.encoding.stride
        start, since = start + count, since + count
        # At a tag of another key the sink repeats the last time, and counts on from that.
        counted = _follows(before, after, 0) or _follows(before, after, count)
        jumped = not counted and not _follows(anchor, after, since)
        if not counted:
            anchor, since = after, 0
        if jumped or (after.rate, after.frequency) != (before.rate, before.frequency):
            tunings[start] = after.frequency
            breaks.append(start)
    stretches = [(segment.offset, segment.size) for segment in segments]
    capture = capture_of(source, first.encoding, stretches, first.rate, tunings)
    capture.breaks = tuple(breaks)
    return capture


def _follows(before: _Segment, after: _Segment, count: int) -> bool:
    seconds = (after.time[0] - before.time[0]) + (after.time[1] - before.time[1])
    return not before.rate or abs(seconds * before.rate - count) <= 0.5


def _segments(source: Source, headers: Source) -> list[_Segment]:
    segments, total, end = [], source.size or 0, 0
    while end < total and (segment := _header(headers)):
        segment.offset = headers.position if headers is source else end
        end = segment.offset + segment.size
        segments.append(segment)
        source.go_to(end)
    if not segments:
        raise ValueError(f"{headers.name} has a damaged or truncated File Meta header")
    # The sink puts a segment's size in when it ends, so one that was killed leaves a 0.
    if end < total and (headers is not source or not segments[-1].size):
        warn(f"{source.name} was never closed by its recorder; reading it to its end")
        segments[-1].size = total - segments[-1].offset
    elif end < total:
        warn(f"{source.name} is truncated or damaged at byte {end}; the rest is left out")
    return segments


def _header(headers: Source) -> _Segment | None:
    """Read one header, if a sound one is next."""
    standard = headers.peek(_STANDARD)
    try:
        (length,), (size,), (item,), (code,), (is_real,), (rate,), time = (
            _field(standard, key) for key in _FIELDS if key != "rx_freq"
        )
        kind, bits = _TYPES[code]
    except (ValueError, IndexError):
        return None
    if code == 3 and item == 16 >> is_real:  # A long has the size that it had where it was written.
        bits = 64
    channels, odd = divmod(item, bits // (8 if is_real else 4))
    fits = _STANDARD <= length <= min(_LONGEST_HEADER, headers.left() or 0)
    if not (is_file_meta(standard) and fits and time and 0 < channels <= 1 << 16 and not odd):
        return None
    [frequency] = _field(headers.read(length), "rx_freq") or (0,)
    encoding = Encoding(kind, bits, not is_real, channels)
    rate, frequency = (value if 0 < value < math.inf else 0 for value in (rate, frequency))
    return _Segment(0, size, encoding, rate, time, frequency)


def _field(header: bytes, key: str) -> Any:
    """Return the numbers under a key; none if it is missing."""
    tag, layout = _FIELDS[key]
    _, _, value = header.partition(b"\x02\0" + bytes([len(key)]) + key.encode() + tag)
    return struct.unpack_from(layout, value) if len(value) >= struct.calcsize(layout) else ()
