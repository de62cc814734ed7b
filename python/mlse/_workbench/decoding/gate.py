# SPDX-License-Identifier: GPL-3.0-or-later
"""Passes on the symbols that were decoded in lock, packed into bytes if bits are wanted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..files.samples import warn
from .chain import Chain, DecodedFrame, Settings, Step
from .tuner import Array

#: A frame is judged at its end, and waits for that unless it grows to more symbols than this.
_LONGEST_HELD = 1 << 16
#: In a longer frame than this, the receiver marks where it lost or regained its lock.
_LONGEST_WHOLE = 6144
#: That mark comes late, so this many symbols before a loss are not trusted either.
_LAG = 256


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
        self._good: Array = np.zeros(0, bool)  # What the block's tags say of each of those.
        self._position, self._in_lock = 0, False
        self._sent = self._sent_good = 0  # Of the present frame.
        self._first_loss: int | None = None

    @property
    def omitted(self) -> int:
        return self._position - self.written

    def push(self, step: Step, chain: Chain, last: bool) -> list[DecodedFrame]:
        """Return the step's frames, with `first_symbol` counting only what was written."""
        if not (len(step.items) or step.frames or step.locks or last):
            return []
        rows = step.items.reshape(-1, chain.width)
        self._held = np.vstack([self._held, rows]) if len(self._held) else rows
        good = np.full(len(rows), self._in_lock)
        for symbol, locked in step.locks:
            good[max(0, symbol - step.first) :] = self._in_lock = locked
        self._good = np.append(self._good, good)
        frames = [self._finish(frame, chain.framed) for frame in step.frames]
        for frame in chain.unfinished():
            self._release(frame.first_symbol, self._keep)
            end = frame.first_symbol + frame.length
            if not chain.framed or self._keep:
                self._send(frame, end, whole=True, in_part=True, pad=last)
            elif frame.length > _LONGEST_HELD:
                self._send(frame, end - _LAG, whole=False, in_part=True, pad=False)
            return frames
        self._release(self._position + len(self._held), self._keep, last)
        return frames

    def _finish(self, frame: DecodedFrame, framed: bool) -> DecodedFrame:
        self._release(frame.first_symbol, self._keep)
        first, end = self.written - self._sent, frame.first_symbol + frame.length
        lapsed = self._first_loss is not None or not self._good[: end - self._position].all()
        in_part = lapsed and frame.length > _LONGEST_WHOLE
        whole, pad = frame.locked or self._keep, framed or not self._keep
        self._send(frame, end, whole, in_part or self._sent > 0, pad)
        self.locked += self._sent if frame.locked else self._sent_good * in_part
        if 0 < self._sent < frame.length:
            warn(
                f"the frame at sample {frame.start} is in doubt from its symbol "
                f"{self._first_loss}: only {self._sent} of its {frame.length} symbols are written"
            )
        self._sent, self._sent_good, self._first_loss = 0, 0, None
        return replace(frame, first_symbol=first)

    def _send(self, frame: DecodedFrame, end: int, whole: bool, in_part: bool, pad: bool) -> None:
        """Write the frame's symbols before `end`: all, those in lock, or none."""
        marked = self._good[: frame.first_symbol + frame.length - self._position]
        lapses = np.cumsum(np.r_[False, ~marked, np.zeros(_LAG, bool)])
        good = (lapses[_LAG + 1 :] == lapses[: len(marked)])[: max(0, end - self._position)]
        if self._first_loss is None and not good.all():
            self._first_loss = self._position + int(good.argmin()) - frame.first_symbol
        wanted = good & in_part | whole
        self._sent += int(wanted.sum())
        self._sent_good += int(good.sum())
        self._release(end, wanted, pad)

    def _release(self, end: int, wanted: bool | Array, pad: bool = False) -> None:
        """Write or drop the symbols before `end`."""
        rows, self._held = np.split(self._held, [max(0, end - self._position)])
        self._good = self._good[len(rows) :]
        self._position += len(rows)
        rows = rows[np.broadcast_to(wanted, len(rows))]
        self.written += len(rows)
        self.write(self._packer.pack(rows.ravel(), pad) if self._packer else rows.ravel())
