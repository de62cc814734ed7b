"""`identify`, and `decode` with no signal options. The signals are the benchmark's own."""

import io
import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import programs
import pytest
import sigmf
from gnuradio import blocks, digital, gr, mlse
from gnuradio.mlse._cli import main
from gnuradio.mlse._workbench import names
from gnuradio.mlse._workbench.identification import presets
from numpy.testing import assert_allclose
from scipy import signal
from scipy.io import wavfile

benchmark = programs.load("benchmarks/identify.py")
QPSK = names.constellation("qpsk")
WORD = np.random.default_rng(5).integers(4, size=32)
PAYLOADS = np.random.default_rng(6).integers(4, size=(4, 700))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def scene(*signals, size=120_000):
    """Each signal is a wave at 8 samples per symbol, its `sps`, first sample, centre and level."""
    rng = np.random.default_rng(0)
    samples = benchmark.placed(rng, np.zeros(size), 0, 0.01)
    for wave, sps, first, centre, level in signals:
        wave = signal.resample_poly(wave, sps, 8)[: size - first]
        samples[first:][: len(wave)] += benchmark.placed(rng, level * wave, centre, 0)
    samples.astype("F").tofile("a.cf32")
    return samples


def random_wave(modulation, count, seed=1):
    size = len(names.modulation(modulation)[0])
    return benchmark.waveform(
        modulation, np.random.default_rng(seed).integers(size, size=count), 0.3
    )


def crowd():
    """Bursts with a word and an echo; a weaker stream; a tone; and a DC offset."""
    waves = [benchmark.waveform("qpsk", np.r_[WORD, payload], 0.35) for payload in PAYLOADS]
    bursts = [
        (w + 0.5j * np.roll(w, 20), 20, 5000 + 28_000 * k, 0.2, 0.3) for k, w in enumerate(waves)
    ]
    steady = np.ones(120_000)
    others = (random_wave("8psk", 12_000), 10, 0, -0.3, 0.25), (steady, 8, 0, 0.4, 0.05)
    return scene(*bursts, *others, (steady, 8, 0, 0, 0.3))


def has_payloads(path):
    got = QPSK[np.fromfile(path, "u1")]
    peaks = [np.abs(np.correlate(got, QPSK[payload])).max() for payload in PAYLOADS]
    return np.allclose(peaks, 700)


def test_random_captures_and_decoys(folder):
    right, decoded, misled = benchmark.measure(list(range(6)), list(range(6)), folder)
    assert (right, decoded, misled) == (1, 1, 0)


def test_each_signal_of_a_crowded_capture_is_described():
    crowd()
    found = mlse.identify("a.cf32", sample_rate=2e5, plot=True)
    first, second, tone = found.signals
    assert (first.modulation, second.modulation, tone.kind) == ("qpsk", "8psk", "tone")
    assert_allclose([s.centre_hz for s in found.signals], [4e4, -6e4, 8e4], atol=10)
    assert_allclose([first.symbol_rate, second.symbol_rate], [1e4, 2e4], rtol=1e-4)
    assert_allclose([first.snr_db, second.snr_db], 10 * np.log10([225, 62.5]), atol=1)
    assert_allclose(first.bursts, [(5240 + 28_000 * k, 14_640) for k in range(4)], atol=600)
    assert_allclose(first.echoes, [(2.5, -6)], atol=0.2)
    assert (first.rolloff, second.echoes, second.preamble, tone.command) == (0.35, [], None, None)
    assert np.abs(np.correlate(QPSK[first.preamble], QPSK[WORD], "full")).max() > 31.9
    assert len(first.preamble) <= 34 and min(first.confidence, second.confidence) > 0.9
    assert str(found).endswith(first.command) and len(found.figure.axes) == 8
    assert main(shlex.split(first.command)[1:]) == 0 and has_payloads("a-1.bin")
    word = str(found).partition("symbols, ")[2].split()[0]
    assert main([*shlex.split(first.command)[1:], "--training", word]) == 0
    assert has_payloads("a-1.bin")
    assert mlse.identify("a.cf32").signals[0].command.endswith("-o a-1-2.bin")


@pytest.mark.parametrize("source", ["a.cf32", "-"])
def test_decode_needs_no_signal_options(source, capsys, monkeypatch):
    content = crowd().astype("F").tobytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert main(["decode", source, "--format", "cf32", "-o", "out"]) == 0
    assert "found qpsk" in capsys.readouterr().err and has_payloads("out")


