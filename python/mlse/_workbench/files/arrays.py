# SPDX-License-Identifier: GPL-3.0-or-later
"""The one vector in a file that NumPy or MATLAB saved."""

import io
import math
import subprocess
import sys
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import npy
from .source import Source

_MOST_VALUES = 1 << 22
#: SciPy's reader can crash on a damaged file, so it gets a process of its own.
_MAT_TO_NPY = """
import sys
sys.path = [folder for folder in sys.path if folder]  # Not the working folder
import io, numpy, scipy.io
name, saved = sys.argv[1], io.BytesIO()
array = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), variable_names=[name])[name]
numpy.save(saved, array, allow_pickle=False)
sys.stdout.buffer.write(saved.getvalue())
"""


def saved_vector(content: bytes, name: str) -> NDArray[np.complex128] | None:
    """Return None if the content is not that of a .npy, .npz or .mat file."""
    if content.startswith(npy.MAGIC):
        return _npy_values(content, name)
    return _only_array(content, name) if content.startswith((b"PK\3\4", b"MATLAB 5")) else None


def _only_array(content: bytes, name: str) -> NDArray[np.complex128]:
    """Return the one array of a .npz or .mat file. Single values beside it are settings."""
    from scipy.io import whosmat

    stream = io.BytesIO(content)
    try:
        if content.startswith(b"PK"):
            archive = zipfile.ZipFile(stream)
            heads = {m: archive.open(m).read(1 << 10) for m in archive.namelist()[:256]}
            shapes = {m: npy.header(Source(io.BytesIO(h), m, len(h)))[0] for m, h in heads.items()}
        else:
            shapes = {key: shape for key, shape, kind in whosmat(stream) if kind != "char"}
        lists = [key for key, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
        if len(lists) == 1 and math.prod(shapes[lists[0]]) <= _MOST_VALUES:
            if content.startswith(b"PK"):
                return _npy_values(archive.open(lists[0]).read(1 << 26), lists[0])
            command = [sys.executable, "-c", _MAT_TO_NPY, lists[0]]
            done = subprocess.run(command, input=content, capture_output=True)
            if done.returncode:
                raise ValueError(f"SciPy cannot read {lists[0]:.40} as numbers")
            return _npy_values(done.stdout, lists[0])
    except Exception as error:  # The libraries raise many kinds.
        raise ValueError(f"{name} is no sound .npz or .mat file: {error!r:.150}") from error
    raise ValueError(
        f"{name} must hold one list of up to {_MOST_VALUES} values, not {shapes!s:.99}"
    )


def _npy_values(content: bytes, name: str) -> NDArray[np.complex128]:
    source = Source(io.BytesIO(content), name, len(content))
    shape, by_column, dtype = npy.header(source)
    if dtype.kind not in "biufc":
        raise ValueError(f"{name} holds {dtype}, not numbers")
    if not 0 < math.prod(shape) <= _MOST_VALUES:
        raise ValueError(f"{name} has the shape {shape}; give 1 to {_MOST_VALUES} values")
    if math.prod(shape) * dtype.itemsize > (source.left() or 0):
        raise ValueError(f"{name} is cut short: it holds fewer values than its header says")
    array = np.frombuffer(content, dtype, math.prod(shape), source.position)
    array = array.reshape([n for n in shape if n > 1] or [1], order="F" if by_column else "C")
    paired = array.shape[1:] == (2,) and dtype.kind != "c"
    if array.ndim > 1 and not paired:
        raise ValueError(f"{name} has the shape {shape}; give a vector or two real columns")
    with np.errstate(all="ignore"):
        return finite((array[:, 0] + 1j * array[:, 1] if paired else array).astype(complex), name)


def finite(values: NDArray[Any], name: str) -> NDArray[np.complex128]:
    """The kernels work in single precision."""
    fits = np.abs(values) <= np.finfo(np.float32).max
    if not np.all(fits):
        raise ValueError(f"{name}: value {np.argmin(fits) + 1} is not finite as a 32-bit float")
    return values
