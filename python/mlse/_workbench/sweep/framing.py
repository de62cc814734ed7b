# SPDX-License-Identifier: GPL-3.0-or-later
"""The frames of a coded sweep: those of a layout, or those made for a code."""

import bisect
import dataclasses
import functools
import hashlib
import math
import os
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _arguments
from ... import layout as layouts
from ..._transmitter import transmitter
from ...layout._codes import as_code
from ...layout._segments import Segment
from ...layout._settings import as_layout, check
from .. import names

#: A trial holds a whole frame, at up to 1 kB for each symbol.
LONGEST_FRAME = 1 << 18
MOST_BYTES = 1 << 16
_USUAL_BYTES = 256
_GROUP, _PILOTS, _GROUPS = 60, 4, 16


@dataclass(frozen=True)
class Framing:
    """A layout and a message's length. Eb/N0 counts the energy of `charged_symbols`."""

    kind: str
    name: str
    digest: str
    message_bytes: int
    charged_symbols: int
    layout: layouts.Layout = field(repr=False, compare=False)

    def symbols(self, message: bytes) -> NDArray[Any]:
        """Return its frame, at unit mean power."""
        symbols = _transmitter(self).symbols(message).astype(complex)
        return symbols / np.sqrt(np.mean(np.abs(symbols) ** 2))


@functools.lru_cache(maxsize=16)
def _transmitter(framing: Framing) -> transmitter:
    return transmitter(framing.layout)


def of_layout(given: Any, message_bytes: int | None) -> Framing:
    """Take a layout, or what `read_layout` takes."""
    if not isinstance(given, str | os.PathLike):
        return _framing("layout", None, given, message_bytes)
    text = os.fspath(given)
    return _framing("layout", names.printable(text), read_layout(text), message_bytes)


def read_layout(text: str) -> layouts.Layout:
    """Take a file, or "preset:argument=value,argument=value"."""
    preset, _, rest = (text, "", "") if os.path.exists(text) else text.partition(":")
    return names.layout(preset, **dict(names.keyword(p, preset) for p in split_options(rest)))


def split_options(text: str) -> list[str]:
    """Split "a=1,b=[2,3]" at the commas that part options."""
    return re.split(r",(?=\s*[a-z_-]+=)", text) if text else []


def of_code(
    given: Any, message_bytes: int | None, points: NDArray[Any], known: int, seed: int
) -> Framing:
    """A training, then one message that is coded and interleaved at random."""
    name, code = _code(given)
    size, rng = message_bytes or _USUAL_BYTES, np.random.default_rng(seed)
    if len(points).bit_count() != 1:
        raise ValueError(f"a code needs a constellation of 2, 4, 8, ... points, not {len(points)}")
    check(layouts.Layout([layouts.Known(points), layouts.Coded([layouts.Data(64, points)], code)]))
    width, (tail, ends) = len(points).bit_length() - 1, _tail(code)
    unit = math.lcm(width, code.output_bits)
    bits = (
        math.ceil((math.ceil(8 * size / code.input_bits) + tail) * code.output_bits / unit) * unit
    )
    _check_length(known + bits // width)
    training, body = (
        layouts.Known(rng.choice(points, known)),
        _with_pilots(bits // width, points, rng),
    )
    layout = [training, layouts.Coded(body, code, rng.permutation(bits), ends=ends)]
    return dataclasses.replace(_framing("code", name, layout, size), charged_symbols=bits // width)


def _with_pilots(count: int, points: NDArray[Any], rng: np.random.Generator) -> list[Segment]:
    """Without them, slips of the carrier's phase would make most of a good code's errors."""
    data, pilots = layouts.Data(_GROUP, points), rng.choice(points, (_GROUPS, _PILOTS))
    cycle = [part for row in pilots for part in (data, layouts.Known(row))]
    rounds, rest = divmod(count - 1, _GROUP * _GROUPS)
    return [
        *([layouts.Repeat(cycle, rounds)] if rounds else []),
        *cycle[: rest // _GROUP * 2],
        layouts.Data(rest % _GROUP + 1, points),
        cycle[-1],
    ]


def _code(given: Any) -> tuple[str | None, layouts.Code]:
    if isinstance(given, str):
        if not re.fullmatch(r"(0o)?[0-7]+([, ]+(0o)?[0-7]+)+", text := given.strip("[] ")):
            raise ValueError(f"code takes octal generators, such as 133,171, not '{given:.40}'")
        given = [int(part, 8) for part in re.split("[, ]+", text)]
    if isinstance(given, Sequence | np.ndarray):
        generators = _arguments.integer_vector(given, "code's generators", 1, 4095).tolist()
        name = f"[{','.join(f'{each:o}' for each in generators)}]"
        return name, layouts.convolutional(*generators)
    return None, as_code(given)


def _tail(code: layouts.Code) -> tuple[int, str]:
    """Return the steps after a message. Zeros do not end a recursive code, so it runs on."""
    after_zero = np.asarray(code.next_state, int)[:: 1 << code.input_bits]
    states, memory = np.arange(len(after_zero)), (len(after_zero) - 1).bit_length()
    for steps in range(memory + 1):
        if not states.any():
            return steps, "zero"
        states = after_zero[states]
    return 5 * memory, "open"


def _framing(kind: str, name: str | None, given: Any, size: int | None) -> Framing:
    # What has been through a file is plain data, which a worker can be sent.
    with tempfile.TemporaryDirectory() as folder:
        layouts.save(as_layout(given), path := Path(folder, "layout.json"))
        layout, digest = layouts.load(path), hashlib.sha256(path.read_bytes()).hexdigest()
    sender = transmitter(layout)

    def overflows(count: int) -> bool:
        try:
            sender.symbols(bytes(count))
        except ValueError:
            return True
        return False

    if size is None:
        most = _USUAL_BYTES if check(layout)["open_ended"] else MOST_BYTES
        size = max(1, bisect.bisect(range(1, most + 1), False, key=overflows))
    try:
        count = len(sender.symbols(bytes(size)))
    except ValueError as error:
        raise ValueError(f"message_bytes cannot be {size}: {error}") from None
    _check_length(count)
    return Framing(kind, name or f"{kind}-{digest[:8]}", digest, size, count, layout)


def _check_length(symbols: int) -> None:
    if symbols > LONGEST_FRAME:
        raise ValueError(
            f"a frame would have {symbols} symbols, and a sweep takes {LONGEST_FRAME}; "
            "lower message_bytes"
        )
