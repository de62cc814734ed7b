# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF recordings: a pair of files, a foreign dataset with metadata, or an archive."""

import contextlib
import hashlib
import itertools
import json
import os
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from numpy.typing import NDArray

from . import text
from .samples import Capture, Encoding, Source, warn

META, DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_LARGEST_PACKED_METADATA = 1 << 28
_LARGEST_NUMBER = 1 << 64
_MOST_CHANNELS = 1 << 16

Metadata = dict[str, Any]


def is_sigmf(path: Path) -> bool:
    """Whether this names a recording, perhaps by the stem that its two files share."""
    if path.name.lower().endswith((META, DATA, *_ARCHIVES)):
        return True
    return not path.exists() and Path(f"{path}{META}").exists()


def open_sigmf(path: Path, recording: str | None, files: contextlib.ExitStack) -> Capture:
    if path.name.lower().endswith(_ARCHIVES):
        with _archive_errors(str(path)):
            return _open_archive(path, recording, files)
    stem = path.with_suffix("") if path.suffix.lower() in (META, DATA) else path
    meta_path = _sibling(stem, META)
    metadata = _parse(meta_path.read_bytes(), str(meta_path))
    about = metadata["global"]
    if about.get("core:metadata_only"):
        raise ValueError(f"{meta_path} is metadata only: it comes with no samples")
    if "core:dataset" in about:
        data_path = meta_path.parent / PurePosixPath(str(about["core:dataset"])).name
        if not os.path.isfile(data_path):
            raise ValueError(f"{meta_path}: its core:dataset, {data_path.name!r:.80}, is missing")
    else:
        data_path = _sibling(stem, DATA)
    capture = _capture(metadata, Source.open(data_path, files), str(meta_path))
    about["core:dataset"] = data_path.name
    capture._paths += [meta_path, data_path]
    return capture


def _sibling(stem: Path, suffix: str) -> Path:
    for path in (Path(f"{stem}{suffix}"), Path(f"{stem}{suffix.upper()}")):
        if path.exists():
            return path
    raise ValueError(f"{stem}{suffix} is missing: a SigMF recording needs both its files")


