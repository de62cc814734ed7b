# SPDX-License-Identifier: GPL-3.0-or-later
"""The bytes of a file, of a pipe or of a member of an archive."""

import contextlib
import fcntl
from collections.abc import Callable
from pathlib import Path
from typing import IO

#: The most of a pipe that is held in order to see what follows it.
_LOOKAHEAD = 1 << 25
#: A pipe this long takes fewer reads, and bridges a pause that would cost a radio its samples.
_PIPE_BYTES = 1 << 20


class Source:
    """`size` is None for a pipe, which is read once. `observe` is shown every byte in turn."""

    def __init__(self, stream: IO[bytes], name: str, size: int | None) -> None:
        self.name, self.size, self.position = name, size, 0
        self.observe: Callable[[bytes], object] | None = None
        self._stream, self._ahead = stream, b""
        if size is None:
            with contextlib.suppress(OSError, AttributeError):  # Only Linux's pipes can grow.
                fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    @classmethod
    def open(cls, path: Path, files: contextlib.ExitStack) -> "Source":
        stream = files.enter_context(path.open("rb"))
        return cls(stream, str(path), path.stat().st_size if path.is_file() else None)

    def peek(self, count: int, skip: int = 0) -> bytes:
        """Return up to `count` bytes from `skip` bytes on, without moving."""
        if self.size is None or not skip:
            if skip > _LOOKAHEAD:
                return b""
            self._ahead += self._stream.read(max(0, skip + count - len(self._ahead)))
            return self._ahead[skip : skip + count]
        self._stream.seek(min(self.size, self.position + skip))
        raw = self._stream.read(count)
        self._stream.seek(self.position + len(self._ahead))
        return raw

    def read(self, count: int) -> bytes:
        self.peek(count)
        return self.read_some(count) if self._ahead else b""

    def read_some(self, count: int) -> bytes:
        """Return what has arrived, so that a slow pipe is decoded as it comes."""
        raw, self._ahead = self._ahead[:count], self._ahead[count:]
        if not raw and count:
            raw = getattr(self._stream, "read1", self._stream.read)(count)
        self.position += len(raw)
        if self.observe:
            self.observe(raw)
        return raw

    def go_to(self, offset: int) -> None:
        """Move to an offset, or to the end if that comes first. A pipe only goes forward."""
        if self.size is not None and not self.observe and offset != self.position:
            self.position, self._ahead = min(offset, self.size), b""
            self._stream.seek(self.position)
        while self.position < offset and self.read_some(min(offset - self.position, 1 << 20)):
            pass

    def left(self) -> int | None:
        return None if self.size is None else self.size - self.position
