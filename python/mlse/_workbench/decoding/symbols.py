# SPDX-License-Identifier: GPL-3.0-or-later
"""Settles a run's points, training and reference, with a look at the capture where that helps."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _arguments
from ..files.samples import Capture, warn
from ..files.training import training_and_format
from ..identification.lines import power_lines
from ..identification.spectrogram import runs
from .chain import Settings
from .diagnosis import locks
from .pattern import Place, locate_samples
from .reference import nearest
from .tuner import Array, Tuner

#: Symbols of the capture in which a pattern is sought, and in which the receiver must lock blind.
_SOUGHT, _TRIED = 2048, 16384
#: The symbols that show whether the signal is on from the start.
_FIRST = 24
#: Samples from which a symbol rate is measured, to about a part in a million.
_MEASURED = 1 << 18
#: The most of a reference that a block trains on, and its most as a share of the capture.
_TRAINING, _SHARE = {"volterra_dfe": 12288, "receiver": 512}, 0.25
#: Indices of Gray labels that are taken for levels correlate 0.8 times as well, and the reverse.
_BETTER = 1.1
#: What is tried on a reference that comes with no constellation, by its number of values.
_LEVELS = (2, 4, 8)
#: Samples repeat where they keep this share of their likeness to themselves.
_REPEATS = 0.7


def points_of(reference: Any, format: str) -> Array:
    """Return the constellation of a reference: its own values, or levels for whole numbers."""
    for size in _LEVELS:
        levels = np.linspace(-1, 1, size)
        try:
            symbols, held = _read(reference, levels, format, "reference")
        except ValueError:
            if size == _LEVELS[-1]:
                raise
            continue
        points = levels if held != "symbols" else np.unique(symbols.round(4))
        if not 2 <= len(points) <= 256:
            break
        return points.astype(complex) / np.sqrt(np.mean(np.abs(points) ** 2))
    raise ValueError("the reference does not show its constellation; give --constellation")


def sps_of(capture: Capture, row: int, reference: Any, format: str) -> float | None:
    """Return the samples per symbol at which the capture's start is most like the reference."""
    symbols = _read(reference, points_of(reference, format), format, "reference")[0]
    samples = np.nan_to_num(capture._peek(_MEASURED)[row], posinf=0, neginf=0)
    if len(samples) < _SOUGHT // 8:
        return None
    lines = power_lines(samples)
    # Under 2 samples per symbol, the line at the symbol rate is an alias.
    tried = [1, 2, *(1 / line for line in lines), *(1 / (1 - line) for line in lines)]
    tried += _by_period(samples, len(symbols))
    places = {sps: locate_samples(samples[: round(_SOUGHT * sps)], sps, symbols) for sps in tried}
    found = {sps: abs(place.likeness) for sps, place in places.items() if place}
    return max(found, key=found.__getitem__, default=None)


def _by_period(samples: Array, length: int) -> list[float]:
    """A short loop's own lines hide that of its symbol rate, but its period gives that rate."""
    spectrum = np.fft.fft(samples - samples.mean(), 2 * len(samples))
    sums = np.abs(np.fft.ifft(np.abs(spectrum) ** 2))[: len(samples) // 2]
    likeness = sums / (len(samples) - np.arange(len(sums)))
    repeats = [run for run in runs(likeness > _REPEATS * likeness[0]) if run[0] >= length]
    peaks = [first + int(np.argmax(likeness[first:end])) for first, end in repeats]
    return [peaks[-1] / len(peaks) / length] if peaks else []


def settled(
    settings: Settings, capture: Capture, row: int, training: Any, reference: Any, format: str
) -> tuple[Settings, Array | None]:
    """Return the settings with their training, and the indices of the reference."""
    if training is not None and settings.block == "asa_detector":
        raise ValueError("asa_detector takes no training; for pilots, give its option 'pilots'")
    given = {"training_sequence": training, "reference": reference}
    read = {k: _read(v, settings.points, format, k) for k, v in given.items() if v is not None}
    numbered = [symbols for symbols, held in read.values() if held == "indices"]
    if numbered and _counts_levels(settings, capture, row, numbered[0]):
        settings = replace(settings, points=np.sort(settings.points))
        read = {key: _read(given[key], settings.points, format, key) for key in read}
    known, sent = (read[key][0] if key in read else None for key in given)
    if sent is None:
        return replace(settings, training=known), None
    indices = nearest(sent, settings.points)
    if np.abs(sent - settings.points[indices]).max() > 0.05 * np.abs(settings.points).max():
        raise ValueError("the reference holds values that are no points of the constellation")
    if known is not None and not np.array_equal(known, sent):
        return replace(settings, training=known), indices
    return _trained_on(settings, capture, row, settings.points[indices], known is None), indices


def _read(given: Any, points: Array, format: str, name: str) -> tuple[Array, str]:
    if isinstance(given, str | os.PathLike):
        return training_and_format(given, points, format)
    return _arguments.complex_vector(given, name), "symbols"


def _place(
    settings: Settings, capture: Capture, row: int, symbols: Array, count: int
) -> Place | None:
    head = capture._peek(count * settings.sps)[[row]]
    carrier = settings.options.get("carrier", 0) * (-1 if settings.swap_iq else 1)
    tuner = Tuner(settings.sps, settings.shift + carrier, settings.is_complex, False)
    samples, sps = tuner.push(head, last=True)[0], settings.sps / tuner.step
    samples = samples.conj() if settings.swap_iq else samples
    if rotation := settings.options.get("rotation"):
        samples = samples * np.exp(-1j * rotation / sps * np.arange(len(samples)))
    return locate_samples(samples, sps, symbols)


def _counts_levels(settings: Settings, capture: Capture, row: int, symbols: Array) -> bool:
    """Whether indices number the levels from the lowest, though the points are in another order."""
    points = settings.points
    if points.imag.any() or np.all(np.diff(points.real) > 0) or len(points) < 3:
        return False
    readings = symbols, np.sort(points)[nearest(symbols, points)]
    # A training comes once, so silence takes the place of the rest of its loop.
    padded = (np.pad(each, (0, _TRIED * (len(each) < _TRIED))) for each in readings)
    places = [_place(settings, capture, row, each, _TRIED) for each in padded]
    as_given, as_levels = (abs(place.likeness) if place else 0 for place in places)
    order = " ".join(map(str, np.argsort(points.real)))
    if as_levels > _BETTER * as_given:
        warn(f"indices count the levels from the lowest here, as yours do, and not as {order}")
    elif not as_given:
        warn(f"taking the levels, from the lowest, to have the indices {order}")
    return as_levels > _BETTER * as_given


def _trained_on(
    settings: Settings, capture: Capture, row: int, pattern: Array, may_be_blind: bool
) -> Settings:
    """A block that needs a training gets the part of the pattern with which the capture starts."""
    if settings.block not in _TRAINING or settings.options.get("weights") is not None:
        return settings
    if settings.block == "receiver" and may_be_blind:
        plain = settings.options.get("differential")
        if plain or locks(settings, capture._peek(_TRIED * settings.sps)[row]):
            return settings
    count = min(_TRAINING[settings.block], _SHARE * (capture.length or math.inf) / settings.sps)
    count, place = max(16, int(count)), _place(settings, capture, row, pattern, _SOUGHT)
    head = capture._peek(_SOUGHT * settings.sps)[row]
    if (
        not place or np.std(head[: round(_FIRST * settings.sps)]) < np.std(head) / 2
    ):  # Silence first
        return replace(settings, training=pattern[:count])
    training = pattern.take(place.index + np.arange(count), mode="wrap")
    return replace(settings, training=training, starts_trained=True)
