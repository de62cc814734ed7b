"""The satellite examples, on frames that GNU Radio's own HDLC framer and scrambler encode."""

import time

import companion
import numpy as np
import pmt
import programs
import pytest
from gnuradio import blocks, digital, gr
from gnuradio.mlse._simulate import Link
from scipy.io import wavfile

ax25 = programs.load("examples/ax25_frames.py")
SCRIPT = "examples/ax25_9600.py"
HEADER = bytes(2 * c for c in b"CQ    0N0CALL7") + b"\x03\xf0"
FRAMES = [HEADER + body for body in (b"hello", b"\xff\x7e" * 40, bytes(range(200)))]


def run_chain(*chain):
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(*chain, sink)
    return top, sink


def hdlc(frame):
    framer = digital.hdlc_framer_pb("frame")
    top, sink = run_chain(framer)
    framer._post(pmt.intern("in"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(frame), [*frame])))
    top.start()
    deadline = time.monotonic() + 60
    while not sink.data() and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    return sink.data()


@pytest.fixture(scope="module")
def symbols():
    idle = [0, 1, 1, 1, 1, 1, 1, 0] * 60
    bits = np.concatenate([idle, *(hdlc(frame) for frame in FRAMES), idle])
    source = blocks.vector_source_b((np.cumsum(1 - bits) % 2).tolist())
    top, sink = run_chain(source, digital.scrambler_bb(0x21, 0, 16))
    top.run()
    return np.array(sink.data(), np.uint8)


def test_deframes_either_polarity_and_drops_a_damaged_frame(symbols):
    for polarity in (0, 1):
        assert list(ax25.deframe(ax25.line_decode(symbols ^ polarity))) == FRAMES
    damaged = symbols ^ (np.arange(len(symbols)) == 1000)
    assert list(ax25.deframe(ax25.line_decode(damaged))) == [FRAMES[0], FRAMES[2]]


@pytest.mark.parametrize(("rate", "channels"), [(48_000, 1), (44_100, 2)])
def test_decodes_audio_blind(tmp_path, symbols, rate, channels):
    paths = ((0, 0.3), (1, -1.0), (2, -0.2))
    link = Link(paths, snr_db=14, sps=rate / 9600, rolloff=0.5, clock_ppm=80, lead=900.3, tail=700)
    audio = 500 + 8000 * link.send(2.0 * symbols - 1, np.random.default_rng(rate)).real
    wavfile.write(tmp_path / "pass.wav", rate, np.column_stack([audio] * channels).astype(np.int16))
    done = programs.run(SCRIPT, tmp_path / "pass.wav")
    expected = [f"N0CALL-7 > CQ  {len(frame)} bytes  {frame.hex()}" for frame in FRAMES]
    assert done.stdout.splitlines() == expected, done.stderr


def test_mistakes_get_one_line(tmp_path):
    path = tmp_path / "pass.wav"
    path.write_text("not audio")
    programs.assert_refused(programs.run(SCRIPT, path), "format")
    wavfile.write(path, 48_000, np.zeros(40, np.int16))
    programs.assert_refused(programs.run(SCRIPT, path), "no frame")
    programs.assert_refused(programs.run(SCRIPT, path, "--baud", 96_000), "--baud")


def test_reads_a_real_satellite(recordings):
    lines = programs.run(SCRIPT, recordings / "radio" / "ax25_tigrisat.wav").stdout.splitlines()
    assert [int(line.split()[-3]) for line in lines] == [116, 38, 80, 168]


CLIPS = [("picsat_9k6", 9600, 57), ("pwsat2", 1200, 4), ("kr01", 1200, 1)]


def bpsk_audio(path, symbols, baud, carrier, rate=48_000):
    """A sideband receiver's audio, with a slow clock and a carrier that is off and falls."""
    rng = np.random.default_rng(baud)
    link = Link(snr_db=15, sps=rate / baud, clock_ppm=-3100, lead=700.3, tail=1500, cfo=0.11)
    wave = link.send(2.0 * symbols - 1, rng)
    seconds = np.arange(len(wave)) / rate
    audio = (wave * np.exp(2j * np.pi * (carrier - 20 * seconds) * seconds)).real
    wavfile.write(path, rate, (20_000 / np.abs(audio).max() * audio).astype(np.int16))


@pytest.mark.parametrize(
    ("baud", "carrier", "scrambled"),
    [(1200, 1500, True), (9600, 12_000, True), (1200, 1500, False)],
)
def test_bpsk_needs_no_option(tmp_path, symbols, baud, carrier, scrambled):
    plain = symbols[17:] ^ symbols[5:-12] ^ symbols[:-17]
    bpsk_audio(tmp_path / "pass.wav", symbols if scrambled else plain, baud, carrier)
    done = programs.run("examples/ax25_bpsk.py", tmp_path / "pass.wav")
    assert [line.split()[-1] for line in done.stdout.splitlines()] == [f.hex() for f in FRAMES]


def frames_by_flowgraph(folder, path, baud):
    flowgraph = companion.load("ax25_bpsk.grc")
    printed = companion.run(flowgraph, folder, "--path", path, "--baud", baud)
    return printed.count("pdu length")


@pytest.mark.parametrize(("rate", "copies"), [(48_000, 1), (44_100, 3), (11_025, 4)])
def test_bpsk_flowgraph_reads_to_the_end_at_any_rate(tmp_path, symbols, rate, copies):
    bpsk_audio(tmp_path / "pass.wav", np.tile(symbols, copies), 1200, 1500, rate)
    assert frames_by_flowgraph(tmp_path, tmp_path / "pass.wav", 1200) == copies * len(FRAMES)


@pytest.mark.parametrize(("name", "baud", "count"), CLIPS)
def test_real_bpsk_satellites(recordings, tmp_path, name, baud, count):
    """The counts are those of gr-satellites."""
    path = recordings / "satellites" / f"{name}.wav"
    assert len(programs.run("examples/ax25_bpsk.py", path).stdout.splitlines()) >= count
    assert frames_by_flowgraph(tmp_path, path, baud) >= count
