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
