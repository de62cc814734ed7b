# SPDX-License-Identifier: GPL-3.0-or-later
"""Captures in .npz and .mat files, which hold several named arrays."""

import math
import re

import numpy as np

from . import arrays
from .samples import Capture, held_capture, read_whole
from .source import Source

_MOST_VALUES, _MOST_CHANNELS = 1 << 26, 16
#: A shorter array is a constellation or a setting, unless there is no other.
_SHORTEST = 257
#: Usual names, in small letters and without underscores.
_SAMPLES = r"rx\w*|received|samples|iq|iqdata|signal|waveform|capture"
_TIMES = r"t|time|times|seconds"
_SETTINGS = {
    "rate": r"fs|fsamp|samprate|samplerate|samplingrate|samplingfrequency",
    "interval": r"dt|tinterval|xdelta|xincrement|sampleinterval",
    "sps": r"sps|samplespersymbol",
}


def is_workspace(head: bytes) -> bool:
    """libsndfile writes .mat files of its own, which are read as audio."""
    if head.startswith(b"PK\3\4"):
        return head[30 : 30 + int.from_bytes(head[26:28], "little")].endswith(b".npy")
    return head.startswith(b"MATLAB ") and b"libsndfile" not in head


def open_workspace(source: Source, recording: str | None) -> Capture:
    """The long axis is time. A short one holds I and Q if it is two reals, or else channels."""
    name = source.name
    if source.peek(10) == b"MATLAB 7.3":
        raise ValueError(f"{name} is a MAT file of version 7.3; save it with the option -v7")
    content = read_whole(source, "a .npz or .mat file")
    sizes = {key: math.prod(shape) for key, shape in arrays.shapes(content, name).items()}
    key = _samples_key(sizes, name, recording)
    singles = [each for each, size in sizes.items() if size == 1]
    keys = {
        role: found[0] for role, usual in _SETTINGS.items() if (found := _named(singles, usual))
    }
    files = arrays.as_npy(content, name, [key, *keys.values()], _MOST_VALUES)
    samples, *values = (arrays.npy_array(each, f"{name}:{key}", _MOST_VALUES) for each in files)
    settings = {role: float(value[0].real) for role, value in zip(keys, values, strict=True)}
    settings = {role: value for role, value in settings.items() if 1e-15 < value < 1e15}
    if samples.ndim > 2 or (samples.ndim == 2 and min(samples.shape) > _MOST_CHANNELS):
        raise ValueError(
            f"{name}:{key} has the shape {samples.shape}; give one long axis of samples"
        )
    rows = np.atleast_2d(samples.T if len(samples) > samples.shape[-1] else samples)
    if len(rows) == 2 and not np.iscomplexobj(rows):
        rows = rows.T.astype(float, order="C").view(complex).T
    interval = settings.get("interval")
    capture = held_capture(name, rows, settings.get("rate", interval and 1 / interval))
    capture._sps = settings.get("sps")
    return capture


def _named(keys: list[str], pattern: str) -> list[str]:
    return [key for key in keys if re.fullmatch(pattern, key.lower().replace("_", ""))]


def _samples_key(sizes: dict[str, int], name: str, recording: str | None) -> str:
    long = [key for key, size in sizes.items() if size >= _SHORTEST]
    long = long or [key for key, size in sizes.items() if size > 1]
    if recording is None:
        found = _named(long, _SAMPLES) or [key for key in long if not _named([key], _TIMES)]
    else:
        found = [recording] * (recording in sizes)
    if len(found) == 1 and sizes[found[0]] <= _MOST_VALUES:
        return found[0]
    if len(found) == 1 or not long:
        raise ValueError(f"{name} holds no array of 2 to {_MOST_VALUES} samples")
    raise ValueError(f"{name} holds the arrays {', '.join(long):.199}; choose with --recording")
