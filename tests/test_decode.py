"""From a capture to data, through the function and the command."""

import functools
import json
import os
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
from gnuradio.mlse._cli import _common, main
from gnuradio.mlse._simulate import fading
from gnuradio.mlse._simulate import nonlinear as telephone
from gnuradio.mlse._workbench import names
from gnuradio.mlse._workbench.decoding.tuner import Tuner, chunks
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly
from test_outputs import room_for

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


def test_the_tuner_rejects_what_would_alias(simd_target):
    neighbour = np.exp(2j * np.pi * (0.1 + 3.9 / 40) * np.arange(40_000)).astype("F")
    assert np.abs(Tuner(40, 0.1 * 40, True, False).push(neighbour[None])[0, 9:]).max() < 2e-3


@pytest.mark.parametrize("block", ["receiver", "asa_detector"])
def test_a_dc_offset_is_removed_before_the_shift_makes_it_a_tone(block):
    steps = np.random.default_rng(0).integers(4, size=6000)
    link = _simulate.Link(snr_db=20, sps=20, cfo=0.3)
    samples = link.send(1j ** np.cumsum(steps), np.random.default_rng(1))
    samples[30_000] = 1e6 * (block == "receiver")
    np.save("a.npy", samples + 3 - 2j)
    options = {"differential": True} if block == "receiver" else {}
    found = mlse.decode_capture(
        "a.npy",
        1j ** np.arange(4),
        block=block,
        sps=20,
        shift=0.015,
        reference=1j**steps,
        plot=block == "receiver",
        **options,
    )
    assert found.comparison.symbols > 5000 and found.comparison.ber < 3e-3


@pytest.mark.parametrize("kind", ["wav", "sigmf-meta"])
def test_several_channels_are_antennas_unless_one_is_chosen(folder, kind):
    rng = np.random.default_rng(0)
    steps = rng.integers(4, size=6000)
    wave = _simulate.Link(sps=20, cfo=2).send(fading.psk(4)[np.cumsum(steps) % 4], rng)
    faded = fading.noisy(rng, fading.faded(rng, wave, 0.001, 2), 15).T.astype("F", order="C") / 8
    soundfile.write("a.wav", faded.view("f"), 48_000, "FLOAT")
    faded.tofile("a.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:num_channels": 2, "core:sample_rate": 48_000}
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": about}))
    options = {
        "block": "asa_detector",
        "symbol_rate": 2400,
        "shift": 4800,
        "reference": QPSK[steps],
    }
    both, one = (mlse.decode_capture(f"a.{kind}", "qpsk", channel=k, **options) for k in (None, 1))
    assert both.comparison.symbols > 5000 and both.comparison.ber < one.comparison.ber / 2
    assert decode(f"a.{kind} --block volterra_dfe {LINK.partition('--payload')[0]}") == 1


def test_volterra_on_telephone_audio(capsys):
    link = telephone.telephone_audio(14, 0, count=6000)
    soundfile.write("line.wav", np.r_[np.zeros(3000), link.samples / 20], 24000)
    np.save("points.npy", telephone.QAM16)
    np.save("known.npy", link.indices[:2000])
    arguments = "--block volterra_dfe --constellation points.npy --training known.npy"
    rates = "--symbol-rate 2400 --carrier 1650Hz"
    assert decode(f"line.wav {arguments} {rates} -o all.u8 --keep-unlocked --json") == 3
    everything, [stretch] = np.fromfile("all.u8", "u1"), records(capsys)
    assert_array_equal(everything[2300:6200], link.indices[2000:5900])
    assert stretch["length"] > 5500 and stretch["snr_db"] > 24
    assert decode(f"line.wav {arguments} {rates} -o out.u8 --plot line.png --json") == 0
    in_lock = everything[stretch["first_symbol"] :][: stretch["length"]]
    assert_array_equal(np.fromfile("out.u8", "u1"), in_lock)
    assert records(capsys) == [stretch | {"first_symbol": 0}]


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


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_live_pipe_reports_as_it_goes_and_ends_on_a_signal(number):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "-", *LINK.split(), "-o", "out.u8"], **pipes) as process:
        process.stdin.write(as_cu8(np.r_[bursts()[0], np.tile(bursts()[0][:500], 120)]))
        process.stdin.flush()
        assert all(b"SNR" in process.stdout.readline() for _ in range(3))
        process.send_signal(number)
        assert process.wait(60) == 0
        said = process.stderr.read().decode()
        assert "as cu8" in said and f"{number.name} ended" in said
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
        (lambda: bursts(cfo=0.07)[0], "--max-cfo 0.02", "try --max-cfo"),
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
    assert (folder / "out.u8").read_text() == "earlier"
    if advice.startswith("try"):
        typed = said.partition("- try ")[2].partition(":")[0]
        assert decode(f"odd.cf32 {LINK} {arguments} {typed} -o out.u8") == 0
        assert_array_equal(np.fromfile("out.u8", "u1"), PAYLOAD.ravel())


