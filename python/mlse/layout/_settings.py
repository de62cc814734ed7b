# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns a layout into the flat settings that python/bindings/layout_settings.cc reads.

Each segment has a number, higher than those of the segments that it holds.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _arguments, _mlse, _output
from ._codes import Crc, as_code
from ._segments import (
    KINDS,
    Checked,
    Choice,
    Coded,
    Data,
    Delimited,
    Field,
    Header,
    Known,
    Layout,
    Repeat,
    Scrambled,
    Segment,
)

_ENDS = ("open", "zero", "tail_biting")
_ROLES = ("free", "constant", "length", "counter")
_DEEPEST = 32


def as_layout(given: object) -> Layout:
    if callable(given):
        raise TypeError("layout must be a list of segments, not a function: add ()")
    if not isinstance(given, list | tuple):
        hint = "; read a file with layout.load" if isinstance(given, str) else ""
        raise TypeError(f"layout must be a list of segments, not this {type(given).__name__}{hint}")
    return given if isinstance(given, Layout) else Layout(given)


def layout_settings(layout: Layout) -> dict[str, Any]:
    flat = _Flattener()
    for name, high in (
        ("symbol_rate", 1e15),
        ("audio_carrier", 1e15),
        ("rolloff", 1),
        ("usual_cfo", 0.5),
    ):
        if getattr(layout, name) is not None:
            _arguments.within(getattr(layout, name), f"the layout's {name}", 1e-9, high)
    return {
        "layout": flat.numbers(layout, "layout"),
        **flat.settings,
        "rotation": _arguments.real(layout.rotation, "the layout's rotation"),
        "lsb_first": _arguments.choice(layout.bit_order, "bit_order", ("big", "little"))
        == "little",
    }


def check(layout: Layout) -> dict[str, Any]:
    """Refuse a bad layout. Return "has_check", "has_length" and "open_ended"."""
    return _mlse.call("check_layout", layout_settings(layout))


def points_by_label(points: Any) -> NDArray[np.complex64]:
    """A constellation object gives the points that Constellation Modulator would send."""
    if hasattr(points, "points"):
        labels = _output.point_labels(points, "llr")
        found = _arguments.points(points)
        return found if labels is None else found[np.argsort(labels)]
    rows = _arguments.numeric(points, "points")
    if rows.ndim not in (1, 2):
        raise ValueError(f"points must be a list, or a list of rows, not of shape {rows.shape}")
    return _arguments.complex_vector(rows.ravel(), "points").reshape(rows.shape)


def header_fields(fields: object) -> list[Field]:
    if isinstance(fields, Mapping):
        return [Field(name, width) for name, width in fields.items()]
    if not isinstance(fields, Sequence) or not all(isinstance(each, Field) for each in fields):
        raise TypeError("fields must be a list of Field, or a dictionary from names to widths")
    return list(fields)


def choice_value(value: object, name: str) -> str | int:
    return (
        _arguments.text(value, name) if isinstance(value, str) else _arguments.integer(value, name)
    )


