# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps, in constant memory, what it takes to draw a capture or to say why it gave nothing."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from .chain import Chain, Settings
from .tuner import CHUNK, Array

BINS = 1024
#: The chunks of the excerpt, and how many of them come before the loudest.
_EXCERPT, _BEFORE = 24, 4
_MOST_MARKS, _SCATTER = 2048, 4000
#: So many of a chunk's values show how many are clipped. Its level takes one in so many.
_LOOKED_AT, _STRIDE = 512, 31


class Monitor:
    """`excerpt` is the first channel's samples around the place where they were loudest."""

    def __init__(self, draws: bool) -> None:
        self._draws = draws
        self.samples = self.not_finite = self.clipped = 0
        self.peak = self._highest = 0.0
        #: The first and last sample of each stretch in lock, and the SNR and the expected
        #: share of wrong bits at some samples.
        self.locks: list[tuple[int, int]] = []
        self.snrs: list[tuple[int, float, float]] = []
        self._spectrum, self._spectra = np.zeros(BINS), 0
        self._recent: deque[Array] = deque(maxlen=_EXCERPT)
        self._excerpt: list[Array] = []
        self._loudest, self._wait, self._spacing = -1.0, 0, 0

    def hear(self, chunk: Array) -> None:
        samples = np.ascontiguousarray(chunk[0])
        parts = samples.view(np.float32)
        self.samples += len(samples)
        if not math.isfinite(level := _level(parts)):
            self.not_finite += int(np.sum(~np.isfinite(samples)))
            samples = np.nan_to_num(samples, posinf=0, neginf=0)
            parts = samples.view(np.float32)
            level = _level(parts.astype(float))
        if level >= self._highest:  # A pass over every chunk would cost as much as the tuner's.
            self.peak, self._highest = max(self.peak, float(np.abs(parts).max())), level
        stride = len(parts) // _LOOKED_AT | 1
        self.clipped += stride * int(np.count_nonzero(np.abs(parts[::stride]) > 0.99))
        if self._draws:
            self._spectrum += spectrum(np.nan_to_num(samples[: 2 * BINS], posinf=0, neginf=0))
            self._spectra += 1
        self._keep(samples, level)

    def note_lock(self, first: int, end: int) -> None:
        """Stretches too close together to be told apart in a picture are joined."""
        if self.locks and first - self.locks[-1][1] <= self.samples / _MOST_MARKS:
            first = self.locks.pop()[0]
        self.locks.append((first, end))

    def note_snr(self, sample: int, snr_db: float | None, errors: float = 0) -> None:
        if snr_db is None or (self.snrs and sample < self.snrs[-1][0] + self._spacing):
            return
        self.snrs.append((sample, snr_db, errors))
        if len(self.snrs) > _MOST_MARKS:
            self.snrs, self._spacing = self.snrs[::2], 2 * self.samples // _MOST_MARKS

    def spectrum(self) -> Array:
        return self._spectrum / max(1, self._spectra)

    def excerpt(self) -> Array:
        return np.concatenate(list(self._recent) if self._wait > 0 else self._excerpt)

    def _keep(self, samples: Array, level: float) -> None:
        self._recent.append(samples)
        if level > 1.2 * self._loudest:
            if self._wait <= 0:
                self._wait = _EXCERPT - _BEFORE
            self._loudest = level
        self._wait -= 1
        if self._wait == 0:
            self._excerpt = list(self._recent)
        while self._wait <= 0 and len(self._recent) > _BEFORE:
            self._recent.popleft()


class Scatter:
    """Runs the block a second time, for unsliced symbols, until it has enough for a picture."""

    def __init__(self, settings: Settings) -> None:
        options = {k: v for k, v in settings.options.items() if k not in ("labels", "differential")}
        self._settings = replace(settings, output="equalized", options=options)
        self.chain = Chain(self._settings)
        self.symbols: Array = np.zeros(0, np.complex64)
        self.taps: Array = np.zeros(0, np.complex64)
        self.status: dict[str, Any] = {}

    def push(self, chunk: Array, last: bool) -> None:
        if len(self.symbols) >= _SCATTER:
            return
        step = self.chain.push(chunk, last)
        for frame in (frame for frame in step.frames + self.chain.unfinished() if frame.locked):
            start = frame.first_symbol - step.first
            within = step.items[max(0, start) : start + frame.length]
            self.symbols = np.append(self.symbols, within)[:_SCATTER]
            self.status = self.chain.stream.status()
            self.taps = self.chain.taps
        if last:
            self.chain = Chain(self._settings)


def _level(parts: Array) -> float:
    """Of a long chunk, whose symbols are long too, some values suffice."""
    parts = parts[:: 1 if len(parts) <= 2 * CHUNK else _STRIDE]
    with np.errstate(over="ignore", invalid="ignore"):
        return math.sqrt(np.einsum("i,i", parts, parts) / len(parts))  # BLAS would start threads.


def spectrum(samples: Array) -> Array:
    """Return the power in `BINS` bands, from the most negative frequency up."""
    rows = np.pad(samples, (0, -len(samples) % BINS)).reshape(-1, BINS) * np.hanning(BINS)
    return np.fft.fftshift(np.mean(np.abs(np.fft.fft(rows)) ** 2, axis=0)) / (0.375 * BINS)
