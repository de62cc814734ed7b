# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts errors against the pattern that was sent."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ... import _simulate
from .chain import DecodedFrame, Settings, is_differential
from .pattern import Pattern
from .run import Run
from .tuner import Array

#: Symbols that are compared at once.
_BLOCK = 256
#: A block with a larger share of wrong symbols may have slipped, so its place is sought again.
_SLIPPED = 0.3
#: The end of a capture cuts off the pulses of this many symbols, which do not count.
_CUT_OFF = 2


@dataclass(frozen=True)
class Comparison:
    """What was decoded in lock, beside a reference. Symbols that were trained on do not count.

    Attributes:
        symbols, bits: How many were compared.
        symbol_errors, bit_errors: How many of them were wrong.
        evm: The error vector magnitude: the root mean square of the equalized symbols' errors,
            over that of the symbols sent. None if the block has no such output.
        slips: How often the place in the pattern, or the phase, jumped within a lock.
    """

    symbols: int
    symbol_errors: int
    bits: int
    bit_errors: int
    evm: float | None
    slips: int

    @property
    def ber(self) -> float:
        """The share of wrong bits. NaN if none was compared."""
        return self.bit_errors / self.bits if self.bits else math.nan


class _Tally(ABC):
    """Runs the block for one kind of output, and lays each stretch in lock along the pattern."""

    def __init__(self, settings: Settings, pattern: Pattern, points: Array, output: str) -> None:
        options = dict(settings.options)
        if not options.get("differential"):
            options.pop("labels", None)
        self.run = Run(replace(settings, output=output, options=options), False, False)
        self.run.gate.write, self.run.report = self._hold, self._note_end
        self._pattern, self._points, self._turns = pattern, points, _symmetries(points)
        # The receiver leaves its training out by itself.
        training = settings.training if settings.block == "volterra_dfe" else None
        self._known = 0 if training is None else len(training)
        self._held: Array = np.zeros(0, np.complex64)
        self._ends: deque[int] = deque()
        self._taken, self._skip = 0, self._known
        self._place: tuple[int, complex] | None = None
        self._failures = self.slips = self.symbols = 0

    def end_stream(self) -> None:
        self.run.end_stream()
        if self._ends and self._ends[-1] - self._taken == len(self._held) > _BLOCK / 2:
            self._ends[-1] -= _CUT_OFF
            self._held = self._held[:-_CUT_OFF]
            self.drain()
            self._taken += _CUT_OFF

    def drain(self) -> None:
        while self._ends or len(self._held) >= 2 * _BLOCK:
            left = self._ends[0] - self._taken if self._ends else len(self._held)
            count = min(left, self._skip) or (left if left < 2 * _BLOCK else _BLOCK)
            values, self._held = self._held[:count], self._held[count:]
            self._taken += count
            if self._skip:
                self._skip -= count
            elif count:
                self.symbols += count
                self._count(*self._aligned(values))
            if self._ends and count == left:
                self._ends.popleft()
                self._place, self._skip, self._failures = None, self._known, 0

    @abstractmethod
    def _count(self, values: Array, sent: Array) -> None:
        """Add up how the values differ from what was sent."""

    def _hold(self, items: Array) -> None:
        values = self._points[items] if items.dtype == np.uint8 else items
        self._held = np.concatenate([self._held, values])

    def _note_end(self, frame: DecodedFrame) -> None:
        if frame.locked or self.run.gate.written > frame.first_symbol:
            self._ends.append(min(frame.first_symbol + frame.length, self.run.gate.written))

    def _aligned(self, values: Array) -> tuple[Array, Array]:
        """Return the values at the pattern's phase, and the pattern there."""

        def wrong(place: tuple[int, complex]) -> float:
            decided = self._points[nearest(values * place[1], self._points)]
            return float(np.mean(decided != self._pattern.at(place[0], len(values))))

        share = wrong(self._place) if self._place else 1
        self._failures = self._failures + 1 if share > _SLIPPED else 0
        # A search is costly, so after each that fails the next waits twice as long.
        if self._failures.bit_count() == 1:
            found = self._pattern.locate(values)
            place = min(((found.index, turn) for turn in self._turns), key=wrong)
            if self._place is None or wrong(place) < share / 2:
                self.slips += self._place is not None
                self._place = place
        assert self._place
        index, turn = self._place
        self._place = index + len(values), turn
        return values * turn, self._pattern.at(index, len(values))


