# SPDX-License-Identifier: GPL-3.0-or-later
"""The monitor's block, which gathers reports for its window to draw."""

import copy
import threading
from typing import Any

import pmt
from gnuradio import gr

from .. import _arguments
from .readings import Readings


class monitor(gr.basic_block):
    """A Qt sink for a block's `status` port: the lock, SNR, offsets, channel and constellation.

    Args:
        title: Shown ahead of the readings.
        symbol_rate: In hertz, to show frequencies in hertz. None: in cycles per symbol.
        show_constellation: Whether to plot the symbols.
    """

    def __init__(
        self, title: str = "", *, symbol_rate: float | None = None, show_constellation: bool = True
    ) -> None:
        # By this name, a block knows to send its symbols too.
        super().__init__(name="mlse_monitor", in_sig=None, out_sig=None)
        self._lock, self._readings, self._changed = threading.Lock(), Readings(), True
        self._show_constellation = _arguments.flag(show_constellation, "show_constellation")
        self._widget: Any = None
        self.set_title(title)
        self.set_symbol_rate(symbol_rate)
        self.message_port_register_in(pmt.intern("status"))
        self.set_msg_handler(pmt.intern("status"), self._take)

    def qwidget(self) -> Any:
        """Return the PyQt5 widget, to be put in a layout. Call it from Qt's own thread."""
        from .window import Window

        if self._widget is None:
            self._widget = Window(self._redraw, self._show_constellation)
        return self._widget

    def set_title(self, title: str) -> None:
        """Change the title."""
        self._title, self._changed = _arguments.text(title, "title"), True

    def set_symbol_rate(self, symbol_rate: float | None) -> None:
        """Show frequencies in hertz at this rate; or with None, in cycles per symbol."""
        rate = _arguments.optional_real(symbol_rate, "symbol_rate")
        if rate is not None and not 0 < rate < float("inf"):
            raise ValueError(f"symbol_rate must be above 0, or None, not {rate:g}")
        self._symbol_rate, self._changed = rate, True

    def _take(self, message: Any) -> None:
        try:
            report = pmt.to_python(message)
        except (ValueError, TypeError, RuntimeError):
            report = None
        if not isinstance(report, dict) or "locked" not in report:
            self.logger.warn("dropped a message that is no status report")
            return
        with self._lock:
            self._readings.add(report)
            self._changed = True

    def _redraw(self) -> None:
        with self._lock:
            if not self._changed:
                return
            self._changed = False
            readings = copy.copy(self._readings)
            readings.past = readings.past.copy()
        self._widget.draw(self._title, readings, self._symbol_rate)
