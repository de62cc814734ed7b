# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files, mono or with I and Q as left and right, and compressed audio.

Plain WAV is walked here, since libsndfile hides that a file was cut short or never closed.
"""

import contextlib
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .samples import PIECE, Capture, Encoding, Source, contiguous, warn

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZES = (0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def is_compressed(head: bytes) -> bool:
    return head[:4] in (b"fLaC", b"OggS")


def open_wav(source: Source, files: contextlib.ExitStack) -> Capture:
    chunks, size = _walk(source)
    layout = chunks.get(b"fmt ", b"")
    if len(layout) < 16:
        raise ValueError(f"{source.name} is damaged: it has no format chunk before its samples")
    code, channels, rate, _, block, _ = struct.unpack_from("<HHIIHH", layout)
    if code == _EXTENSIBLE:
        code = int.from_bytes(layout[24:26], "little")
    _check_channels(source.name, channels)
    width = block // channels
    if width not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(code, ()):
        return open_compressed(source, files)
    if size == 0xFFFFFFFF and b"ds64" in chunks:
        size = int.from_bytes(chunks[b"ds64"][8:16], "little")
    kind = "f" if code == _FLOAT else "u" if width == 1 else "i"
    encoding = Encoding(kind, width, channels == 2)
    return contiguous(source, encoding, _true_size(source, size), rate or None)


def open_compressed(source: Source, files: contextlib.ExitStack) -> Capture:
    if source.size is None:
        raise ValueError("compressed audio cannot come through a pipe; name its file")
    try:
        import soundfile
    except ImportError as error:
        raise ValueError(f"{source.name} is compressed audio: install python3-soundfile") from error

    def pieces() -> Iterator[NDArray[Any]]:
        with _library_errors(source.name):
            while len(block := sound.read(PIECE, "float32", always_2d=True)):
                yield (block.view(np.complex64) if sound.channels == 2 else block).T

    with _library_errors(source.name):
        sound = files.enter_context(soundfile.SoundFile(source.name))
    _check_channels(source.name, sound.channels)
    return Capture(
        name=source.name,
        is_complex=sound.channels == 2,
        sample_rate=sound.samplerate,
        length=sound.frames,
        _pieces=pieces(),
    )


@contextlib.contextmanager
def _library_errors(name: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise ValueError(f"{name} is damaged or truncated: {error}") from error


def _check_channels(name: str, channels: int) -> None:
    if channels not in (1, 2):
        raise ValueError(f"{name} has {channels} channels; give one, or two for I and Q")


def _walk(source: Source) -> tuple[dict[bytes, bytes], int]:
    """Read up to the samples. Return the starts of the chunks before, and the samples' size."""
    source.skip(12)
    chunks: dict[bytes, bytes] = {}
    while len(header := source.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            return chunks, size
        kept = source.read(min(size, 64))
        if name in (b"fmt ", b"ds64"):
            chunks[name] = kept
        source.skip(size + size % 2 - len(kept))
    raise ValueError(f"{source.name} is truncated: it ends before its samples start")


def _true_size(source: Source, size: int) -> int | None:
    """A recorder that was killed or piped leaves no size, and one past 4 GiB wraps it."""
    left = source.left()
    if size in _UNKNOWN_SIZES:
        if left:
            warn(f"{source.name} was never closed by its recorder; reading it to its end")
        return None
    if left is not None and left > size:
        size += (left - size) >> 32 << 32
        if left - size > 1 << 20:
            warn(f"{source.name} goes on past the size in its header; reading it to its end")
            return None
    return size
