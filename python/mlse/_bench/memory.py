# SPDX-License-Identifier: GPL-3.0-or-later
"""How far a piece of work raises the memory of this process."""

import ctypes
import gc
from collections.abc import Callable
from pathlib import Path

_PROCESS = Path("/proc/self")
_M_ARENA_MAX = -8
_PR_SET_THP_DISABLE = 41


def peak_mb(work: Callable[[], object]) -> float | None:
    """Do the work, and return the most that it added; None if the system cannot tell."""
    gc.collect()
    # Memory that is free but still resident would be used again unseen. The C library returns all
    # of it only from its first heap, so threads must not have heaps of their own.
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.mallopt(_M_ARENA_MAX, 1)
        libc.malloc_trim(0)
    try:
        (_PROCESS / "clear_refs").write_text("5")  # The peak starts again from here.
    except OSError:
        work()
        return None
    before = _high_water_mb()
    libc.prctl(_PR_SET_THP_DISABLE, 1, 0, 0, 0)  # A huge page would count 2 MB for a byte.
    try:
        work()
    finally:
        libc.prctl(_PR_SET_THP_DISABLE, 0, 0, 0, 0)
    return _high_water_mb() - before


def _high_water_mb() -> float:
    lines = (_PROCESS / "status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6
