"""`gr-mlse demo`, and the same link as examples/demo.grc."""

import contextlib
import io
import json
import re

import companion
import numpy as np
import pytest
from gnuradio.mlse._cli import main
from gnuradio.mlse._cli.demo import _table
from gnuradio.mlse._demo import link
from matplotlib.image import imread


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.chdir(folder)
        assert main(["demo", "--json"]) == 0
    return json.loads(out.getvalue()), folder


def test_receiver_beats_a_stock_chain_that_works(demo):
    ours, stock, ours_offset, stock_offset = (r["bit_errors"] / r["bits"] for r in demo[0])
    # With the channel known, MLSE has 1.3e-4 here, and an ideal DFE about 3e-3.
    assert ours < 4e-4 and ours_offset < 4e-4
    assert 1e-3 < stock < 6e-3 and stock < stock_offset


def test_picture_is_drawn(demo):
    picture = imread(demo[1] / "gr-mlse-demo.png")
    assert picture.shape[1] >= 1000 and picture[..., :3].std() > 0.05


def test_flowgraph_is_the_same_link(demo, tmp_path):
    printed = companion.run(companion.load("demo.grc"), tmp_path)
    counts = [int(count) for count in re.findall(r"(\d+) bit errors in 200000", printed)]
    assert counts == pytest.approx([row["bit_errors"] for row in demo[0][:2]], rel=0.05, abs=4)


def test_table_shows_the_results(demo):
    rows = [line for line in _table("", demo[0]).splitlines() if line.startswith("  ")]
    assert [row.split()[-3] for row in rows] == [f"{r['bit_errors']:,}" for r in demo[0]]


def test_a_lost_frame_counts_as_half_wrong():
    sent = np.tile([0, 1, 2, 3], (3, 1000))
    errors = link._errors(sent, [(20, sent[0]), (2 * 4256 + 20, sent[2])])
    assert list(errors.reshape(3, -1).sum(axis=1)) == [0, 4000, 0]


@pytest.mark.parametrize("mistake", [("--snr-db", "-40"), ("--seed", "-1"), ("--output", "a.doc")])
def test_mistakes_name_the_option(mistake, capsys):
    assert main(["demo", *mistake]) == 1
    assert mistake[0] in capsys.readouterr().err
