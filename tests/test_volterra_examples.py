"""The Volterra equalizer's flowgraphs, and its two programs."""

import runpy
import subprocess
import sys
from types import SimpleNamespace

import companion
import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.filter import firdes
from gnuradio.mlse._simulate import nonlinear
from scipy import signal
from scipy.io import wavfile
from volterra_reference import noise

RECEIVER = companion.ROOT / "examples" / "v29_receiver.py"
v29 = SimpleNamespace(**runpy.run_path(str(RECEIVER)))
UNIT_QAM = nonlinear.QAM16 / np.sqrt(10)


def plotted(flowgraph, folder, points, *plots):
    """Run, and return how far above its error the end of what each plot shows is, in dB."""
    for name in plots:
        companion.replace(flowgraph, name, "blocks_file_sink", type="complex", file=folder / name)
    companion.run(flowgraph, folder)
    shown = [np.fromfile(folder / name, np.complex64)[-5200:-200] for name in plots]
    errors = [np.mean(abs(y[:, None] - points).min(axis=1) ** 2) for y in shown]
    return 10 * np.log10(np.mean(abs(points) ** 2) / np.array(errors))


def test_telephone_flowgraph(tmp_path):
    flowgraph = companion.load("volterra_telephone.grc")
    companion.replace(flowgraph, "throttle", "blocks_head", type="complex", num_items=14000)
    plain, volterra = plotted(flowgraph, tmp_path, nonlinear.QAM16, "linear", "after")
    assert 19 < plain < 23 and volterra > 28


def test_amplifier_flowgraph(tmp_path):
    flowgraph = companion.load("volterra_amplifier.grc")
    companion.replace(flowgraph, "throttle", "blocks_head", type="complex", num_items=40000)
    levels = np.arange(-7, 8, 2) / np.sqrt(42)
    plain, volterra = plotted(
        flowgraph, tmp_path, (levels[:, None] + 1j * levels).ravel(), "linear", "after"
    )
    assert volterra > 32 and volterra > plain + 4


def test_sdr_flowgraph_on_a_file(tmp_path):
    flowgraph = companion.load("volterra_sdr.grc")
    companion.build(flowgraph, tmp_path)
    random = np.random.default_rng(0)
    training = np.random.RandomState(1).choice(UNIT_QAM, 1000)
    symbols = np.concatenate([np.r_[training, random.choice(UNIT_QAM, 14000)] for _ in range(4)])
    x = signal.upfirdn(firdes.root_raised_cosine(4, 4, 1, 0.35, 65), symbols, 4)
    x = signal.resample(
        x - (0.07 - 0.02j) * x * abs(x) ** 2, len(x) + 5
    )  # The clock is 21 ppm off.
    x = np.r_[np.zeros(5000), x * np.exp(2j * np.pi * 1e-3 * np.arange(len(x)))]
    x = np.round(30 * (x + 0.03 * x.conj() + noise(random, len(x), 28)) + 0.6) / 128
    x.astype(np.complex64).tofile(tmp_path / "capture")
    companion.replace(
        flowgraph,
        "radio",
        "blocks_file_source",
        type="complex",
        file=tmp_path / "capture",
        repeat=False,
    )
    before, after = plotted(flowgraph, tmp_path, UNIT_QAM, "before", "after")
    assert before < 15 and after > 27


def test_each_step_of_the_optical_example_gains():
    example = runpy.run_path(str(companion.ROOT / "examples" / "pam4_direct_detection.py"))
    plain, volterra, searched = example["bit_error_rates"](4.25, 17).values()
    assert plain > 1.5 * volterra > 3 * searched and searched < 1e-3


def receive(wav, folder, *options):
    command = [sys.executable, RECEIVER, wav, "-o", folder / "payload", *options]
    return subprocess.run(command, capture_output=True, text=True)


def test_v29_with_clock_and_carrier_offsets(tmp_path):
    payload = np.random.default_rng(1).bytes(10000)
    bits = np.unpackbits(np.frombuffer(payload, np.uint8), bitorder="little")
    head = v29.preamble()[: -v29.SCRAMBLED_SYMBOLS]
    line_bits = v29.scrambled(np.r_[np.ones(4 * v29.SCRAMBLED_SYMBOLS, np.uint8), bits])
    symbols = v29.POINTS[np.r_[head, v29.encoded(line_bits, head[-1])]]
    x = signal.upfirdn(firdes.root_raised_cosine(1, 10, 1, 0.25, 201), symbols, 10)
    x = np.pad((x * np.exp(2j * np.pi * 1700 / 24000 * np.arange(len(x)))).real, 9000)
    audio = mlse.apply_telephone_channel(x, 13, offset_hz=-6, snr_db=36)
    audio = signal.resample(audio, round(len(audio) / 3 * (1 + 90e-6)))
    wavfile.write(tmp_path / "call.wav", 8000, (audio * 3000 / audio.std()).astype(np.int16))
    done = receive(tmp_path / "call.wav", tmp_path)
    got = (tmp_path / "payload").read_bytes()
    assert "locked throughout" in done.stdout
    assert got[: len(payload)] == payload and len(got) < len(payload) + 8


@pytest.mark.parametrize(("rate", "b", "step"), [(7200, 1 - 1j, 1), (4800, -3j, 2)])
def test_v29_names_a_slower_rate_and_spares_its_input(tmp_path, rate, b, step):
    head = v29.preamble()[:512]
    known = np.select([head == v29.B, head == v29.D], [b, -b], v29.POINTS[head])
    data = np.random.default_rng(0).choice(v29.POINTS[:8:step], 2500)
    x = signal.upfirdn(firdes.root_raised_cosine(1, 10, 1, 0.25, 201), np.r_[known, data], 10)
    x = np.pad((x * np.exp(2j * np.pi * 1700 / 24000 * np.arange(len(x)))).real, 3000)
    wavfile.write(tmp_path / "call.wav", 24000, mlse.apply_telephone_channel(x, 13, snr_db=36))
    assert f"at {rate} bit/s" in receive(tmp_path / "call.wav", tmp_path).stderr
    (tmp_path / "call.wav").rename(tmp_path / "payload")
    assert "also the input" in receive(tmp_path / "payload", tmp_path).stderr


def test_v29_says_when_there_is_no_signal(tmp_path):
    wavfile.write(tmp_path / "hiss.wav", 8000, np.random.default_rng(0).normal(size=20000))
    done = receive(tmp_path / "hiss.wav", tmp_path)
    assert done.returncode == 1 and "no preamble" in done.stderr


@pytest.mark.parametrize(("name", "limit"), [("ad5_edd2_linear", 0), ("ad5_edd2_h25_35", 100)])
def test_v29_from_an_independent_modem(recordings, tmp_path, name, limit):
    folder = recordings / "wire" / "v29"
    assert receive(folder / f"v29_{name}.wav", tmp_path, "--unpacked").returncode == 0
    sent = np.load(folder / "v29_sent.npz")["bits"]
    wrong = np.fromfile(tmp_path / "payload", np.uint8)[: len(sent)] != sent
    assert wrong[4 * (8000 - 608) :].sum() <= limit
