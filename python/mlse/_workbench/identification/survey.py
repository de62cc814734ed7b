# SPDX-License-Identifier: GPL-3.0-or-later
"""From samples to the signals in them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import names
from ..decoding.tuner import Array
from . import presets, pulse, repeats, trial
from .baseband import Baseband
from .confidence import confidence
from .lines import SURE, Features, Proposal, features
from .preamble import repeated_word
from .result import Signal
from .spectrogram import Band, Spectrogram

#: Fewer independent samples than this show nothing of a modulation.
_FEWEST = 16
#: Tones have this share of their power in lines.
_TONES = 0.8
#: A narrow band that is this strong is no ripple of a signal that fills the capture.
_PLAIN_DB = 6
#: What lies this far under a signal's level, within this many of its widths, is its skirt.
_SKIRT, _SKIRT_WIDTHS = 0.03, 1.5
#: What lies this far under it must lock at a rate of its own, or is a spur or an image of it.
_SPUR = 1e-3
#: A band of more symbol rates than this holds neighbours or sidelobes too.
_WIDEST = 2.2
#: A band under this many times the floor rarely locks. It is passed over once this many have not.
_WEAK, _PATIENCE = 4, 3
#: The most parts of a band that are tried, and the symbols by which a lock outlasts its burst.
_MOST_PARTS, _ENDS = 8, 8
_SEARCHED_SYMBOLS, _DRAWN_SYMBOLS = 30_000, 3000
#: A weaker path may be an error in the pulse's shape. So may one that is nearer than this, in
#: symbols, and within this angle of the strongest: it only widens the pulse.
_WEAKEST_ECHO, _NEAR_ECHO, _IN_PHASE = 0.1, 0.8, 0.35
#: The confidence in a rate that only a spectral line shows.
_LINE_ALONE = 0.3
#: Header fields that say nothing of a signal's mode.
_PER_FRAME = ("length", "number", "counter", "count", "more")

#: The first sidelobe of square pulses is 13 dB down.
_SIDELOBE = 10**-1.2


class Survey:
    """`signals` have no commands yet. With no `sample_rate`, it is 1 and no standard is tried."""

    def __init__(self, samples: Array, sample_rate: float | None, draws: bool = False) -> None:
        self._rate, self._draws = sample_rate, draws
        self._given = _levelled(samples)
        self._is_real = not np.iscomplexobj(samples)
        self._samples = _analytic(self._given) if self._is_real else self._given
        self.spectrogram = Spectrogram(self._samples, not self._is_real)
        self.signals: list[Signal] = []
        if self.spectrogram.floor > 0:
            for band in self.spectrogram.bands():
                self._examine(band)
            third = (sample_rate or 1) / (6 if self._is_real else 3)
            plain = (s.bandwidth_hz < third and s.snr_db > _PLAIN_DB for s in self.signals[:1])
            if not (any(plain) or any(map(_is_known, self.signals))):
                self._examine_whole()
        self.signals.sort(key=lambda signal: -signal._power)

    def _examine(self, band: Band) -> None:
        """A band that does not lock may be several signals, or the noise in a radio's passband."""
        if self._is_explained(band):
            return
        count, faint = len(self.signals), any(self._dwarfs(s, band.level) for s in self.signals)
        failures = sum(not _is_known(signal) for signal in self.signals)
        if band.level < _WEAK * band.floor and failures >= _PATIENCE:
            return
        whole = self._signal(band, self._samples, sure_only=faint)
        if whole and _is_known(whole) and _WIDEST * (whole.symbol_rate or 0) < whole.bandwidth_hz:
            self._examine_parts(band, band.lobes)
        self._add_if_known(whole)
        if len(self.signals) == count and self._is_real and band.centre < 0.6 * band.width:
            mirrored = Band(0, 2 * band.centre + band.width, band.level, band.floor)
            self._add_if_known(self._signal(mirrored, self._given, sure_only=faint))
        if not (whole and whole.kind == "not linear"):  # A constant envelope is one signal's.
            settled = len(self.signals) > count or faint
            inner = [] if settled else self.spectrogram.bands_within(band)
            self._examine_parts(band, [*band.lobes, *inner])
        if whole and len(self.signals) == count and not faint:
            self.signals.append(whole)

    def _examine_parts(self, band: Band, parts: Sequence[Band]) -> None:
        for part in sorted(parts, key=lambda part: -part.power)[:_MOST_PARTS]:
            if part.width < 0.9 * band.width and not self._is_explained(part):
                self._add_if_known(self._signal(part, self._samples, sure_only=True))

    def _examine_whole(self) -> None:
        """A signal of under 2 samples per symbol leaves no floor to stand above."""
        level = float(np.mean(np.abs(self._given[: 1 << 16]) ** 2))
        whole = self._signal(Band(0, 1, level, level * _SPUR), self._given, sure_only=True)
        if whole and _is_known(whole):
            self.signals = [whole]

    def _add_if_known(self, signal: Signal | None) -> None:
        """Leave out one that was found before, the images of a strong one, and weaker lobes."""
        if not (signal and signal.symbol_rate and _is_known(signal)):
            return
        for other in filter(_is_known, self.signals):
            same = math.isclose(signal.symbol_rate, other.symbol_rate or 0, rel_tol=0.01)
            here = self._apart(other, signal.centre_hz) < other.bandwidth_hz / 2
            if same and (here or self._dwarfs(other, signal._level)):
                return
        twins = [other for other in self.signals if _are_twins(signal, other)]
        if all(signal._power > other._power for other in twins):
            self.signals = [s for s in self.signals if not any(s is twin for twin in twins)]
            self.signals.append(signal)

    def _apart(self, signal: Signal, hertz: float) -> float:
        return abs(math.remainder(signal.centre_hz - hertz, self._rate or 1))

    @staticmethod
    def _dwarfs(signal: Signal, level: float) -> bool:
        return signal.kind != "tone" and level < _SPUR * signal._level

    def _is_explained(self, band: Band) -> bool:
        """Whether it overlaps a stronger signal, or lies on one's skirt."""
        unit = self._rate or 1
        for other in self.signals:
            gap = self._apart(other, band.centre * unit) - band.width * unit / 2
            overlaps = gap < other.bandwidth_hz / 4 and band.power < 2 * other._power
            near = gap < _SKIRT_WIDTHS * other.bandwidth_hz and band.level < _SKIRT * other._level
            # The sidelobes of a square pulse fall as the square of their distance.
            distance = self._apart(other, band.centre * unit) / unit
            sidelobe = 2 * other._power * other.bandwidth_hz / unit / math.pi**2
            is_square = _is_known(other) and not other.rolloff
            near |= is_square and (band.level - band.floor) * distance**2 < sidelobe
            if (overlaps or near) and (other.kind != "tone" or band.power < _SKIRT * other._power):
                return True
        return False

    def _signal(self, band: Band, samples: Array, sure_only: bool) -> Signal | None:
        base, unit = Baseband(samples, band), self._rate or 1
        if len(base.bursts) == 0:
            return None
        spans = np.minimum(base.bursts * base.step, len(samples)).tolist()
        signal = Signal(
            kind="unknown",
            centre_hz=band.centre * unit,
            bandwidth_hz=band.width * unit,
            snr_db=10 * math.log10(max(band.level / band.floor - 1, 1e-3)),
            bursts=[(first, end - first) for first, end in spans],
            _power=band.power,
            _level=band.level,
        )
        if np.sum(np.diff(base.bursts)) * base.width < _FEWEST:
            return signal
        if self._draws:
            drawn = base.pieces(round(_DRAWN_SYMBOLS / base.width), 1)[0]
            signal = replace(signal, _scatter=drawn[:: max(1, round(1 / base.width))])
        found = features(base)
        if band.width == 1 and not found.is_gaussian:
            found.proposals[:0] = [Proposal(rate, SURE, False) for rate in (0.5, 1)]
        elif found.tones > _TONES:
            [piece] = base.pieces(round(_DRAWN_SYMBOLS / base.width), 1)
            offset = float(np.angle(np.vdot(piece[:-1], piece[1:]))) / math.tau / base.step
            return replace(signal, kind="tone", centre_hz=(band.centre + offset) * unit)
        return replace(signal, **self._verdict(base, found, sure_only))

    def _verdict(self, base: Baseband, found: Features, sure_only: bool) -> dict[str, Any]:
        """Return the fields that the receiver's trials give."""
        unit, lock = (self._rate or 1) / base.step, trial.best_lock(base, found, sure_only)
        lines = [each.rate for each in found.proposals if each.evidence > SURE]
        fields: dict[str, Any] = {"kind": "not linear"} if found.is_constant else {}
        rate, centre = lines[0] if lines else None, 0.0
        if rate:
            fields["confidence"] = _LINE_ALONE
        if lock:
            mode, fit, odds = trial.named(lock)
            sureness = confidence(base, found, lock, mode, fit, odds)
            if sureness > _LINE_ALONE and abs(mode.centre) < base.width / 2:
                mode = trial.rehearsed(base, mode, fit.pulse.rolloff or None)
                rate, centre = mode.rate, mode.centre
                fields = self._locked(base, lock, mode, fit) | {"confidence": sureness}
        rates = presets.rates_to_try(
            base, self._rate, rate, fields.get("modulation"), not sure_only
        )
        if known := presets.match(base, rates, centre):
            rate, centre = known.rate, known.centre
            fields |= _laid_out(known, fields.get("modulation"))
        centre = math.remainder(base.band.centre + centre / base.step, 1) * (self._rate or 1)
        return fields | {"symbol_rate": rate and rate * unit, "centre_hz": centre}

    def _locked(
        self, base: Baseband, lock: trial.Lock, mode: trial.Mode, fit: pulse.Fit
    ) -> dict[str, Any]:
        points, options = names.modulation(mode.modulation)
        order = trial.SYMMETRY[mode.modulation]
        decided = trial.decided(base, mode, "indices", _SEARCHED_SYMBOLS)
        word = repeated_word(decided, points, order)
        # The trial takes offset QPSK for real symbols at twice its rate.
        snr_db = lock.snr_db + 10 * math.log10(lock.mode.rate / mode.rate)
        strong = [(delay, gain) for delay, gain in fit.paths if abs(gain) > _WEAKEST_ECHO]
        echoes = [(d, g) for d, g in strong if abs(d) > _NEAR_ECHO or abs(np.angle(g)) > _IN_PHASE]
        fields = {
            "kind": "linear",
            "modulation": mode.modulation,
            "snr_db": snr_db,
            "rotation": mode.rotation or options.get("rotation", 0.0),
            "staggered": options.get("staggered", False),
            "rolloff": (len(echoes) + 1 == len(strong) and fit.pulse.rolloff) or None,
            "echoes": [(d / fit.pulse.period, 20 * math.log10(abs(gain))) for d, gain in echoes],
            "preamble": word,
            "_first": np.take(points, decided[0][: repeats.MOST_STEPS]) if decided else None,
            "_hints": {"--max-cfo": mode.max_cfo, "--rolloff": mode.rolloff},
        }
        if self._draws:
            symbols = trial.decided(base, mode, "equalized", _DRAWN_SYMBOLS)
            fields["_scatter"] = np.concatenate(
                [np.zeros(0, np.complex64), *(s[_ENDS:-_ENDS] for s in symbols)]
            )
            fields["_response"] = _response(lock.taps, mode.rate)
        return fields