@contextlib.contextmanager
def _archive_errors(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The archives and their compressors raise many kinds.
        if name in str(error):  # Ours, or the system's.
            raise
        cause = str(error).partition("\n")[0].rstrip(":")[:100] or type(error).__name__
        raise ValueError(f"{name} is truncated, or is not a SigMF archive: {cause}") from error


def _open_archive(path: Path, recording: str | None, files: contextlib.ExitStack) -> Capture:
    """Read the members where they lie; nothing is extracted."""
    open_member: Any
    if path.name.lower().endswith(".zip"):
        zipped = files.enter_context(zipfile.ZipFile(path))
        sizes, open_member = {m.filename: m.file_size for m in zipped.infolist()}, zipped.open
    else:
        tar = files.enter_context(tarfile.open(path))  # noqa: SIM115
        sizes, open_member = {m.name: m.size for m in tar if m.isfile()}, tar.extractfile
    stem = _choose(list(sizes), recording, path)
    if sizes[stem + META] > _LARGEST_PACKED_METADATA:
        raise ValueError(f"{path} holds over 256 MiB of metadata; unpack it first")
    metadata = _parse(open_member(stem + META).read(), str(path))
    foreign = metadata["global"].pop("core:dataset", None)
    data = stem + DATA if stem + DATA in sizes else str(PurePosixPath(stem).parent / str(foreign))
    if data not in sizes:
        raise ValueError(f"{path} holds no {stem}{DATA}")
    return _capture(metadata, Source(open_member(data), str(path), sizes[data]), str(path))


def _choose(members: list[str], recording: str | None, path: Path) -> str:
    stems = {PurePosixPath(m).stem: m.removesuffix(META) for m in members if m.endswith(META)}
    stems = {name: stem for name, stem in stems.items() if not name.startswith("._")}  # macOS
    if not stems:
        raise ValueError(f"{path} holds no {META} file")
    if recording is None and len(stems) == 1:
        return next(iter(stems.values()))
    if recording not in stems:
        raise ValueError(f"{path} holds {', '.join(stems)}; choose one with --recording")
    return stems[recording]


def _parse(raw: bytes, name: str) -> Metadata:
    document = text.decode(raw, name)
    try:
        metadata = json.loads(document)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is truncated or is not JSON: {error}") from error
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError(f"{name} is not SigMF metadata: it has no 'global' object")
    for key in ("captures", "annotations"):
        entries = metadata[key] = metadata.get(key) or []
        if not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
            raise ValueError(f"{name}: '{key}' must be a list of objects")
        for entry in entries:
            entry["core:sample_start"] = _count(entry, "core:sample_start", name)
        entries.sort(key=lambda entry: entry["core:sample_start"])
    return metadata


def _number(entry: Metadata, key: str, name: str, default: int = 0) -> float:
    value = entry.get(key)
    if value is None:
        return default
    if type(value) not in (int, float) or not 0 <= value < _LARGEST_NUMBER:
        raise ValueError(f"{name}: {key} must be a number from 0 to 2^64, not {value!r:.40}")
    return value


def _count(entry: Metadata, key: str, name: str, default: int = 0) -> int:
    value = _number(entry, key, name, default)
    if value % 1:
        raise ValueError(f"{name}: {key} must be a whole number, not {value}")
    return int(value)


def first_index(metadata: Metadata, name: str) -> int:
    """Return the index that the metadata gives to the dataset's first sample."""
    offset = _count(metadata["global"], "core:offset", name)
    # Some writers count from the dataset's start, whatever its offset.
    return offset if all(c["core:sample_start"] >= offset for c in metadata["captures"]) else 0


def _capture(metadata: Metadata, source: Source, name: str) -> Capture:
    about, segments = metadata["global"], metadata["captures"]
    datatype = about.get("core:datatype")
    channels = max(1, _count(about, "core:num_channels", name, 1))
    if channels > _MOST_CHANNELS:
        raise ValueError(f"{name}: core:num_channels is over the limit of {_MOST_CHANNELS}")
    encoding = Encoding.named(datatype, channels)
    if encoding is None:
        raise ValueError(f"{name}: core:datatype is {datatype!r:.40}, not one such as 'cf32_le'")
    first = first_index(metadata, name)
    starts = [0, *(segment["core:sample_start"] - first for segment in segments[1:])]
    headers = [_count(segment, "core:header_bytes", name) for segment in segments] or [0]
    size = max(0, (source.size or 0) - sum(headers) - _count(about, "core:trailing_bytes", name))
    length = size // encoding.stride
    described = max((e["core:sample_start"] for e in segments + metadata["annotations"]), default=0)
    if described - first > length:
        warn(f"{source.name} is truncated: it has {length} samples, and {name} describes more")
    edges = [min(size, start * encoding.stride) for start in starts] + [size]
    stretches = list(zip(headers, (b - a for a, b in itertools.pairwise(edges)), strict=True))
    return Capture(
        name=name,
        is_complex=encoding.is_complex,
        channels=encoding.channels,
        sample_rate=_number(about, "core:sample_rate", name) or None,
        length=length,
        breaks=tuple(
            after["core:sample_start"] - first
            for before, after in itertools.pairwise(segments)
            if _is_break(before, after, name)
        ),
        _pieces=_pieces(source, encoding, stretches, about.get("core:sha512")),
        _metadata=metadata,
    )


def _is_break(before: Metadata, after: Metadata, name: str) -> bool:
    def dropped(segment: Metadata) -> int:
        start = segment["core:sample_start"]
        return _count(segment, "core:global_index", name, start) - start

    retuned = after.get("core:frequency") not in (None, before.get("core:frequency"))
    return retuned or dropped(before) != dropped(after)


def _pieces(
    source: Source, encoding: Encoding, stretches: list[tuple[int, int]], checksum: object
) -> Iterator[NDArray[Any]]:
    digest = hashlib.sha512()
    if checksum:
        source.observe = digest.update
    with _archive_errors(source.name):
        for header, size in stretches:
            source.skip(header)
            yield from source.samples(encoding, size)
        source.skip(source.left() or 0)
    if checksum and digest.hexdigest() != str(checksum).lower():
        warn(f"{source.name} is truncated or was changed: it does not match its core:sha512")