def test_a_run_that_fails_replaces_nothing(folder):
    def fail(frame):
        raise RuntimeError

    outputs = {"path": "out.u8", "annotations": "a.sigmf-meta", "plot": "a.png"}
    for name in outputs.values():
        (folder / name).write_text("earlier")
    before = set(folder.iterdir())
    with pytest.raises(RuntimeError):
        mlse.decode_capture("capture.cu8", "qpsk", "training.txt", on_frame=fail, **outputs)
    assert set(folder.iterdir()) == before
    bursts(snr_db=-30)[0].tofile("noise.cf32")
    assert mlse.decode_capture("noise.cf32", "qpsk", sps=2, **outputs).unlocked_symbols > 4000
    assert {(folder / name).read_text() for name in outputs.values()} == {"earlier"}
    assert {path.name for path in {*folder.iterdir()} - before} == {"noise.cf32", "a.partial.png"}


def test_ctrl_c_on_a_file_keeps_what_was_decoded_and_the_old_output(folder):
    def interrupt(frame):
        os.kill(os.getpid(), signal.SIGINT)

    (folder / "long.cu8").write_bytes(as_cu8(bursts()[0]) * 30)
    options = {"path": "out.u8", "on_frame": interrupt, "payload_length": 1001, "sps": 2}
    for name in ("out.u8", "out.partial.u8", "out.partial2.u8"):
        with pytest.warns(UserWarning, match=f"is in {name}"), pytest.raises(KeyboardInterrupt):
            mlse.decode_capture("long.cu8", "qpsk", "training.txt", **options)
        kept = np.fromfile(name, "u1")
        assert 3003 <= len(kept) < 30 * 3003
        assert_array_equal(kept, np.resize(PAYLOAD, len(kept)))


def test_sigterm_on_a_file_keeps_what_was_decoded(folder):
    with open("long.cu8", "wb") as stream:
        stream.write(as_cu8(bursts()[0]))
        stream.truncate(1 << 36)
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "long.cu8", *LINK.split(), "-o", "out"], **pipes) as process:
        assert all(process.stdout.readline() for _ in range(3))
        process.terminate()
        assert b"stopped is in out" in process.communicate(timeout=60)[1]
    assert process.returncode == -signal.SIGTERM and not list(folder.glob("*partial*"))
    assert_array_equal(np.fromfile("out", "u1"), PAYLOAD.ravel())


def test_a_full_disk_keeps_what_was_decoded(capsys):
    with room_for(2500):
        assert decode(f"capture.cu8 {LINK} --sps 2 -o out.u8") == 1
    said = capsys.readouterr().err
    assert "stopped is in out.u8" in said and "out.u8: file too large" in said
    assert_array_equal(np.fromfile("out.u8", "u1"), PAYLOAD.ravel()[:2500])


@pytest.mark.parametrize("output", ["indices", "bits", "llr"])
def test_a_damaged_frame_is_left_out_unless_it_is_wanted(capsys, output):
    samples, starts = bursts()[0].copy(), bursts()[1]
    samples[int(starts[1]) + 900 :][:700] = bursts(snr_db=-30)[0][:700]
    samples.tofile("a.cf32")
    command = f"a.cf32 {LINK} --sps 2 --output-format {output} --json"
    assert decode(f"{command} -o all --keep-unlocked") == 3
    assert [frame["locked"] for frame in records(capsys)] == [True, False, True]
    assert decode(f"{command} -o out") == 0
    assert [frame["first_symbol"] for frame in records(capsys)] == [0, 1001, 1001]
    assert_array_equal(
        np.fromfile("out", "u1"), np.fromfile("all", "u1").reshape(3, -1)[::2].ravel()
    )


@pytest.mark.parametrize("size", [30_000, 100_000])
@pytest.mark.parametrize("fault", ["dropout", "cut"])
def test_a_long_frame_keeps_its_part_in_lock(folder, capsys, size, fault):
    payload = np.random.default_rng(0).integers(4, size=size)
    samples, at = np.pad(QPSK[np.r_[TRAINING, payload]], 300), size * 9 // 10
    samples[at : at + 600] = np.random.default_rng(1).normal(size=600)
    np.save("a.npy", samples[:at] if fault == "cut" else samples)
    command = f"a.npy {LINK} --sps 1 --payload-length {size} -o out"
    (folder / "out").write_text("earlier")
    assert decode(command) == 0
    kept, said = np.fromfile("out", "u1"), capsys.readouterr().err
    assert at - 1000 < len(kept) < size
    assert_array_equal(kept, payload[: len(kept)])
    assert f"only {len(kept)} of its {size}" in said and f"{size - len(kept)} symbols out" in said
    assert decode(f"{command} --keep-unlocked") == 3
    everything = np.fromfile("out", "u1")
    assert len(everything) == size
    assert_array_equal(everything[: len(kept)], kept)


