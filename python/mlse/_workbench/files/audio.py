# SPDX-License-Identifier: GPL-3.0-or-later
"""The audio containers and codecs that libsndfile knows."""

import contextlib
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .samples import PIECE, Capture, warn
from .source import Source

#: How the common containers start. The library is asked about the others.
_COMMON = (b"fLaC", b"OggS", b"RIFX", b"riff", b"FORM", b".snd", b"caff")


def is_common(head: bytes) -> bool:
    return head.startswith(_COMMON)


def may_be_audio(head: bytes, suffix: str) -> bool:
    """The library takes some bare samples for MP3 or MPC, and misreads MATLAB's own files."""
    if head.startswith(b"MATLAB"):
        return b"libsndfile" in head
    return not head.startswith((b"\xff", b"\x01\x04")) or suffix.startswith((".mp", ".snd"))


def rows(channels: int) -> tuple[bool, int]:
    """An even number of channels are pairs of I and Q. Return whether they are, and the rows."""
    return (False, channels) if channels % 2 else (True, channels // 2)


def library(name: str) -> Any:
    try:
        import soundfile
    except ImportError as error:
        raise ValueError(f"{name} is audio that needs python3-soundfile; install it") from error
    return soundfile


def open_audio(source: Source, files: contextlib.ExitStack) -> Capture:
    if source.size is None:
        raise ValueError("of the audio formats, only plain WAV can be piped; name the file")
    soundfile = library(source.name)
    # Given a name, the library guesses from its extension. Only SD2 needs one, for its second file.
    named = source.name.lower().endswith(".sd2")
    file = os.fsencode(source.name) if named else os.open(source.name, os.O_RDONLY)
    try:
        sound = files.enter_context(soundfile.SoundFile(file))
    except RuntimeError as error:
        raise ValueError(f"{source.name} is damaged or truncated: {_cause(error)}") from error
    is_complex, channels = rows(sound.channels)

    def pieces() -> Iterator[NDArray[Any]]:
        try:
            while len(block := sound.read(max(1, PIECE // channels), "float32", always_2d=True)):
                yield (block.view(np.complex64) if is_complex else block).T
        except RuntimeError as error:
            warn(f"{source.name} is truncated or damaged, and ends early: {_cause(error)}")
        if re.search(r"(?i)(data|SSND|Data Size) *: \d+ \(should be", sound.extra_info):
            warn(f"{source.name} is truncated, or was never closed: its size is wrong")

    return Capture(
        name=source.name,
        is_complex=is_complex,
        channels=channels,
        sample_rate=sound.samplerate,
        length=sound.frames,
        _pieces=pieces(),
    )


def _cause(error: RuntimeError) -> str:
    return getattr(error, "error_string", str(error))
