# SPDX-License-Identifier: GPL-3.0-or-later
"""What every block shares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike, NDArray

from . import _arguments, _mlse
from ._stream import Stream


class Block(_mlse.StreamBlock):
    """A GNU Radio block around the kernel registered as `kind`, which also runs on arrays.

    `tags` maps the keys of input tags to the kernel's settings; an empty key is left out. Each
    setting in `ports` gets a message port of its own name, and `commands` maps the keys that the
    port `cmd` takes to settings.
    """

    def __init__(
        self,
        kind: str,
        settings: dict[str, Any],
        *,
        input_type: str = "complex",
        tags: Mapping[str, str] | None = None,
        ports: Sequence[str] = (),
        burst_tag: str = "",
        length_tag: str = "",
        commands: Mapping[str, str] | None = None,
    ) -> None:
        """Build the block. A bad argument raises ValueError or TypeError, naming it."""
        super().__init__(
            type(self).__name__,
            kind,
            settings,
            _arguments.choice(input_type, "input_type", ("complex", "float")) == "float",
            {key: setting for key, setting in (tags or {}).items() if key},
            list(ports),
            _arguments.text(burst_tag, "burst_tag"),
            _arguments.text(length_tag, "length_tag"),
            dict(commands or {}),
        )

    def equalize(self, samples: ArrayLike) -> NDArray[Any]:
        """Return what the block would write for this whole stream, from a fresh state."""
        stream = self.stream()
        stream._feed(samples)
        return stream.finish()

    def stream(self) -> Stream:
        """Return a fresh stream with the block's present settings, to feed piece by piece."""
        return Stream(self._runner())

    def delay(self) -> int:
        """Return the longest that a decision waits for later samples, in symbols."""
        return self._status()["delay"]

    def status(self) -> dict[str, Any]:
        """Return the settings and measurements of the block as it runs in a flowgraph."""
        return self._status()


class TrainedBlock(Block):
    """A block that looks for a training sequence, or is told where each one starts."""

    def equalize(self, samples: ArrayLike, starts: ArrayLike | None = None) -> NDArray[Any]:
        """Return what the block would write for this whole stream, from a fresh state.

        `starts` are sample indices, each within 8 symbols of where a training starts. They stand
        for the training's tags, and take the place of any search or fixed start.
        """
        with self._whole_stream() as stream:
            stream._runner.skip_reports()
            return self._fed(stream, samples, starts).finish()

    @contextmanager
    def _whole_stream(self) -> Iterator[Stream]:
        """Lend a stream in a fresh state, which the borrower finishes."""
        yield self.stream()

    def _fed(self, stream: Stream, samples: ArrayLike, starts: ArrayLike | None) -> Stream:
        stream.set("expect_starts", starts is not None)
        stream._feed(samples, "start", starts)
        return stream
