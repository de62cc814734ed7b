"""From a capture to data, through the function and the command."""

import functools
import json
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import sigmf
import soundfile
from gnuradio import digital, mlse
from gnuradio.mlse import _simulate
from gnuradio.mlse._cli import main
from gnuradio.mlse._simulate import fading
from gnuradio.mlse._simulate import nonlinear as telephone
from gnuradio.mlse._workbench.decoding.tuner import Tuner, chunks
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly

QPSK = _simulate.points("qpsk")
TRAINING = np.random.default_rng(7).integers(4, size=128)
PAYLOAD = np.random.default_rng(8).integers(4, size=(3, 1001))
LINK = "--constellation qpsk --training training.txt --payload-length 1001"
COMMAND = [sys.executable, "-m", "gnuradio.mlse", "decode"]


@functools.cache
def bursts(sps=2, cfo=0.004, snr_db=20):
    """Return three frames on Proakis B, and the sample where each starts."""
    frames = [np.r_[QPSK[TRAINING], QPSK[payload], np.zeros(400)] for payload in PAYLOAD]
    link = _simulate.Link(_simulate.CHANNELS["proakis-b"], snr_db, sps, cfo=cfo, lead=300)
    samples = link.send(np.concatenate(frames), np.random.default_rng(0))
    starts = [link.position(1 + k * len(frames[0])) for k in range(3)]
    return 0.15 * samples / samples.std(), starts


def as_cu8(samples):
    return np.rint(samples.astype("F").view("f") * 128 + 127.4).clip(0, 255).astype("u1").tobytes()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("training.txt", TRAINING, "%d")
    (tmp_path / "capture.cu8").write_bytes(as_cu8(bursts()[0]))
    return tmp_path


def decode(arguments):
    return main(["decode", *arguments.split()])


def records(capsys):
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_frames_and_their_lines(capsys):
    assert decode(f"capture.cu8 {LINK} --sps 2 --symbol-rate 10k -o out.u8 --json") == 0
    assert_array_equal(np.fromfile("out.u8", "u1"), PAYLOAD.ravel())
    frames = records(capsys)
    assert [frame["first_symbol"] for frame in frames] == [0, 1001, 2002]
    assert_allclose([frame["start"] for frame in frames], bursts()[1], atol=2)
    assert_allclose([frame["snr_db"] for frame in frames], 20, atol=1)
    assert_allclose([frame["cfo_hz"] for frame in frames], 40, atol=1)
    assert decode(f"capture.cu8 {LINK}") == 0
    assert capsys.readouterr().out.count("1001 symbols, SNR") == 3


