# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps every finished batch of trials in a file of JSON lines, for a later run to use."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
import re
import secrets
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ... import _mlse
from ..._files import PathLike, check_outputs, naming
from .detectors import Point, files_of

_HEADER = {"format": "gr-mlse ber journal", "version": 1}
_LONGEST_LINE, _LARGEST_FILE = 1 << 20, 1 << 30
_SCRATCH = "gr-mlse-ber-*.journal"


def scratch(sweep: object) -> Path:
    """Return a journal's name that no other sweep has, so that this one may remove it."""
    return Path(_SCRATCH.replace("*", _digest(repr(sweep))))


class Journal:
    """A batch is found again only if all that could change its counts is the same."""

    def __init__(self, path: PathLike | None, points: Iterable[Point]) -> None:
        self._path = Path(path or "")
        self._file: int | None = None
        self._keys = {} if path is None else {point: _key(point) for point in points}
        self._batches: dict[str, list[tuple[int, list[int]]]] = {k: [] for k in self._keys.values()}
        if path is None:
            return
        check_outputs([path], [])
        ending = self._read(self._path) if self._path.is_file() else b""
        # An interrupted sweep with fewer points or errors had another name.
        for other in self._path.parent.glob(_SCRATCH) if self._path.match(_SCRATCH) else ():
            with contextlib.suppress(ValueError, OSError):
                if other != self._path:
                    self._read(other)
        self._file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
        if ending != b"\n":  # It is new, or a crash cut its last line.
            self._append("" if ending else _line(_HEADER))

    def batches(self, point: Point) -> list[tuple[int, list[int]]]:
        """Return the first trial and the wrong bits of each batch that earlier runs finished."""
        return self._batches[self._keys[point]] if self._keys else []

    def add(self, point: Point, first: int, errors: list[int]) -> None:
        if self._keys:
            about = {
                "channel": point.channel_name,
                "detector": point.detector,
                "snr_db": point.snr_db,
            }
            record = {"key": self._keys[point], **about, "first": first, "errors": errors}
            self._append(_line(record | {"check": _check(record)}))

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)

    def _append(self, line: str) -> None:
        """One write, with no buffer of ours, so that a kill loses nothing."""
        assert self._file is not None
        with naming(self._path):
            os.write(self._file, line.encode() + b"\n")

    def _read(self, path: Path) -> bytes:
        """Take up the batches that are wanted. Return the file's last byte."""
        line, changed = b"", []
        for number, line in enumerate(_lines(path), 1):
            record = _record(line)
            if "format" in record or not line.rstrip().endswith(b"}"):  # Or a crash cut it.
                continue
            # A line need not have a checksum. The first release wrote none.
            if not _is_batch(record) or record.get("check", _check(record)) != _check(record):
                changed.append(number)
            elif record["key"] in self._batches:
                self._batches[record["key"]].append((record["first"], record["errors"]))
        if changed:
            lines = ", ".join(map(str, changed))
            warnings.warn(f"{path} was changed: line {lines:.80} is not used", stacklevel=2)
        return line[-1:]


def _lines(path: Path) -> Iterator[bytes]:
    with path.open("rb") as stream:
        first = stream.readline(_LONGEST_LINE)
        header = _record(first) if first else _HEADER
        if header.get("format") != _HEADER["format"]:
            raise ValueError(f"{path} is not a journal of gr-mlse ber; name another file")
        if header.get("version") != _HEADER["version"]:
            raise ValueError(
                f"{path} has format version {header.get('version')!r:.20}, and this gr-mlse "
                f"reads {_HEADER['version']}; upgrade it, or name another file"
            )
        if path.stat().st_size > _LARGEST_FILE:
            raise ValueError(f"{path} is over 1 GiB, too large for a journal; name another file")
        yield first
        yield from iter(lambda: stream.readline(_LONGEST_LINE), b"")


def _line(record: dict[str, Any]) -> str:
    return json.dumps(record, separators=(",", ":"))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _check(record: dict[str, Any]) -> str:
    return _digest(repr(sorted(item for item in record.items() if item[0] != "check")))


def _key(point: Point) -> str:
    if point.function:
        if point.function.digest is None:
            return secrets.token_hex(8)
        # A noisy trial shows changes that the digest cannot see, such as to a file that it reads.
        _, decided = dataclasses.replace(point, snr_db=3.0).decisions(0)
        shown = decided.tolist() if isinstance(decided, np.ndarray) else decided
        return _digest(f"{_build()} {point!r} {shown!r}")
    return _digest(f"{_build()} {point!r} {_contents(map(Path, files_of(point.detector)))}")


@functools.cache
def _build() -> str:
    """Tell builds of one version apart, by their Python, their extension and its library."""
    package, maps = Path(__file__).parents[2], Path("/proc/self/maps")
    mapped = os.fsdecode(maps.read_bytes()) if maps.exists() else ""
    libraries = set(re.findall(r"/.*/libgnuradio-mlse\S*$", mapped, re.M))
    sources = [
        *package.glob("*.py"),
        *(p for part in package.iterdir() for p in part.rglob("*.py")),
    ]
    return _contents([*sorted(sources), *map(Path, [_mlse.__file__, *libraries])])


def _contents(paths: Iterable[Path]) -> str:
    return "".join(hashlib.sha256(path.read_bytes()).hexdigest() for path in paths)


def _record(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def _is_batch(record: dict[str, Any]) -> bool:
    errors = record.get("errors")
    if not (isinstance(record.get("key"), str) and isinstance(errors, list)):
        return False
    return all(type(count) is int and count >= 0 for count in [record.get("first"), *errors])
