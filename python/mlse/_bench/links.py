# SPDX-License-Identifier: GPL-3.0-or-later
"""The symbol-spaced links on which the full trellises are timed."""

import numpy as np

from .. import _simulate
from .._simulate.raphaeli import Link


def named_link(constellation: str, channel: str) -> Link:
    taps = np.array([gain for _, gain in _simulate.CHANNELS[channel]])
    return Link(_simulate.points(constellation.lower()), taps)


def random_link(constellation: str, memory: int) -> Link:
    taps = _simulate.noise(np.random.default_rng(memory), memory + 1)
    return Link(_simulate.points(constellation.lower()), taps / np.linalg.norm(taps))


def states(link: Link) -> int:
    return len(link.points) ** (len(link.taps) - 1)
