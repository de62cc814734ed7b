"""Runs the C++ checks in tests/kernels/, which scripts/test builds."""

import subprocess
from pathlib import Path

import pytest
from gnuradio.mlse import _mlse

BUILD = Path(_mlse.__file__).parents[3]
CHECKS = BUILD / "tests" / "kernels" / "kernel-checks"


@pytest.mark.skipif(not CHECKS.exists(), reason="the target kernel-checks is not built")
def test_the_kernels_pass_their_checks():
    done = subprocess.run([CHECKS], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
