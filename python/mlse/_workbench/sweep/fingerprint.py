# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells one function from another, from one run of Python to the next."""

import hashlib
import io
import pickle
import sys
import types
from typing import Any


def fingerprint(function: object) -> str | None:
    """Digest its code and all that it refers to. None if some of that cannot be read."""
    try:
        _Describer(stream := io.BytesIO()).dump(function)
    except Exception:  # An object may refuse in any way that it likes.
        return None
    return hashlib.sha256(stream.getvalue()).hexdigest()


class _Describer(pickle.Pickler):
    """Pickle gives only the name of a function or a class. This gives what a user's own holds."""

    def reducer_override(self, item: Any) -> Any:
        # As a state, the description may refer back to the item.
        described = _described(item)
        return NotImplemented if described is None else (object, (), described)


def _described(item: Any) -> list[Any] | None:
    if isinstance(item, types.CodeType):
        sets_in_order = [
            sorted(map(repr, c)) if type(c) is frozenset else c for c in item.co_consts
        ]
        return [item.co_code, sets_in_order, item.co_names, item.co_varnames]
    if isinstance(item, types.ModuleType):
        return [item.__name__, str(getattr(item, "__version__", ""))]
    if isinstance(item, types.FunctionType) and ("<" in item.__qualname__ or _is_own(item)):
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        used = _referred(item.__globals__, _names(item.__code__), cells) if _is_own(item) else []
        return [item.__code__, item.__defaults__, item.__kwdefaults__, cells, used]
    if isinstance(item, type) and _is_own(item):
        members = vars(item).items()
        return [item.__bases__, [(k, v) for k, v in members if k[:2] != "__" or callable(v)]]
    if isinstance(item, property):
        return [item.fget]
    wrapped = getattr(item, "__wrapped__", None)  # Such as a cached function, or a static method.
    return [wrapped] if callable(wrapped) and _is_own(wrapped) else None


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*inner)


def _referred(space: dict[str, Any], names: set[str], cells: list[Any]) -> list[Any]:
    """Return what these names mean here, and in each of the user's modules that they reach."""
    found = [*cells, *(space[name] for name in sorted(names & space.keys()))]
    found += [sys.modules[name] for name in sorted(names) if name in sys.modules]
    seen = set()
    for item in found:
        if isinstance(item, types.ModuleType) and item not in seen and _is_own(item):
            seen.add(item)
            found += [vars(item)[name] for name in sorted(names & vars(item).keys())]
    return [item for item in found if not isinstance(item, types.ModuleType) or item in seen]


def _is_own(item: Any) -> bool:
    """Whether it is from outside Python's library, GNU Radio and the installed packages."""
    name = str(item.__name__ if isinstance(item, types.ModuleType) else item.__module__)
    if name.partition(".")[0] in {*sys.stdlib_module_names, "gnuradio", "pmt"}:
        return False
    return "-packages/" not in str(getattr(sys.modules.get(name), "__file__", ""))
