# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop that takes chunks to decisions, frames, annotations and the monitor."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..files.annotations import AnnotationWriter
from .chain import Chain, DecodedFrame, Settings
from .gate import Gate
from .monitor import Monitor, Scatter
from .tuner import Array


class Run:
    """Building it checks the settings; give it `gate.write`, `report` and `annotations` after."""

    def __init__(self, settings: Settings, draws: bool, keep_unlocked: bool) -> None:
        self.monitor, self._chain = Monitor(draws), Chain(settings)
        self.scatter = Scatter(settings) if draws else None
        self.gate = Gate(settings, keep_unlocked)
        self.frames = self.locked_frames = self._symbols = 0
        self.best_snr_db = -np.inf
        self.label = "frame" if self._chain.framed else "lock"
        self.report: Callable[[DecodedFrame], Any] = lambda frame: None
        self.annotations: AnnotationWriter | None = None
        #: The status of `volterra_dfe` when it last ended a stream with weights.
        self.trained: dict[str, Any] = {}
        self._settings = settings

    def push(self, chunk: Array) -> None:
        self.monitor.hear(chunk)
        self._advance(chunk, last=False)

    def end_stream(self) -> None:
        """Write what is held back. A chunk pushed after this starts from a fresh state."""
        kind = np.complex64 if self._settings.is_complex else np.float32
        self._advance(np.zeros((self._settings.channels, 0), kind), last=True)
        if (status := self._chain.stream.status()).get("snapshot"):
            self.trained = status
        self._chain = Chain(self._settings, self.monitor.samples, self._symbols)

    def _advance(self, chunk: Array, last: bool) -> None:
        step = self._chain.push(chunk, last)
        if self.scatter:
            self.scatter.push(chunk, last)
        self._symbols += len(step.items) // self._chain.width
        for frame in self.gate.push(step, self._chain, last):
            self._finished(frame)
        for frame in self._chain.unfinished():
            if step.snrs:
                self.monitor.note_snr(self._extent(frame)[1], step.snrs[-1])

    def _finished(self, frame: DecodedFrame) -> None:
        first, end = self._extent(frame)
        self.frames += 1
        self.locked_frames += frame.locked
        if frame.snr_db is not None:
            self.best_snr_db = max(self.best_snr_db, frame.snr_db)
        if frame.locked:
            self.monitor.note_lock(first, end)
            self.monitor.note_snr(end, frame.snr_db)
        if self.annotations:
            measured: dict[str, Any] = {
                "locked": frame.locked,
                "snr_db": frame.snr_db,
                "cfo": frame.cfo,
            }
            self.annotations.add(first, end - first, **measured)
        self.report(frame)

    def _extent(self, frame: DecodedFrame) -> tuple[int, int]:
        """Return the samples that the frame covers, its training included."""
        given, known, before = self._settings, 0, 0
        if self._chain.framed and given.training is not None:
            known, before = len(given.training), given.options.get("training_offset", 0)
        first = frame.start - round(before * given.sps)
        end = first + round((known + frame.length) * given.sps)
        return max(0, first), max(0, first, min(end, self.monitor.samples))
