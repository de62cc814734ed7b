# SPDX-License-Identifier: GPL-3.0-or-later
"""What every kind of capture comes down to: stretches of bytes, and how they encode samples."""

import itertools
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _arguments
from .encoding import Encoding
from .source import Source

#: Samples in a piece, at most.
PIECE = 1 << 16
_MEBIBYTES = 512

#: SigMF metadata, or a part of it.
Metadata = dict[str, Any]
#: The offset and the size of some samples' bytes. With no size, they reach to the end.
Stretch = tuple[int, int | None]


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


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
    #: Returns its SigMF metadata, whose `core:dataset` is the file `_dataset`.
    _describe: Callable[[], Metadata] = dict
    _dataset: Path | None = None
    #: Every file that it is read from, but for metadata that was found beside its samples.
    _paths: list[Path] = field(default_factory=list)
    #: That metadata. Annotations may be added to it, and nothing else may replace it.
    _metadata: Path | None = None
    #: Where the rate came from, if the file that the user named does not hold it.
    _rate_hint: str = ""
    #: Its samples per symbol, if it says.
    _sps: float | None = None
    #: The arguments of a command that opens it in the same way.
    _words: list[str] = field(default_factory=list)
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

    def _peek(self, count: float) -> NDArray[Any]:
        """Return a row for each channel, of up to `count` samples that are then read again."""
        held, size = [], 0
        while size < count and (piece := next(self._pieces, None)) is not None:
            held.append(piece)
            size += piece.shape[1]
        self._pieces = itertools.chain(held, self._pieces)
        none = np.zeros((self.channels, 0), np.complex64 if self.is_complex else np.float32)
        return np.hstack([none, *held])[:, : int(min(count, size))]

    def _row(self, channel: int) -> int:
        """Check the number of a channel."""
        last = self.channels - 1
        if not 0 <= _arguments.integer(channel, "channel") <= last:
            regroup = "--no-iq takes I and Q apart" if self.is_complex else "--iq pairs them"
            hint = f" ({regroup})" if self.is_complex or last % 2 else ""
            raise ValueError(f"{self.name} has channels 0 to {last}; choose with --channel{hint}")
        return int(channel)

    def close(self) -> None:
        self._close()

    def __enter__(self) -> "Capture":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


def held_capture(name: str, rows: NDArray[Any], rate: float | None) -> Capture:
    """Return the capture of samples that are in memory, with a row for each channel."""
    is_complex, length = np.iscomplexobj(rows), rows.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        rows = rows.astype(np.complex64 if is_complex else np.float32)
    return Capture(
        name=name,
        is_complex=is_complex,
        channels=len(rows),
        sample_rate=rate,
        length=length,
        _pieces=(rows[:, first : first + PIECE] for first in range(0, length, PIECE)),
    )


def read_whole(source: Source, kind: str) -> bytes:
    """Return all of a capture that cannot be read piece by piece."""
    most = _MEBIBYTES << 20
    content = b"" if (source.size or 0) > most else source.read(source.size or most + 1)
    if not 0 < len(content) <= most:
        raise ValueError(f"{source.name} is over {_MEBIBYTES} MiB, the most for {kind}; use .npy")
    return content


def read_stretches(
    source: Source, encoding: Encoding, stretches: Iterable[Stretch]
) -> Iterator[NDArray[Any]]:
    """Yield the samples in the stretches, joined."""
    done, rest = 0, b""
    most = max(1, PIECE // encoding.channels) * encoding.stride
    for offset, size in stretches:
        source.go_to(offset)
        end = None if size is None else done + size
        while raw := source.read_some(most if end is None else min(most, end - done)):
            done += len(raw)
            raw = rest + raw
            whole = len(raw) - len(raw) % encoding.stride
            rest = raw[whole:]
            if whole:
                yield encoding.decode(raw[:whole])
        if end is not None and done < end:
            warn(
                f"{source.name} is truncated: it holds {done // encoding.stride} of the "
                f"{end // encoding.stride} samples that it should"
            )
            return
    if rest:
        warn(
            f"{source.name} is truncated, or is not {encoding.datatype}: it ends {len(rest)} "
            f"bytes into a sample of {encoding.stride}"
        )


def capture_of(
    source: Source,
    encoding: Encoding,
    stretches: Iterable[Stretch],
    rate: float | None = None,
    tunings: Mapping[int, float] | None = None,
) -> Capture:
    """`tunings` has the centre frequency from some samples on. A pipe is walked as it is read."""
    capture = Capture(
        name=source.name,
        is_complex=encoding.is_complex,
        channels=encoding.channels,
        sample_rate=rate or None,
        _pieces=read_stretches(source, encoding, stretches),
    )
    about: Metadata = {"core:datatype": encoding.datatype}
    if encoding.channels > 1:
        about["core:num_channels"] = encoding.channels
    capture._describe = lambda: {"global": about}
    if (total := source.size) is None:
        return capture
    offsets, sizes = array("Q"), array("Q")  # A day's recording may have millions.
    for offset, size in stretches:
        size = total - offset if size is None else size
        if offsets and offsets[-1] + sizes[-1] == offset:
            sizes[-1] = min(sizes[-1] + size, 1 << 63)
        else:
            offsets.append(offset)
            sizes.append(size)
    held = array("Q", (min(size, total - at) for at, size in zip(offsets, sizes, strict=True)))
    capture.length = sum(held) // encoding.stride
    capture._pieces = read_stretches(source, encoding, zip(offsets, sizes, strict=True))
    if Encoding.named(encoding.datatype) and not any(size % encoding.stride for size in held[:-1]):
        capture._dataset = Path(source.name)
        layout = (offsets, held, total, encoding.stride)
        capture._describe = lambda: _described(about, tunings or {}, *layout)
    return capture


def _described(
    about: Metadata,
    tunings: Mapping[int, float],
    offsets: Iterable[int],
    sizes: Iterable[int],
    total: int,
    stride: int,
) -> Metadata:
    """To SigMF, whatever lies between two stretches is the header of a segment."""
    headers, start, end = {0: 0}, 0, 0
    for offset, size in zip(offsets, sizes, strict=True):
        headers[start] = headers.get(start, 0) + offset - end
        start, end = start + size // stride, offset + size - size % stride
    segments, frequency = [], 0.0
    for start in sorted({*headers, *tunings}):
        frequency = tunings.get(start, frequency)
        known = {"core:header_bytes": headers.get(start), "core:frequency": frequency}
        segments.append({"core:sample_start": start} | {k: v for k, v in known.items() if v})
    trailer = {"core:trailing_bytes": total - end} if total > end else {}
    return {"global": about | trailer, "captures": segments}
