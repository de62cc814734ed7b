"""The fading flowgraphs, the GRC form and the benchmark scripts."""

import subprocess
import sys

import companion
import numpy as np
import pytest
from gnuradio.filter import firdes
from gnuradio.mlse._simulate import fading


def error_rates(name, folder, bits=160_000):
    """Run a flowgraph without its throttle, and return the last two readings of its meter."""
    flowgraph = companion.load(name)
    companion.build(flowgraph, folder)
    companion.replace(flowgraph, "throttle", "blocks_head", type="byte", num_items=bits)
    for connection in flowgraph["connections"]:
        if connection[2] == "meter":
            file = folder / f"rate{connection[3]}"
            flowgraph["blocks"].append(
                companion.block(file.name, "blocks_file_sink", type="float", file=file)
            )
            connection[2:] = file.name, "0"
    flowgraph["blocks"] = [entry for entry in flowgraph["blocks"] if entry["name"] != "meter"]
    companion.run(flowgraph, folder)
    return [np.fromfile(folder / f"rate{port}", np.float32)[-1] for port in range(2)]


def test_doppler_flowgraph_beats_differential_detection(tmp_path):
    ours, differential = error_rates("fading_doppler.grc", tmp_path)
    assert 3e-4 < ours < 2.5e-3
    assert 0.015 < differential < 0.035


def test_selective_flowgraph_beats_a_flat_model(tmp_path):
    estimated, flat = error_rates("fading_selective.grc", tmp_path, bits=48_000)
    assert estimated < 0.005 and flat > 10 * estimated


def test_diversity_flowgraph_gains_from_the_second_antenna(tmp_path):
    both, one = error_rates("fading_diversity.grc", tmp_path)
    assert 0.005 < one < 0.02
    assert both < one / 10


def test_sdr_flowgraph_decodes_an_imperfect_capture(tmp_path):
    rng = np.random.default_rng(1)
    steps = rng.integers(0, 4, 20_000)
    pulse = firdes.root_raised_cosine(1, 40, 1, 0.35, 441)
    wave = fading.shaped(fading.psk(4)[np.cumsum(steps) % 4], pulse, 40)
    times = np.arange(0, len(wave) - 1, 1 + 50e-6)
    wave = fading.faded(rng, np.interp(times, np.arange(len(wave)), wave), 0.04 / 40)[0]
    wave = np.append(np.zeros(40_000), wave)
    wave *= np.exp(2j * np.pi * (4 + 0.012) / 40 * np.arange(len(wave)))
    capture = np.round(100 * fading.noisy(rng, wave, 30)[0] + 3 + 2j) / 128
    capture.astype(np.complex64).tofile(tmp_path / "capture")

    flowgraph = companion.load("fading_sdr.grc")
    companion.build(flowgraph, tmp_path)
    companion.replace(
        flowgraph,
        "source",
        "blocks_file_source",
        type="complex",
        file=tmp_path / "capture",
        repeat=False,
    )
    printed = companion.run(flowgraph, tmp_path)

    decided = np.fromfile(tmp_path / "steps.u8", np.uint8)
    wrong = min(
        np.mean(decided[at : at + 15_000] != steps[4000:19_000]) for at in range(4700, 5400)
    )
    assert wrong < 0.005
    assert "(locked . #t)" in printed


def test_form_converts_hertz_and_offers_the_fec_scaling(tmp_path):
    flowgraph = companion.load("fading_sdr.grc")
    settings = {
        "units": "hertz",
        "symbol_rate": "symbol_rate",
        "doppler_hz": 1250,
        "max_cfo_hz": 250,
    }
    companion.replace(flowgraph, "source", "blocks_null_source", type="complex")
    companion.replace(flowgraph, "sink", "blocks_null_sink", type="float")
    companion.replace(
        flowgraph, "detector", "mlse_asa_detector", output="llr", llr_format="fec", **settings
    )
    script = companion.build(flowgraph, tmp_path).read_text()
    assert "doppler=(1250) / (symbol_rate)" in script
    assert "set_doppler((1250) / (self.symbol_rate))" in script
    assert "max_cfo=(250) / (symbol_rate)" in script
    assert "llr_format='fec'" in script


@pytest.mark.parametrize(
    "arguments, expected",
    [
        (["fading_paper.py", "--scale", "0.002", "--runs", "2"], "| ASA-DF, F=4 |"),
        (["fading_psk.py", "--scale", "0", "--runs", "1"], "| One pilot in 16 |"),
        (["fading_links.py", "--scale", "0", "--runs", "1"], "| 64QAM, 0.01, 40 dB |"),
    ],
)
def test_benchmark_scripts_print_their_tables(arguments, expected):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=companion.ROOT / "benchmarks", capture_output=True
    )
    assert expected in done.stdout.decode(), done.stderr.decode()


def test_paper_script_draws_its_curves(tmp_path):
    script, image = companion.ROOT / "benchmarks" / "fading_paper.py", tmp_path / "curves.png"
    subprocess.run([sys.executable, script, "--scale", "0", "--curves", image], check=True)
    assert image.read_bytes().startswith(b"\x89PNG")
