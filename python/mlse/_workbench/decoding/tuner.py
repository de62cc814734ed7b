# SPDX-License-Identifier: GPL-3.0-or-later
"""Brings a signal to the centre of the band, and to a rate that the blocks take."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._block import Block

Array = NDArray[Any]

#: Samples in a chunk, at least. Fixed chunks keep the result the same however a pipe delivers its
#: bytes. Each costs a round of Python, so where a symbol is long they hold several times as many.
CHUNK = 1 << 14
_CHUNK_SYMBOLS, _LARGEST_CHUNK = 512, 1 << 17
_MOST_SPS, _REDUCED_SPS = 16, 4


def chunk_size(sps: float) -> int:
    return min(math.ceil(_CHUNK_SYMBOLS * sps / CHUNK) * CHUNK, _LARGEST_CHUNK)


def chunks(
    pieces: Iterable[Array], breaks: Iterable[int], size: int = CHUNK
) -> Iterator[Array | None]:
    """Yield chunks with a row for each channel, and None at each break."""
    pending, start, position = sorted(set(breaks) - {0}), 0, 0
    parts: list[Array] = []
    for piece in pieces:
        rest = np.atleast_2d(piece)
        while position + rest.shape[1] >= (end := min([start + size, *pending[:1]])):
            parts.append(rest[:, : end - position])
            yield np.hstack(parts) if len(parts) > 1 else parts[0]
            rest, parts, start, position = rest[:, end - position :], [], end, end
            if pending[:1] == [end]:
                pending.pop(0)
                yield None
        if rest.size:
            parts.append(rest)
            position += rest.shape[1]
    if parts:
        yield np.hstack(parts)


def tuner_block(shift: float, cutoff: float, transition: float, step: int) -> Block:
    """Frequencies are in cycles per sample. A `cutoff` of 0 is no filter."""
    return Block(
        "tuner", {"shift": shift, "cutoff": cutoff, "transition": transition, "step": step}
    )


class Tuner:
    """Output sample k is at input sample k * `step`. `shift` is in cycles per symbol."""

    def __init__(
        self, sps: float, shift: float, is_complex: bool, keep_rate: bool, channels: int = 1
    ) -> None:
        self.step = 1 if keep_rate or sps <= _MOST_SPS else math.floor(sps / _REDUCED_SPS)
        edge, width = 1.5 * (self.step > 1), 1.0
        self._stays_real = not (is_complex or shift)
        if shift and not is_complex:  # The signal's mirror image lies twice the shift away.
            edge, width = min(1.5, abs(shift)), float(np.clip(2 * (abs(shift) - 0.55), 0.1, 1))
        self._streams = []
        if shift or edge:
            block = tuner_block(shift / sps, min(0.5, edge / sps), width / sps, self.step)
            self._streams = [block.stream() for _ in range(channels)]

    def push(self, chunk: Array, last: bool = False) -> Array:
        if not self._streams:
            return chunk
        tuned = np.array([each.push(row) for each, row in zip(self._streams, chunk, strict=True)])
        if last:
            tuned = np.hstack([tuned, [each.finish() for each in self._streams]])
        return tuned.real if self._stays_real else tuned
