"""The benchmark's plumbing. No test here holds a block to a speed."""

import importlib
import itertools
import json
from types import SimpleNamespace

import numpy as np
import pytest
from flowgraphs import SANITIZED
from gnuradio import blocks, gr
from gnuradio.mlse import _cli, _mlse
from gnuradio.mlse._bench import (
    liquid,
    memory,
    rows,
    scenes,
    suite_workloads,
    timing,
    workloads_growth,
    workloads_receiver,
)
from scipy.special import erfc
from snippets import ROOT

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


def cells(table):
    lines = [line for line in table.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def test_the_receiver_suite_gets_its_data_through(capsys):
    assert _cli.main(["bench", "--quick", "--json", "receiver"]) == 0
    found = json.loads(capsys.readouterr().out)
    errors = [row["notes"]["ber"] for row in found if "ber" in row["notes"]]
    assert len(errors) == 3 and max(errors) < 0.01


def test_the_workloads_are_the_manual_s_and_both_sides_get_their_data_through(monkeypatch):
    monkeypatch.setattr(rows, "best_rates", lambda timers, _: [1.0] * len(timers))
    found = list(suite_workloads.measure(LEAST))
    manual = cells((ROOT / "docs" / "speed.md").read_text())
    assert [row.job for row in found] == [line[0] for line in manual[2:]]
    theory = erfc(np.sqrt(10 / 2))  # QPSK at 10 dB.
    for row in found:
        assert (row.errors or 0) < 0.005 and (row.peer_errors or 0) < 0.05
        if row.job == "Bursts of 256 + 4000, flat":
            assert row.errors == pytest.approx(theory, rel=0.3)
            assert row.peer is None or row.peer_errors == pytest.approx(theory, rel=0.5)


def test_without_liquid_dsp_a_row_has_no_peer(monkeypatch):
    monkeypatch.setenv("CC", "false")
    monkeypatch.setattr(liquid, "library", liquid.library.__wrapped__)
    with pytest.warns(UserWarning, match="libliquid-dev"):
        [row] = workloads_receiver.blind_stream(LEAST)
    assert row.array_rate > 0 and row.peer is row.peer_rate is row.array_ratio is None


def test_the_table_the_json_and_the_status(monkeypatch, capsys):
    given = [
        rows.Row(job="one", array_rate=6e6, errors=0.00123, peer="other", peer_rate=1.5e6),
        rows.Row(job="two", array_rate=2.5e8, peer=None, peer_rate=None, fault="it leaks"),
    ]
    monkeypatch.setattr(suite_workloads, "measure", lambda _: given)
    assert _cli.main(["bench"]) == 1
    printed = capsys.readouterr()
    head, rule, *body = cells(printed.out)
    assert head == ["Job", "Peer", "Rate", "Peer's rate", "Ratio", "Errors"]
    assert set("".join(rule)) == {"-"} and "two: it leaks" in printed.err
    assert body == [
        ["one", "other", "6.00", "1.50", "4.00", "1.2e-3"],
        ["two", "", "250", "", "", ""],
    ]
    del given[1]
    assert _cli.main(["bench", "--json"]) == 0
    [row] = json.loads(capsys.readouterr().out)
    assert (row["suite"], row["array_ratio"], row["block_ratio"]) == ("workloads", 4, None)


def test_a_missed_burst_is_all_wrong():
    scene = scenes.Bursts(None, None, np.array([[0, 1], [2, 3], [1, 1], [0, 0]]), np.zeros(400))
    assert scene.errors([10, 110, 390], [[0, 1], [2, 0], [0, 0]]) == 3 / 8


@pytest.mark.parametrize(
    ("kept_bytes", "power", "fault"), [(0, 0, None), (10**6, 0, "memory"), (0, 1, "time")]
)
def test_growth_is_noticed(monkeypatch, kept_bytes, power, fault):
    """On a clock of its own, push number n takes n**power seconds."""
    if kept_bytes and (SANITIZED or memory.peak_mb(list) is None):
        pytest.skip("the peak of memory cannot be measured here")
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(timing, "time", SimpleNamespace(process_time=lambda: clock.now))

    def open_stream():
        kept = []

        def push(_):
            kept.append(np.ones(kept_bytes, np.uint8))
            clock.now += len(kept) ** power

        return SimpleNamespace(push=push, finish=kept.clear)

    row = workloads_growth.tenfold("job", open_stream, np.zeros(2), 1, LEAST)
    assert (row.fault and row.fault.split()[0]) == fault


@pytest.mark.skipif(SANITIZED, reason="the sanitizer has an allocator of its own")
def test_the_peak_counts_memory_that_is_freed_again():
    if memory.peak_mb(lambda: np.ones(100_000_000, np.uint8)) is None:  # An earlier, higher peak.
        pytest.skip("this system cannot reset a process's peak memory")
    assert memory.peak_mb(lambda: np.ones(40_000_000, np.uint8)) == pytest.approx(40, abs=2)


def test_the_bound_counts_the_same_work_for_each_bit_of_a_register():
    register_bits = {"AVX3": 512, "AVX2": 256, "SSE4": 128, "NEON": 128}
    lane_bits, counts = {"int16": 16, "int32": 32, "float": 32, "fma": 32}, set()
    try:
        for target in register_bits.keys() & _mlse.simd_targets():
            _mlse.force_simd_target(target)
            for name, rounds in itertools.product(lane_bits, (1, 7)):
                lanes = register_bits[target] // lane_bits[name]
                counts.add(rows.repeat_operation(name, rounds) / rounds / lanes)
    finally:
        _mlse.force_simd_target("")
    assert len(counts) == 1 and min(counts) >= 1


def test_the_source_repeats_its_samples():
    samples, top, sink = np.arange(30_001, dtype=np.float32), gr.top_block(), blocks.vector_sink_f()
    top.connect(_mlse.ReplaySource(samples, 3), sink)
    top.run()
    np.testing.assert_array_equal(sink.data(), np.tile(samples, 3))
