"""Calls a function in a process of its own, with limits on its memory and its time."""

import ctypes
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

from flowgraphs import SANITIZED

_M_ARENA_MAX = -8
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["gnuradio.mlse", "gnuradio.blocks", "gnuradio.trellis", "pytest"])


def _limited(cpu_seconds, function, *arguments):
    if not SANITIZED:
        # Or the C library would set 64 MB of addresses aside for each thread of a flowgraph.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds, cpu_seconds))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    return function(*arguments)


def call(function, *arguments, cpu_seconds):
    """Return the function's result or raise its error. If it dies, that is `BrokenProcessPool`."""
    with ProcessPoolExecutor(1, _CONTEXT) as pool:
        return pool.submit(_limited, cpu_seconds, function, *arguments).result()
