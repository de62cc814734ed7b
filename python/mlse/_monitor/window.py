# SPDX-License-Identifier: GPL-3.0-or-later
"""The monitor's widget."""

from collections.abc import Callable
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

# isort: split
import pyqtgraph as pg  # It takes the Qt that is already loaded, which must be Companion's.

from .readings import HISTORY, Readings

#: As often as GNU Radio's own sinks draw.
_PERIOD_MS = 100
_LIVE, _STALE, _GOOD, _BAD = "#1f4fd8", "#a0a0a0", "#1a7f37", "#c62828"


class Window(QtWidgets.QWidget):
    """A line of readings above the plots. `poll` is called whenever it is time to draw."""

    def __init__(self, poll: Callable[[], None], show_constellation: bool) -> None:
        super().__init__()
        self._show_constellation = show_constellation
        self.lamp, self.text = QtWidgets.QLabel(), QtWidgets.QLabel()
        self.lamp.setAlignment(QtCore.Qt.AlignCenter)
        self.lamp.setMinimumWidth(self.fontMetrics().horizontalAdvance("NO REPORT YET") + 32)
        self.text.setTextFormat(QtCore.Qt.PlainText)
        self.text.setWordWrap(True)
        header, plots = QtWidgets.QHBoxLayout(), QtWidgets.QHBoxLayout()
        header.addWidget(self.lamp)
        header.addWidget(self.text, 1)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(header)
        layout.addLayout(plots, 1)

        self.history = _plot(plots, "SNR, red without a lock", "Reports", "dB")
        self.history.setXRange(-HISTORY, 0)
        self.channel = _plot(plots, "Channel", "Delay (samples)", "Magnitude")
        self.constellation = _plot(plots, "Constellation", "In-phase", "Quadrature")
        self.constellation.setAspectLocked()
        self._locked, self._unlocked = _dots(self.history, 4), _dots(self.history, 4)
        self._stems, self._symbols = self.channel.plot(), _dots(self.constellation, 3)
        self.channel.hide()
        self.constellation.hide()
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(poll)
        self._timer.start(_PERIOD_MS)

    def hasHeightForWidth(self) -> bool:
        """Keep the wrapped text from making a flowgraph's window scroll instead of shrink."""
        return False

    def draw(self, title: str, readings: Readings, symbol_rate: float | None) -> None:
        """Show these readings. A plot appears once it has something to show."""
        word, colour = ("LOCKED", _GOOD) if readings.locked else ("NO LOCK", _BAD)
        if not readings.past:
            word, colour = "NO REPORT YET", _STALE
        self.lamp.setText(word)
        self.lamp.setStyleSheet(f"background: {colour}; color: white; font-weight: bold")
        self.text.setText("  |  ".join(filter(None, [title, *readings.summary(symbol_rate)])))
        colour = _LIVE if readings.locked else _STALE
        if readings.past:
            self._draw_history(readings)
        if len(readings.taps):
            heights = np.kron(np.abs(readings.taps), [0, 1])
            pen = pg.mkPen(colour, width=2)
            self._stems.setData(np.arange(len(heights)) // 2, heights, connect="pairs", pen=pen)
            self.channel.setYRange(0, _round_up(heights.max()))
            self.channel.show()
        if len(readings.symbols) and self._show_constellation:
            symbols = readings.symbols
            self._symbols.setData(symbols.real, symbols.imag, brush=colour)
            reach = _round_up(1.2 * float(np.percentile(np.abs(symbols), 95)))
            self.constellation.setRange(xRange=(-reach, reach), yRange=(-reach, reach))
            self.constellation.show()

    def _draw_history(self, readings: Readings) -> None:
        """A report with no SNR rests at the foot of the plot."""
        locked, snr = map(np.array, zip(*readings.past, strict=True))
        low = 5 * np.floor(np.nanmin(snr, initial=0) / 5)
        self.history.setYRange(low, 5 * np.floor(np.nanmax(snr, initial=10) / 5) + 5)
        age, snr = np.arange(1 - len(snr), 1), np.nan_to_num(snr, nan=low)
        self._locked.setData(age[locked], snr[locked], brush=_GOOD)
        self._unlocked.setData(age[~locked], snr[~locked], brush=_BAD)


def _plot(row: Any, title: str, across: str, up: str) -> Any:
    plot = pg.PlotWidget(background="w")
    plot.setTitle(title, color="k", bold=True)
    for side, label in (("bottom", across), ("left", up)):
        axis = plot.getAxis(side)
        axis.setPen("k")
        axis.setTextPen("k")
        axis.enableAutoSIPrefix(False)
        axis.setLabel(label)
    plot.setMouseEnabled(False, False)
    plot.setMinimumSize(200, 160)
    plot.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
    row.addWidget(plot, 1)
    return plot


def _dots(plot: Any, size: int) -> Any:
    dots = pg.ScatterPlotItem(size=size, pen=None)
    plot.addItem(dots)
    return dots


def _round_up(value: float) -> float:
    """Return the next power of the square root of 2, so that an axis seldom moves."""
    return 2 ** (np.ceil(2 * np.log2(value)) / 2) if value > 0 else 1.0
