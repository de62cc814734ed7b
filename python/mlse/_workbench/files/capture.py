# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens a capture of any kind."""

import contextlib
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _arguments
from ..._files import PathLike
from . import audio, npy, raw, recorders, spreadsheet, wav, workspace
from .samples import Capture
from .source import Source

_CONTAINERS = ("wav", "npy", "npz", "mat", "sdriq")


def open_capture(
    path: PathLike,
    *,
    format: str | None = None,
    recording: str | None = None,
    iq: bool | None = None,
) -> Capture:
    """Open a recording, from a file or, for "-", from standard input. docs/decode.md has the kinds.

    A mistyped file raises ValueError; a truncated one gives a warning, and the samples that it has.

    Args:
        format: The type of bare samples, such as "cf32", "cu8" or SigMF's "ci16_be". None takes it
            from the file's name, or else its content.
        recording: Which of those in a SigMF archive or collection; which array of a .npz or .mat
            file; or which column of a text.
        iq: True pairs real channels as I and Q, and False takes pairs apart. None: as the file has
            it, where an even number of audio channels are pairs.
    """
    from . import sigmf_files

    format = format and format.lower()
    if format and format not in (*_CONTAINERS, "csv") and raw.encoding_of(format) is None:
        raise ValueError(
            f"format must be one of {', '.join([*raw.FORMATS, *_CONTAINERS])}, csv, or a SigMF "
            f"type such as ci16_be, not {format!r}"
        )
    with contextlib.ExitStack() as files:
        if str(path) == "-":
            if sys.stdin.isatty():
                raise ValueError("standard input is a terminal; pipe samples in, or name a file")
            capture = _open(
                Source(sys.stdin.buffer, "standard input", None), format, recording, files
            )
            capture._paths.append(Path("/dev/stdin"))
        elif not format and sigmf_files.is_sigmf(Path(path)):
            capture = sigmf_files.open_sigmf(Path(path), recording, files)
        else:
            capture = _open(Source.open(Path(path), files), format, recording, files)
        if iq is not None and _arguments.flag(iq, "iq") != capture.is_complex:
            capture = _regrouped(capture)
        capture._paths.append(Path(path))
        capture._words = _words(str(path), format, recording, iq)
        capture._close = files.pop_all().close
    return capture


def _words(path: str, format: str | None, recording: str | None, iq: bool | None) -> list[str]:
    words = [f"./{path}" if path.startswith("-") and path != "-" else path]
    words += ["--format", format] if format else []
    words += ["--recording", recording] if recording else []
    return words + ([] if iq is None else ["--iq" if iq else "--no-iq"])


def _open(
    source: Source, format: str | None, recording: str | None, files: contextlib.ExitStack
) -> Capture:
    path, head = Path(source.name), source.peek(32)
    if not head:
        raise ValueError(f"{source.name} is empty")
    if wav.is_wav(head):
        return wav.open_wav(source, files)
    if audio.is_common(head):
        return audio.open_audio(source, files)
    if head.startswith(npy.MAGIC):
        return npy.open_npy(source)
    if head.startswith((b"PK", b"MATLAB")) and workspace.is_workspace(source.peek(256)):
        return workspace.open_workspace(source, recording)
    if recorders.is_sdriq(head):
        return recorders.open_sdriq(source)
    if recorders.is_file_meta(head):
        if path.suffix != ".hdr":
            return recorders.open_file_meta(source, source)
        return _detached(Source.open(path.with_suffix(""), files), source)
    claimed = format or path.suffix.lower()[1:]
    if claimed in spreadsheet.SUFFIXES and (format or spreadsheet.is_text(source.peek(256))):
        return spreadsheet.open_spreadsheet(source, recording)
    if claimed in _CONTAINERS and not (claimed == "mat" and head.startswith(b"MATLAB")):
        raise ValueError(
            f"{source.name} does not start as a .{claimed} file does; for bare samples, give "
            "their --format"
        )
    described = None if format or source.size is None else _described_elsewhere(source, files)
    return described or raw.open_raw(source, format)


def _described_elsewhere(source: Source, files: contextlib.ExitStack) -> Capture | None:
    """Look for headers or metadata beside the file, and then ask libsndfile whether it knows it."""
    from . import sigmf_files

    path = Path(source.name)
    if os.path.isfile(f"{path}.hdr"):
        headers = Source.open(Path(f"{path}.hdr"), files)
        if recorders.is_file_meta(headers.peek(32)):
            return _detached(source, headers)
    if capture := sigmf_files.open_with_sidecar(source):
        return capture
    if not raw.format_by_name(path) and audio.may_be_audio(source.peek(128), path.suffix.lower()):
        with contextlib.suppress(ValueError):
            return audio.open_audio(source, files)
    return None


def _detached(source: Source, headers: Source) -> Capture:
    capture = recorders.open_file_meta(source, headers)
    capture._paths += [Path(source.name), Path(headers.name)]
    return capture


def _regrouped(capture: Capture) -> Capture:
    """Pair real channels as I and Q, or take complex ones apart."""
    if not capture.is_complex and capture.channels % 2:
        raise ValueError(f"{capture.name} has an odd number of channels, which cannot be I and Q")
    kind = np.float32 if capture.is_complex else np.complex64
    pieces: Iterator[NDArray[Any]] = (rows.T.copy().view(kind).T for rows in capture._pieces)
    channels = capture.channels * 2 if capture.is_complex else capture.channels // 2
    return replace(capture, is_complex=not capture.is_complex, channels=channels, _pieces=pieces)