def test_a_lone_damaged_frame_is_written_only_if_it_is_wanted(folder, capsys):
    samples = bursts()[0][:3200].copy()
    samples[1500:2000] = 0
    samples.tofile("a.cf32")
    assert decode(f"a.cf32 {LINK} --sps 2 -o out") == 1
    said = capsys.readouterr().err
    assert "1001 symbols out of lock" in said and "too weak" not in said
    assert not os.path.exists("out")
    (folder / "out").write_text("earlier")
    assert decode(f"a.cf32 {LINK} --sps 2 -o out --keep-unlocked") == 3
    assert os.path.getsize("out") == 1001


def test_volterra_measures_each_burst_and_counts_what_it_leaves_out(capsys):
    rng = np.random.default_rng(0)
    burst = np.r_[np.zeros(200), QPSK[TRAINING], QPSK[PAYLOAD[0, :400]]]
    fading.noisy(rng, np.tile(burst, 8), 30).astype("F").tofile("a.cf32")
    link = "--block volterra_dfe --constellation qpsk --training training.txt --sps 1"
    assert decode(f"a.cf32 {link} -o out --json") == 0
    out, err = capsys.readouterr()
    assert_allclose([json.loads(line)["snr_db"] for line in out.splitlines()], [30] * 8, atol=4)
    assert json.loads(err)["omitted_symbols"] == 8 * len(burst) - os.path.getsize("out")
    assert np.fromfile("out", "B").tobytes().count(PAYLOAD[0, 200:393].astype("B").tobytes()) == 8


def test_a_full_device_is_not_said_to_hold_anything(capsys):
    assert decode(f"capture.cu8 {LINK} --sps 2 -o /dev/full") == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "/dev/full: no space" in line


@pytest.mark.parametrize("name", ["own", "own.sigmf-data"])
def test_a_recording_takes_annotations_in_its_own_metadata(folder, name):
    recording = sigmf.fromarray(bursts()[0])
    recording.set_global_field("core:sample_rate", 20_000)
    recording.add_annotation(2000, 10, {"core:label": "the owner's"})
    recording.tofile("own")
    path = folder / "own.sigmf-meta"
    before = json.loads(path.read_text())
    assert decode(f"{path.name} {LINK} --annotations {path.name}") == 1
    assert decode(f"{name} {LINK} -o {path.name}") == 1
    assert json.loads(path.read_text()) == before
    for rate in ("", "--sample-rate 48k"):
        assert decode(f"{name} {LINK} --sps 2 {rate} --annotations {path.name}") == 0
        after = json.loads(path.read_text())
        assert len(after["annotations"]) == 4 and before["annotations"][0] in after["annotations"]
        assert before["global"].items() <= after["global"].items()
        assert after["captures"] == before["captures"]
    sigmf.fromfile(path).validate()


@pytest.mark.parametrize(
    ("block", "sps", "status"),
    [("asa_detector", 1, 0), ("asa_detector", 2, 1), ("asa_detector", 8, 1), ("receiver", 2, 0)],
)
def test_an_assumed_rate_is_said_and_checked(capsys, block, sps, status):
    rng = np.random.default_rng(0)
    symbols = QPSK[rng.integers(4, size=5000)]
    wave = _simulate.Link(sps=sps).send(symbols, rng) if sps > 1 else symbols
    fading.noisy(rng, wave, 30).tofile("a.cf32")
    assert decode(f"a.cf32 --block {block} --constellation qpsk -o out") == status
    assert "assuming --sps" in capsys.readouterr().err and os.path.exists("out") == (not status)


def test_with_json_every_line_is_json(folder, capsysbinary, monkeypatch):
    monkeypatch.setattr("gnuradio.mlse._workbench.progress.importlib", None)  # No bar is tried.
    (folder / "a.bin").write_bytes(as_cu8(bursts()[0]))
    assert decode(f"a.bin {LINK} --json -o -") == 0
    assert decode(f"a.bin {LINK} --json -o - --swap-iq") == decode(f"b.bin {LINK} --json") == 1
    with pytest.raises(SystemExit):
        decode("a.bin --json --sps")
    kinds = [next(iter(json.loads(line))) for line in capsysbinary.readouterr().err.splitlines()]
    assert [k for k in kinds if k != "warning"] == ["frame"] * 3 + ["summary"] + ["error"] * 3


