# SPDX-License-Identifier: GPL-3.0-or-later
"""The channels that have names."""

import itertools
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import _arguments, _simulate
from ..._simulate import fading as fast
from ..._simulate import nonlinear as falconer
from ..._simulate import raphaeli
from ..._simulate.watterson import PROFILES
from ..files.vectors import file_or_list
from ..names import MOST_TAPS, printable
from .multipath import FASTEST_TOLD, Fading, Fixed
from .trials import SYMBOLS, Array, Blind, Channel, Frames, Setup


@dataclass(frozen=True)
class Telephone(Channel):
    """Falconer's 16-QAM at 2400 Bd, on the model of one of his lines."""

    line: int

    def link(self, trial: str, setup: Setup) -> dict[str, float]:
        known, payload = setup.training_length or 2000, setup.payload_length or 2 * SYMBOLS
        return {"training_length": known, "payload_length": payload, "cfo": setup.cfo}

    def frames(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Frames:
        self._keep_constellation(setup)
        known, payload, _ = map(int, self.link("frames", setup).values())
        # The line's noise is given within its band of 2700 Hz.
        line = {"snr_db": snr_db - 10 * math.log10(2700 / 2400), "offset_hz": 2400 * setup.cfo}
        seed, count = int(rng.integers(1 << 31)), known + payload + 100
        link = falconer.telephone_audio(self.line, seed, count, "complex", **line)
        points, symbols = self.points(setup), link.symbols / math.sqrt(10)
        data = np.abs(symbols[known:-100, None] - points).argmin(axis=1)
        samples = link.samples[::5] / np.sqrt(2 * np.mean(np.abs(link.samples) ** 2))
        return Frames(points, data[None], samples, symbols[:known], np.r_[0], falconer.CARRIER)


@dataclass(frozen=True)
class Zamiri(Channel):
    """The binary link of Zamiri-Jafarian and Pasupathy, at a Doppler of 0.1."""

    profile: tuple[float, ...]

    def points(self, setup: Setup) -> Array:
        self._keep_constellation(setup)
        return fast.PAPER_POINTS

    def blind(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Blind:
        link = fast.paper_link(int(rng.integers(1 << 62)), SYMBOLS + 64, snr_db, 1, self.profile)
        told = {"doppler": 0.1, "snr_db": snr_db, "max_cfo": 0, "sps": 2, "pulse": fast.PAPER_PULSE}
        options = told | ({"delay_profile": self.profile} if len(self.profile) > 1 else {})
        return Blind(self.points(setup), link.data[:SYMBOLS], link.samples, options)


@dataclass(frozen=True)
class Rayleigh(Channel):
    """Differential PSK on flat fading, at one sample per symbol."""

    def link(self, trial: str, setup: Setup) -> dict[str, float]:
        return {"cfo": setup.cfo, "doppler": 0.05 if setup.doppler is None else setup.doppler}

    def blind(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Blind:
        points, doppler = self.points(setup), self.link("blind", setup)["doppler"]
        size = len(points)
        if not np.allclose(points**size, points[0] ** size, atol=1e-3):
            raise ValueError("this link is for PSK")
        if doppler < 1e-4:
            raise ValueError("this link needs a doppler of at least 1e-4")
        link = fast.psk_link(int(rng.integers(1 << 62)), 4 * SYMBOLS, size, doppler, snr_db)
        samples = link.samples * np.exp(2j * np.pi * setup.cfo * np.arange(4 * SYMBOLS))
        return Blind(fast.psk(size), link.data, samples)


def _taps(taps: Any, **more: Any) -> Fixed:
    return Fixed(tuple((float(k), complex(tap)) for k, tap in enumerate(taps)), **more)


def _cost207(microseconds: list[float], powers_db: list[float], kinds: str, kmh: float) -> Fading:
    """GSM's symbol rate, at 900 MHz. `kinds` has a letter for each path's Doppler spectrum."""
    spectra = [{"r": "rice", "c": "classic", "1": "gauss-1", "2": "gauss-2"}[k] for k in kinds]
    paths = tuple(zip((us * 1e-6 for us in microseconds), powers_db, spectra, strict=True))
    frame: dict[str, Any] = {"training_length": 32, "payload_length": 128}
    return Fading(paths, 13e6 / 48, kmh / 3.6 * 900e6 / 3e8, detectors=_FOR_LONG, **frame)


def _hf(milliseconds: float, spread_hz: float) -> Fading:
    paths = ((0.0, 0.0, "watterson"), (milliseconds * 1e-3, 0.0, "watterson"))
    frame: dict[str, Any] = {"training_length": 64, "payload_length": 256}
    detectors = _FOR_LONG if spread_hz / 2400 <= FASTEST_TOLD else _FOR_LONG[1:]
    return Fading(paths, 2400, spread_hz, detectors=detectors, **frame)


_FOR_LONG = ("m_algorithm", "receiver", "stock-dfe")
_REDUCED = ("rsse:4", "rsse:16", "efdfa", "m_algorithm")
_NONLINEAR = ("volterra", "volterra:terms=dfe")

PRESETS: dict[str, Channel] = {
    **{name: Fixed(tuple(paths)) for name, paths in _simulate.CHANNELS.items()},
    "proakis-a": Fixed(tuple(_simulate.CHANNELS["proakis-a"]), detectors=_FOR_LONG),
    # Ungerboeck simulates no channel; these are the partial responses of his section V.
    "duobinary": _taps([1, 1]),
    "dicode": _taps([1, -1]),
    "class-4": _taps([1, 0, -1]),
    "raphaeli-a": _taps(raphaeli.TCM_ON_A.taps, coded=True, detectors=_REDUCED),
    "raphaeli-b": _taps(raphaeli.QAM_ON_B.taps, constellation="16qam-gray", detectors=_REDUCED),
    "raphaeli-c": _taps(raphaeli.QPSK_ON_C.taps, detectors=("dfe", "efdfa", "viterbi")),
    "zamiri-flat": Zamiri((1.0,), detectors=("asa",)),
    "zamiri-selective": Zamiri(tuple(fast.PAPER_PROFILE.tolist()), detectors=("asa",)),
    **{
        f"falconer-{line}": Telephone(line, constellation="16qam-gray", detectors=_NONLINEAR)
        for line in (7, 13, 14)
    },
    "rayleigh": Rayleigh(detectors=("asa", "differential")),
    "cost207-ra": _cost207([0, 0.2, 0.4, 0.6], [0, -2, -10, -20], "rccc", 250),
    "cost207-tu": _cost207([0, 0.2, 0.6, 1.6, 2.4, 5], [-3, 0, -2, -6, -8, -10], "cc1122", 50),
    "cost207-bu": _cost207([0, 0.4, 1, 1.6, 5, 6.6], [-3, 0, -3, -5, -2, -4], "cc1122", 50),
    "cost207-ht": _cost207([0, 0.2, 0.4, 0.6, 15, 17.2], [0, -2, -4, -7, -6, -12], "cccc22", 100),
    **{f"hf-{name}": _hf(*profile) for name, profile in PROFILES.items()},
}


def named(channels: list[Any]) -> dict[str, Channel]:
    """Return the channels by their names. Where two would share one, the later gets a number."""
    found: dict[str, Channel] = {}
    for stem, channel in map(_named, channels):
        names = itertools.chain([stem], (f"{stem} ({k})" for k in itertools.count(2)))
        found[next(name for name in names if found.get(name, channel) == channel)] = channel
    return found


def _named(given: Any) -> tuple[str, Channel]:
    """Take a preset's name, or symbol-spaced taps as a file, as text or as numbers."""
    if isinstance(given, str) and given.lower() in PRESETS:
        return given.lower(), PRESETS[given.lower()]
    if isinstance(given, str | os.PathLike):
        taps = file_or_list(given, "channel", ", ".join(PRESETS), MOST_TAPS)
        name = printable(str(Path(given)) if os.path.exists(given) else str(given))
    else:
        taps = _arguments.complex_vector(given, "channel").astype(complex)
        if len(taps) > MOST_TAPS:
            raise ValueError(f"channel takes at most {MOST_TAPS} taps, not {len(taps)}")
        name = ",".join(f"{np.real_if_close(tap).item():.3g}" for tap in taps)
    if len(taps) == 1:
        raise ValueError(f"channel {name} has one tap; join taps with commas, or use 'flat'")
    if not (np.all(np.isfinite(taps)) and np.any(taps)):
        raise ValueError(f"channel {name} must have finite taps, not all zero")
    return name, _taps(taps) if len(taps) <= 5 else _taps(taps, detectors=_FOR_LONG)
