# SPDX-License-Identifier: GPL-3.0-or-later
"""Holds back the signals that would end the process, until what was decoded is safe."""

import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

from ..files.samples import Capture, warn
from .tuner import Array

#: A Ctrl-C this many seconds after the first signal is obeyed at once. Some senders signal twice.
_PATIENCE = 1.0


class _Woken(BaseException):
    """Ends a wait for a pipe."""


class HeldSignals:
    """A signal ends a pipe as if it had closed. On a file it is delivered when the block ends.

    Signals that the program ignores or handles itself are left alone.
    """

    def __init__(self) -> None:
        #: Whether a signal stopped the reading of a file.
        self.cut_short = False
        self._caught: signal.Signals | None = None
        self._usual: dict[signal.Signals, Any] = {}
        self._waiting, self._since = False, 0.0

    def __enter__(self) -> "HeldSignals":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._usual[number] = signal.signal(number, self._catch)
        return self

    def __exit__(self, *details: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, handler)
        if self._caught:
            signal.raise_signal(self._caught)

    def pieces(self, capture: Capture) -> Iterator[Array]:
        """Yield the capture's pieces until a signal comes."""
        pieces, live = capture.pieces(), capture.length is None
        try:
            while True:
                self._waiting = live
                piece = None if self._caught else next(pieces, None)
                self._waiting = False
                if piece is None:
                    break
                yield piece
        except _Woken:
            pass
        if self._caught and live:
            warn(f"{self._caught.name} ended {capture.name}")
            self._caught = None
        self.cut_short = bool(self._caught)

    def _catch(self, number: int, frame: object) -> None:
        if self._since and time.monotonic() < self._since + _PATIENCE:
            return
        if self._since and number == signal.SIGINT:
            raise KeyboardInterrupt
        self._caught, self._since = signal.Signals(number), time.monotonic()
        if self._waiting:
            self._waiting = False
            raise _Woken
