# SPDX-License-Identifier: GPL-3.0-or-later
"""What every fuzzed trial runs under.

MLSE_FUZZ_TRIALS sets the trials for each kind of input, and MLSE_FUZZ_SEED picks other damage.
"""

import contextlib
import faulthandler
import os
import signal
import sys
import tracemalloc
import warnings

import pytest
from flowgraphs import SANITIZED

TRIALS = int(os.environ.get("MLSE_FUZZ_TRIALS", "200"))
SEED = os.environ.get("MLSE_FUZZ_SEED", "0")
HANG_SECONDS = 100 if SANITIZED else 10
MOST_MEMORY = 100 << 20


@contextlib.contextmanager
def guarded():
    """The alarm counts this process's own time, so a busy machine cannot set it off.

    It cannot interrupt C++, so a much later one ends the process and says where it was.
    """

    def hung(*_):
        pytest.fail("the reader hangs")

    before = signal.signal(signal.SIGVTALRM, hung)
    signal.setitimer(signal.ITIMER_VIRTUAL, HANG_SECONDS)
    faulthandler.dump_traceback_later(12 * HANG_SECONDS, exit=True, file=sys.__stderr__)
    tracemalloc.start()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            yield
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        faulthandler.cancel_dump_traceback_later()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
        assert peak < MOST_MEMORY
