# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes samples as they come: bare, as WAV, or as SigMF."""

import contextlib
import json
import sys
import wave
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..._files import Draft, is_stream
from . import raw, sigmf
from .encoding import Encoding

_META = ".sigmf-meta"
_LARGEST_WAV = 2**32 - 37


@dataclass(frozen=True)
class Target:
    """`kind` is "bare", "wav" or "sigmf". `paths` has the samples' file first; none is a pipe."""

    kind: str
    encoding: Encoding
    paths: tuple[Path, ...]


def target(name: str, format: str | None, iq: bool | None, is_audio: bool) -> Target:
    """Take the type from `format`, or else the name. A WAV file of audio is real unless `iq`."""
    path, format = Path(name), format and format.lower()
    paths: tuple[Path, ...] = () if name == "-" else (path,)
    if (format or path.suffix.lower()[1:]) == "wav":
        if not paths or is_stream(path):
            raise ValueError("a WAV file cannot be piped; for bare audio, give --format s16")
        return Target("wav", Encoding("i", 16, not is_audio if iq is None else iq), paths)
    if path.suffix.lower() == ".wav":
        raise ValueError(f"{name} would be 16-bit WAV, so it takes no --format {format}")
    is_sigmf = path.suffix in (_META, sigmf.DATA)
    if is_sigmf:
        paths = (path.with_suffix(sigmf.DATA), path.with_suffix(_META))
    usual = ("f32" if iq is False else "cf32") if is_sigmf or not paths or is_stream(path) else None
    if not (format := format or raw.format_by_name(path) or usual):
        raise ValueError(
            f"the name {name} does not say what to write; end it in .cf32, .cs16, .cu8, .wav, "
            f"{_META} or the like, or give --format"
        )
    encoding = raw.encoding_of(format)
    if encoding is None or encoding.bits == 12:
        offered = ", ".join(key for key in raw.FORMATS if "12" not in key)
        raise ValueError(f"--format must be one of {offered} or wav, not {format!r}")
    if iq is not None and iq != encoding.is_complex:
        raise ValueError(f"--{'iq' if iq else 'no-iq'} does not go with {format} samples")
    return Target("sigmf" if is_sigmf else "bare", encoding, paths)


@contextlib.contextmanager
def writing(to: Target, rate: float | None) -> Iterator[Callable[[NDArray[Any]], None]]:
    """Yield a function that takes samples. The files get their names only if the block succeeds."""
    with contextlib.ExitStack() as files:
        drafts = [files.enter_context(contextlib.closing(Draft(path))) for path in to.paths]
        stream = drafts[0].stream if drafts else sys.stdout.buffer

        def bare(samples: NDArray[Any]) -> None:
            stream.write(to.encoding.encode(samples))
            stream.flush()

        def audio(samples: NDArray[Any]) -> None:
            if (wav.tell() + len(samples)) * to.encoding.stride > _LARGEST_WAV:
                raise ValueError(f"a WAV file holds at most 4 GiB; write {_META} or bare samples")
            wav.writeframesraw(to.encoding.encode(samples))

        if to.kind == "wav":
            if not (rate and 1 <= rate * to.encoding.stride < 2**32):
                raise ValueError(f"a WAV file cannot have a sample rate of {rate}")
            with wave.open(stream, "wb") as wav:
                wav.setparams((1 + to.encoding.is_complex, 2, round(rate), 0, "NONE", ""))
                yield audio
        else:
            yield bare
        if to.kind == "sigmf":
            drafts[1].stream.write(_metadata(to.encoding, rate))
        for draft in drafts:
            draft.flush()
        for draft in drafts:
            draft.commit()


def _metadata(encoding: Encoding, rate: float | None) -> bytes:
    about: dict[str, Any] = {"core:version": "1.2.0", "core:datatype": encoding.datatype}
    about |= {"core:recorder": "gr-mlse"} | ({"core:sample_rate": rate} if rate else {})
    document = {"global": about, "captures": [{"core:sample_start": 0}], "annotations": []}
    return f"{json.dumps(document, indent=2)}\n".encode()
