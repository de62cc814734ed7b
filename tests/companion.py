"""Compiles and runs GNU Radio Companion flowgraphs, with no display and no radio."""

import copy
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[1]
HARDWARE = ("uhd_", "soapy_")
_HOME = tempfile.TemporaryDirectory()


def load(name):
    """Read a flowgraph from examples/."""
    return yaml.safe_load((ROOT / "examples" / name).read_text())


def block(name, block_id, **parameters):
    return {
        "name": name,
        "id": block_id,
        "parameters": {key: str(value) for key, value in parameters.items()},
        "states": {"coordinate": [0, 0], "rotation": 0, "state": "enabled"},
    }


def replace(flowgraph, name, block_id, **parameters):
    """Put another block in the place of the one with this name, keeping its connections."""
    [index] = [i for i, entry in enumerate(flowgraph["blocks"]) if entry["name"] == name]
    flowgraph["blocks"][index] = block(name, block_id, **parameters)


def environment(folder):
    return {
        **os.environ,
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "HOME": _HOME.name,  # GRC keeps its settings there, and a cache that is slow to fill.
        "XDG_RUNTIME_DIR": str(folder),
        "QT_QPA_PLATFORM": "offscreen",
    }


def build(flowgraph, folder):
    """Compile with grcc, and return the script's path. This opens no device."""
    source = folder / "flowgraph.grc"
    source.write_text(yaml.safe_dump(flowgraph))
    done = subprocess.run(
        ["grcc", "-o", folder, source], env=environment(folder), capture_output=True, text=True
    )
    script = folder / f"{flowgraph['options']['parameters']['id']}.py"
    assert done.returncode == 0 and script.exists(), done.stdout + done.stderr
    return script


def run(flowgraph, folder, *arguments, timeout=120):
    """Compile, run to the end of the input, and return what was printed.

    A Qt flowgraph runs offscreen, and its window closes when its blocks are done.
    """
    # A radio's constructor probes the network for devices.
    assert not any(entry["id"].startswith(HARDWARE) for entry in flowgraph["blocks"])
    flowgraph = copy.deepcopy(flowgraph)
    flowgraph["options"]["parameters"].update(run_options="run", run="True")
    script = build(flowgraph, folder)
    script.write_text(script.read_text().replace("qapp.exec_()", "tb.wait()"))
    done = subprocess.run(
        [sys.executable, script, *map(str, arguments)],
        env=environment(folder),
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
