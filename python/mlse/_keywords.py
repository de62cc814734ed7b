# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets blocks share keywords through `**options`, and still show and check each of them."""

import difflib
import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)


def forwards(options: type, *, to: type) -> Callable[[_Class], _Class]:
    """Decorate a class whose `**options`, typed by this TypedDict, go on to the class `to`.

    Its signature and the `Args` of its docstring then hold those keywords as `to` declares them,
    and any other keyword is refused in its own name.
    """
    names = options.__annotations__

    def decorate(block: _Class) -> _Class:
        build = vars(block)["__init__"]
        *own, _ = inspect.signature(build).parameters.values()
        shared = [p for p in inspect.signature(to).parameters.values() if p.name in names]

        @functools.wraps(build)
        def checked(self: object, *arguments: Any, **keywords: Any) -> None:
            check_keywords(block, keywords)
            build(self, *arguments, **keywords)

        vars(checked)["__signature__"] = inspect.Signature([*own, *shared])
        type(block).__setattr__(block, "__init__", checked)
        entries = [e for e in _described(to) if re.split("[,:]", e.strip())[0] in names]
        block.__doc__ = "\n".join([inspect.cleandoc(block.__doc__ or ""), *entries])
        return block

    return decorate


def check_keywords(block: type, given: Iterable[str]) -> None:
    """Raise TypeError, with the nearest name, for a keyword that the block does not take."""
    known = _parameters(block)
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {near[0]}?" if near else f"it takes {', '.join(known)}"
            raise TypeError(f"{block.__name__} has no argument {name!r}; {hint}")


@functools.cache
def _parameters(block: type) -> list[str]:
    return list(inspect.signature(block).parameters)


def _described(block: type) -> list[str]:
    """Return the entries under `Args` in the docstring, indented as they are there."""
    listed = inspect.cleandoc(block.__doc__ or "").partition("\nArgs:\n")[2]
    entries = re.split(r"\n(?=\S)", textwrap.dedent(listed))
    return [textwrap.indent(entry, "    ") for entry in entries]