class _Errors(_Tally):
    symbol_errors = bit_errors = 0

    def _count(self, values: Array, sent: Array) -> None:
        labels = _bit_labels(self._points)
        decided, right = (labels[nearest(each, self._points)] for each in (values, sent))
        self.symbol_errors += int(np.sum(decided != right))
        self.bit_errors += int(_simulate.bit_errors(right, decided).sum())


class _Vectors(_Tally):
    error = power = 0.0
    #: The pattern holds data, and not what was on the air, so the nearest points stand for it.
    by_decisions = False

    def _aligned(self, values: Array) -> tuple[Array, Array]:
        if self.by_decisions:
            return values, self._points[nearest(values, self._points)]
        return super()._aligned(values)

    def _count(self, values: Array, sent: Array) -> None:
        self.error += float(np.sum(np.abs(values - sent) ** 2))
        self.power += float(np.sum(np.abs(sent) ** 2))


class Comparer:
    """`indices` are the pattern's. It runs the block itself, whatever output was asked for."""

    def __init__(self, settings: Settings, indices: Array) -> None:
        points, options = settings.points, settings.options
        if settings.block == "asa_detector" and is_differential(points, options):
            points = np.exp(2j * np.pi * np.arange(len(points)) / len(points))
        pattern = Pattern(points[indices])
        self._errors = _Errors(settings, pattern, points, "indices")
        self._tallies: list[_Tally] = [self._errors]
        self._vectors: _Vectors | None = None
        plain = replace(settings, options={k: v for k, v in options.items() if k != "differential"})
        with contextlib.suppress(ValueError):  # Some settings have no unsliced output.
            self._vectors = _Vectors(plain, pattern, points, "equalized")
            self._vectors.by_decisions = bool(options.get("differential"))
            self._tallies.append(self._vectors)

    def push(self, chunk: Array | None) -> None:
        """None ends a stream."""
        for tally in self._tallies:
            if chunk is None:
                tally.end_stream()
            else:
                tally.run.push(chunk)
            tally.drain()

    def result(self) -> Comparison:
        errors, vectors = self._errors, self._vectors
        evm = math.sqrt(vectors.error / vectors.power) if vectors and vectors.power else None
        bits = errors.symbols * (len(errors._points) - 1).bit_length()
        return Comparison(
            errors.symbols, errors.symbol_errors, bits, errors.bit_errors, evm, errors.slips
        )


def nearest(values: Array, points: Array) -> Array:
    parts = np.array_split(values, 1 + len(values) // 4096)
    return np.concatenate([np.abs(part[:, None] - points).argmin(axis=1) for part in parts])


def _symmetries(points: Array) -> list[complex]:
    """Return the turns that leave the points as they are."""
    outer = points[np.isclose(np.abs(points), np.abs(points).max(), rtol=1e-3)]
    turns = outer / outer[0]
    return [
        t
        for t in turns
        if np.allclose(points[nearest(points * t, points)], points * t, atol=1e-3 * abs(outer[0]))
    ]


def _bit_labels(points: Array) -> Array:
    """An index is its own label. But levels or phase steps in their order stand for Gray labels."""
    index = np.arange(len(points))
    steps = np.allclose(points, np.exp(2j * np.pi * index / len(points)), rtol=0, atol=1e-12)
    levels = not points.imag.any() and np.all(np.diff(points.real) > 0)
    return index ^ index >> 1 if steps or levels else index
