# SPDX-License-Identifier: GPL-3.0-or-later
"""What a channel hands to each kind of detector for one trial."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ... import _simulate
from ...layout import Layout
from ..analysis.channel import unit_power
from ..analysis.rates import Curve
from .framing import Framing

Array = NDArray[Any]

#: The data symbols that a trial holds, roughly.
SYMBOLS = 4096


@dataclass(frozen=True)
class Setup:
    """What a user may change about every link. None leaves the choice to the channel."""

    points: tuple[complex, ...] | None = None
    training_length: int | None = None
    payload_length: int | None = None
    cfo: float = 0.0
    clock_ppm: float = 0.0
    symbol_rate: float | None = None
    doppler: float | None = None
    seed: int = 0
    framing: Framing | None = None


#: The parts of a `Setup` that only some trials obey.
LINK_OPTIONS = ("training_length", "payload_length", "cfo", "clock_ppm", "symbol_rate", "doppler")


@dataclass(frozen=True)
class Trial:
    """`data` is what a perfect detector would write."""

    points: Array
    data: Array
    samples: Array


@dataclass(frozen=True)
class Told(Trial):
    """For a detector that is told the channel: row k of `taps` holds from sample k * `interval`."""

    taps: Array
    interval: int
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Frames(Trial):
    """For one that learns it, at 2 samples per symbol. `data` has a row for each of `starts`."""

    training: Array
    starts: Array
    carrier: float = 0.0

    def baseband(self) -> Array:
        return self.samples * np.exp(-1j * np.pi * self.carrier * np.arange(len(self.samples)))


@dataclass(frozen=True)
class Blind(Trial):
    """For `asa_detector`, with these options. `samples` has a row for each antenna."""

    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Message:
    """One frame of a layout, at 2 samples per symbol. `data` holds its message's bytes."""

    layout: Layout
    data: Array
    samples: Array


@dataclass(frozen=True, kw_only=True)
class Channel:
    """A kind of link. It makes the kinds of trial that have a meaning on it."""

    constellation: str = "qpsk"
    #: The detectors to run if the user names none.
    detectors: tuple[str, ...] = field(default=("viterbi", "receiver", "stock-dfe"), repr=False)
    #: A point is not done until its errors come from this many trials: one burst proves little.
    erred_trials: ClassVar[int] = 10

    def points(self, setup: Setup) -> Array:
        if setup.points is None:
            return _simulate.points(self.constellation)
        return unit_power(np.array(setup.points))

    def bits(self, setup: Setup) -> float:
        """Return the data bits in a symbol."""
        return float(np.ceil(np.log2(len(self.points(setup)))))

    def bits_per_symbol(self, setup: Setup) -> float:
        """Return Es over Eb."""
        if framing := setup.framing:
            return 8 * framing.message_bytes / framing.charged_symbols
        return self.bits(setup)

    def link(self, trial: str, setup: Setup) -> dict[str, float]:
        """Return those of the `LINK_OPTIONS` that this kind of trial obeys, with their values."""
        return {}

    def told(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Told:
        raise ValueError("no taps describe this channel")

    def frames(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Frames:
        raise ValueError("this link sends no training")

    def blind(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Blind:
        raise ValueError("it is for the channels rayleigh, zamiri-flat and zamiri-selective")

    def message(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Message:
        raise ValueError("this link has its own signal, and takes no layout or code")

    def bounds(self, setup: Setup) -> dict[str, Curve]:
        return {}

    def _keep_constellation(self, setup: Setup) -> None:
        if setup.points is not None:
            raise ValueError("this link has its paper's constellation; give none")
