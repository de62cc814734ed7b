# SPDX-License-Identifier: GPL-3.0-or-later
"""Brings a signal to the centre of the band, and to a rate that the blocks take."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: Samples in a chunk. Fixed chunks keep the result the same however a pipe delivers its bytes.
CHUNK = 1 << 14
_MOST_SPS, _REDUCED_SPS = 16, 4


def chunks(pieces: Iterable[Array], breaks: Iterable[int]) -> Iterator[Array | None]:
    """Yield chunks with a row for each channel, and None at each break."""
    pending, held, position = sorted(set(breaks) - {0}), None, 0
    for piece in pieces:
        held = np.atleast_2d(piece) if held is None else np.hstack([held, np.atleast_2d(piece)])
        while held.shape[1] >= (size := min([CHUNK, *(at - position for at in pending[:1])])):
            yield held[:, :size]
            held, position = held[:, size:], position + size
            if pending[:1] == [position]:
                pending.pop(0)
                yield None
    if held is not None and held.size:
        yield held


class Tuner:
    """Output sample k is at input sample k * `step`. `shift` is in cycles per symbol."""

    def __init__(self, sps: float, shift: float, is_complex: bool, keep_rate: bool) -> None:
        self.step = 1 if keep_rate or sps <= _MOST_SPS else math.floor(sps / _REDUCED_SPS)
        self._shift, self._turns = shift / sps, 0.0
        self._spin = np.exp(-2j * np.pi * self._shift * np.arange(CHUNK)).astype(np.complex64)
        self._taps: Array | None = None
        self._held: Array | None = None
        if shift and not is_complex:  # The signal's mirror image lies twice the shift away.
            self._taps = self._low_pass(sps, min(1.5, abs(shift)), 2 * (abs(shift) - 0.55))
        elif self.step > 1:
            self._taps = self._low_pass(sps, 1.5, 1)

    def push(self, chunk: Array, last: bool = False) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            if self._shift and chunk.size:
                turn = np.complex64(np.exp(-2j * np.pi * self._turns))
                chunk = (chunk - _offset(chunk)) * (self._spin[: chunk.shape[1]] * turn)
                self._turns = (self._turns + self._shift * chunk.shape[1]) % 1
            return chunk if self._taps is None else self._filtered(chunk, self._taps, last)

    def _low_pass(self, sps: float, edge: float, width: float) -> Array:
        """A windowed sinc, in rows of `step` taps, whose middle is the start of the middle row."""
        reach = math.ceil(1.8 * sps / float(np.clip(width, 0.1, 1)) / self.step) * self.step
        times = np.arange(-reach, reach + 1)
        taps = np.sinc(min(1, 2 * edge / sps) * times) * np.kaiser(len(times), 5.7)
        return np.pad(taps / taps.sum(), (0, self.step - 1)).reshape(-1, self.step).astype("f")

    def _filtered(self, chunk: Array, taps: Array, last: bool) -> Array:
        lead = np.zeros((len(chunk), len(taps) // 2 * self.step), chunk.dtype)
        ending = [lead, lead[:, : self.step - 1]] if last else []
        held = np.hstack([lead if self._held is None else self._held, chunk, *ending])
        rows = held.shape[1] // self.step
        count = max(0, rows - len(taps) + 1)
        parts = held[:, : rows * self.step].reshape(len(held), rows, self.step) @ taps.T
        self._held = held[:, count * self.step :]
        return np.sum([parts[:, k : k + count, k] for k in range(len(taps))], axis=0)


def _offset(chunk: Array) -> Array:
    """Return each row's DC offset, which a shift would turn into a tone. Spikes do not count."""
    sizes = np.nan_to_num(np.abs(chunk), nan=np.inf)
    ordinary = sizes < 100 * np.median(sizes[:, ::16])
    return np.sum(chunk, axis=1, keepdims=True, where=ordinary) / CHUNK
