# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens a capture of any kind."""

import contextlib
import sys
from pathlib import Path

from ..._files import PathLike
from . import audio, npy, raw
from .samples import Capture, Source

_CONTAINERS = ("wav", "npy")


def open_capture(
    path: PathLike, *, format: str | None = None, recording: str | None = None
) -> Capture:
    """Open SigMF, WAV, .npy or bare samples, from a file or, for "-", from standard input.

    `format` is the type of bare samples: "cf32", "cu8", "cs8", "cs16", "cf64", "f32", "s16" or a
    SigMF name such as "ci16_be". None takes it from the extension, or else the content.
    `recording` chooses one from an archive of several. A mistyped file raises ValueError; a
    truncated one gives a warning, and the samples that it has.
    """
    from . import sigmf

    format = format and format.lower()
    if format and format not in _CONTAINERS and raw.encoding_of(format) is None:
        raise ValueError(
            f"format must be one of {', '.join([*raw.FORMATS, *_CONTAINERS])}, or a SigMF type "
            f"such as ci16_be, not {format!r}"
        )
    with contextlib.ExitStack() as files:
        if str(path) == "-":
            if sys.stdin.isatty():
                raise ValueError("standard input is a terminal; pipe samples in, or name a file")
            capture = _open(Source(sys.stdin.buffer, "standard input", None), format, "", files)
            capture._paths.append(Path("/dev/stdin"))
        elif not format and sigmf.is_sigmf(Path(path)):
            capture = sigmf.open_sigmf(Path(path), recording, files)
        else:
            capture = _open(
                Source.open(Path(path), files), format, Path(path).suffix.lower(), files
            )
        capture._paths.append(Path(path))
        capture._close = files.pop_all().close
    return capture


def _open(source: Source, format: str | None, suffix: str, files: contextlib.ExitStack) -> Capture:
    head = source.peek(12)
    if not head:
        raise ValueError(f"{source.name} is empty")
    if audio.is_wav(head):
        return audio.open_wav(source, files)
    if audio.is_compressed(head):
        return audio.open_compressed(source, files)
    if head.startswith(npy.MAGIC):
        return npy.open_npy(source)
    if (claimed := format or suffix[1:]) in _CONTAINERS:
        raise ValueError(
            f"{source.name} does not start as a .{claimed} file does; for bare samples, give "
            "their --format"
        )
    return raw.open_raw(source, format, suffix)
