"""Everything in interface/record.txt still holds, and the record would notice if it did not."""

import subprocess
import sys

import numpy as np
import pytest
from gnuradio import mlse
from interface import headers, python, record


@pytest.mark.parametrize("kind", record.SURVEYS)
def test_no_promise_is_broken(kind):
    recorded = {s: lines for s, lines in record.read().items() if s.split()[0] == kind}
    assert recorded
    assert record.broken(recorded, record.SURVEYS[kind]()) == []


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda a, b=1, d=0, *, e=0, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=3: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_changes_to_a_function_are_judged(changed, compatible):
    before, after = ({"f": python.call("f", f)} for f in (lambda a, b=1, *, c=2: 0, changed))
    assert (record.broken(before, after) == []) == compatible


@pytest.mark.parametrize(
    ("old", "new", "compatible"),
    [
        ("int b;", "int b; int c{3};", True),
        ("return 1;", "return 2;", True),
        ("int d_x;", "long d_y;", True),
        ("x, y", "x, y, z", True),
        ("x, y", "y, x", False),
        ("a = 1", "a = 2", False),
        ("int a = 1; int b;", "int b; int a = 1;", False),
        ("int g()", "long g()", False),
        ("private:", "virtual void h() = 0; private:", False),
    ],
)
def test_changes_to_a_header_are_judged(old, new, compatible):
    text = (
        "enum class e { x, y }; struct s { int a = 1; int b; }; "
        "class k { public: virtual void f() = 0; int g() { return 1; } private: int d_x; };"
    )
    before, after = (dict(headers.scopes("c++ a.h", t)) for t in (text, text.replace(old, new)))
    assert (record.broken(before, after) == []) == compatible


def test_nothing_else_looks_public():
    assert {name for name in dir(mlse) if name[0] != "_"} == set(mlse.__all__) - {"__version__"}


def test_results_are_of_public_types(tmp_path):
    np.ones(100, np.complex64).tofile(tmp_path / "a.cf32")
    analysis = mlse.analyze_channel("bpsk", [1, 0.5])
    sweep = mlse.sweep_ber("flat", "dfe", [0], max_bits=1, workers=1)
    with mlse.open_capture(tmp_path / "a.cf32") as capture:
        results = [capture, mlse.decode_capture(capture, "bpsk"), sweep, *sweep.points]
    results += [analysis, analysis.recommendation, *analysis.detectors.values()]
    assert {type(result) for result in results} <= set(python.PUBLIC.values())


def test_importing_loads_no_large_library():
    large = {"scipy", "matplotlib", "tqdm", "distributed", "gnuradio.digital", "gnuradio.blocks"}
    script = "import sys; from gnuradio import mlse; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert large & set(loaded) == set()
