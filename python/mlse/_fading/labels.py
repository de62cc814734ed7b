# SPDX-License-Identifier: GPL-3.0-or-later
"""What the fading detector writes for each counter-clockwise phase step."""

import warnings

import numpy as np
from numpy.typing import NDArray

from .. import _arguments, _output
from .._arguments import Constellation

Integers = NDArray[np.int64]

_ORDER = (
    "Constellation Modulator's differential encoding survives fading only on PSK whose points go "
    "round the circle, as in constellation_dqpsk() and constellation_8psk_natural(), and not in "
    "constellation_qpsk() or constellation_8psk()"
)
#: The kernel takes points for PSK within the same distance.
_TOLERANCE = 0.03


def step_labels(constellation: Constellation, output: str) -> Integers | None:
    """Return the default labels, or None if they are the steps themselves.

    If an object's points go round the circle, Constellation Modulator's steps are differences of
    indices. Points that are not PSK have no steps, and keep their own labels.
    """
    if not hasattr(constellation, "pre_diff_code"):
        return None
    steps = _steps(constellation)
    if steps is None:
        return _output.point_labels(constellation, output)
    if not _goes_round(steps):
        warnings.warn(
            f"the output is phase steps, not the modulator's data: {_ORDER}", stacklevel=3
        )
        return None
    return _by_step(constellation, steps, output)


def modulator_values(constellation: Constellation) -> Integers:
    """Return the value that Constellation Modulator sends as each step."""
    steps = _steps(constellation)
    if steps is None or not _goes_round(steps):
        raise ValueError(f"differential=True cannot work: {_ORDER}")
    return _by_step(constellation, steps, "llr")


def _by_step(constellation: Constellation, steps: Integers, output: str) -> Integers:
    differences = np.argsort(steps)
    values = _output.point_labels(constellation, output)
    return differences if values is None else values[differences]


def _steps(constellation: Constellation) -> Integers | None:
    """Return the steps from the first point to each, or None unless the points are PSK."""
    points = _arguments.points(constellation).astype(complex)
    if len(points) < 2 or points[0] == 0 or not np.isfinite(points).all():
        return None
    turns, angle = points / points[0], 2 * np.pi / len(points)
    steps = np.rint(np.angle(turns) / angle).astype(np.int64) % len(points)
    return steps if np.allclose(turns, np.exp(1j * angle * steps), atol=_TOLERANCE) else None


def _goes_round(steps: Integers) -> bool:
    return np.array_equal(steps, steps[1] * np.arange(len(steps)) % len(steps))
