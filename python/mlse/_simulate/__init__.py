# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated signals, for the command line, the benchmarks and the tests.

Here is the ordinary radio link. `fading`, `nonlinear` and `raphaeli` have those of the papers.
"""

from .radio import CHANNELS, SPAN, Link, Paths, noise, root_raised_cosine
from .symbols import CONSTELLATIONS, bit_errors, points

__all__ = [
    "CHANNELS",
    "CONSTELLATIONS",
    "SPAN",
    "Link",
    "Paths",
    "bit_errors",
    "noise",
    "points",
    "root_raised_cosine",
]
