# SPDX-License-Identifier: GPL-3.0-or-later
"""What the monitor remembers of the reports, and how it words them."""

import math
import numbers
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Reports in the plot of the SNR: half a minute's at 50 kBd.
HISTORY = 200

_FREQUENCIES = {"cfo": "Carrier", "doppler": "Doppler"}
_OTHERS = {"clock_ppm": "Clock {:+.0f} ppm", "error_estimate": "Expected BER {:.0e}"}


@dataclass
class Readings:
    """The latest report, the latest vectors that any report held, and the recent past."""

    report: dict[str, Any] = field(default_factory=dict)
    taps: NDArray[Any] = field(default_factory=lambda: np.zeros(0))
    symbols: NDArray[Any] = field(default_factory=lambda: np.zeros(0))
    #: Whether it was locked, and its SNR or NaN.
    past: deque[tuple[bool, float]] = field(default_factory=lambda: deque(maxlen=HISTORY))

    def add(self, report: dict[str, Any]) -> None:
        """Take a report. A value of the wrong kind counts as not measured."""
        self.report = report
        self.past.append((self.locked, self._number("snr_db")))
        self.taps = self._vector("taps", self.taps)
        self.symbols = self._vector("constellation", self.symbols)

    @property
    def locked(self) -> bool:
        return self.report.get("locked") is True

    def summary(self, symbol_rate: float | None) -> list[str]:
        """Return a phrase for each measurement of the latest report."""
        scale, unit = (symbol_rate, "{:+.1f} Hz") if symbol_rate else (1, "{:+.4f} cycles/symbol")
        values = {"SNR {:.1f} dB": self._number("snr_db")}
        values |= {f"{name} {unit}": scale * self._number(k) for k, name in _FREQUENCIES.items()}
        values |= {form: self._number(key) for key, form in _OTHERS.items()}
        phrases = [form.format(value) for form, value in values.items() if not math.isnan(value)]
        detector = self.report.get("detector")
        return [*phrases, f"Detector {detector}"] if isinstance(detector, str) else phrases

    def _number(self, key: str) -> float:
        value = self.report.get(key)
        return (
            float(value) if isinstance(value, numbers.Real) and math.isfinite(value) else math.nan
        )

    def _vector(self, key: str, otherwise: NDArray[Any]) -> NDArray[Any]:
        value = self.report.get(key)
        if isinstance(value, np.ndarray) and value.size and np.isfinite(value).all():
            return value
        return otherwise
