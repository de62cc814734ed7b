# SPDX-License-Identifier: GPL-3.0-or-later
"""The arrays in a file that NumPy or MATLAB saved."""

import contextlib
import io
import math
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import npy
from .source import Source

_MOST_VALUES = 1 << 22
#: SciPy's reader can crash on a damaged file, so it gets a process of its own.
_MAT_TO_NPZ = """
import sys
sys.path = [folder for folder in sys.path if folder]  # Not the working folder
import io, numpy, scipy.io
names, saved = sys.argv[1:], io.BytesIO()
arrays = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), variable_names=names)
numpy.savez(saved, *(arrays[name] + 0 for name in names))
sys.stdout.buffer.write(saved.getvalue())
"""
_WIDEST_VALUE, _HEADER = 16, 1 << 14


def saved_vector(content: bytes, name: str, key: str = "") -> NDArray[np.complex128] | None:
    """Return the array `key`, or the only one. Return None if it is no .npy, .npz or .mat file."""
    if content.startswith(npy.MAGIC):
        return _npy_values(content, name)
    if not content.startswith((b"PK\3\4", b"MATLAB 5")):
        return None
    held = shapes(content, name)
    # Single values beside the list are settings.
    lists = [k for k, shape in held.items() if math.prod(shape) > 1] or list(held)
    lists = [key] * (key in held) if key else lists
    if len(lists) != 1 or math.prod(held[lists[0]]) > _MOST_VALUES:
        raise ValueError(
            f"{name} must hold one list of up to {_MOST_VALUES} values, not {held!s:.199}; "
            f"name one as {name}:NAME"
        )
    return _npy_values(as_npy(content, name, lists, _MOST_VALUES)[0], f"{name}:{lists[0]}")


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The libraries raise many kinds.
        raise ValueError(f"{name} is no sound .npz or .mat file: {error!r:.150}") from error


def shapes(content: bytes, name: str) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array in a .npz or .mat file, but for text."""
    with _reading(name):
        if not content.startswith(b"PK"):
            from scipy.io import whosmat

            return {k: shape for k, shape, kind in whosmat(io.BytesIO(content)) if kind != "char"}
        archive = zipfile.ZipFile(io.BytesIO(content))
        heads = {m: archive.open(m).read(1 << 10) for m in archive.namelist()[:256]}
        found = {m: npy.header(Source(io.BytesIO(h), m, len(h))) for m, h in heads.items()}
        return {m.removesuffix(".npy"): h[0] for m, h in found.items() if h[2].kind not in "SU"}


def as_npy(content: bytes, name: str, keys: list[str], most: int) -> list[bytes]:
    """Return a .npy file for each of these arrays, cut off after `most` values."""
    with _reading(name):
        if not content.startswith(b"PK"):
            command = [sys.executable, "-c", _MAT_TO_NPZ, *keys]
            done = subprocess.run(command, input=content, capture_output=True)
            if done.returncode:
                raise ValueError(f"SciPy cannot read {', '.join(keys):.40} as numbers")
            content, keys = done.stdout, [f"arr_{k}" for k in range(len(keys))]
        archive = zipfile.ZipFile(io.BytesIO(content))
        return [archive.open(f"{key}.npy").read(_HEADER + _WIDEST_VALUE * most) for key in keys]


def npy_array(content: bytes, name: str, most: int) -> NDArray[Any]:
    """Return the numbers in a .npy file, without its axes of length 1."""
    source = Source(io.BytesIO(content), name, len(content))
    shape, by_column, dtype = npy.header(source)
    if dtype.kind not in "biufc":
        raise ValueError(f"{name} holds {dtype}, not numbers")
    if not 0 < math.prod(shape) <= most:
        raise ValueError(f"{name} has the shape {shape}; give 1 to {most} values")
    if math.prod(shape) * dtype.itemsize > (source.left() or 0):
        raise ValueError(f"{name} is cut short: it holds fewer values than its header says")
    array = np.frombuffer(content, dtype, math.prod(shape), source.position)
    return array.reshape([n for n in shape if n > 1] or [1], order="F" if by_column else "C")


def _npy_values(content: bytes, name: str) -> NDArray[np.complex128]:
    array = npy_array(content, name, _MOST_VALUES)
    paired = array.shape[1:] == (2,) and array.dtype.kind != "c"
    if array.ndim > 1 and not paired:
        raise ValueError(f"{name} has the shape {array.shape}; give a vector or two real columns")
    with np.errstate(all="ignore"):
        return finite((array[:, 0] + 1j * array[:, 1] if paired else array).astype(complex), name)


def finite(values: NDArray[Any], name: str) -> NDArray[np.complex128]:
    """The kernels work in single precision."""
    fits = np.abs(values) <= np.finfo(np.float32).max
    if not np.all(fits):
        raise ValueError(f"{name}: value {np.argmin(fits) + 1} is not finite as a 32-bit float")
    return values
