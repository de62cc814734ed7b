# SPDX-License-Identifier: GPL-3.0-or-later
"""A layout as a JSON file. docs/layouts.md gives the format."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _arguments
from .._files import PathLike, read_document, whole_file
from ._codes import Code, Crc, as_code
from ._segments import KINDS, Field, Layout, Segment
from ._settings import as_layout, check, choice_value, header_fields, points_by_label

_FORMAT = "gr-mlse layout"
_VERSION = 1
_KINDS = {kind.__name__: kind for kind in KINDS}
_SYMBOLS = ("symbols", "points", "turns")
_INTEGERS = ("xor", "order", "start", "end", "next_state", "outputs")
_PARTS = {"code": Code, "crc": Crc}
#: A longer array is written once, among the tables.
_LONGEST_INLINE = 16


def save(layout: Sequence[Segment], path: PathLike) -> None:
    """Write a layout as JSON. A bad one is refused, and replaces nothing."""
    layout = as_layout(layout)
    check(layout)
    writer = _Writer()
    segments = ",\n".join(f"  {_dumps(writer.record(part))}" for part in layout)
    tables = ",\n".join(f'  "{name}": {text}' for text, name in writer.tables.items())
    head = {"format": _FORMAT, "version": _VERSION, **vars(layout)}
    lines = [f' "{key}": {_dumps(value)},' for key, value in head.items() if value is not None]
    with whole_file(path, "w") as stream:
        stream.write(
            "\n".join(
                [
                    "{",
                    *lines,
                    ' "segments": [',
                    segments,
                    " ],",
                    ' "tables": {',
                    tables,
                    " }",
                    "}",
                    "",
                ]
            )
        )


def load(path: PathLike) -> Layout:
    """Read a layout from a JSON file."""
    document = read_document(path, 32, "layout", _FORMAT, _VERSION)
    try:
        reader = _Reader(document.pop("tables", {}))
        segments = reader.segments(document.pop("segments", None), "layout")
        _check_keys(document, list(vars(Layout())), [], "the file")
        layout = Layout(segments, **document)
        check(layout)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path} cannot be read as a layout: {error}") from error
    return layout


def _dumps(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=np.generic.item)


class _Writer:
    def __init__(self) -> None:
        self.tables: dict[str, str] = {}

    def record(self, part: Any) -> dict[str, Any]:
        record: dict[str, Any] = {"kind": type(part).__name__} if isinstance(part, Segment) else {}
        for field in dataclasses.fields(part):
            value = getattr(part, field.name)
            if value is not field.default:
                record[field.name] = None if value is None else self._value(field.name, value)
        return record

    def _value(self, key: str, value: Any) -> Any:
        if key in _SYMBOLS:
            symbols = points_by_label(value)
            # The shortest decimals that give the same single-precision numbers.
            return self._array(
                key, np.stack([symbols.real, symbols.imag], -1).astype(str).astype(float)
            )
        if key in _INTEGERS:
            return self._array(key, np.asarray(value).astype(int))
        if key == "branches":
            return [
                {"name": choice_value(name, key), "segments": self._value("segments", branch)}
                for name, branch in value.items()
            ]
        if key in ("segments", "fields"):
            return list(map(self.record, header_fields(value) if key == "fields" else value))
        return self.record(as_code(value) if key == "code" else value) if key in _PARTS else value

    def _array(self, key: str, array: Any) -> Any:
        if array.size <= _LONGEST_INLINE:
            return array.tolist()
        return self.tables.setdefault(_dumps(array.tolist()), f"{key}{len(self.tables) + 1}")


def _check_keys(record: Any, known: list[str], needed: list[str], path: str) -> None:
    if not isinstance(record, dict):
        raise ValueError(f"{path} must be an object, with {', '.join(needed)}")
    for key in sorted(record.keys() - set(known)):
        raise ValueError(f'{path} has "{key:.40}", which is none of {", ".join(known)}')
    for key in needed:
        if key not in record:
            raise ValueError(f'{path} has no "{key}"')


def _items(value: Any, path: str) -> list[tuple[Any, str]]:
    if not isinstance(value, list):
        raise ValueError(
            f"{path} must be a list" + (', under "segments"' if path == "layout" else "")
        )
    return [(item, f"{path}[{i}]") for i, item in enumerate(value)]


class _Reader:
    def __init__(self, tables: Any) -> None:
        if not isinstance(tables, dict):
            raise ValueError('"tables" must map names to arrays')
        self._tables = {
            name: _arguments.numeric(table, f'the table "{name:.40}"')
            for name, table in tables.items()
        }
        self._used = 0

    def segments(self, value: Any, path: str) -> list[Segment]:
        found = []
        for record, place in _items(value, path):
            name = record.pop("kind", None) if isinstance(record, dict) else None
            kind = _KINDS[_arguments.choice(name, f'the "kind" of {place}', _KINDS)]
            found.append(self._build(kind, record, place))
        return found

    def _build(self, kind: Any, record: Any, path: str) -> Any:
        fields = dataclasses.fields(kind)
        needed = [field.name for field in fields if field.default is dataclasses.MISSING]
        _check_keys(record, [field.name for field in fields], needed, f"{path} ({kind.__name__})")
        return kind(
            **{
                key: None if value is None else self._value(key, value, f"{path}.{key}")
                for key, value in record.items()
            }
        )

    def _value(self, key: str, value: Any, path: str) -> Any:
        if key in _SYMBOLS:
            array = self._array(value, path)
            if array.ndim > 1 and array.shape[-1] != 2:
                raise ValueError(f"{path} must hold real numbers, or pairs of [real, imaginary]")
            return array if array.ndim < 2 else array[..., 0] + 1j * array[..., 1]
        if key in _INTEGERS:
            return self._array(value, path)
        if key == "segments":
            return self.segments(value, path)
        if key == "fields":
            return (
                value
                if isinstance(value, dict)
                else [self._build(Field, *item) for item in _items(value, path)]
            )
        if key == "branches":
            return self._branches(value, path)
        return self._build(_PARTS[key], value, path) if key in _PARTS else value

    def _branches(self, value: Any, path: str) -> dict[Any, list[Segment]]:
        branches = {}
        for record, place in _items(value, path):
            _check_keys(record, ["name", "segments"], ["name", "segments"], place)
            name = choice_value(record["name"], f"the name of {place}")
            if name in branches:
                raise ValueError(f"{path} has the name {name!r} twice")
            branches[name] = self.segments(record["segments"], f"{place}.segments")
        return branches

    def _array(self, value: Any, path: str) -> Any:
        if not isinstance(value, str):
            return _arguments.numeric(value, path)
        if value not in self._tables:
            raise ValueError(f'{path} names the table "{value:.40}", which "tables" lacks')
        self._used += self._tables[value].size
        if self._used > 1 << 24:
            raise ValueError("its segments hold over 16777216 numbers in all")
        return self._tables[value]
