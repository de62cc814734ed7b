# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that name a layout, and a preset's mode."""

import argparse
from collections.abc import Callable

from .._workbench import names
from ..layout import Layout

HELP = f"{', '.join(names.LAYOUTS)}, or a layout's JSON file"
#: Each option's help, by the preset's argument that it gives.
_MODES = {
    "modulation": "packet: bpsk, qpsk, 8psk, 16qam or 64qam",
    "code": "packet: 1/2, 3/4 or none",
    "rate": "shortwave: bits per second",
    "interleaver": "shortwave: short, long or none; stanag-4539: its frames",
    "slots": "hfdl: 1 or 2",
    "training_code": "gsm-normal-burst: 0 to 7",
}
MODE_OPTIONS = (*_MODES, "layout_set")


def add_modes(add: Callable[..., object]) -> None:
    for key, text in _MODES.items():
        add(f"--{key.replace('_', '-')}", type=_word_or_number, help=text)
    add("--layout-set", action="append", metavar="NAME=VALUE", help="any argument of the preset")


def layout(options: argparse.Namespace) -> Layout:
    given = {key.removesuffix("_code"): getattr(options, key) for key in _MODES}
    others = dict(names.keyword(text, "--layout-set") for text in options.layout_set or [])
    found = names.layout(options.layout, **given | others)
    # To `names.layout`, None is no argument. Typed, it is one: polys=None is the dummy code.
    if None in others.values() and (preset := names.preset(options.layout)):
        return preset(**{key: value for key, value in given.items() if value is not None} | others)
    return found


def _word_or_number(text: str) -> str | int:
    return int(text) if text.isdecimal() else text.lower()
