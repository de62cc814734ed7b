"""What the package shows of itself."""

import subprocess
import sys

import numpy as np
from gnuradio import mlse
from interface import python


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