def test_values_as_people_type_them(folder, capsys):
    digits = np.packbits(np.unpackbits(TRAINING.astype("u1")[:, None], axis=1)[:, 6:]).tobytes()
    typed = f"--constellation QPSK --training 0x{digits.hex()} --payload-length 1.001e3"
    (folder / "capture.cu8").rename("g001_433.92M_48k.cu8")
    assert decode(f"g001_433.92M_48k.cu8 {typed} --symbol-rate 24kbaud --rotation -2pi -o a") == 0
    assert_array_equal(np.fromfile("a", "u1"), PAYLOAD.ravel())
    assert "48000 Hz, from its name" in capsys.readouterr().err
    assert [*map(_common.hertz, ("48khz", "48 kSps", "2.4mhz"))] == [48e3, 48e3, 2.4e6]
    assert [*map(_common.radians, ("pi/2", "90deg", "-3*pi/8"))] == [np.pi / 2] * 2 + [
        -0.375 * np.pi
    ]
    assert [len(names.constellation(n)) for n in ("16-QAM", "8-PSK", "QAM-64 Gray")] == [16, 8, 64]
    implied = [
        names.modulation(n)[1] for n in ("O-QPSK", "MSK", "pi/4-QPSK", "3pi/8 8-PSK", "4QAM")
    ]
    turns = [{"rotation": np.pi * share} for share in (1 / 2, 1 / 4, 3 / 8)]
    assert implied == [{"staggered": True}, *turns, {}]
    assert names.preset("STANAG 4285") is mlse.layout.stanag_4285
    for word in ("0X1ACF", "1ACF", "1a:cf", "0x1A 0xCF"):
        assert_array_equal(mlse.read_training(word, "qpsk"), QPSK[[0, 1, 2, 2, 3, 0, 3, 3]])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("format", ["cf32", "f32", "cf64"])
def test_advice_survives_bytes_of_another_type(folder, format):
    np.rint(bursts()[0].view("f") * 32767).astype("i2").tofile("a.bin")
    with mlse.open_capture("a.bin", format=format) as capture:
        found = mlse.decode_capture(capture, "qpsk", "training.txt", sps=2, plot=True)
    assert found.advice and not found.locked_frames


def test_annotating_again_replaces_ours_and_keeps_the_rest(folder):
    (folder / "a_433.92M_240k.cu8").write_bytes(as_cu8(wideband(-61_000)))
    path = folder / "a_433.92M_240k.sigmf-meta"
    command = f"a_433.92M_240k.cu8 {LINK} --symbol-rate 9600 --shift -61k --annotations {path.name}"
    assert decode(command) == 0
    sigmf.fromfile(path).validate()
    edited = json.loads(path.read_text()) | {"lab": {"bench": 3}}
    edited["global"]["core:author"] = "me"
    edited["annotations"][0]["core:comment"] = "odd"
    edited["annotations"].append({"core:sample_start": 99_000, "core:label": "frame"})
    path.write_text(json.dumps(edited))
    assert decode(command) == 0
    again = json.loads(path.read_text())
    assert {**again, "annotations": 0} == {**edited, "annotations": 0}
    assert [a for a in again["annotations"] if a not in edited["annotations"]] == [
        {key: value for key, value in edited["annotations"][0].items() if key != "core:comment"}
    ]
    assert len(again["annotations"]) == 5
    edges = [again["annotations"][1][f"core:freq_{side}_edge"] for side in ("lower", "upper")]
    assert_allclose(edges, 433.92e6 - 61e3 + 9600 * np.array([-0.496, 0.504]), rtol=0, atol=2)


def test_annotations_that_cannot_serve_as_they_are_say_so(folder, capsys):
    (folder / "far").mkdir()
    for _ in range(2):
        assert decode(f"capture.cu8 {LINK} --sps 2 --annotations far/a.sigmf-meta") == 0
        said = capsys.readouterr().err
        assert "opens only in the folder of capture.cu8" in said and "--sample-rate" in said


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
        ("--format cs13", "cs16"),
        ("--channel 1", "--no-iq"),
        ("--annotations other.sigmf-meta", "another recording"),
        ("--annotations bare.sigmf-meta", "another recording"),
        ("--training capture.cu8", "is a capture"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_no_file(folder, capsys, arguments, cause):
    (folder / "link.u8").hardlink_to("capture.cu8")
    (folder / "other.sigmf-meta").write_text('{"global": {"core:datatype": "cu8"}}')
    (folder / "bare.sigmf-data").write_bytes(bytes(8))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert decode(f"capture.cu8 {LINK} {arguments}") == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
