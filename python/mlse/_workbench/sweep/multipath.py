# SPDX-License-Identifier: GPL-3.0-or-later
"""Links with a root-raised-cosine pulse over fixed or slowly fading paths."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ... import _simulate
from ..._reduced import tcm_8psk_code, trellis_encode
from ..._simulate import SPAN, Link
from ..._simulate.raphaeli import PSK8
from ..._simulate.watterson import Fader
from ..analysis import channel as analysis
from ..analysis import rates
from ..analysis.steps import Steps
from . import fading
from .trials import SYMBOLS, Array, Channel, Frames, Message, Setup, Told

#: Symbols that are sent after the data and not counted, so that the stream's end does not matter.
_GUARD = 64
#: Symbols of noise before and after the frames.
_QUIET = 96

#: The known-channel blocks take the taps as fixed across their filter. Up to this Doppler, only the
#: nearly flat cost207-ra shows an error floor at 60 dB. At twice this, cost207-tu and HF links do.
FASTEST_TOLD = 1e-3

# A link takes longer to make than to use.
_link = functools.lru_cache(maxsize=64)(Link)


@dataclass(frozen=True, kw_only=True)
class Multipath(Channel):
    training_length: int = 256
    payload_length: int = 4000

    def link(self, trial: str, setup: Setup) -> dict[str, float]:
        frame = {
            "training_length": setup.training_length or self.training_length,
            "payload_length": setup.payload_length or self.payload_length,
        }
        if setup.framing:
            known = frame["training_length"]
            frame = {"training_length": known} if setup.framing.kind == "code" else {}
        offsets = {"cfo": setup.cfo, "clock_ppm": setup.clock_ppm}
        return {**frame, **offsets} if trial in ("frames", "message") else {}

    def frames(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Frames:
        points, fades = self.points(setup), _branch(rng)
        known = setup.training_length or self.training_length
        payload = setup.payload_length or self.payload_length
        training = np.random.default_rng(setup.seed).choice(points, known)
        data = rng.integers(len(points), size=(max(1, SYMBOLS // payload), payload))
        symbols = np.hstack([np.tile(training, (len(data), 1)), points[data]]).ravel()
        samples, link = self._received(setup, symbols, snr_db, fades, rng)
        firsts = np.arange(len(data)) * (known + payload) + self._strongest(setup)
        starts = np.array([round(link.position(first)) for first in firsts])
        return Frames(points, data, samples, training, starts)

    def message(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Message:
        assert setup.framing
        layout, fades = setup.framing.layout, _branch(rng)
        data = rng.integers(256, size=setup.framing.message_bytes).astype(np.uint8)
        symbols, rolloff = setup.framing.symbols(data.tobytes()), layout.rolloff or Link.rolloff
        samples, _ = self._received(setup, symbols, snr_db, fades, rng, rolloff=rolloff)
        return Message(layout, data, samples)

    def _received(
        self,
        setup: Setup,
        symbols: Array,
        snr_db: float,
        fades: np.random.Generator,
        rng: np.random.Generator,
        **pulse: float,
    ) -> tuple[Array, Link]:
        """Send them at a random time and phase."""
        timing = {"lead": _QUIET + rng.integers(7) / 7, "clock_ppm": setup.clock_ppm}
        clean, link = self._send(setup, symbols, fades, cfo=setup.cfo, **timing, **pulse)
        return _noisy(clean * np.exp(2j * np.pi * rng.random()), snr_db, rng), link

    @abstractmethod
    def _send(
        self, setup: Setup, symbols: Array, rng: np.random.Generator, **offsets: float
    ) -> tuple[Array, Link]:
        """Return the samples with no noise, and a link that has their timing."""

    @abstractmethod
    def _strongest(self, setup: Setup) -> float:
        """Return the delay of the strongest path, in symbols."""


@dataclass(frozen=True)
class Fixed(Multipath):
    """Paths that never change. `coded` links send Ungerboeck's four-state 8PSK code."""

    paths: tuple[tuple[float, complex], ...]
    coded: bool = False

    def points(self, setup: Setup) -> Array:
        if self.coded:
            self._keep_constellation(setup)
        return PSK8 if self.coded else super().points(setup)

    def bits(self, setup: Setup) -> float:
        return super().bits(setup) - self.coded

    def taps(self) -> tuple[Array, int]:
        """Return the taps and their samples per symbol. Paths at whole symbols need no pulse."""
        delays, gains = (np.array(column) for column in zip(*self.paths, strict=True))
        if np.any(delays % 1):
            return _link(self.paths).taps(), 2
        taps = np.zeros(int(delays.max()) + 1, complex)
        taps[delays.astype(int)] = gains
        return taps / np.linalg.norm(taps), 1

    def told(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Told:
        points, (taps, sps) = self.points(setup), self.taps()
        code = tcm_8psk_code() if self.coded else None
        data = rng.integers(4 if code else len(points), size=SYMBOLS + _GUARD)
        impulses = np.zeros(len(data) * sps, complex)
        impulses[::sps] = trellis_encode(code, data, points) if code else points[data]
        samples = _noisy(np.convolve(impulses, taps)[: len(impulses)], snr_db, rng)
        options = {"sps": sps, "code": code}
        return Told(points, data[:SYMBOLS], samples, taps[None], len(samples), options)

    def frames(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Frames:
        if self.coded:
            raise ValueError("this link is coded, and is only for detectors that are told its taps")
        return super().frames(setup, snr_db, rng)

    def message(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Message:
        if self.coded:
            raise ValueError("this link has its own code, and takes no layout or other code")
        return super().message(setup, snr_db, rng)

    def bounds(self, setup: Setup) -> dict[str, rates.Curve]:
        if self.coded:
            return {}
        channel = analysis.Channel(self.points(setup), *self.taps())
        steps = Steps.of(channel.points, len(channel.s) - 1)
        return {
            "matched-filter bound": rates.matched_filter_bound(channel.points),
            "MLSE, predicted": rates.UnionBound(channel, steps, 1e-4).bit_rate,
        }

    def _send(
        self, setup: Setup, symbols: Array, rng: np.random.Generator, **offsets: float
    ) -> tuple[Array, Link]:
        link = _link(self.paths, tail=_QUIET, **offsets)
        return link.send(symbols, rng), link

    def _strongest(self, setup: Setup) -> float:
        return max(self.paths, key=lambda path: abs(path[1]))[0]


@dataclass(frozen=True)
class Fading(Multipath):
    """Each path has a delay in seconds, a mean power in dB and a Doppler spectrum."""

    paths: tuple[tuple[float, float, str], ...]
    symbol_rate: float
    doppler_hz: float
    erred_trials: ClassVar[int] = 50  # A few fades make most of the errors.

    def link(self, trial: str, setup: Setup) -> dict[str, float]:
        fades = {"symbol_rate": self._rate(setup), "doppler": self._doppler(setup)}
        return super().link(trial, setup) | fades

    def told(self, setup: Setup, snr_db: float, rng: np.random.Generator) -> Told:
        if self._doppler(setup) > FASTEST_TOLD:
            raise ValueError(
                f"at a Doppler above {FASTEST_TOLD:g} cycles per symbol the taps change within its "
                "filter, so its error floor would not be the channel's"
            )
        points, delays, fades = self.points(setup), self._delays(setup), _branch(rng)
        data = rng.integers(len(points), size=SYMBOLS + _GUARD)
        waves, links = self._waves(setup, points[data], rng)
        gains = self._gains(setup, fades, waves.shape[1])
        samples = _noisy(np.sum(gains * waves, axis=0)[: 2 * len(data)], snr_db, rng)
        interval = 2 * int(np.clip(0.004 / max(self._doppler(setup), 1e-9), 4, 256))
        # The taps for a run of symbols are the gains when its middle one peaks on each path.
        middles = np.arange(interval // 2, len(samples), interval) + 2 * SPAN
        times = (middles + 2 * delays[:, None]).round().astype(int).clip(0, gains.shape[1] - 1)
        pulses = _stacked([link.taps() for link in links])
        taps = np.take_along_axis(gains, times, axis=1).T @ pulses
        options = {"sps": 2, "memory": math.ceil(delays.max()) + 1}
        return Told(points, data[:SYMBOLS], samples, taps, interval, options)

    def bounds(self, setup: Setup) -> dict[str, rates.Curve]:
        """Average the error rate over the pulse's energy, by Craig's form of the Gaussian tail."""
        distances, shares = rates.isolated_errors(self.points(setup))
        pulses = _stacked([_link(((delay, 1),)).taps() for delay in self._delays(setup)])
        overlap, powers = (pulses @ pulses.T.conj()).real, self._powers()
        direct = powers * [fading.DIRECT_SHARE * (path[2] == "rice") for path in self.paths]
        angles = (np.arange(32) + 0.5) * np.pi / 64

        def bound(snr_db: float) -> float:
            t = np.outer(distances, np.sin(angles) ** -2) / (4 * analysis.noise_power(snr_db))
            spread = np.eye(len(powers)) + t[..., None, None] * (powers - direct)[:, None] * overlap
            steady = np.sqrt(direct) @ overlap @ np.linalg.inv(spread) @ np.sqrt(direct)
            return float(shares @ np.mean(np.exp(-t * steady) / np.linalg.det(spread), axis=1) / 2)

        return {"matched-filter bound": bound}

    def _rate(self, setup: Setup) -> float:
        of_layout = setup.framing.layout.symbol_rate if setup.framing else None
        return setup.symbol_rate or of_layout or self.symbol_rate

    def _delays(self, setup: Setup) -> Array:
        delays = np.array([path[0] for path in self.paths]) * self._rate(setup)
        if delays.max() > 60:
            raise ValueError(f"its echoes span {delays.max():.0f} symbols at this rate; 60 is most")
        return delays

    def _doppler(self, setup: Setup) -> float:
        own = self.doppler_hz / self._rate(setup)
        return own if setup.doppler is None else setup.doppler

    def _powers(self) -> Array:
        powers = 10 ** (np.array([path[1] for path in self.paths]) / 10)
        return powers / powers.sum()

    def _gains(self, setup: Setup, rng: np.random.Generator, count: int) -> Array:
        doppler = self._doppler(setup) / 2
        # An interleaver spans many fades, over which a sum of a few rays has no steady mean power.
        rows = [
            Fader(_branch(rng), doppler).take(count)
            if setup.framing and spectrum == "watterson"
            else fading.gains(rng, spectrum, doppler, count)
            for _, _, spectrum in self.paths
        ]
        return np.sqrt(self._powers())[:, None] * rows

    def _waves(
        self, setup: Setup, symbols: Array, rng: np.random.Generator, **offsets: float
    ) -> tuple[Array, list[Link]]:
        links = [_link(((delay, 1),), tail=_QUIET, **offsets) for delay in self._delays(setup)]
        return _stacked([link.send(symbols, rng) for link in links]), links

    def _send(
        self, setup: Setup, symbols: Array, rng: np.random.Generator, **offsets: float
    ) -> tuple[Array, Link]:
        waves, links = self._waves(setup, symbols, rng, **offsets)
        return np.sum(self._gains(setup, rng, waves.shape[1]) * waves, axis=0), links[0]

    def _strongest(self, setup: Setup) -> float:
        return float(self._delays(setup)[np.argmax(self._powers())])


def _branch(rng: np.random.Generator) -> np.random.Generator:
    """Taken first, it gives every kind of detector the same fades."""
    return np.random.default_rng(rng.integers(1 << 62))


def _noisy(clean: Array, snr_db: float, rng: np.random.Generator) -> Array:
    return clean + _simulate.noise(rng, len(clean), analysis.noise_power(snr_db))


def _stacked(rows: list[Any]) -> Array:
    longest = max(len(row) for row in rows)
    return np.array([np.pad(row, (0, longest - len(row))) for row in rows])
