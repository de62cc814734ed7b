# SPDX-License-Identifier: GPL-3.0-or-later
"""What Companion shows: the examples' canvases, the tree of blocks and the forms' callbacks."""

import re
import subprocess
import sys

import companion
import pytest
import yaml
from gnuradio import mlse
from interface.forms import FORMS
from interface.python import members


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    """Those of every example, and of one that is spoiled, in a folder with no other files."""
    folder = tmp_path_factory.mktemp("canvases")
    spoiled = companion.load("install_check.grc")
    blocks = {entry["name"]: entry for entry in spoiled["blocks"]}
    blocks["points"]["states"]["coordinate"] = blocks["taps"]["states"]["coordinate"][:]
    blocks["decided"]["states"]["coordinate"][0] = 0
    blocks["taps"]["parameters"]["value"] = "missing"
    (folder / "spoiled.grc").write_text(yaml.safe_dump(spoiled))
    paths = [*companion.ROOT.glob("examples/*.grc"), folder / "spoiled.grc"]
    command = [sys.executable, companion.ROOT / "tests" / "canvases.py", *paths]
    done = subprocess.run(
        ["xvfb-run", "--auto-servernum", *command],
        env=companion.environment(folder),
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return re.findall(r"^fault: (.*)", done.stdout, re.MULTILINE)


def test_every_example_opens_with_no_overlap_and_no_error(faults):
    assert [fault for fault in faults if not fault.startswith("spoiled")] == []


@pytest.mark.parametrize("kind", ["overlaps", "is off the edge", "crosses", "missing"])
def test_each_kind_of_fault_is_found(faults, kind):
    assert any(fault.startswith("spoiled") and kind in fault for fault in faults)


def test_the_tree_has_each_block_once():
    groups = yaml.safe_load((companion.ROOT / "grc" / "mlse.tree.yml").read_text())["[MLSE]"]
    listed = [name for group in groups for names in group.values() for name in names]
    assert sorted(listed) == sorted(FORMS)
    assert not any("category" in form for form in FORMS.values())


@pytest.mark.parametrize("name", sorted(FORMS.keys() - {"mlse_frame_layout"}))
def test_each_setter_is_a_callback(name):
    block = getattr(mlse, name.removeprefix("mlse_"))
    called = re.findall(r"set_\w+", str(FORMS[name]["templates"].get("callbacks")))
    assert set(called) == {method for method in members(block) if method.startswith("set_")}
