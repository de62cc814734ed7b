import os
import signal
from pathlib import Path

import pytest
from gnuradio import mlse
from gnuradio.mlse import _mlse

ROOT = Path(__file__).resolve().parents[1]


def pytest_configure(config):
    # A background job ignores Ctrl-C, and so would the commands that the tests interrupt.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)

    # A copy inside GNU Radio's own package folder wins over PYTHONPATH.
    found = Path(mlse.__file__).resolve()
    if not found.is_relative_to(ROOT) and not os.environ.get("MLSE_TEST_INSTALLED"):
        raise pytest.UsageError(
            f"these tests would run on {found}, not on this checkout: put build/stage on "
            "PYTHONPATH, remove that copy, or set MLSE_TEST_INSTALLED=1 to test it"
        )


@pytest.fixture(params=_mlse.simd_targets())
def simd_target(request):
    """Run the test once on each instruction set that this machine has."""
    _mlse.force_simd_target(request.param)
    assert _mlse.simd_target() == request.param
    yield request.param
    _mlse.force_simd_target("")


@pytest.fixture(scope="session")
def recordings():
    """The folder that holds the radio/ and wire/ recordings."""
    folder = os.environ.get("MLSE_RECORDINGS")
    if not folder:
        pytest.skip("MLSE_RECORDINGS is not set")
    return Path(folder)
