import faulthandler
import sys

import pytest

pytest.register_assert_rewrite("runs")


@pytest.fixture(autouse=True)
def watchdog(request):
    """A kernel that hangs cannot be interrupted, so end the process and say where it was."""
    faulthandler.dump_traceback_later(
        3600 if "soak" in request.path.name else 600, exit=True, file=sys.__stderr__
    )
    yield
    faulthandler.cancel_dump_traceback_later()
