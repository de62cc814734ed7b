# SPDX-License-Identifier: GPL-3.0-or-later
"""Feeds a kernel from arrays, with no flowgraph."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _mlse

# Samples converted and pushed at once. It bounds the copy, and the wait after Ctrl-C.
PIECE = 1 << 18


def as_rows(samples: ArrayLike, inputs: int) -> NDArray[Any]:
    """Return a view with time as the first axis."""
    array = _arguments.numeric(samples, "samples")
    if array.shape[:-1] == (inputs,) or (inputs == 1 and array.ndim == 1):
        return array.T
    wanted = "be one-dimensional" if inputs == 1 else f"have the shape ({inputs}, n)"
    raise ValueError(f"samples must {wanted}, not of shape {array.shape}")


def push_rows(
    runner: _mlse.ArrayRunner, rows: NDArray[Any], event: str = "", at: Sequence[int] = ()
) -> None:
    """Push samples, and report `event` at each of the sorted indices `at`."""
    real = rows.ndim == 1 and not np.iscomplexobj(rows)
    dtype, push = (np.float32, runner.push_real) if real else (np.complex64, runner.push)
    for first in range(0, len(rows), PIECE):
        piece = rows[first : first + PIECE]
        if piece.dtype != dtype:
            with np.errstate(over="ignore", invalid="ignore"):
                piece = piece.astype(dtype, order="C")
        here = at[bisect_left(at, first) : bisect_left(at, first + PIECE)]
        push(piece, event, [index - first for index in here])


class Tag(NamedTuple):
    """A tag that the block would write. `offset` counts output items from the stream's start."""

    offset: int
    key: str
    value: Any


class Message(NamedTuple):
    """A message that the block would publish. `payload` is None unless it is a PDU."""

    port: str
    details: dict[str, Any]
    payload: NDArray[Any] | None


class Stream:
    """One stream through a block's algorithm, fed piece by piece. `block.stream()` makes one.

    The pieces returned, joined, are what `block.equalize` returns for all the samples. After each
    call, `tags` and `messages` hold those that came with the items returned.
    """

    def __init__(self, runner: _mlse.ArrayRunner) -> None:
        self._runner = runner
        _, self._reports = runner.take()
        self._tags: list[Tag] | None = None
        self._messages: list[Message] | None = None

    @property
    def tags(self) -> list[Tag]:
        """The tags that came with the items last returned."""
        if self._tags is None:
            self._tags = [Tag(*tag) for tag in self._reports.tags()]
        return self._tags

    @property
    def messages(self) -> list[Message]:
        """The messages that came with the items last returned."""
        if self._messages is None:
            self._messages = [Message(*message) for message in self._reports.messages()]
        return self._messages

    def push(self, samples: ArrayLike) -> NDArray[Any]:
        """Take more samples, and return the output that is now final."""
        self._feed(samples)
        return self._take()

    def finish(self) -> NDArray[Any]:
        """Return the rest of the output. The next sample pushed starts a new stream."""
        self._runner.finish()
        return self._take()

    def set(self, name: str, value: object = None) -> None:
        """Do what a tag on the next sample would: change "taps", say, or mark a "start"."""
        if isinstance(value, list | tuple):
            value = _arguments.numeric(value, name)
        self._runner.set(name, value.item() if isinstance(value, np.generic) else value)

    def status(self) -> dict[str, Any]:
        """Return the present settings and measurements."""
        return self._runner.status()

    def _feed(self, samples: ArrayLike, event: str = "", at: ArrayLike | None = None) -> None:
        """Push samples, and report `event` at each of the sample indices `at`."""
        rows = as_rows(samples, self._runner.inputs())
        indices = []
        if at is not None:
            nearest = np.rint(_arguments.numeric(at, "starts").real)
            indices = sorted(
                _arguments.integer_vector(nearest, "starts", 0, len(rows) - 1).tolist()
            )
        push_rows(self._runner, rows, event, indices)

    def _frame_samples(self) -> dict[int, float]:
        """Return the sample of the first item of each frame last returned, by the frame's start."""
        samples = self._reports.frame_samples
        return {
            tag.value["start"]: samples[tag.offset] for tag in self.tags if tag.key == "frame_start"
        }

    def _take(self) -> NDArray[Any]:
        items, self._reports = self._runner.take()
        self._tags = self._messages = None
        return items
