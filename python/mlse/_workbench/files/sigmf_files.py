# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds a SigMF recording's files: as a pair, beside other samples, in a collection or packed."""

import contextlib
import os
import posixpath
import tarfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import sigmf
from .samples import Capture, Metadata, warn
from .sigmf import DATA, META
from .source import Source

_COLLECTION = ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MOST_STREAMS = 256


def is_sigmf(path: Path) -> bool:
    """Whether this names a recording, perhaps by the stem that its two files share."""
    if path.name.lower().endswith((META, DATA, _COLLECTION, *_ARCHIVES)):
        return True
    return not path.is_file() and os.path.exists(f"{path}{META}")


def open_sigmf(path: Path, recording: str | None, files: contextlib.ExitStack) -> Capture:
    if path.name.lower().endswith(_ARCHIVES):
        with _archive_errors(str(path)):
            return _open_archive(path, recording, files)
    if path.suffix.lower() != _COLLECTION:
        return _open_pair(
            path.with_suffix("") if path.suffix.lower() in (META, DATA) else path, files
        )
    names = _streams(Source.open(path, files))
    chosen = names if recording is None else [_choose(names, recording, path)]
    # The official package stores a name as it was given, with any folders.
    stems = [n if os.path.exists(path.parent / f"{n}{META}") else Path(n).name for n in chosen]
    return _side_by_side([_open_pair(path.parent / stem, files) for stem in stems], str(path))


def open_with_sidecar(source: Source) -> Capture | None:
    """Open bare samples by the metadata of the same name, if there is some and it is theirs."""
    path = Path(source.name)
    for meta_path in filter(os.path.isfile, (path.with_suffix(META), Path(f"{path}{META}"))):
        try:
            metadata = read_metadata(meta_path)
        except (ValueError, OSError) as error:
            warn(f"{error}; {path} is read without it")
            continue
        if dataset_of(metadata, meta_path) == path:
            capture = sigmf.recording(metadata, source, str(meta_path))
            return replace(capture, name=source.name, _dataset=path, _rate_hint=str(meta_path))
    return None


def read_metadata(path: Path) -> Metadata:
    with contextlib.ExitStack() as files:
        return sigmf.parse(Source.open(path, files))


def dataset_of(metadata: Metadata, meta_path: Path) -> Path | None:
    """Return the file that the metadata describes, which may be missing."""
    if "core:dataset" in metadata["global"]:
        return meta_path.parent / PurePosixPath(str(metadata["global"]["core:dataset"])).name
    if metadata["global"].get("core:metadata_only"):
        return None
    return _sibling(meta_path.with_suffix(""), DATA)


def _sibling(stem: Path, suffix: str) -> Path:
    upper = Path(f"{stem}{suffix.upper()}")
    return upper if os.path.exists(upper) else Path(f"{stem}{suffix}")


def _open_pair(stem: Path, files: contextlib.ExitStack) -> Capture:
    meta_path = _sibling(stem, META)
    if not os.path.exists(meta_path):
        raise ValueError(f"{meta_path!s:.200} is missing: a SigMF recording needs both its files")
    metadata = read_metadata(meta_path)
    data_path = dataset_of(metadata, meta_path)
    if data_path is None:
        raise ValueError(f"{meta_path} is metadata only: it comes with no samples")
    if not os.path.isfile(data_path):
        what = "core:dataset" if "core:dataset" in metadata["global"] else "dataset"
        raise ValueError(f"{meta_path}: its {what}, {data_path.name!r:.80}, is missing")
    capture = sigmf.recording(metadata, Source.open(data_path, files), str(meta_path))
    return replace(capture, _dataset=data_path, _metadata=meta_path, _paths=[data_path])


