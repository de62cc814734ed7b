# SPDX-License-Identifier: GPL-3.0-or-later
"""What every kind of capture comes down to: stretches of bytes, and how they encode samples."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

#: Samples in a piece, at most.
PIECE = 1 << 16


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


@dataclass(frozen=True)
class Encoding:
    """`kind` is NumPy's letter for one component, and `width` is its bytes."""

    kind: str
    width: int
    is_complex: bool
    channels: int = 1
    order: str = "<"

    @classmethod
    def named(cls, datatype: object, channels: int = 1) -> "Encoding | None":
        """Return the encoding with this SigMF name, if there is one."""
        match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", str(datatype))
        if not match:
            return None
        order = ">" if match[3] == "_be" else "<"
        return cls(match[2][0], int(match[2][1:]) // 8, match[1] == "c", channels, order)

    @property
    def datatype(self) -> str:
        order = "" if self.width == 1 else "_be" if self.order == ">" else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{8 * self.width}{order}"

    @property
    def stride(self) -> int:
        """The bytes of one sample on all channels."""
        return self.width * (1 + self.is_complex) * self.channels

    def decode(self, raw: bytes) -> NDArray[Any]:
        """Return a row for each channel. Integers are scaled to the range -1 to 1."""
        if self.width == 3:
            triples = np.frombuffer(raw, np.uint8).reshape(-1, 3)
            parts = np.pad(triples, ((0, 0), (1, 0))).view("<i4").ravel() >> 8
        else:
            parts = np.frombuffer(raw, f"{self.order}{self.kind}{self.width}")
        with np.errstate(over="ignore", invalid="ignore"):
            values = parts.astype(np.float32)
        if self.kind != "f":
            values *= 2.0 ** (1 - 8 * self.width)
            values -= self.kind == "u"
        samples = values.view(np.complex64) if self.is_complex else values
        return samples.reshape(-1, self.channels).T


@dataclass(kw_only=True)
class Capture:
    """A recording, read piece by piece. `open_capture` makes one; close it, or use `with`.

    Attributes:
        sample_rate: In hertz, if the file says.
        length: Samples on each channel; None for a pipe.
        breaks: The samples before which the recorder retuned or dropped samples.
    """

    name: str
    is_complex: bool
    channels: int = 1
    sample_rate: float | None = None
    length: int | None = None
    breaks: tuple[int, ...] = ()
    _pieces: Iterator[NDArray[Any]]
    #: The SigMF metadata that describes it, and every file that it is read from.
    _metadata: dict[str, Any] = field(default_factory=dict)
    _paths: list[Path] = field(default_factory=list)
    _close: Callable[[], object] = lambda: None

    def pieces(self) -> Iterator[NDArray[Any]]:
        """Yield the samples once, as complex64 or float32; several channels give a row each."""
        for rows in self._pieces:
            yield rows[0] if self.channels == 1 else rows

    def read(self) -> NDArray[Any]:
        """Return all the samples that are left."""
        shape = (0,) if self.channels == 1 else (self.channels, 0)
        none = np.zeros(shape, np.complex64 if self.is_complex else np.float32)
        return np.concatenate([none, *self.pieces()], axis=-1)

    def close(self) -> None:
        self._close()

    def __enter__(self) -> "Capture":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


class Source:
    """Bytes read once from start to end, from a file or a pipe. `size` is None for a pipe."""

    def __init__(self, stream: IO[bytes], name: str, size: int | None) -> None:
        self.name, self.size, self.position = name, size, 0
        self.observe: Callable[[bytes], object] = lambda raw: None
        self._stream, self._ahead = stream, b""

    @classmethod
    def open(cls, path: Path, files: contextlib.ExitStack) -> "Source":
        stream = files.enter_context(path.open("rb"))
        return cls(stream, str(path), path.stat().st_size if path.is_file() else None)

    def peek(self, count: int) -> bytes:
        self._ahead += self._stream.read(max(0, count - len(self._ahead)))
        return self._ahead[:count]

    def read(self, count: int) -> bytes:
        self.peek(count)
        return self.read_some(count) if self._ahead else b""

    def read_some(self, count: int) -> bytes:
        """Return what has arrived, so that a slow pipe is decoded as it comes."""
        raw, self._ahead = self._ahead[:count], self._ahead[count:]
        if not raw and count:
            raw = getattr(self._stream, "read1", self._stream.read)(count)
        self.position += len(raw)
        self.observe(raw)
        return raw

    def skip(self, count: int) -> None:
        while count > 0 and (raw := self.read_some(min(count, 1 << 20))):
            count -= len(raw)

    def left(self) -> int | None:
        return None if self.size is None else self.size - self.position

    def samples(self, encoding: Encoding, size: int | None) -> Iterator[NDArray[Any]]:
        """Yield the samples in the next `size` bytes, or in all the rest."""
        done, rest = 0, b""
        most = max(1, PIECE // encoding.channels) * encoding.stride
        while raw := self.read_some(most if size is None else min(most, size - done)):
            done += len(raw)
            raw = rest + raw
            whole = len(raw) - len(raw) % encoding.stride
            rest = raw[whole:]
            if whole:
                yield encoding.decode(raw[:whole])
        if size is not None and done < size:
            warn(
                f"{self.name} is truncated: it holds {done // encoding.stride} of the "
                f"{size // encoding.stride} samples that it should"
            )
        elif rest:
            warn(
                f"{self.name} is truncated, or is not {encoding.datatype}: it ends {len(rest)} "
                f"bytes into a sample of {encoding.stride}"
            )


def contiguous(
    source: Source, encoding: Encoding, size: int | None = None, rate: float | None = None
) -> Capture:
    """Return the capture whose samples are the source's next `size` bytes, or all the rest."""
    known = [count for count in (size, source.left()) if count is not None]
    length = min(known) // encoding.stride if known else None
    about: dict[str, Any] = {"core:datatype": encoding.datatype}
    if encoding.channels > 1:
        about["core:num_channels"] = encoding.channels
    if source.size is not None and length is not None:
        about["core:dataset"] = Path(source.name).name
        if trailing := source.size - source.position - length * encoding.stride:
            about["core:trailing_bytes"] = trailing
    segment = {"core:sample_start": 0}
    if source.position:
        segment["core:header_bytes"] = source.position
    return Capture(
        name=source.name,
        is_complex=encoding.is_complex,
        channels=encoding.channels,
        sample_rate=rate,
        length=length,
        _pieces=source.samples(encoding, size),
        _metadata={"global": about, "captures": [segment]},
    )
