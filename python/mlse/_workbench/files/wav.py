# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files. libsndfile reads one data chunk and trusts its size, so they are walked here."""

import contextlib
import itertools
import re
import struct
from collections.abc import Iterator

from . import audio
from .encoding import Encoding
from .samples import Capture, Stretch, capture_of, warn
from .source import Source

_EXTENSIBLE = 0xFFFE
#: For each format code, the kind of a component and the bytes that it may have.
_CODES = {1: ("i", (1, 2, 3, 4)), 3: ("f", (4, 8)), 6: ("ALAW", (1,)), 7: ("ULAW", (1,))}
#: What recorders write for the size when they cannot come back to put it in.
_UNKNOWN_SIZES = (0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
_NAME = re.compile(rb"\w[ -~]{3}")
_USUAL_NAME = re.compile(rb"data|kiwi|LIST|JUNK|id3 |ID3 |auxi|bext|iXML|axml|cue |fact|PEAK|_PMX")
_ID3_TAG = re.compile(rb"ID3[\x02-\x04]\x00|TAG.{125}\Z", re.DOTALL)
#: Samples of no known size are searched for chunks, a block at a time, this far from a file's end.
_BLOCK, _TRAILER = 1 << 14, 1 << 23


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(source: Source, files: contextlib.ExitStack) -> Capture:
    chunks = _chunks_before_samples(source)
    layout = chunks.get(b"fmt ", b"")
    if len(layout) < 16:
        raise ValueError(f"{source.name} is damaged: it has no format chunk before its samples")
    code, channels, rate, byte_rate, block, bits = struct.unpack_from("<HHIIHH", layout)
    if code == _EXTENSIBLE:
        code = int.from_bytes(layout[24:26], "little")
    if not channels:
        raise ValueError(f"{source.name} is damaged: it has 0 channels")
    # Some recorders get the size of a block wrong.
    width = bits // 8 if byte_rate * 8 == rate * channels * bits else block // channels
    kind, widths = _CODES.get(code, ("", ()))
    stretches = _stretches(source, layout[:16], int.from_bytes(chunks[b"ds64"][8:16], "little"))
    if width not in widths:
        capture = audio.open_audio(source, files)
        if len(list(itertools.islice(stretches, 2))) > 1:
            warn(f"{source.name} is compressed, so only its first data chunk can be read")
        return capture
    if kind.endswith("LAW"):
        audio.library(source.name)
    is_complex, rows = audio.rows(channels)
    encoding = Encoding("u" if (kind, width) == ("i", 1) else kind, 8 * width, is_complex, rows)
    return capture_of(source, encoding, stretches, rate)


def _chunks_before_samples(source: Source) -> dict[bytes, bytes]:
    """Go to the first data chunk. Return the starts of the chunks that describe it."""
    source.go_to(source.position + 12)
    chunks = {b"ds64": b""}
    while len(head := source.peek(8)) == 8 and any(head):
        name, size = struct.unpack("<4sI", head)
        if name == b"data":
            return chunks
        if name in (b"fmt ", b"ds64"):
            chunks[name] = source.peek(8 + min(size, 64))[8:]
        source.go_to(source.position + 8 + size)
        _skip_padding(source, size)
    raise ValueError(f"{source.name} is truncated or damaged: it has no chunk of samples")


def _stretches(source: Source, layout: bytes, long_size: int) -> Iterator[Stretch]:
    """Join the data chunks and skip the others. Bytes that are no chunk are samples."""
    warned = False
    while (head := source.peek(12)) and not _is_tag(source):
        name, size, start = head[:4], int.from_bytes(head[4:8], "little"), source.position + 8
        if is_wav(head):  # Two files were joined.
            if _chunks_before_samples(source).get(b"fmt ", b"")[:16] == layout:
                continue
            warn(f"{source.name} goes on in another format, which is left out")
            return
        if name == b"data" and size == 0xFFFFFFFF and long_size:
            size, long_size = long_size, 0
        elif name == b"data" and size in _UNKNOWN_SIZES:
            size = 0
        elif len(head) < 8 and _USUAL_NAME.match(head):
            return warn(f"{source.name} is truncated")
        elif not _is_chunk(source, 0):
            if not warned:
                warn(f"{source.name} was never closed, or a size in it is stale; reading on")
            warned = True
            yield from _until_a_chunk(source)
            continue
        if name == b"data":
            yield start, size
            warned |= not size and source.size is None  # A pipe's writer cannot know the size.
        source.go_to(start + size)
        _skip_padding(source, size)


def _is_tag(source: Source) -> bool:
    """Taggers append ID3 tags that are no chunks."""
    return source.peek(3) in (b"ID3", b"TAG") and bool(_ID3_TAG.match(source.peek(129)))


def _skip_padding(source: Source, size: int) -> None:
    """A chunk of odd size should have a byte after it, but not every writer adds one."""
    if size % 2 and not _is_chunk(source, 0) and (_is_chunk(source, 1) or not source.peek(1, 1)):
        source.go_to(source.position + 1)


def _is_chunk(source: Source, skip: int, trusted: bool = True) -> bool:
    """Samples can spell a name. So unless it is `trusted` and usual, a chunk must lead on."""
    head = source.peek(8, skip)
    if len(head) < 8 or not _NAME.match(head):
        return False
    if trusted and _USUAL_NAME.match(head):
        return True
    size = int.from_bytes(head[4:], "little")
    after = source.peek(10, skip + 7 + size)  # From the chunk's last byte.
    return any(len(after) == 1 + pad or _NAME.match(after, 1 + pad) for pad in {0, size % 2})


def _until_a_chunk(source: Source) -> Iterator[Stretch]:
    while block := source.peek(_BLOCK):
        start, size = source.position, (source.left() or 0) - _TRAILER
        if size <= 0:
            names = (match.start() for match in _USUAL_NAME.finditer(block, 1))
            if found := next((at for at in names if _is_chunk(source, at, trusted=False)), 0):
                yield start, found
                return source.go_to(start + found)
            size = min(len(block), _BLOCK - 4)  # A name may lie across the block's end.
        yield start, size
        source.go_to(start + size)