@contextlib.contextmanager
def _archive_errors(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The archives and their compressors raise many kinds.
        if name in str(error):  # Ours, or the system's.
            raise
        cause = str(error).partition("\n")[0].rstrip(":")[:100] or type(error).__name__
        raise ValueError(f"{name} is truncated, or is not a SigMF archive: {cause}") from error


class _Archive:
    """Reads members where they lie; nothing is extracted."""

    def __init__(self, path: Path, files: contextlib.ExitStack) -> None:
        self.path, self._files = path, files
        self._zip: zipfile.ZipFile | None = None
        members: dict[str, Any]
        if path.name.lower().endswith(".zip"):
            self._zip = files.enter_context(zipfile.ZipFile(path))
            members = {member.filename: member for member in self._zip.infolist()}
        else:
            with tarfile.open(path) as tar:
                members = {member.name: member for member in tar if member.isfile()}
                members |= {m.name: members.get(m.linkname) for m in tar if m.islnk()}
        ours = (name for name in members if not PurePosixPath(name).name.startswith("._"))  # macOS
        self.members = {posixpath.normpath(name): members[name] for name in ours}

    def open(self, name: str) -> Source:
        member = self.members[name]
        if self._zip:
            return Source(self._zip.open(member), str(self.path), member.file_size)
        # Each member has its own reader, since going back in a compressed file starts it again.
        tar = self._files.enter_context(tarfile.open(self.path))  # noqa: SIM115
        stream = tar.extractfile(member)
        assert stream is not None
        return Source(stream, str(self.path), member.size)


def _open_archive(path: Path, recording: str | None, files: contextlib.ExitStack) -> Capture:
    archive = _Archive(path, files)
    stems = [name.removesuffix(META) for name in archive.members if name.endswith(META)]
    collections = [name for name in archive.members if name.endswith(_COLLECTION)]
    if not stems:
        raise ValueError(f"{path} holds no {META} file")
    if recording is not None or len(stems) == 1 or len(collections) != 1:
        return _open_member(archive, _choose(stems, recording, path))
    chosen = [_choose(stems, name, path) for name in _streams(archive.open(collections[0]))]
    if others := set(stems) - set(chosen):
        warn(f"{path} also holds {', '.join(sorted(others)):.200}; --recording chooses one")
    return _side_by_side([_open_member(archive, stem) for stem in chosen], str(path))


def _open_member(archive: _Archive, stem: str) -> Capture:
    name, metadata = str(archive.path), sigmf.parse(archive.open(stem + META))
    foreign = posixpath.join(posixpath.dirname(stem), str(metadata["global"].get("core:dataset")))
    data = next((data for data in (foreign, stem + DATA) if data in archive.members), None)
    if data is None:
        raise ValueError(f"{name} holds no {stem!s:.100}{DATA}")
    capture = sigmf.recording(metadata, archive.open(data), name)

    def pieces() -> Iterator[NDArray[Any]]:
        try:
            with _archive_errors(name):
                yield from capture._pieces
        except ValueError as error:
            warn(str(error))

    return replace(capture, _pieces=pieces())


def _choose(stems: list[str], recording: str | None, path: Path) -> str:
    """A recording is named by its path, or by as much of that path's end as tells it apart."""
    wanted = posixpath.normpath(recording or ".").removesuffix(META).removesuffix(DATA)
    fits = [stem for stem in stems if recording is None or f"/{stem}".endswith(f"/{wanted}")]
    if wanted not in stems and len(fits) != 1:
        raise ValueError(f"{path} holds {', '.join(stems)!r:.200}; choose one with --recording")
    return wanted if wanted in stems else fits[0]


def _streams(source: Source) -> list[str]:
    """Return the names of a collection's recordings, which are given as objects or as tuples."""
    content = sigmf.document(source)
    try:
        streams = content["collection"]["core:streams"]
        names = [entry["name"] if isinstance(entry, dict) else entry[0] for entry in streams]
    except (TypeError, LookupError):
        names = []
    if not 0 < len(names) <= _MOST_STREAMS or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{source.name} must name 1 to {_MOST_STREAMS} recordings in core:streams")
    return names


def _side_by_side(captures: list[Capture], name: str) -> Capture:
    """Return a capture that has the channels of all these."""
    first = captures[0]
    if len(captures) == 1:
        return first
    if any(
        (c.is_complex, c.sample_rate) != (first.is_complex, first.sample_rate) for c in captures
    ):
        raise ValueError(
            f"the streams of {name} differ in rate or type; choose one with --recording"
        )
    length = min(capture.length or 0 for capture in captures)
    if any(capture.length != length for capture in captures):
        warn(f"the streams of {name} differ in length; each is read up to sample {length}")
    if len({str(_start(capture._describe())) for capture in captures}) > 1:
        warn(f"the streams of {name} do not start together, and are not aligned")

    def pieces() -> Iterator[NDArray[Any]]:
        held = [next(capture._pieces, None) for capture in captures]
        while len(parts := [part for part in held if part is not None]) == len(held):
            count = min(part.shape[1] for part in parts)
            yield np.vstack([part[:, :count] for part in parts])
            held = [
                part[:, count:] if part.shape[1] > count else next(capture._pieces, None)
                for part, capture in zip(parts, captures, strict=True)
            ]

    def describe() -> Metadata:
        raise ValueError(f"annotations are for one stream of {name}; choose it with --recording")

    return replace(
        first,
        name=name,
        channels=sum(capture.channels for capture in captures),
        length=length,
        breaks=tuple(sorted({start for capture in captures for start in capture.breaks})),
        _pieces=pieces(),
        _describe=describe,
        _dataset=None,
        _paths=[path for c in captures for path in (*c._paths, c._metadata) if path],
    )


def _start(metadata: Metadata) -> list[object]:
    """Return what places a recording's first segment in time."""
    segment: Metadata = next(iter(metadata["captures"]), {})
    return [segment.get("core:datetime"), segment.get("core:global_index")]
