"""The names in `mlse`, with their arguments, methods and fields."""

import dataclasses
import inspect

from gnuradio import mlse

PUBLIC = {name: getattr(mlse, name) for name in mlse.__all__}
BLOCKS = {name: item for name, item in PUBLIC.items() if hasattr(item, "message_ports_in")}


def parameters(function):
    return {k: p for k, p in inspect.signature(function).parameters.items() if k != "self"}


def defaults(function):
    return {k: p.default for k, p in parameters(function).items() if p.default is not p.empty}


def members(kind):
    """Return the public methods and properties that this package gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("gnuradio.mlse")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    return {name: getattr(kind, name) for name in sorted(names - set(fields(kind)))}


def fields(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind) if field.name[0] != "_"]
    return list(getattr(kind, "_fields", ()))


def call(name, function):
    """A line for what a call must give, and one for each thing that it may give."""
    given = parameters(function).values()
    rest = [p for p in given if p.kind == p.VAR_KEYWORD]
    needed = [p for p in given if p.default is p.empty and p not in rest]
    written = [p.name + "=" * (p.kind == p.KEYWORD_ONLY) for p in needed]
    lines = [f"{name}({', '.join(written)})"]
    for place, p in enumerate(given, 1):
        if p.default is not p.empty:
            how = "keyword" if p.kind == p.KEYWORD_ONLY else f"argument {place}"
            lines.append(f"{name} {how} {p.name}={p.default!r}")
    return lines + [f"{name} passes other keywords on" for _ in rest]


def describe(name, item):
    if not isinstance(item, type):
        return call(name, item) if callable(item) else [f"is a {type(item).__name__}"]
    built_by_users = name in BLOCKS or item is mlse.VolterraWeights
    lines = call(name, item) if built_by_users else []
    lines += [f".{field}" for field in fields(item)]
    if issubclass(item, tuple):
        lines.append(f"unpacks as {', '.join(fields(item))}")
    if hasattr(item, "__enter__"):
        lines.append("works in a with statement")
    for key, member in members(item).items():
        lines += call(f".{key}", member) if callable(member) else [f".{key}"]
    return lines


def survey():
    return {f"python {name}": describe(name, item) for name, item in PUBLIC.items()}
