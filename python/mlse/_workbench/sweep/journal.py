# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps every finished batch of trials in a file of JSON lines, for a later run to use."""

import hashlib
import json
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

from ..._files import PathLike
from ..._mlse import version
from .detectors import Point

_HEADER = {"format": "gr-mlse ber journal", "version": 1}


class Journal:
    """A batch is found again only if all that could change its counts is the same."""

    def __init__(self, path: PathLike | None) -> None:
        self._batches: dict[str, list[tuple[int, list[int]]]] = defaultdict(list)
        self._file = None if path is None else self._open(Path(path))

    def batches(self, point: Point) -> list[tuple[int, list[int]]]:
        """Return the first trial and the wrong bits of each batch that earlier runs finished."""
        return self._batches[_key(point)]

    def add(self, point: Point, first: int, errors: list[int]) -> None:
        about = {"channel": point.channel_name, "detector": point.detector, "snr_db": point.snr_db}
        if self._file is not None:
            _append(self._file, {"key": _key(point), **about, "first": first, "errors": errors})

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)

    def _open(self, path: Path) -> int:
        content = path.read_bytes() if path.exists() else b""
        records = [_record(line) for line in content.splitlines()]
        if records and records[0].get("format") != _HEADER["format"]:
            raise ValueError(f"{path} is not a journal of gr-mlse ber; name another file")
        if records and records[0].get("version") != _HEADER["version"]:
            raise ValueError(
                f"{path} has format version {records[0].get('version')!r:.20}, and this gr-mlse "
                f"reads {_HEADER['version']}; upgrade it, or name another file"
            )
        for record in filter(_is_batch, records):
            self._batches[record["key"]].append((record["first"], record["errors"]))
        file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
        if not content:
            _append(file, _HEADER)
        elif not content.endswith(b"\n"):  # A crash cut the last line.
            os.write(file, b"\n")
        return file


def _append(file: int, record: dict[str, Any]) -> None:
    """One write, with no buffer of ours, so that a kill loses nothing."""
    os.write(file, json.dumps(record, separators=(",", ":")).encode() + b"\n")


def _key(point: Point) -> str:
    return hashlib.sha256(f"{version} {point!r}".encode()).hexdigest()[:16]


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
