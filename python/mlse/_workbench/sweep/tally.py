# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts a point's trials in order, so that when and where they ran changes nothing."""

from dataclasses import dataclass, field

from .detectors import Point

_FIRST_BATCH, _LARGEST_BATCH = 4, 32


@dataclass
class Tally:
    """`counted` holds the wrong bits of trials 0, 1, ..., up to the one that ended the point."""

    point: Point
    min_errors: int
    min_erred_trials: int
    max_bits: float
    trial_bits: int
    counted: list[int] = field(default_factory=list)
    errors: int = 0
    erred_trials: int = 0
    running: int = 0
    _ahead: dict[int, int] = field(default_factory=dict)
    _asked: int = 0

    @property
    def bits(self) -> int:
        return len(self.counted) * self.trial_bits

    @property
    def progress(self) -> float:
        by_trials = self.erred_trials / self.min_erred_trials
        by_errors = min(self.errors / self.min_errors, by_trials)
        return min(1.0, max(by_errors, self.bits / self.max_bits))

    @property
    def done(self) -> bool:
        return self.progress == 1

    def add(self, first: int, errors: list[int]) -> None:
        self._ahead.update(enumerate(errors, first))
        while not self.done and len(self.counted) in self._ahead:
            self.counted.append(wrong := self._ahead.pop(len(self.counted)))
            self.errors += wrong
            self.erred_trials += wrong > 0

    def next_batch(self) -> range:
        """Return the next trials that are neither known nor asked for; none if there is no need."""
        first = max(self._asked, len(self.counted))
        while first in self._ahead:
            first += 1
        limit = 0 if self.done else int(-(-self.max_bits // self.trial_bits))
        end = min(limit, first + max(_FIRST_BATCH, min(first, _LARGEST_BATCH)))
        batch = range(first, next((k for k in range(first, end) if k in self._ahead), end))
        self._asked = max(first, batch.stop)
        return batch
