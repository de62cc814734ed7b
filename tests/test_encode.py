"""`gr-mlse encode`, and the way back through `decode`."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile
from gnuradio import mlse
from gnuradio.mlse._cli import main
from numpy.testing import assert_allclose
from test_outputs import room_for

SENT = np.random.default_rng(0).bytes(2500)
COMMAND = [sys.executable, "-m", "gnuradio.mlse"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("f.bin").write_bytes(SENT)


def run(line):
    return main(line.split())


@pytest.mark.parametrize(
    ("layout", "name", "sending", "both"),
    [
        ("packet", "s.cf32", "", ""),
        ("packet", "s.wav", "--modulation 64qam --code none --packet-size 500 --gap 0", ""),
        ("packet", "s.cs8", "--code 3/4 --rolloff 0.2", "--sps 2.5"),
        ("packet", "s.wav", "--no-iq --sample-rate 8k", "--symbol-rate 1200 --carrier 1700Hz"),
        ("gnuradio-packet", "s.cu8", "", "--layout-set polys=None"),
        ("stanag-4285", "s.wav", "", ""),
        ("stanag-4285", "s.wav", "--iq --sample-rate 48k --carrier 1800Hz --interleaver short", ""),
        ("mil-std-188-110a", "s.s16", "--packet-size 1000", ""),
        ("stanag-4539", "s.sigmf-meta", "--rate 9600 --interleaver 3", ""),
        ("mine.json", "s.cs16", "", ""),
    ],
)
def test_a_file_comes_back(layout, name, sending, both):
    if layout == "mine.json":
        mlse.layout.save(mlse.layout.packet("8psk"), layout)
    assert run(f"encode f.bin --layout {layout} -o {name} {sending} {both}") == 0
    assert run(f"decode {name} --layout {layout} -o g.bin {both}") == 0
    assert Path("g.bin").read_bytes() == SENT


def test_frames_with_no_length_come_back_padded_and_it_says_so(capsys):
    Path("f.bin").write_bytes(SENT[:100])
    assert run("encode f.bin --layout hfdl -o s.wav") == 0
    assert "filled up with zeros" in capsys.readouterr().err
    data = mlse.decode_capture("s.wav", layout="hfdl").data.tobytes()
    assert data == SENT[:66].ljust(67, b"\0") + SENT[66:100].ljust(67, b"\0")


def test_other_readers_get_the_transmitters_samples():
    messages = [(SENT[:2000], {"more": 1}), SENT[2000:]]
    wanted = mlse.transmitter(mlse.layout.packet(), sps=4).modulate(messages, gap=100)
    for name in ("s.sigmf-data", "s.wav"):
        assert run(f"encode f.bin -o {name} --packet-size 2000 --sps 4 --sample-rate 48k") == 0
    recording = sigmf.sigmffile.fromfile("s.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == 48000
    assert_allclose(recording.read_samples(), wanted, atol=1e-6)
    audio, rate = soundfile.read("s.wav")
    assert rate == 48000
    assert_allclose(audio @ [1, 1j], wanted, atol=2**-15)


def test_shortwave_audio_lies_at_its_carrier(capsys):
    assert run("encode f.bin --layout mil-std-188-110a -o s.wav --json") == 0
    audio, rate = soundfile.read("s.wav")
    assert json.loads(capsys.readouterr().err)["samples"] == audio.size
    power = abs(np.fft.rfft(audio)) ** 2
    centre = np.average(np.fft.rfftfreq(len(audio), 1 / rate), weights=power)
    assert centre == pytest.approx(1800, abs=30)


def test_both_commands_work_in_a_pipe():
    samples = subprocess.check_output([*COMMAND, "encode", "-", "-o", "-"], input=SENT)
    arguments = ["decode", "-", "--format", "cf32", "--layout", "packet", "-o", "-"]
    assert subprocess.check_output([*COMMAND, *arguments], input=samples) == SENT


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("empty -o s.cf32", "empty is empty"),
        ("absent -o s.cf32", "no such file"),
        ("s.cf32 -o s.cf32", "also an input"),
        ("f.bin -o s.mp3", "does not say what to write"),
        ("f.bin -o - --format wav", "cannot be piped"),
        ("f.bin -o s.cf32 --format cs12", "--format must be"),
        ("f.bin -o s.cf32 --no-iq", "does not go with cf32"),
        ("f.bin -o s.f32", "need a --carrier"),
        ("f.bin -o s.cf32 --layout stanag", "neither a file nor one of packet"),
        ("f.bin -o s.cf32 --rate 600", "takes no rate"),
        ("f.bin -o s.cf32 --layout hfdl --rate 601", "rate must be one of"),
        ("f.bin -o s.cf32 --packet-size 0", "--packet-size"),
        ("f.bin -o s.cf32 --packet-size 70000", "holds 65535"),
        ("f.bin -o s.cf32 --gap -1", "--gap"),
        ("ends -o s.cf32 --layout stanag-4539 --packet-size 100", "from byte 100"),
    ],
)
def test_a_refusal_names_its_cause_and_replaces_nothing(line, cause, capsys):
    Path("empty").touch()
    Path("ends").write_bytes(SENT[:110] + bytes.fromhex("d2a6a54d") + bytes(8))
    Path("s.cf32").write_bytes(b"older")
    before = sorted(os.listdir())
    assert run(f"encode {line}") == 1
    assert cause in capsys.readouterr().err
    assert Path("s.cf32").read_bytes() == b"older" and sorted(os.listdir()) == before


@pytest.mark.parametrize("name", ["s.wav", "s.sigmf-meta"])
def test_a_full_disk_leaves_nothing(name):
    with room_for(10_000):
        assert run(f"encode f.bin -o {name}") == 1
    assert os.listdir() == ["f.bin"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_replaces_nothing(number):
    Path("s.cf32").write_bytes(b"older")
    command = [*COMMAND, "encode", "-", "-o", "s.cf32", "--modulation", "64qam"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    ) as child:
        child.stdin.write(bytes(200_000))  # More than the pipe holds, so it is at work.
        child.stdin.flush()
        child.send_signal(number)
        assert child.wait() == 128 + number
    assert Path("s.cf32").read_bytes() == b"older" and sorted(os.listdir()) == ["f.bin", "s.cf32"]