@pytest.mark.parametrize(
    "modulator",
    [
        lambda: digital.gmsk_mod(4),
        lambda: digital.generic_mod(digital.constellation_dqpsk().base(), True, 4),
        lambda: digital.generic_mod(digital.constellation_8psk_natural().base(), True, 4),
    ],
    ids=["gmsk", "dqpsk", "8psk"],
)
def test_the_stock_modulators_bits_come_back_with_differential(modulator):
    sent, top, sink = np.random.default_rng(0).bytes(600), gr.top_block(), blocks.vector_sink_c()
    top.connect(blocks.vector_source_b(list(sent)), modulator(), sink)
    top.run()
    scene((np.array(sink.data()), 8, 500, 0.1, 1), size=len(sink.data()) + 1000)
    assert main(["decode", "a.cf32", "--differential", "--output-format", "bits", "-o", "out"]) == 0
    bits = [
        np.unpackbits(np.frombuffer(x, "u1")).tobytes() for x in (sent, Path("out").read_bytes())
    ]
    assert bits[0][100:-100] in bits[1]


def test_options_that_are_given_choose_the_signal(capsys):
    crowd()
    assert main(["decode", "a.cf32", "--sample-rate", "200kHz", "--symbol-rate", "20kbaud"]) == 0
    assert "--constellation 8psk --shift -60000" in capsys.readouterr().err
    assert main(["decode", "a.cf32", "--sps", "3", "-o", "out"]) == 1
    assert "it saw: qpsk" in capsys.readouterr().err and not Path("out").exists()


@pytest.mark.parametrize(("name", "order"), [("bpsk", 2), ("qpsk", 4)])
def test_a_rotation_is_told_from_an_offset(name, order):
    symbols = np.random.default_rng(0).choice(names.constellation(name), 3000)
    turned = symbols * np.exp(1j * np.pi / order * np.arange(3000))
    scene((benchmark.shaped(np.kron(turned, np.arange(8) == 0), 0.35), 8, 0, 0.1, 0.3), size=24_000)
    [found] = mlse.identify("a.cf32").signals
    assert (found.modulation, found.rotation) == (name, np.pi / order)
    assert found.centre_hz == pytest.approx(0.1, abs=1e-4) and f"pi/{order}" in found.command


def test_square_pulses_are_one_signal_at_their_own_rate():
    scene(
        (np.repeat(np.random.default_rng(0).choice([1, -1], 3000), 8), 8, 0, 0.1, 0.5), size=24_000
    )
    [found] = mlse.identify("a.cf32").signals
    assert (found.modulation, found.symbol_rate) == ("bpsk", pytest.approx(1 / 8, rel=1e-4))


@pytest.mark.parametrize("chips", [[1], [1, -1]], ids=["plain", "biphase"])
def test_the_lobes_of_strong_square_pulses_are_no_signals(chips):
    rng = np.random.default_rng(0)
    wave = np.repeat(np.kron(rng.choice([1, -1], 6000), chips), 10)
    benchmark.placed(rng, wave, 0.01, 0.01).astype("F").tofile("a.cf32")
    [found] = mlse.identify("a.cf32").signals
    assert (found.modulation, found.symbol_rate) == ("bpsk", pytest.approx(0.1, rel=1e-4))


def test_two_transmitters_of_the_same_data_are_two_signals():
    wave = random_wave("qpsk", 3000)
    scene((wave, 8, 0, -0.25, 0.5), (wave, 8, 0, 0.25, 0.25), size=24_000)
    centres = [each.centre_hz for each in mlse.identify("a.cf32").signals]
    assert_allclose(centres, [-0.25, 0.25], atol=1e-3)


def test_neighbours_with_hardly_a_gap_are_told_apart():
    kinds = {"qpsk": (-0.18, 0.5), "8psk": (0, 0.7), "bpsk": (0.18, 0.4)}
    scene(*((random_wave(name, 3000), 8, 0, *place) for name, place in kinds.items()), size=24_000)
    found = mlse.identify("a.cf32").signals
    assert [each.modulation for each in found] == ["8psk", "qpsk", "bpsk"]


