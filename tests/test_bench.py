"""The benchmark's plumbing. No test here holds a block to a speed."""

import importlib
import itertools
import json

import numpy as np
import pytest
from flowgraphs import SANITIZED
from gnuradio import blocks, gr
from gnuradio.mlse import _cli, _mlse
from gnuradio.mlse._bench import memory, rows, timing

LEAST = timing.Effort(runs=1, seconds=0)


@pytest.mark.parametrize(
    ("suite", "count"),
    [("viterbi", 4), ("soft", 1), ("reduced", 7), ("fading", 7), ("volterra", 6), ("threads", 2)],
)
def test_suites_fill_their_rows(suite, count):
    measure = importlib.import_module(f"gnuradio.mlse._bench.suite_{suite}").measure
    found = list(itertools.islice(measure(LEAST), count))
    assert len({row.job for row in found}) == count
    for row in found:
        assert min(row.array_rate, row.peer_rate, row.delay) > 0
        assert (row.block_rate is None) == (suite == "threads")
        assert (row.bound is None) == (row.bound_share is None)


def test_json_and_table_show_the_same_jobs(capsys):
    arguments = ["bench", "--quick", "--simd", _mlse.simd_targets()[0], "receiver"]
    assert _cli.main([*arguments, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert _cli.main(arguments) == 0
    table = capsys.readouterr().out
    for row in found:
        assert row["job"] in table
        assert row["block_ratio"] == pytest.approx(row["block_rate"] / row["peer_rate"])
    errors = [row["notes"]["ber"] for row in found if "ber" in row["notes"]]
    assert len(errors) == 3 and max(errors) < 0.01


@pytest.mark.skipif(SANITIZED, reason="the sanitizer has an allocator of its own")
def test_the_peak_counts_memory_that_is_freed_again():
    if memory.peak_mb(lambda: np.ones(100_000_000, np.uint8)) is None:  # An earlier, higher peak.
        pytest.skip("this system cannot reset a process's peak memory")
    assert memory.peak_mb(lambda: np.ones(40_000_000, np.uint8)) == pytest.approx(40, abs=2)


def test_the_bound_counts_every_lane():
    counts = {name: rows.repeat_operation(name, 10) for name in ("int16", "int32", "float", "fma")}
    lanes = {"AVX3": 16, "AVX2": 8, "SCALAR": 1}.get(_mlse.simd_target(), 4)
    assert counts["int32"] == counts["float"] == counts["fma"] == 12 * 10 * lanes
    assert counts["int16"] == counts["int32"] * min(lanes, 2)


def test_the_source_repeats_its_samples():
    samples, top, sink = np.arange(30_001, dtype=np.float32), gr.top_block(), blocks.vector_sink_f()
    top.connect(_mlse.ReplaySource(samples, 3), sink)
    top.run()
    np.testing.assert_array_equal(sink.data(), np.tile(samples, 3))
