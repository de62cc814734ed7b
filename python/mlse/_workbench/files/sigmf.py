# SPDX-License-Identifier: GPL-3.0-or-later
"""What SigMF metadata says of its samples: where they lie, and where they break off."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from numpy.typing import NDArray

from .encoding import Encoding
from .samples import Capture, Metadata, Stretch, read_stretches, warn
from .source import Source

META, DATA = ".sigmf-meta", ".sigmf-data"
#: The most mebibytes, objects and values in a file of metadata. Parsed, it stays under 500 MB.
_MEBIBYTES, _MOST_OBJECTS, _MOST_VALUES = 64, 1 << 19, 3 << 20
_LARGEST_NUMBER = 1 << 64
_MOST_CHANNELS = 1 << 16
#: A sample clock and the clock that stamps the segments may be this far apart.
_CLOCK_ERROR = 1e-4
_STAMP = re.compile(r"(.{10}[T ]\d\d:\d\d:\d\d)(\.\d{1,18})?(?:Z|([+-]\d\d):?(\d\d))?", re.I | re.A)


def document(source: Source) -> Any:
    """Return the JSON in a file of metadata, or in a collection."""
    raw = source.read((_MEBIBYTES << 20) + 1)
    objects = raw.count(b"{") + raw.count(b"[")
    if len(raw) > _MEBIBYTES << 20 or objects > _MOST_OBJECTS or raw.count(b",") > _MOST_VALUES:
        raise ValueError(
            f"{source.name} is too large for SigMF metadata: the limits are {_MEBIBYTES} MiB, "
            f"{_MOST_OBJECTS} objects and {_MOST_VALUES} values"
        )
    try:
        return json.loads(raw.decode(json.detect_encoding(raw), "replace"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{source.name} is truncated or is not JSON: {error}") from error


def parse(source: Source) -> Metadata:
    """Return the metadata, with its segments and annotations in order."""
    metadata, name = document(source), source.name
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


def extensions(about: Metadata) -> list[Metadata]:
    listed = about.get("core:extensions")
    return [entry for entry in listed if isinstance(entry, dict)] if type(listed) is list else []


def recording(metadata: Metadata, source: Source, name: str) -> Capture:
    """Return the capture that the metadata of this `name` makes of a dataset."""
    about, segments = metadata["global"], metadata["captures"]
    datatype = about.get("core:datatype")
    channels = max(1, _count(about, "core:num_channels", name, 1))
    if channels > _MOST_CHANNELS:
        raise ValueError(f"{name}: core:num_channels is over the limit of {_MOST_CHANNELS}")
    encoding = Encoding.named(datatype, channels)
    if encoding is None:
        raise ValueError(f"{name}: core:datatype is {datatype!r:.40}, not one such as 'cf32_le'")
    for entry in extensions(about):
        if entry.get("optional") is False and entry.get("name") != "mlse":
            warn(f"{name} needs the extension {entry.get('name')!r:.40}, which is not understood")
    first = first_index(metadata, name)
    stretches = _stretches(metadata, source, encoding.stride, name)
    length = sum(size or 0 for _, size in stretches) // encoding.stride
    described = max((e["core:sample_start"] for e in segments + metadata["annotations"]), default=0)
    if described - first > length:
        warn(f"{source.name} is truncated: it has {length} samples, and {name} describes more")
    rate = _number(about, "core:sample_rate", name)
    breaks = {*_jumps(segments, name), *_gaps_in_time(segments, rate, name)}
    return Capture(
        name=name,
        is_complex=encoding.is_complex,
        channels=encoding.channels,
        sample_rate=rate or None,
        length=length,
        breaks=tuple(sorted(start - first for start in breaks)),
        _pieces=_pieces(source, encoding, stretches, about.get("core:sha512")),
        _describe=lambda: metadata,
    )


def _stretches(metadata: Metadata, source: Source, stride: int, name: str) -> list[Stretch]:
    """A segment's header lies just before its first sample."""
    first, segments = first_index(metadata, name), metadata["captures"]
    end = max(0, (source.size or 0) - _count(metadata["global"], "core:trailing_bytes", name))
    starts = [0, *((segment["core:sample_start"] - first) * stride for segment in segments), end]
    headers = itertools.accumulate(
        (_count(s, "core:header_bytes", name) for s in segments), initial=0
    )
    spans = zip(itertools.pairwise(starts), headers, strict=True)
    return [(a + skip, size) for (a, b), skip in spans if (size := min(b, end - skip) - a) > 0]


def _jumps(segments: list[Metadata], name: str) -> Iterator[int]:
    """Yield where the frequency changes, or the recorder's own count of samples jumps."""

    def dropped(segment: Metadata) -> int:
        start = segment["core:sample_start"]
        return _count(segment, "core:global_index", name, start) - start

    for before, after in itertools.pairwise(segments):
        retuned = after.get("core:frequency") not in (None, before.get("core:frequency"))
        if retuned or dropped(before) != dropped(after):
            yield after["core:sample_start"]


def _gaps_in_time(segments: list[Metadata], rate: float, name: str) -> Iterator[int]:
    """Yield where a time stamp is further from the count of samples than its digits explain."""
    stamped = [segment for segment in segments if segment.get("core:datetime")]
    if len({str(segment["core:datetime"]) for segment in stamped}) < 2:
        return  # Some writers give every segment the recording's time.
    times = [time for segment in stamped if (time := _time(segment["core:datetime"]))]
    if len(times) < len(stamped) or not rate:
        cause = "one is not a valid time" if rate else "there is no core:sample_rate"
        return warn(f"{name}: core:datetime cannot show lost samples, since {cause}")
    resolution = 10.0 ** -max(len(fraction[1:]) for _, fraction in times)
    for (before, old), (after, new) in itertools.pairwise(zip(stamped, times, strict=True)):
        seconds = (new[0] - old[0]).total_seconds() + float(new[1] or 0) - float(old[1] or 0)
        count = after["core:sample_start"] - before["core:sample_start"]
        # A recorder that counts samples may stamp them by the computer's clock.
        slack = 1 if "core:global_index" in before.keys() & after.keys() else resolution
        if abs(seconds * rate - count) > 0.5 + slack * rate + _CLOCK_ERROR * count:
            yield after["core:sample_start"]


def _time(stamp: object) -> tuple[datetime, str] | None:
    """Return the whole seconds, and the fraction as written, which may be finer than Python's."""
    if not (match := _STAMP.fullmatch(str(stamp))):
        return None
    try:
        return datetime.fromisoformat(f"{match[1]}{match[3] or '+00'}:{match[4] or '00'}"), match[
            2
        ] or ""
    except ValueError:
        return None


def _pieces(
    source: Source, encoding: Encoding, stretches: list[Stretch], checksum: object
) -> Iterator[NDArray[Any]]:
    digest = hashlib.sha512()
    if checksum:
        source.observe = digest.update
    yield from read_stretches(source, encoding, stretches)
    if checksum:
        source.go_to(source.size or 0)
        if digest.hexdigest() != str(checksum).lower():
            warn(f"{source.name} is truncated or was changed: it does not match its core:sha512")
