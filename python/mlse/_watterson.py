# SPDX-License-Identifier: GPL-3.0-or-later
"""A shortwave channel, after Watterson."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike, NDArray

from . import _arguments
from ._arguments import within
from ._simulate.watterson import PROFILES, Fader

Array = NDArray[Any]

_NOISE_BAND = 3000
#: Half of a filter's length: in samples for a delay, and in seconds for the analytic signal.
_DELAY_REACH, _ANALYTIC_REACH = 24, 0.012
_CHUNK = 1 << 14


class watterson_channel(gr.sync_block):
    """Two Rayleigh paths of equal mean power, then a carrier offset and noise. Its mean gain is 1.

    The stream and its tags come out `delay()` samples late. With no flowgraph, call `apply`.

    Args:
        profile: One of ITU-R F.1487, such as "mid-disturbed"; or "good", "moderate" or "poor".
        sample_rate: In hertz.
        delay_ms: Of the second path. 0: there is one path. None: the profile's.
        spread_hz: Twice the standard deviation of each path's Gaussian spectrum. 0: no fading.
            None: the profile's.
        snr_db: The mean signal power over the noise in 3 kHz. None: no noise.
        input_power: The input's mean square while it is sent, which `snr_db` needs.
        offset_hz: A shift of every frequency.
        sweep_hz_per_s: The shift moves at this rate, to and fro.
        sweep_limit_hz: It turns back this far from `offset_hz`.
        sample_type: "complex" for baseband, or "float" for audio, both in and out.
        seed: Of the fading and the noise.
    """

    def __init__(
        self,
        profile: str = "poor",
        *,
        sample_rate: float,
        delay_ms: float | None = None,
        spread_hz: float | None = None,
        snr_db: float | None = None,
        input_power: float | None = None,
        offset_hz: float = 0.0,
        sweep_hz_per_s: float = 0.0,
        sweep_limit_hz: float = 75.0,
        sample_type: str = "complex",
        seed: int = 0,
    ) -> None:
        """Build the block. A bad argument raises ValueError or TypeError, naming it."""
        usual = PROFILES[_arguments.choice(profile, "profile", PROFILES)]
        self._real = _arguments.choice(sample_type, "sample_type", ("complex", "float")) == "float"
        low, high = (6000, 192_000) if self._real else (100, 1e7)
        rate = within(sample_rate, f"sample_rate, for {sample_type} samples,", low, high)
        lag = within(usual[0] if delay_ms is None else delay_ms, "delay_ms", 0, 100) * rate / 1000
        spread = within(usual[1] if spread_hz is None else spread_hz, "spread_hz", 0, rate / 2)
        self._spread = spread / rate
        self._offset = within(offset_hz, "offset_hz", -rate / 2, rate / 2) / rate
        self._sweep = within(sweep_hz_per_s, "sweep_hz_per_s", -1e6, 1e6) / rate**2
        self._limit = within(sweep_limit_hz, "sweep_limit_hz", 1e-3, 1e7) / rate
        self._seed = _arguments.count(seed, "seed")
        self._noise_at_0_db = None
        if input_power is not None:
            band = rate / 2 if self._real else rate
            power = within(input_power, "input_power", 1e-24, 1e24)
            self._noise_at_0_db = power * band / _NOISE_BAND
        self.set_snr_db(snr_db)

        lags = [0.0, round(lag, 9)] if lag else [0.0]
        if self._real:
            self._reach = round(rate * _ANALYTIC_REACH)
        else:
            self._reach = _DELAY_REACH if lags[-1] % 1 else 0
        self._paths = [(int(each), _filter(each % 1, self._reach, self._real)) for each in lags]
        self._type = np.float32 if self._real else np.complex64
        self._stream = self._fresh()
        super().__init__("watterson_channel", [self._type], [self._type])
        self.declare_sample_delay(self._reach)

    def set_snr_db(self, snr_db: float | None) -> None:
        """Change the noise. The fading goes on as it would have."""
        if snr_db is None:
            self._noise = 0.0
        elif self._noise_at_0_db is None:
            raise ValueError("snr_db needs input_power, the mean square of the signal that is sent")
        else:
            self._noise = self._noise_at_0_db * 10 ** (
                -within(snr_db, "snr_db", -60, math.inf) / 10
            )

    def delay(self) -> int:
        """Return the samples by which the first path is late in a flowgraph."""
        return self._reach

    def apply(self, samples: ArrayLike) -> Array:
        """Return as many samples, from a fresh state, with `delay()` taken out."""
        vector = _arguments.real_vector if self._real else _arguments.complex_vector
        signal = np.append(vector(samples, "samples"), np.zeros(self._reach, self._type))
        _in_chunks(self._fresh(), signal, signal)
        return signal[self._reach :]

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        """GNU Radio's scheduler calls this."""
        _in_chunks(self._stream, input_items[0][: len(output_items[0])], output_items[0])
        return len(output_items[0])

    def _fresh(self) -> Callable[[Array], Array]:
        """Return a function from a stream's next samples to what the channel makes of them."""
        hiss, *fades = (np.random.default_rng([self._seed, k]) for k in range(3))
        faders = [Fader(rng, self._spread) for rng in fades]
        longest = self._paths[-1][0]
        past, time = np.zeros(longest + 2 * self._reach, complex), -self._reach

        def push(samples: Array) -> Array:
            nonlocal past, time
            count = len(samples)
            held = np.append(past, np.where(np.isfinite(samples), samples, 0))
            out = np.zeros(count, complex)
            for (lag, taps), fader in zip(self._paths, faders, strict=False):
                wave = np.convolve(held[longest - lag : len(held) - lag], taps, "valid")
                out += wave * fader.take(count) if self._spread else wave
            turns = self._cycles(time + np.arange(count))
            out *= np.exp(2j * np.pi * turns) / math.sqrt(len(self._paths))
            past, time = held[count:], time + count
            if power := self._noise:
                scale = math.sqrt(power if self._real else power / 2)
                out += hiss.normal(scale=scale, size=2 * count).view(complex)
            return out.real if self._real else out

        return push

    def _cycles(self, times: Array) -> Array:
        """The carrier's phase. A sweep is a triangle that starts at the middle of a slope."""
        if not self._sweep:
            return self._offset * times
        quarter = self._limit / abs(self._sweep)
        slope, along = np.divmod(times + quarter, 2 * quarter)
        swept = np.where(slope % 2, -0.5, 0.5) * along * (along - 2 * quarter) + quarter**2 / 2
        return self._offset * times + self._sweep * swept


