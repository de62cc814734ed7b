"""The command line's options."""

import re

from gnuradio.mlse import _cli

[PARSERS] = [action.choices for action in _cli._parser()._actions if action.dest == "command"]


def default(action):
    """Return an option's default as text: its own, or the one word that its help gives."""
    if action.nargs != 0 and action.default not in (None, []):
        return str(action.default)
    stated = re.search(r"default: (\S+)\)$", action.help or "")
    return stated and stated[1]
