"""Files that the first release wrote open whole, and today's have the same fields."""

import csv
import json
import shutil

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._workbench.sweep import journal
from stored import SWEEP, VERSION_1, deliver, packets


def test_volterra_weights():
    stored = json.loads((VERSION_1 / "weights.json").read_text())
    weights = mlse.VolterraWeights.load(VERSION_1 / "weights.json")
    assert weights.terms == tuple(stored["weights"])
    assert weights.values == pytest.approx([complex(*pair) for pair in stored["weights"].values()])
    assert weights.offset == complex(*stored["offset"])
    for name in ("sps", "carrier", "gain", "phase", "cfo", "phase_gain"):
        assert getattr(weights, name) == stored[name]

    # They still undo the channel that they were trained on.
    points = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / np.sqrt(2)
    sent = points[np.random.default_rng(0).integers(4, size=500)]
    linear = np.convolve(sent, [1, 0.3j])[:-1]
    block = mlse.volterra_dfe(points, None, weights=weights, frozen=True, output="equalized")
    got = block.equalize(2 * linear * (1 - 0.05 * np.abs(linear) ** 2) + 0.1)
    assert np.abs(got - sent)[5:-5].max() < 0.03


def test_ber_journal_and_table(tmp_path, monkeypatch):
    # A release takes up only its own batches, so this stands in for the key of the first.
    lines = (VERSION_1 / "ber.journal").read_text().splitlines()
    monkeypatch.setattr(journal, "_key", lambda point: json.loads(lines[1])["key"])
    path = shutil.copy(VERSION_1 / "ber.journal", tmp_path / "ber.journal")
    mlse.sweep_ber(**SWEEP, journal=path).write_csv(tmp_path / "ber.csv")
    assert path.read_text().splitlines() == lines
    [stored], [written] = (
        csv.DictReader((folder / "ber.csv").read_text().splitlines())
        for folder in (VERSION_1, tmp_path)
    )
    assert list(written.items())[: len(stored)] == list(stored.items())


def test_a_journal_of_another_build_is_kept_and_added_to(tmp_path, recwarn):
    path = shutil.copy(VERSION_1 / "ber.journal", tmp_path / "ber.journal")
    assert mlse.sweep_ber(**SWEEP, journal=path) == mlse.sweep_ber(**SWEEP) and not recwarn
    stored = (VERSION_1 / "ber.journal").read_text()
    assert path.read_text().startswith(stored) and path.read_text() != stored


def test_sigmf_annotations(tmp_path):
    parts = np.fromfile(VERSION_1 / "capture.cs8", np.int8).astype(np.float32) / 128
    with mlse.open_capture(VERSION_1 / "frames.sigmf-meta") as capture:
        assert capture.sample_rate == 9600
        np.testing.assert_array_equal(capture.read(), parts.view(np.complex64))

    marked = tmp_path / "again.sigmf-meta"
    mlse.decode_capture(VERSION_1 / "frames.sigmf-meta", "qpsk", sps=1, annotations=marked)
    [stored] = json.loads((VERSION_1 / "frames.sigmf-meta").read_text())["annotations"]
    assert stored in json.loads(marked.read_text())["annotations"]


def test_file_link_packets(tmp_path):
    assert deliver(packets()[::-1], tmp_path / "file") == (VERSION_1 / "packets.txt").read_bytes()
