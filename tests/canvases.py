# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds what is wrong with flowgraphs as Companion draws them. It runs none, and opens no device.

    xvfb-run --auto-servernum python3 tests/canvases.py examples/*.grc

It prints a line for each fault. With --pictures FOLDER it also saves each canvas there.
"""

import argparse
import itertools
from pathlib import Path
from unittest import mock

import gi
import numpy as np

for library, version in {"Gtk": "3.0", "PangoCairo": "1.0"}.items():
    gi.require_version(library, version)

from gi.repository import Gtk  # noqa: E402
from gnuradio import gr  # noqa: E402
from gnuradio.grc.gui.Platform import Platform  # noqa: E402

# isort: split
# These two import each other, and load only after Platform.
from gnuradio.grc.gui import Actions, Utils  # noqa: E402


def start_companion():
    """Return Companion's library of blocks, with the View menu as a new user has it."""
    platform = Platform(version=gr.version(), prefs=gr.prefs(), install_prefix=gr.prefix())
    platform.build_library()
    for action in vars(Actions).values():
        if isinstance(action, Actions.Action) and action.preference_name:
            action.set_active(bool(action.default))
    return platform


def draw(platform, path):
    # A canvas looks for Companion's window, only to hang a menu on it.
    with mock.patch.object(Gtk, "Application"), mock.patch.object(Gtk, "Menu"):
        flowgraph = platform.make_flow_graph(str(path))
    flowgraph.update()
    return flowgraph


def boxes(block):
    """Return the left, top, right and bottom of the block with its ports, and of its comment."""
    return [block.get_extents(), *([block.get_extents_comment()] if block.comment else [])]


def wire(connection):
    """Return points along a wire, from where it has left one port to where it nears the other."""
    ports = connection.source_port, connection.sink_port
    start, end = (complex(*port.connector_coordinate_absolute) for port in ports)
    out, back = (np.exp(-1j * np.radians(port.connector_direction)) for port in ports)
    a, b, c, d = start + 15 * out, start + 50 * out, end + 50 * back, end + 15 * back
    t = np.linspace(0, 1, 400)
    return (1 - t) ** 3 * a + 3 * (1 - t) ** 2 * t * b + 3 * (1 - t) * t**2 * c + t**3 * d


def faults(flowgraph):
    yield from (" ".join(error.split()) for error in flowgraph.get_error_messages())
    areas = [(block.name, box) for block in flowgraph.blocks for box in boxes(block)]
    yield from (f"{name} is off the edge" for name, box in areas if min(box) < 0)
    for (one, a), (other, b) in itertools.combinations(areas, 2):
        if one != other and a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]:
            yield f"{one} overlaps {other}"
    for connection in flowgraph.connections:
        x, y = wire(connection).real, wire(connection).imag
        ends = f"{connection.source_block.name} to {connection.sink_block.name}"
        if min(x.min(), y.min()) < 0:
            yield f"the wire from {ends} is off the edge"
        for name, (left, top, right, bottom) in areas:
            if np.any((left < x) & (x < right) & (top < y) & (y < bottom)):
                yield f"the wire from {ends} crosses {name}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--pictures", type=Path)
    arguments, companion = parser.parse_args(), start_companion()
    for path in arguments.paths:
        canvas = draw(companion, path)
        for fault in faults(canvas):
            print(f"fault: {path.name}: {fault}")
        if arguments.pictures:
            Utils.make_screenshot(canvas, str(arguments.pictures / f"{path.stem}.png"))
