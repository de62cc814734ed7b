# SPDX-License-Identifier: GPL-3.0-or-later
"""The `gr-mlse` command.

Each public module here is a subcommand: its docstring is the help, `add_arguments(parser)` declares
its options and `run(options)` returns the exit status. All are imported to build the help, so they
load heavy libraries only inside `run`.
"""

import argparse
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence
from typing import NoReturn

from .._mlse import version
from . import _common


class _UsageError(Exception):
    """Its arguments are the command and the message."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _UsageError(self.prog, message)


def _parser(arguments: Sequence[str] = ()) -> argparse.ArgumentParser:
    """If the arguments name a subcommand, no other is loaded."""
    parser = _Parser(prog="gr-mlse", description="Sequence-estimation equalizers for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"gr-mlse {version}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    names = [entry.name for entry in pkgutil.iter_modules(__path__) if entry.name[0] != "_"]
    for name in [name for name in arguments[:1] if name in names] or names:
        module = importlib.import_module(f".{name}", __name__)
        text = module.__doc__ or ""
        command = commands.add_parser(name, help=text.partition("\n")[0], description=text)
        command.add_argument("--json", action="store_true", help="print the results as JSON")
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. A user's mistake gives one line and a non-zero status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        return _run(_parser(arguments).parse_args(arguments))
    except _UsageError as error:
        command, message = error.args
        _common.tell("--json" in arguments, "error", f"{message} (see --help)", f"{command}: ")
        sys.exit(2)


def _run(options: argparse.Namespace) -> int:
    try:
        with _common.plain_warnings(options.command, options.json):
            status: int = options.run(options)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError) as error:
        _common.tell(options.json, "error", _cause(error), f"gr-mlse {options.command}: ")
        return 1


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:  # Without Python's "[Errno 2]".
        reason = error.strerror[0].lower() + error.strerror[1:]
        return f"{error.filename}: {reason}" if error.filename else reason
    return str(error)
