# SPDX-License-Identifier: GPL-3.0-or-later
"""Passes on the symbols that were decoded in lock, packed into bytes if bits are wanted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .chain import Chain, DecodedFrame, Settings, Step
from .tuner import Array

#: A frame is judged at its end, and waits for that unless it grows to more symbols than this.
_LONGEST_HELD = 1 << 16


class Packer:
    """Packs labels into bytes, most significant bit first."""

    def __init__(self, size: int) -> None:
        self._width, self._held = size.bit_length() - 1, np.zeros(0, np.uint8)
        if size != 1 << self._width:
            raise ValueError(f"bits need a power of two of points, not {size}; write indices")

    def pack(self, labels: Array, pad: bool) -> Array:
        """With `pad`, the next label starts a new byte."""
        bits = np.unpackbits(labels[:, None], axis=1)[:, 8 - self._width :]
        bits = np.append(self._held, bits)
        ready = len(bits) if pad else len(bits) // 8 * 8
        self._held = bits[ready:]
        return np.packbits(bits[:ready])


class Gate:
    """`written` counts the symbols that went to `write`, and `locked` those of them in lock."""

    def __init__(self, settings: Settings, keep_unlocked: bool) -> None:
        self.write: Callable[[Array], object] = lambda items: None
        self.written = self.locked = 0
        self._keep = keep_unlocked
        self._packer = Packer(len(settings.points)) if settings.output == "bits" else None
        self._held: Array = np.zeros((0, 0))  # A row for each symbol, from `_position` on.
        self._position = 0

    def push(self, step: Step, chain: Chain, last: bool) -> list[DecodedFrame]:
        """Return the step's frames, with `first_symbol` counting only what was written."""
        rows = step.items.reshape(-1, chain.width)
        self._held = np.vstack([self._held, rows]) if len(self._held) else rows
        frames = []
        for frame in step.frames:
            self._release(frame.first_symbol, self._keep)
            sent = self._position - frame.first_symbol
            frames.append(replace(frame, first_symbol=self.written - sent))
            wanted, pad = frame.locked or self._keep or sent > 0, chain.framed or not self._keep
            self._release(frame.first_symbol + frame.length, wanted, pad)
            self.locked += frame.length * frame.locked
        end, wanted = self._position + len(self._held), self._keep
        for frame in chain.unfinished():
            self._release(frame.first_symbol, self._keep)
            if chain.framed and not self._keep and frame.length <= _LONGEST_HELD:
                return frames
            wanted = True
        self._release(end, wanted, last)
        return frames

    def _release(self, end: int, wanted: bool, pad: bool = False) -> None:
        """Write or drop the symbols before `end`."""
        rows, self._held = np.split(self._held, [max(0, end - self._position)])
        self._position += len(rows)
        items = (rows if wanted else rows[:0]).ravel()
        self.written += len(rows) * wanted
        self.write(self._packer.pack(items, pad) if self._packer else items)