def _is_known(signal: Signal) -> bool:
    return signal.kind == "linear"


def _are_twins(one: Signal, other: Signal) -> bool:
    """Each lobe of square or biphase pulses is a signal with the same data.

    So are two transmitters of one programme, but at one rate and not far apart in power.
    """
    fast, slow = sorted((one, other), key=lambda signal: -(signal.symbol_rate or 0))
    if fast._first is None or slow._first is None or not (fast.symbol_rate and slow.symbol_rate):
        return False
    ratio = fast.symbol_rate / slow.symbol_rate
    is_sidelobe = min(one._power, other._power) < _SIDELOBE * max(one._power, other._power)
    return any(
        math.isclose(ratio, times, rel_tol=1e-3)
        and repeats.are_alike(fast._first, slow._first, times)
        for times in ((1, 2) if is_sidelobe else (2,))
    )


def _laid_out(known: presets.Match, modulation: str | None) -> dict[str, Any]:
    frame = known.frame
    mode = {key: value for key, value in frame.choices.items() if key not in _PER_FRAME}
    fields = {
        "kind": "linear",
        "layout": known.name,
        "choices": mode,
        "inverted": known.inverted,
        "confidence": 0.99,
        "snr_db": frame.snr_db,
        "rotation": known.layout.rotation,
        "preamble": None,
    }
    return fields | ({} if modulation else {"_response": _response(frame.taps, known.rate)})


def _response(taps: Array, rate: float) -> tuple[Array, Array]:
    sizes = np.abs(taps)
    return (np.arange(len(taps)) - np.argmax(sizes)) * rate, sizes / sizes.max()


def _levelled(samples: Array) -> Array:
    """Return a copy at a peak of 1, with no NaN and no DC offset."""
    clean = np.array(samples, order="C")
    parts = clean.view(clean.real.dtype)
    if not math.isfinite(peak := max(parts.max(), -parts.min())):
        peak = np.abs(np.nan_to_num(parts, copy=False, posinf=0, neginf=0)).max()
    parts /= max(peak, 1e-30)
    heard = clean != 0
    np.subtract(clean, clean.sum() / max(1, np.count_nonzero(heard)), out=clean, where=heard)
    return clean


def _analytic(samples: Array) -> Array:
    """Return the positive frequencies of real samples."""
    from scipy import fft

    size = fft.next_fast_len(len(samples), real=True)
    return fft.ifft(fft.rfft(samples, size), size)[: len(samples)].astype(np.complex64)