class _Flattener:
    def __init__(self) -> None:
        self.settings: dict[str, Any] = {}
        self._numbered: dict[Segment, int] = {}
        self._unnamed = 0

    def numbers(self, segments: object, path: str, depth: int = 0) -> NDArray[np.int32]:
        if not isinstance(segments, list | tuple):
            raise TypeError(
                f"{path} must be a list of segments, not this {type(segments).__name__}"
            )
        if depth > _DEEPEST:
            raise ValueError(f"layout may be nested {_DEEPEST} deep")
        found = [self._number(part, f"{path}[{i}]", depth) for i, part in enumerate(segments)]
        return np.array(found, np.int32)

    def _number(self, part: Any, path: str, depth: int) -> int:
        if type(part) not in KINDS:
            raise TypeError(
                f"{path} must be a segment, such as Known or Data, not this {type(part).__name__}"
            )
        if part in self._numbered:
            return self._numbered[part]
        try:
            own = {"kind": KINDS.index(type(part)), **self._own(part)}
        except (TypeError, ValueError) as error:
            raise type(error)(f"{path} ({type(part).__name__}): {error}") from None
        own["segments"] = self.numbers(getattr(part, "segments", []), f"{path}.segments", depth + 1)
        for i, (name, branch) in enumerate(getattr(part, "branches", {}).items()):
            own[f"{i} segments"] = self.numbers(branch, f"{path}.branches[{name!r}]", depth + 1)
        number = self._numbered[part] = len(self._numbered)
        self.settings.update({f"{number} {key}": value for key, value in own.items()})
        return number

    def _own(self, part: Segment) -> dict[str, Any]:
        match part:
            case Known():
                return {"symbols": _arguments.complex_vector(part.symbols, "symbols")}
            case Data():
                points = points_by_label(part.points)
                chips = points.shape[1] if points.ndim == 2 else 1
                return {"symbols": points.ravel(), "chips": chips, **_count(part.count, "count")}
            case Repeat():
                return {
                    "whole": _arguments.flag(part.whole, "whole"),
                    **_count(part.times, "times"),
                }
            case Choice():
                return self._choice(part)
            case Header():
                return _header(part)
            case Scrambled():
                turns = _arguments.complex_vector([] if part.turns is None else part.turns, "turns")
                return {
                    "symbols": turns,
                    "xor": _integers(part.xor, "xor", 0, 255).astype(np.uint8),
                }
            case Coded():
                return _coded(part)
            case Checked():
                return _crc(part.crc)
        assert isinstance(part, Delimited)
        words = {
            name: _integers(getattr(part, name), name, 0, 1).astype(np.uint8)
            for name in ("start", "end")
        }
        return {**words, "flush": _arguments.count(part.flush, "flush")}

    def _choice(self, part: Choice) -> dict[str, Any]:
        if not isinstance(part.branches, Mapping):
            raise TypeError("branches must be a dictionary from names to lists of segments")
        name = part.name
        if name is None and part.field is None:
            self._unnamed += 1
            name = f"choice{self._unnamed if self._unnamed > 1 else ''}"
        own: dict[str, Any] = {
            "name": _arguments.text(name or "", "name"),
            "field": _arguments.text(part.field or "", "field"),
        }
        for i, given in enumerate(part.branches):
            key = choice_value(given, "a branch's name, unless it is a string,")
            own.update({f"{i} name": key, f"{i} code": i if isinstance(key, str) else key})
        return own


def _count(count: object, name: str) -> dict[str, Any]:
    if isinstance(count, str) and count:
        return {"field": _arguments.text(count, name)}
    return {"count": _arguments.optional_count(count, name)}


def _integers(values: ArrayLike | None, name: str, low: int, high: int) -> NDArray[np.int32]:
    return _arguments.integer_vector([] if values is None else values, name, low, high).astype(
        np.int32
    )


def _unsigned(value: object, name: str) -> int:
    return int(_arguments.within(_arguments.integer(value, name), name, 0, 2**32 - 1))


def _header(part: Header) -> dict[str, Any]:
    own: dict[str, Any] = {}
    names = set()
    for i, field in enumerate(header_fields(part.fields)):
        if _arguments.text(field.name, "a field's name") in names or not field.name:
            raise ValueError(f"each field needs a name of its own, unlike {field.name!r}")
        names.add(field.name)
        own[f"{i} name"] = field.name
        own[f"{i} role"] = _ROLES.index(_arguments.choice(field.role, "role", _ROLES))
        for key in ("width", "value", "scale"):
            own[f"{i} {key}"] = _unsigned(getattr(field, key), f"the {key} of {field.name!r}")
    return own


def _coded(part: Coded) -> dict[str, Any]:
    code = as_code(part.code)
    return {
        **{key: _unsigned(getattr(code, key), key) for key in ("input_bits", "output_bits")},
        **{key: _integers(getattr(code, key), key, 0, 4095) for key in ("next_state", "outputs")},
        "order": _integers(part.order, "order", -(2**20), 2**20),
        "advance": _arguments.optional_count(part.advance, "advance"),
        "ends": _ENDS.index(_arguments.choice(part.ends, "ends", _ENDS)),
        "padding": _arguments.integer(part.padding, "padding"),
    }


def _crc(crc: object) -> dict[str, Any]:
    if not isinstance(crc, Crc):
        raise TypeError(f"crc must be a Crc, such as layout.CRC32, not this {type(crc).__name__}")
    numbers = {
        key: _unsigned(getattr(crc, key), key)
        for key in ("width", "polynomial", "initial", "final_xor")
    }
    return {**numbers, "reflected": _arguments.flag(crc.reflected, "reflected")}