def apply_watterson_channel(samples: ArrayLike, profile: str = "poor", **settings: Any) -> Array:
    """Return samples as `watterson_channel(profile, **settings).apply` would.

    `input_power` defaults to their mean square, leaving out runs of zeros. `sample_type` defaults
    to their own.
    """
    real = _arguments.numeric(samples, "samples").dtype.kind != "c"
    signal = _arguments.complex_vector(samples, "samples")
    powers = np.abs(signal[np.isfinite(signal)].astype(complex)) ** 2
    sent = np.count_nonzero(powers + np.roll(powers, 1))
    settings.setdefault("sample_type", "float" if real else "complex")
    if sent and settings.get("snr_db") is not None:
        settings.setdefault("input_power", float(powers.sum() / sent))
    return watterson_channel(profile, **settings).apply(samples)


def _filter(fraction: float, reach: int, analytic: bool) -> Array:
    """Return taps that delay by `reach + fraction`, and may keep only positive frequencies."""
    times = np.arange(-reach, reach + 1) - fraction
    window = np.i0(7 * np.sqrt(1 - (times / (reach + 1)) ** 2)) / np.i0(7)
    ideal = np.sinc(times / 2) * np.exp(0.5j * np.pi * times) if analytic else np.sinc(times)
    return ideal * window


def _in_chunks(push: Callable[[Array], Array], samples: Array, out: Array) -> None:
    with np.errstate(over="ignore"):
        for first in range(0, len(samples), _CHUNK):
            out[first : first + _CHUNK] = push(samples[first : first + _CHUNK])
