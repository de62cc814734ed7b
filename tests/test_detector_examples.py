"""The forms of the known-channel blocks, their flowgraphs and scripts, and the way into gr-fec."""

import subprocess
import sys

import bursts
import companion
import numpy as np
import pytest
import yaml
from links import POINTS, through
from numpy.testing import assert_array_equal


def error_rates(name, folder, count):
    """Run a flowgraph on `count` items, with files for its meter, and return the last readings."""
    flowgraph = companion.load(name)
    companion.build(flowgraph, folder)
    companion.replace(flowgraph, "throttle", "blocks_head", type="byte", num_items=count)
    flowgraph["blocks"] = [entry for entry in flowgraph["blocks"] if entry["name"] != "meter"]
    readings = [link for link in flowgraph["connections"] if link[2] == "meter"]
    for link in readings:
        link[2:] = f"meter{link[3]}", "0"
        sink = companion.block(link[2], "blocks_file_sink", type="float", file=link[2])
        flowgraph["blocks"].append(sink)
    companion.run(flowgraph, folder)
    return [np.fromfile(folder / link[2], np.float32)[-1] for link in readings]


def test_the_side_by_side_flowgraph_ranks_the_detectors(tmp_path):
    shortened, dfe, rsse, efdfa, m = error_rates("detectors_side_by_side.grc", tmp_path, 100_000)
    assert 0.02 > dfe > 2 * rsse and shortened > rsse > m and efdfa > m > 5e-4


def test_the_fec_flowgraph_gains_from_soft_bits(tmp_path):
    soft, hard = error_rates("soft_bits_to_fec.grc", tmp_path, 150_000)
    assert 0.005 < hard < 0.1 and soft < hard / 20


def test_the_sdr_flowgraph_feeds_every_detector(tmp_path):
    training = POINTS["qpsk"][[pow(7, n, 257) % 4 for n in range(256)]]
    signal = bursts.make(1, snr_db=20, training=training, frames=3, sps=4, lead=3000, tail=300)
    capture = np.round(60 * signal.samples + 3 + 2j) / 128
    capture.astype(np.complex64).tofile(tmp_path / "capture")
    flowgraph = companion.load("detectors_sdr.grc")
    companion.build(flowgraph, tmp_path)
    source = {"type": "complex", "file": tmp_path / "capture", "repeat": False}
    companion.replace(flowgraph, "source", "blocks_file_source", **source)
    assert "(locked . #t)" in companion.run(flowgraph, tmp_path)
    for name in ("viterbi", "rsse", "efdfa", "m_algorithm"):
        decided = (tmp_path / f"{name}.u8").read_bytes()
        assert all(payload.astype(np.uint8).tobytes() in decided for payload in signal.sent)


def choices(name):
    """Settings that use every option of a form's lists, and each of its other arguments."""
    form = yaml.safe_load((companion.ROOT / "grc" / f"mlse_{name}.block.yml").read_text())
    options = {entry["id"]: entry.get("options", []) for entry in form["parameters"]}
    yield from ({"output": output} for output in options["output"])
    yield from ({"output": "llr", "llr_format": each} for each in options.get("llr_format", []))
    yield {"input_type": "float", "memory": 1, "snr_db": 30, "max_delay": 200, "priors": [1, 1]}
    yield {"autocorrelation": [1.25, 0.5], "preamble": [-1], "postamble": [1], "frame_length": 200}
    yield {"code": "mlse.run_length_code()", "noise_autocorrelation": [1, 0.1], "labels": [0, 1]}


@pytest.mark.parametrize("search", ["viterbi", "rsse", "efdfa", "m_algorithm"])
def test_every_choice_of_a_form_runs(search, tmp_path):
    sent = np.array([0, 1, 1, 0, 1, 0, 0, 1] * 25)
    samples = through(2.0 * sent - 1, [1, 0.5]).real
    flowgraph = companion.load("detectors_sdr.grc")
    flowgraph["blocks"], flowgraph["connections"], files = [], [], {}
    for number, settings in enumerate(choices(f"{search}_equalizer")):
        names = [f"{part}{number}" for part in ("source", "equalizer", "sink")]
        item = {"indices": "byte", "llr": "float"}.get(settings.get("output", "indices"), "complex")
        vector = samples
        if "autocorrelation" in settings:
            vector = np.convolve(2.0 * sent - 1, [0.5, 1.25, 0.5], "same")
        source = {"type": settings.get("input_type", "complex"), "vector": vector.tolist()}
        settings = {"constellation": [-1, 1], "taps": [1, 0.5], **settings}
        flowgraph["blocks"] += [
            companion.block(names[0], "blocks_vector_source_x", repeat=False, **source),
            companion.block(names[1], f"mlse_{search}_equalizer", **settings),
            companion.block(names[2], "blocks_file_sink", type=item, file=names[2]),
        ]
        flowgraph["connections"] += [[a, "0", b, "0"] for a, b in (names[:2], names[1:])]
        files[names[2]] = {"byte": np.uint8, "float": np.float32, "complex": np.complex64}[item]
    companion.run(flowgraph, tmp_path)
    for name, dtype in files.items():
        assert_array_equal(np.fromfile(tmp_path / name, dtype).real > 0, sent)


def printed_by(script, *arguments):
    command = [sys.executable, companion.ROOT / script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("detector", ["viterbi", "efdfa"])
def test_turbo_equalization_gains_at_each_iteration(detector):
    arguments = ["--frames", "40", "--iterations", "4", "--detector", detector]
    lines = printed_by("examples/turbo_equalization.py", *arguments).splitlines()
    *rates, _ = [float(line.split()[-1]) for line in lines]
    assert rates[0] > 0.02 and rates[0] > rates[1] > rates[2] > rates[3] and rates[3] < 1e-3


def test_the_paper_s_comparisons_are_drawn(tmp_path):
    arguments = ["--only", "qam", "--errors", "0", "--plot", tmp_path / "a.png"]
    assert "EFDFA-1 |  | 19." in printed_by("benchmarks/reduced_paper.py", *arguments)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
