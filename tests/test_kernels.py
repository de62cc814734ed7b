"""The C++ side of the build: the checks in tests/kernels/, and what the library exports."""

import re
import subprocess
from pathlib import Path

import pytest
from gnuradio.mlse import _mlse
from programs import ROOT

BUILD = Path(_mlse.__file__).parents[3]
CHECKS = BUILD / "tests" / "kernels" / "kernel-checks"
LIBRARY = BUILD / "lib" / "blocks" / "libgnuradio-mlse.so"


@pytest.mark.skipif(not CHECKS.exists(), reason="the target kernel-checks is not built")
def test_the_kernels_pass_their_checks():
    done = subprocess.run([CHECKS], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.skipif(not LIBRARY.exists(), reason="this is not a build folder")
def test_the_library_exports_what_the_headers_declare():
    """After a change to the headers, lib/exports.map must follow."""
    headers = "".join(path.read_text() for path in (ROOT / "include").rglob("*.h"))
    functions = set(re.findall(r"^\w[^\n(=]* (\w+)\([^{};]*\);", headers, re.M))
    classes = set(re.findall(r"^class (\w+)[^;\n]*$", headers, re.M))
    listing = subprocess.check_output(["nm", "-DC", "--defined-only", LIBRARY], text=True)
    exported = re.findall(
        r"(?:for gr::mlse::|gr::mlse::(?=\w+[(\[<]))(\w+).*@@MLSE$", listing, re.M
    )
    interfaces = {
        "transmitter",
        "detector",
    }  # Only pure virtual functions, so there is nothing to export.
    assert set(exported) == functions | classes - interfaces
