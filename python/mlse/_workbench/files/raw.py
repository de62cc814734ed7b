# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of bare samples, whose type only the name and the content can tell."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .encoding import Encoding
from .samples import Capture, capture_of, warn
from .source import Source

#: Each format's encoding, and the extensions that inspectrum, URH, rtl_433 and others give it.
FORMATS = {
    "cf32": (Encoding("f", 32, True), ".cf32 .fc32 .cfile .cf .32fc .complex"),
    "cf64": (Encoding("f", 64, True), ".cf64 .fc64"),
    "cu8": (Encoding("u", 8, True), ".cu8 .uc8 .complex16u"),
    "cs8": (Encoding("i", 8, True), ".cs8 .sc8 .ci8 .c8 .complex16s"),
    "cu12": (Encoding("u", 12, True), ".cu12"),
    "cs12": (Encoding("i", 12, True), ".cs12"),
    "cu16": (Encoding("u", 16, True), ".cu16 .complex32u"),
    "cs16": (Encoding("i", 16, True), ".cs16 .sc16 .ci16 .c16 .complex32s"),
    "cu32": (Encoding("u", 32, True), ".cu32"),
    "cs32": (Encoding("i", 32, True), ".cs32 .sc32 .ci32 .c32"),
    "f32": (Encoding("f", 32, False), ".f32 .rf32"),
    "f64": (Encoding("f", 64, False), ".f64"),
    "u8": (Encoding("u", 8, False), ".u8"),
    "s8": (Encoding("i", 8, False), ".s8"),
    "u16": (Encoding("u", 16, False), ".u16"),
    "s16": (Encoding("i", 16, False), ".s16 .ri16"),
    "u32": (Encoding("u", 32, False), ".u32"),
    "s32": (Encoding("i", 32, False), ".s32"),
}
_CHECKED = ("cf32", "cu8", "cs8", "cs16")
_OTHER_FILES = {
    b"\x1f\x8b\x08": "gzip",
    b"PK\x03\x04": "zip",
    b"\xfd7zXZ": "xz",
    b"BZh91AY": "bzip2",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x89HDF": "HDF5",
    b"MATLAB ": "MAT",
}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc")
#: As rtl_433 writes 433.92M_250k, and URH 433_92MHz-1MSps.
_RATE = re.compile(
    r"[_-](\d{1,9}(?:\.\d+)?)(k)(?=[_.]|$)|(?:-|_(?!\d+_))(\d{1,9}(?:[._]\d+)?)([kKMG])(?i:sps)"
)
_FREQUENCY = re.compile(r"_(\d{1,9}(?:\.\d+)?)(M)(?:Hz)?_|-(\d{1,9}(?:[._]\d+)?)([KMG])Hz-")
_PREFIXES = {"k": "e3", "K": "e3", "M": "e6", "G": "e9"}
_LOOK = 1 << 15


def encoding_of(format: str) -> Encoding | None:
    return FORMATS[format][0] if format in FORMATS else Encoding.named(format)


def format_by_name(path: Path) -> str | None:
    suffix = path.suffix.lower()
    named = next((name for name, (_, ends) in FORMATS.items() if suffix in ends.split()), None)
    return named or ("cf32" if _GQRX.search(path.name) else None)


def open_raw(source: Source, format: str | None) -> Capture:
    """A `format` that the content belies gets a warning; an extension that does is refused."""
    path, head = Path(source.name), source.peek(_LOOK)
    named, seen = format or format_by_name(path), _guess(head)
    if not (named or seen) and source.size:  # It may start with silence.
        seen = _guess(source.peek(_LOOK, source.size // 32 * 16))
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
    if gqrx := _GQRX.search(path.name):
        frequency, rate = float(gqrx[1]), float(gqrx[2])
    else:
        frequency, rate = _in_name(_FREQUENCY, path.name), _in_name(_RATE, path.name)
    capture = capture_of(source, encoding, [(0, None)], rate, {0: frequency})
    capture._rate_hint = "its name"
    return capture


def _in_name(pattern: re.Pattern[str], name: str) -> float:
    """Return the last such number of hertz in a file's name, or 0."""
    for parts in pattern.findall(name)[-1:]:
        number, prefix = parts[:2] if parts[0] else parts[2:]
        return float(number.replace("_", ".") + _PREFIXES[prefix])
    return 0


def _doubt(head: bytes, named: str | None, seen: str | None) -> str:
    for magic, kind in _OTHER_FILES.items():
        if head.startswith(magic):
            return f"is a {kind} file, not bare samples"
    if re.fullmatch(rb"[\t\r\n -~]{16,}", head):
        return "is text, not binary samples (columns of numbers are --format csv)"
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
        # Integers of one size can pass for floats, but then they do so with I and Q exchanged too.
        # So can doubles that have few digits, with a zero before each.
        doubles = not np.frombuffer(head[: len(head) // 8 * 8], "<u4")[::2].any()
        octets = octets[(octets != (0, 0, 0, 0x80)).any(axis=1)]  # Rounding leaves -0.
        lookalike = doubles or _are_floats(np.roll(octets, 2, axis=1))
        return "cf32" if _are_floats(octets) and not lookalike else None
    if noisy[0] and noisy[2] and max(signed[1], signed[3]) < 36:
        return "cs16"
    if _is_around_zero(octets.view(np.int8)):
        return "cs8"
    return "cu8" if _is_around_zero((octets ^ 128).view(np.int8)) else None


def _are_floats(octets: NDArray[np.uint8]) -> bool:
    """A signal's floats have few exponents, though silence may lie far below its bursts."""
    tops = octets[:, 3] & 0x7F
    return len(tops) > 0 and bool(tops.std() < 4 and 0x20 < np.median(tops) < 0x60)


def _is_around_zero(values: NDArray[np.int8]) -> bool:
    sizes = np.abs(values + 0.5)
    # A clipped signal of the other type lands on 0 and -1, with a thin spread far from them.
    clipped = np.mean(sizes < 1) > 0.2 and not np.mean((sizes > 1) & (sizes < 4)) > np.mean(
        sizes > 4
    )
    means = sizes.mean(axis=0)
    return bool(means.max() < 38 and means.min() > 0.7 * means.max() and not clipped)
