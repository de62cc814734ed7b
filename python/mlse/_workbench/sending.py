# SPDX-License-Identifier: GPL-3.0-or-later
"""Cuts a file into messages, and makes their samples one frame at a time."""

import bisect
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._transmitter import transmitter
from .framing import Framing

_USUAL_SIZE = 1024
#: A message that streams pays for its interleaver once, so it is long: as long as fits in so many
#: samples, between these sizes.
_STREAM_SAMPLES, _STREAM_SIZES = 1 << 22, (256, 1 << 16)
_PAUSE = 4096


class Sender:
    """`size` is the bytes in a message; None chooses. It counts `frames` and `bytes`."""

    def __init__(
        self, block: transmitter, framing: Framing, sps: float, size: int | None, gap: int
    ) -> None:
        if size is not None and not 1 <= size <= 1 << 20:
            raise ValueError(f"--packet-size must be from 1 to 1048576 bytes, not {size}")
        if gap < 0:
            raise ValueError(f"--gap must be 0 or more symbols, not {gap}")
        self._block, self._framing, self._gap = block, framing, gap
        self.frames = self.bytes = 0
        self.size = size or self._usual_size(sps)
        try:
            block.symbols(bytes(self.size))
        except ValueError as error:
            raise ValueError(f"cannot send packets of {self.size} bytes: {error}") from None

    def pieces(self, source: io.BufferedReader, name: str) -> Iterator[NDArray[Any]]:
        engine, counter = self._block._fresh(), self._framing.counter
        if not source.peek(1):
            raise ValueError(f"{name} is empty, and a frame carries at least one byte")
        while message := source.read(self.size):
            choices = {}
            if counter and self._framing.marks_end:
                choices["more"] = int(bool(source.peek(1)))
                if self.frames >> counter.width:
                    raise ValueError(f"{name} needs over {self.frames} packets: see --packet-size")
            try:
                yield engine.send(np.frombuffer(message, np.uint8), choices)
            except ValueError as error:
                raise ValueError(f"cannot send {name} from byte {self.bytes}: {error}") from None
            self.frames, self.bytes = self.frames + 1, self.bytes + len(message)
            for done in range(0, self._gap, _PAUSE):
                yield engine.pause(min(_PAUSE, self._gap - done))
        yield engine.end_burst()

    def _usual_size(self, sps: float) -> int:
        if self._framing.streams:
            size, most = _STREAM_SIZES
            while size < most and 0 < self._symbols(2 * size) * sps <= _STREAM_SAMPLES:
                size *= 2
            return size
        sizes = range(1, _USUAL_SIZE + 1)
        return max(1, bisect.bisect(sizes, False, key=lambda size: not self._symbols(size)))

    def _symbols(self, size: int) -> int:
        """Return the length of a frame with so many bytes, or 0 if none holds them."""
        try:
            return len(self._block.symbols(bytes(size)))
        except ValueError:
            return 0
