# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets blocks share keywords through `**options`, and still show and check each of them."""

import difflib
import functools
import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)


def forwards(options: type, *, to: type) -> Callable[[_Class], _Class]:
    """Decorate a class whose `**options`, typed by this TypedDict, go on to the class `to`.

    Its signature then holds those keywords as `to` declares them, and any other is refused in its
    own name. The `Args` of its docstring gain what `to` says of the arguments that it leaves out.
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
        entries = {**_described(to), **_described(block)}
        listed = [entries[name] for name in _parameters(block) if name in entries]
        about = inspect.cleandoc(block.__doc__ or "").partition("\n\nArgs:\n")[0]
        block.__doc__ = "\n".join([about, "", "Args:", *listed])
        return block

    return decorate


def check_keywords(block: type, given: Iterable[str], called: str = "") -> None:
    """Raise TypeError, with the nearest name, for a keyword that the block does not take."""
    known = _parameters(block)
    for name in given:
        if name not in known:
            longer = [other for other in known if other.startswith(f"{name}_")]
            near = longer or difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {near[0]}?" if near else f"it takes {', '.join(known)}"
            raise TypeError(f"{called or block.__name__} has no argument {name!r}; {hint}")


@functools.cache
def _parameters(block: type) -> list[str]:
    return list(inspect.signature(block).parameters)


def _described(block: type) -> dict[str, str]:
    """Return the entries under `Args` in the docstring, by the first name in each."""
    listed = inspect.cleandoc(block.__doc__ or "").partition("\nArgs:\n")[2]
    entries = re.split(r"\n(?=    \S)", listed)
    return {re.split("[,:]", entry.strip())[0]: entry for entry in entries}