def test_the_function_gives_what_the_block_does():
    points = digital.constellation_qpsk()
    found = mlse.decode_capture("capture.cu8", points, "training.txt", output="llr", plot=True)
    with mlse.open_capture("capture.cu8") as capture:
        samples = capture.read()
    block = mlse.receiver(points, np.array(points.points())[TRAINING], output="llr")
    assert_allclose(found.data, block.equalize(samples), atol=1e-2)
    expected = [(f.start, len(f.symbols) // 2, f.locked) for f in block.frames(samples)]
    assert [(f.start, f.length, f.locked) for f in found.frames] == expected
    [symbols] = [axes for axes in found.figure.axes if axes.get_title() == "Equalized symbols"]
    assert np.median(np.abs(symbols.lines[0].get_xdata())) == pytest.approx(2**0.5, rel=0.1)


def test_a_frame_of_several_pdus_is_one_frame():
    rng = np.random.default_rng(0)
    payload = rng.integers(4, size=(1 << 19) + 20_000)  # Two LLRs for each.
    np.save("long.npy", np.pad(QPSK[np.r_[TRAINING, payload]], 300))
    found = mlse.decode_capture(
        "long.npy", QPSK, QPSK[TRAINING], sps=1, payload_length=len(payload), output="llr"
    )
    assert [(frame.length, frame.locked) for frame in found.frames] == [(len(payload), True)]
    assert_array_equal((found.data > 0).reshape(-1, 2) @ [2, 1], payload)


def test_bits_and_llrs():
    bits = np.unpackbits(PAYLOAD.astype("u1")[..., None], axis=-1)[..., 6:].reshape(3, -1)
    assert decode(f"capture.cu8 {LINK} --output-format bits -o out.bin") == 0
    assert_array_equal(np.fromfile("out.bin", "u1"), np.packbits(bits, axis=1).ravel())
    assert decode(f"capture.cu8 {LINK} --output-format llr --set llr_limit=5 -o out.f32") == 0
    llrs = np.fromfile("out.f32", "f4")
    assert_array_equal(llrs > 0, bits.ravel())
    assert np.abs(llrs).max() == 5


def wideband(hertz):
    """The bursts at 9600 Bd and 240 kHz, beside a stronger neighbour and a DC offset."""
    samples = resample_poly(bursts(5)[0], 5, 1)
    time = np.arange(len(samples)) / 240e3
    neighbour = 2 * np.roll(samples, 9000) * np.exp(2j * np.pi * (hertz + 50e3) * time)
    return samples * np.exp(2j * np.pi * hertz * time) + neighbour / 2 + 0.1


@pytest.mark.parametrize("hertz", [-61_000, 1500])
def test_a_narrow_signal_in_a_wide_capture(folder, capsys, hertz):
    (folder / "wide.CU8").write_bytes(as_cu8(wideband(hertz)))
    rates = f"--sample-rate 240k --symbol-rate 9600 --shift {hertz / 1e3}k"
    assert decode(f"wide.CU8 {LINK} {rates} -o out.u8 --json") == 0
    assert_array_equal(np.fromfile("out.u8", "u1"), PAYLOAD.ravel())
    assert_allclose([f["start"] for f in records(capsys)], 5 * np.array(bursts(5)[1]), atol=25)


@pytest.mark.parametrize("option", ["--shift 12k", "--carrier 12kHz"])
def test_a_real_passband_wav(option):
    samples, _ = bursts(5)
    soundfile.write("audio.wav", (samples * 1j ** np.arange(len(samples))).real, 48000)
    assert decode(f"audio.wav {LINK} --symbol-rate 9600 {option} -o out.u8") == 0
    assert_array_equal(np.fromfile("out.u8", "u1"), PAYLOAD.ravel())


def test_the_tuner_keeps_time_however_its_input_is_split():
    tone = np.exp(2j * np.pi * 0.103 * np.arange(50_001)).astype("F")
    for sizes in ([], [1, 5, 20_000, 20_001]):
        tuner = Tuner(40, 0.1 * 40, True, False)
        parts = [tuner.push(chunk) for chunk in chunks(np.split(tone, sizes), ())]
        tuned = np.hstack([*parts, tuner.push(tone[None, :0], last=True)])[0]
        assert len(tuned) == 5001
        assert_allclose(tuned[9:-9], np.exp(0.06j * np.pi * np.arange(5001))[9:-9], atol=3e-3)


def test_volterra_on_telephone_audio(capsys):
    link = telephone.telephone_audio(14, 0, count=6000)
    soundfile.write("line.wav", np.r_[np.zeros(3000), link.samples / 20], 24000)
    np.save("points.npy", telephone.QAM16)
    np.save("known.npy", link.indices[:2000])
    arguments = "--block volterra_dfe --constellation points.npy --training known.npy"
    rates = "--symbol-rate 2400 --carrier 1650Hz"
    assert decode(f"line.wav {arguments} {rates} -o out.u8 --plot line.png --json") == 0
    assert_array_equal(np.fromfile("out.u8", "u1")[2300:6200], link.indices[2000:5900])
    [stretch] = records(capsys)
    assert stretch["length"] > 5500 and stretch["snr_db"] > 24


@pytest.mark.parametrize(("sps", "ppm"), [(2, 0), (4.7, -200)])
def test_asa_recovers_the_clock_on_two_fading_antennas(sps, ppm):
    rng = np.random.default_rng(0)
    steps = rng.integers(4, size=12_000)
    link = _simulate.Link(sps=sps, lead=3.3, clock_ppm=ppm)
    wave = link.send(fading.psk(4)[np.cumsum(steps) % 4], rng)
    np.save("antennas.npy", fading.noisy(rng, fading.faded(rng, wave, 0.02 / sps, 2), 22))
    run = functools.partial(
        mlse.decode_capture, "antennas.npy", "qpsk", block="asa_detector", sps=sps
    )
    found = run(plot=True)
    assert np.mean(found.data[3:][: len(steps)] != steps) < 2e-3
    assert found.frames[0].length > 10_000
    signs = np.packbits(run(output="llr").data > 0)
    assert np.mean(run(output="bits").data != signs) < 2e-3


@pytest.mark.parametrize("name", ["ax25_tigrisat", "ax25_us01"])
def test_a_satellite_recording_gives_what_the_block_does(recordings, name):
    path = recordings / "radio" / f"{name}.wav"
    found = mlse.decode_capture(path, "bpsk", symbol_rate=9600)
    direct = mlse.receiver([-1, 1], None, sps=5).equalize(soundfile.read(path)[0])
    assert_array_equal(found.data, direct)
    assert max(frame.length for frame in found.frames) > 1000


@pytest.mark.parametrize("source", ["capture.cu8", "capture.wav", "recording.sigmf-meta"])
def test_annotations_are_valid_sigmf(source):
    samples, starts = bursts()
    soundfile.write("capture.wav", samples.view("f").reshape(-1, 2), 20000)
    recording = sigmf.fromarray(samples)
    recording.add_annotation(2000, 10, {"core:label": "the owner's"})
    recording.tofile("recording")
    assert decode(f"{source} {LINK} --annotations marked.sigmf-meta") == 0

    marked = sigmf.fromfile("marked.sigmf-meta")
    marked.validate()
    frames = [entry for entry in marked.get_annotations() if entry["core:label"] == "frame"]
    assert len(marked.get_annotations()) == 3 + source.startswith("recording")
    assert_allclose([frame["core:sample_start"] for frame in frames], starts, atol=2)
    assert {frame["core:sample_count"] for frame in frames} == {2 * (128 + 1001)}
    assert_allclose(marked.read_samples(600, 100), samples[600:700], atol=0.02)
    with mlse.open_capture("marked.sigmf-meta") as capture:
        assert_allclose(capture.read(), samples, atol=0.02)


def test_each_retuned_capture_starts_afresh(folder, capsys):
    samples, starts = bursts()
    cut = int(starts[2]) + 1000  # Inside the last frame.
    np.r_[samples[:cut], samples].tofile("two.sigmf-data")
    captures = [{"core:sample_start": at, "core:frequency": 1e8 + at} for at in (0, cut)]
    about = {"core:datatype": "cf32_le"}
    (folder / "two.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    assert decode(f"two.sigmf-meta {LINK} -o out.u8 --json") == 0
    assert_array_equal(np.fromfile("out.u8", "u1")[-3003:], PAYLOAD.ravel())
    assert_allclose([f["start"] - cut for f in records(capsys)[-3:]], starts, atol=2)


def test_a_live_pipe_reports_as_it_goes_and_ends_on_ctrl_c():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "-", *LINK.split(), "-o", "out.u8"], **pipes) as process:
        process.stdin.write(as_cu8(np.r_[bursts()[0], np.tile(bursts()[0][:500], 120)]))
        process.stdin.flush()
        assert all(b"SNR" in process.stdout.readline() for _ in range(3))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        assert b"as cu8" in process.stderr.read()
    assert_array_equal(np.fromfile("out.u8", "u1"), PAYLOAD.ravel())


def test_data_on_standard_output_is_alone_there():
    command = [*COMMAND, "-", "--format", "cf32", *LINK.split(), "-o", "-"]
    done = subprocess.run(command, input=bursts()[0].tobytes() + b"cut", capture_output=True)
    assert done.stdout == PAYLOAD.astype("u1").tobytes()
    assert b"frame 3:" in done.stderr and b"truncated" in done.stderr


def test_memory_does_not_grow_with_the_capture(folder):
    def peak(copies):
        (folder / "long.cu8").write_bytes(as_cu8(bursts()[0]) * copies)
        outputs = {"path": "out.u8", "annotations": "a.sigmf-meta", "on_frame": lambda frame: None}
        tracemalloc.start()
        found = mlse.decode_capture(
            "long.cu8", "qpsk", QPSK[TRAINING], payload_length=1001, **outputs
        )
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert found.locked_frames == 3 * copies
        return most

    assert peak(300) < peak(100) + 300_000


@pytest.mark.parametrize(
    ("samples", "arguments", "advice"),
    [
        (lambda: bursts()[0].conj(), "", "try --swap-iq"),
        (lambda: bursts(cfo=0.07)[0], "", "try --max-cfo"),
        (lambda: bursts(5)[0], "", "try --sps "),
        (lambda: bursts(8, cfo=2)[0], "--sps 8 --sample-rate 80k", "try --shift "),
        (lambda: bursts(8, cfo=2)[0][::-1], "--sps 8 --sample-rate 80k", "not where you tuned"),
        (lambda: bursts()[0][::-1], "", "--training and --constellation"),
        (lambda: bursts(snr_db=-30)[0], "", "spectrum is flat"),
        (lambda: bursts()[0][:90], "", "too short"),
        (lambda: bursts()[0], "--payload-length 1390", "no frame held"),
        (lambda: np.zeros(9000), "", "are zero"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_nothing_found_says_what_to_try(folder, capsys, samples, arguments, advice):
    samples().astype("F").tofile("odd.cf32")
    (folder / "out.u8").write_text("earlier")
    assert decode(f"odd.cf32 {LINK} {arguments} -o out.u8") == 1
    said = capsys.readouterr().err
    assert advice in said
    assert "only guesses" in said or (folder / "out.u8").read_text() == "earlier"
    if advice.startswith("try"):
        typed = said.partition("- try ")[2].partition(":")[0]
        assert decode(f"odd.cf32 {LINK} {arguments} {typed} -o out.u8") == 0
        assert_array_equal(np.fromfile("out.u8", "u1"), PAYLOAD.ravel())


def test_a_failure_midway_leaves_no_output(folder):
    def fail(frame):
        raise KeyboardInterrupt

    before = set(folder.iterdir())
    outputs = {"path": "out.u8", "annotations": "a.sigmf-meta", "on_frame": fail}
    with pytest.raises(KeyboardInterrupt):
        mlse.decode_capture("capture.cu8", "qpsk", "training.txt", **outputs)
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-o capture.cu8", "an input"),
        ("-o link.u8", "an input"),
        ("-o ./training.txt", "an input"),
        ("-o same.png --plot same.png", "another output"),
        ("-o nowhere/out.u8", "no folder"),
        ("--plot picture.doc", ".png"),
        ("--symbol-rate 9600", "--sample-rate"),
        ("--shift 1k", "--sample-rate"),
        ("--sample-rate 1M --shift 433.9M", "capture's centre"),
        ("--sample-rate 1M --symbol-rate 100k --sps 2", "the rates give 10"),
        ("--sps 0", "sps"),
        ("--max-cfo 500", "500Hz"),
        ("--doppler 0.1", "is for asa_detector"),
        ("--set colour=red", "receiver has no argument 'colour'"),
        ("--set llr_limits=3", "did you mean llr_limit?"),
        ("--set path=out.u8", "no argument 'path'"),
        ("--set sps=3", "use --sps"),
        ("--set foo", "--set takes options of the form name=value"),
        ("--training absent.txt", "decode: absent.txt: no such file or directory"),
        ("--format cs12", "cs16"),
        ("--channel 1", "channels 0 to 0"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_no_file(folder, capsys, arguments, cause):
    (folder / "link.u8").hardlink_to("capture.cu8")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert decode(f"capture.cu8 {LINK} {arguments}") == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
