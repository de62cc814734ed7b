# SPDX-License-Identifier: GPL-3.0-or-later
"""liquid-dsp's receivers, where its headers and a C compiler are installed.

`CC` and `CFLAGS` can name another compiler, or another build of liquid-dsp.
"""

import ctypes
import functools
import os
import shlex
import subprocess
import tempfile
import warnings
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]


@functools.cache
def library() -> ctypes.CDLL | None:
    """Compile liquid.c, or warn that it cannot be done."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_suffix(".c"), Path(folder, "liquid.so")
        command = shlex.split(f"{os.environ.get('CC', 'cc')} -O2 {os.environ.get('CFLAGS', '')}")
        command += ["-shared", "-fPIC", str(source), "-o", str(built), "-lliquid", "-lm"]
        try:
            subprocess.run(command, capture_output=True, check=True)
            loaded = ctypes.CDLL(str(built))
        except (OSError, subprocess.CalledProcessError):
            warnings.warn(
                "liquid-dsp is left out: it needs a C compiler and libliquid-dev", stacklevel=2
            )
            return None
    loaded.open_bursts.restype = ctypes.c_void_p
    return loaded


class _Settings(ctypes.Structure):
    _fields_ = (
        *[(name, ctypes.c_int) for name in ("training_length", "payload_length", "levels", "taps")],
        *[(name, ctypes.c_float) for name in ("max_cfo", "threshold", "step", "loop_bandwidth")],
    )


def _address(array: NDArray[Any]) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


class BurstReceiver:
    """A correlator, a matched filter, an LMS equalizer of `taps` taps if any, and a carrier loop.

    The threshold, the step and the loop's bandwidth were tuned by hand on the workloads.
    """

    def __init__(
        self,
        loaded: ctypes.CDLL,
        training: NDArray[Any],
        payload_length: int,
        max_cfo: float,
        taps: int = 0,
        levels: int = 2,
        threshold: float = 0.65,
        step: float = 0.05,
    ) -> None:
        self._library, self._training = loaded, training.astype(np.complex64)
        self._length = len(training) + payload_length
        settings = _Settings(
            len(training), payload_length, levels, taps, max_cfo, threshold, step, 1e-3
        )
        self._handle = ctypes.c_void_p(
            loaded.open_bursts(ctypes.byref(settings), _address(self._training))
        )
        weakref.finalize(self, loaded.close_bursts, self._handle)

    def receive(self, samples: Samples) -> tuple[NDArray[np.intc], Samples]:
        """Return the sample at which each burst starts, and a row with its payload's points."""
        room, scratch = len(samples) // (2 * self._length), samples.astype(np.complex64)
        starts, decided = np.empty(room, np.intc), np.empty((room, self._length), np.complex64)
        found = self._library.receive_bursts(
            self._handle, _address(scratch), len(scratch), _address(starts), _address(decided)
        )
        return starts[:found], decided[:found, len(self._training) :]


def receive_stream(loaded: ctypes.CDLL, samples: Samples) -> Samples:
    """Return blind QPSK's symbols, at some delay and turned by some quarter turns."""
    given = np.ascontiguousarray(samples, np.complex64)
    symbols = np.empty_like(given)
    return symbols[: loaded.receive_stream(_address(given), len(given), _address(symbols))]
