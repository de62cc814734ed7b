# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of bare samples, whose type only the name and the content can tell."""

import re

import numpy as np
from numpy.typing import NDArray

from .samples import Capture, Encoding, Source, contiguous, warn

#: Each format's SigMF name, and its extensions.
FORMATS = {
    "cf32": ("cf32_le", ".cf32 .fc32 .cfile .cf .32fc .complex"),
    "cu8": ("cu8", ".cu8 .uc8 .complex16u"),
    "cs8": ("ci8", ".cs8 .sc8 .ci8 .complex16s"),
    "cs16": ("ci16_le", ".cs16 .sc16 .ci16 .c16 .complex32s"),
    "cf64": ("cf64_le", ".cf64 .fc64"),
    "f32": ("rf32_le", ".f32 .rf32"),
    "s16": ("ri16_le", ".s16 .ri16"),
}
_CHECKED = ("cf32", "cu8", "cs8", "cs16")
_OTHER_FILES = {b"\x1f\x8b\x08": "gzip", b"PK\x03\x04": "zip", b"\xfd7zXZ": "xz", b"MATLAB ": "MAT"}
_LOOK = 1 << 15


def encoding_of(format: str) -> Encoding | None:
    return Encoding.named(FORMATS[format][0] if format in FORMATS else format)


def open_raw(source: Source, format: str | None, suffix: str) -> Capture:
    """A `format` that the content belies gets a warning; an extension that does is refused."""
    head = source.peek(_LOOK)
    seen = _guess(head)
    named = format or next((k for k, (_, ends) in FORMATS.items() if suffix in ends.split()), None)
    doubt = _doubt(head, named, seen)
    if doubt and format:
        warn(f"{source.name} {doubt}")
    elif doubt:
        raise ValueError(f"{source.name} {doubt}; if it is right as it is, give --format")
    elif not named and seen:
        warn(f"reading {source.name} as {seen}, which it looks like; --format overrides that")
    encoding = encoding_of(named or seen or "")
    if encoding is None:
        raise ValueError(
            f"cannot tell the sample type of {source.name}; give --format: {', '.join(FORMATS)}"
        )
    return contiguous(source, encoding)


def _doubt(head: bytes, named: str | None, seen: str | None) -> str:
    for magic, kind in _OTHER_FILES.items():
        if head.startswith(magic):
            return f"is a {kind} file, not bare samples"
    if re.fullmatch(rb"[\t\r\n -~]{16,}", head):
        return "is text, not binary samples"
    if named in _CHECKED and seen not in (None, named):
        return f"looks like {seen}, not {named}"
    if named in ("cf32", "f32") and len(head) >= 256 and _wild_share(head) > 0.25:
        return f"does not look like {named}: its values are absurd as 32-bit floats"
    return ""


def _wild_share(head: bytes) -> float:
    """The share of the values, read as floats, that no recording would hold."""
    words = np.frombuffer(head[: len(head) // 4 * 4], "<u4") & 0x7FFFFFFF
    exponents = (words >> 23).astype(int) - 127
    ordinary = (words == 0) | (np.abs(exponents) < 60)
    # A recorder writes one pattern for NaN; integers read as floats give many.
    missing = (words == 0x7FC00000) | (words == 0x7F800000)
    return float(np.mean(~ordinary & ~missing))


def _guess(head: bytes) -> str | None:
    """Name the type under which the bytes are plainly a signal around zero, if there is one."""
    octets = np.frombuffer(head[: len(head) // 4 * 4], np.uint8).reshape(-1, 4)
    octets = octets[octets.any(axis=1)]
    if len(octets) < 256:
        return None
    signed = np.abs(octets.view(np.int8).astype(int)).mean(axis=0)
    varied = np.array([len(np.unique(lane)) > 128 for lane in octets.T])
    noisy = varied & (np.abs(signed - 64) < 10)  # As the low bytes of a wider number are.
    if _wild_share(octets.tobytes()) < 0.01:
        exponents = octets[:, 3] & 0x7F
        return "cf32" if noisy[:2].all() and exponents.std() < 2 else None
    if noisy[0] and noisy[2] and max(signed[1], signed[3]) < 36:
        return "cs16"
    if _is_around_zero(octets.view(np.int8)):
        return "cs8"
    return "cu8" if _is_around_zero((octets ^ 128).view(np.int8)) else None


def _is_around_zero(values: NDArray[np.int8]) -> bool:
    sizes = np.abs(values + 0.5)
    # A clipped signal of the other type lands on 0 and -1, with a thin spread far from them.
    clipped = np.mean(sizes < 1) > 0.2 and not np.mean((sizes > 1) & (sizes < 4)) > np.mean(
        sizes > 4
    )
    means = sizes.mean(axis=0)
    return bool(means.max() < 38 and means.min() > 0.7 * means.max() and not clipped)
