"""Imports and runs the scripts in examples/ and benchmarks/."""

import importlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def load(path):
    """Import a script, given from the root, as it would import its neighbours."""
    folder = str((ROOT / path).parent)
    sys.path.insert(0, folder)
    try:
        return importlib.import_module(Path(path).stem)
    finally:
        sys.path.remove(folder)


def run(path, *arguments):
    command = [sys.executable, ROOT / path, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def assert_refused(done, cause):
    assert done.returncode != 0 and not done.stdout
    assert cause in done.stderr and done.stderr.count("\n") == 1, done.stderr