@pytest.mark.parametrize("sps", [1, 2])
def test_a_signal_that_fills_the_band(sps):
    wave = random_wave("qpsk", 4000)[:: 8 // sps]
    benchmark.placed(np.random.default_rng(0), wave, 0, 0.01).astype("F").tofile("a.cf32")
    [found] = mlse.identify("a.cf32").signals
    assert (found.modulation, found.symbol_rate) == ("qpsk", pytest.approx(1 / sps, rel=1e-4))
    assert main(shlex.split(found.command)[1:]) == 0


@pytest.mark.parametrize("layout", ["packet", "stanag-4285"])
def test_a_layout_is_named_even_with_its_spectrum_inverted(layout):
    sent = np.random.default_rng(0).bytes(150)
    mode = {"interleaver": "short"} if layout != "packet" else {}
    wave = mlse.transmitter(names.layout(layout, **mode), sps=8).modulate([sent], gap=300)
    scene((wave.conj(), 10, 2000, 0.2, 1), size=len(wave) * 10 // 8 + 4000)
    [found] = mlse.identify("a.cf32", sample_rate=24_000).signals
    assert (found.layout, found.inverted) == (layout, True)
    assert main(shlex.split(found.command)[1:]) == 0 and Path("a-1.bin").read_bytes() == sent


def test_every_preset_is_tried_at_its_own_rate():
    rates = {name: preset().symbol_rate for name, preset in names.LAYOUTS.items()}
    assert {name: rate for name, rate in rates.items() if rate} == presets._STANDARD_RATES


def test_real_audio_and_the_marks_for_inspectrum(capsys):
    samples = scene(
        *((random_wave("bpsk", 600, k), 40, 9000 + 50_000 * k, 0.05, 1) for k in (0, 1))
    )
    wavfile.write("a.wav", 48_000, samples.real.astype("f") / 4)
    for _ in range(2):
        assert main(["identify", "a.wav", "--annotations", "a.sigmf-meta", "--json"]) == 0
        [found] = json.loads(capsys.readouterr().out)["signals"]
    assert found["symbol_rate"] == pytest.approx(1200, abs=0.1)
    assert "--carrier 2400Hz" in found["command"]
    marked = sigmf.fromfile("a.sigmf-meta")
    marked.validate()
    marks = marked.get_annotations()
    assert [[m["core:sample_start"], m["core:sample_count"]] for m in marks] == found["bursts"]
    assert len(marks) == 2 and marks[0]["core:label"].startswith("signal 1: bpsk")
    assert marks[0]["core:freq_lower_edge"] < 1900 < 2900 < marks[0]["core:freq_upper_edge"]


def test_faults_in_the_samples_hide_nothing():
    samples = scene((random_wave("16qam", 3000), 8, 60_000, -0.2, 1))
    samples[:20_000], samples[30_000], samples[40_000:40_010] = 0, 3e3, np.nan
    (1e-20 * samples).astype("F").tofile("a.cf32")
    assert [s.modulation for s in mlse.identify("a.cf32").signals if s.command] == ["16qam"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("size", [1, 7, 300, 5000])
@pytest.mark.parametrize("kind", ["F", "f"])
def test_noise_silence_and_scraps_give_no_command(size, kind, capsys):
    for level in (0, 1):
        np.save("a.npy", (level * np.random.default_rng(0).normal(size=size)).astype(kind))
        assert (
            main(["identify", "a.npy", "--plot", "a.png"] if size == 7 else ["identify", "a.npy"])
            == 1
        )
        assert "no signal" in capsys.readouterr().out


def test_a_later_part_of_a_long_file_is_examined(monkeypatch):
    monkeypatch.setattr("gnuradio.mlse._workbench.identification.identify._WINDOW", 40_000)
    scene((random_wave("qpsk", 2000), 8, 90_000, 0.1, 1))
    found = mlse.identify("a.cf32")
    assert found.start == 80_000
    assert_allclose(found.signals[0].bursts, [(90_096, 16_000)], atol=300)


def test_advice_without_a_training_follows_the_identified_signal(capsys):
    scene((random_wave("8psk", 4000), 8, 0, 0.15, 1), size=32_000)
    assert main(["decode", "a.cf32", "--constellation", "bpsk", "--sps", "5"]) == 1
    assert "try --sps 8 --shift 0.15 --constellation 8psk" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "modulation", "rate"),
    [
        ("picsat_9k6", "bpsk", 9600),
        ("pwsat2", "bpsk", 1200),
        ("kr01", "bpsk", 1200),
        ("aero_10k5", "oqpsk", 5250),
    ],
)
def test_satellites(recordings, name, modulation, rate):
    [found] = mlse.identify(recordings / "satellites" / f"{name}.wav").signals
    # The recorders' clocks are up to 0.32% off.
    assert (found.modulation, found.symbol_rate) == (modulation, pytest.approx(rate, rel=4e-3))


def test_the_workbench_is_loaded_on_its_first_use():
    script = "import sys; from gnuradio import mlse; print(*sys.modules); mlse.identify"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "gnuradio.mlse._receiver" in loaded and "gnuradio.mlse._workbench." not in loaded


@pytest.mark.parametrize(("sps", "index"), [(8, 0.32), (10, 0.7), (7, 0.35), (10, 0.8)])
def test_plain_fsk_is_not_taken_for_gsm(sps, index):
    rng = np.random.default_rng(sps)
    wave = np.exp(1j * np.pi * index / sps * np.cumsum(np.repeat(rng.choice([-1, 1], 12_000), sps)))
    benchmark.placed(rng, wave, 0.05, 0.01).astype(np.complex64).tofile("fsk.cf32")
    found = mlse.identify("fsk.cf32", sample_rate=1e6).signals
    assert found and not any(each.layout for each in found)
