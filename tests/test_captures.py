"""Reading captures, checked against files that soundfile, NumPy and the sigmf package write."""

import io
import json
import struct
import sys
import tarfile

import numpy as np
import pytest
import sigmf
import soundfile
from gnuradio import mlse
from links import gaussian
from numpy.testing import assert_allclose, assert_array_equal

SIGNAL = (0.15 * gaussian(np.random.default_rng(0), 70_000)).astype(np.complex64)
PARTS = SIGNAL.view(np.float32)
RAW = {
    "cf32": PARTS,
    "cu8": np.rint(PARTS * 128 + 128).astype("u1"),
    "cs8": np.rint(PARTS * 128).astype("i1"),
    "cs16": np.rint(PARTS * 32768).astype("<i2"),
}
DATATYPES = [
    kind + part + order
    for kind in "cr"
    for part in ("f32", "f64", "i32", "i16", "u32", "u16", "i8", "u8")
    for order in ([""] if part[1:] == "8" else ["_le", "_be"])
]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(path, **options):
    with mlse.open_capture(path, **options) as capture:
        return capture.read()


def write_sigmf(stem, datatype="cf32_le", data=PARTS, captures=({},), **about):
    """Write a recording with the official package."""
    data.tofile(f"{stem}.sigmf-data")
    about = {"datatype": datatype, "sample_rate": 48000, **about}
    recording = sigmf.SigMFFile(
        data_file=f"{stem}.sigmf-data", global_info={f"core:{k}": v for k, v in about.items()}
    )
    for index, capture in enumerate(captures):
        recording.add_capture(20_000 * index, {f"core:{k}": v for k, v in capture.items()})
    recording.tofile(f"{stem}.sigmf-meta")
    return recording


@pytest.mark.parametrize(
    "name", ["a.cf32", "a.CFILE", "a.cu8", "a.CU8", "a.cs8", "a.Cs16", "a.sc16"]
)
def test_bare_samples(tmp_path, name):
    kind = {"cfile": "cf32", "sc16": "cs16"}.get(name[2:].lower(), name[2:].lower())
    RAW[kind].tofile(tmp_path / name)
    assert_allclose(read(tmp_path / name), SIGNAL, atol=0.006)


@pytest.mark.parametrize("kind", RAW)
def test_the_content_tells_the_type(tmp_path, kind):
    RAW[kind].tofile(tmp_path / "a.bin")
    with pytest.warns(UserWarning, match=f"as {kind}"):
        assert_allclose(read(tmp_path / "a.bin"), SIGNAL, atol=0.006)
    for wrong in RAW.keys() - {kind}:
        RAW[kind].tofile(tmp_path / f"a.{wrong}")
        with pytest.raises(ValueError, match=f"looks like {kind}, not {wrong}"):
            read(tmp_path / f"a.{wrong}")
        with pytest.warns(UserWarning, match=f"looks like {kind}"):
            read(tmp_path / f"a.{wrong}", format=wrong)


@pytest.mark.parametrize("level", [0.004, 0.02, 0.1, 0.4, 0.7, 2])
@pytest.mark.parametrize("shape", ["noise", "tone", "qpsk"])
def test_no_true_type_is_refused(tmp_path, level, shape):
    tone, square = np.exp(0.1j * np.arange(20_000)), np.sign(PARTS)
    parts = {"noise": PARTS / 0.15, "tone": tone.view(float), "qpsk": square * 0.707}[shape]
    parts = np.clip(parts * level + 0.003, -1, 127 / 128)
    for kind, dtype, scale, middle in (
        ("cu8", "u1", 128, 128),
        ("cs8", "i1", 128, 0),
        ("cs16", "i2", 32768, 0),
        ("cs16", "i2", 2048, 0),
        ("cf32", "f4", 1e-3, 0),
        ("cf32", "f4", 3e4, 0),
    ):
        (parts * scale + middle).astype(dtype).tofile(tmp_path / f"a.{kind}")
        assert len(read(tmp_path / f"a.{kind}")) == len(parts) // 2


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]
)
@pytest.mark.parametrize("channels", [1, 2])
def test_wav(tmp_path, container, subtype, channels):
    path = tmp_path / "a.WAV"
    soundfile.write(path, PARTS.reshape(-1, channels), 48000, subtype, format=container)
    with mlse.open_capture(path) as capture:
        assert (capture.sample_rate, capture.length) == (48000, len(PARTS) // channels)
        assert capture.is_complex == (channels == 2)
        assert_allclose(capture.read().view("f"), soundfile.read(path)[0].ravel(), atol=1e-7)


def sdr_wav(size):
    """As SDR# and HDSDR write it, with an auxi chunk; here of odd length."""
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 2048000, 8192000, 4, 16)
    head = b"RIFF\0\0\0\0WAVE" + layout + struct.pack("<4sI", b"auxi", 163) + bytes(164)
    return head + struct.pack("<4sI", b"data", size) + RAW["cs16"].tobytes()


def test_wav_with_extra_chunks_or_no_size(tmp_path):
    path = tmp_path / "a.wav"
    path.write_bytes(sdr_wav(4 * len(SIGNAL)) + b"LIST\4\0\0\0INFO")
    assert_allclose(read(path), SIGNAL, atol=1e-4)
    for size in (0, 0xFFFFFFFF):
        path.write_bytes(sdr_wav(size))
        with pytest.warns(UserWarning, match="never closed"):
            assert_allclose(read(path), SIGNAL, atol=1e-4)


def test_flac(tmp_path):
    soundfile.write(tmp_path / "a.flac", PARTS, 48000)
    assert_allclose(read(tmp_path / "a.flac"), PARTS, atol=1e-4)


@pytest.mark.parametrize(
    ("saved", "expected"),
    [
        (SIGNAL.astype(">c16"), SIGNAL),
        (PARTS.astype(float), PARTS),
        (SIGNAL[None], SIGNAL),
        (PARTS.reshape(-1, 2), SIGNAL),
        (np.array([SIGNAL.real, SIGNAL.imag]), SIGNAL),
        (np.array([SIGNAL, -SIGNAL]), [SIGNAL, -SIGNAL]),
        (np.asfortranarray([SIGNAL, -SIGNAL]), [SIGNAL, -SIGNAL]),
    ],
)
def test_npy(tmp_path, saved, expected):
    np.save(tmp_path / "a.npy", saved)
    assert_array_equal(read(tmp_path / "a.npy"), expected)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_sigmf_type(tmp_path, datatype):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    dtype = f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}"
    parts = PARTS[:2000].astype(float)
    stored = parts if kind == "f" else np.rint((parts + (kind == "u")) * 2 ** (bits - 1))
    write_sigmf(tmp_path / "a", datatype, stored.astype(dtype))
    samples = read(tmp_path / "a.sigmf-meta")
    assert_allclose(samples.view("f"), parts, atol=0.004)
    assert_allclose(samples, sigmf.fromfile(str(tmp_path / "a")).read_samples(), atol=1e-6)


@pytest.mark.parametrize(
    "name", ["a", "a.sigmf-data", "b.sigmf", "b.sigmf.gz", "b.sigmf.xz", "b.sigmf.zip"]
)
def test_sigmf_names_and_archives(tmp_path, name):
    recording = write_sigmf(tmp_path / "a")
    if name.startswith("b"):
        recording.tofile(tmp_path / name)
    with mlse.open_capture(tmp_path / name) as capture:
        assert capture.sample_rate == 48000
        assert_array_equal(capture.read(), SIGNAL)


def test_sigmf_archive_of_several_recordings(tmp_path):
    write_sigmf(tmp_path / "one")
    write_sigmf(tmp_path / "two", data=-PARTS)
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for path in tmp_path.glob("*.sigmf-*"):
            archive.add(path, f"{path.stem}/{path.name}")
    with pytest.raises(ValueError, match="--recording"):
        read(tmp_path / "all.sigmf")
    assert_array_equal(read(tmp_path / "all.sigmf", recording="two"), -SIGNAL)


def test_sigmf_captures_and_channels(tmp_path):
    tuned = [{"frequency": 1e8}, {"frequency": 1e8}, {"frequency": 2e8}, {"global_index": 99_000}]
    write_sigmf(tmp_path / "a", captures=tuned)
    with mlse.open_capture(tmp_path / "a") as capture:
        assert capture.breaks == (40_000, 60_000)
        assert_array_equal(capture.read(), SIGNAL)
    write_sigmf(tmp_path / "b", num_channels=2)
    assert_array_equal(read(tmp_path / "b"), sigmf.fromfile(str(tmp_path / "b")).read_samples().T)


def test_sigmf_around_a_foreign_file(tmp_path):
    halves = [bytes(4), SIGNAL[:500].tobytes(), bytes(12), SIGNAL[500:].tobytes(), bytes(6)]
    (tmp_path / "log.dat").write_bytes(b"".join(halves))
    about = {"core:datatype": "cf32_le", "core:dataset": "log.dat", "core:trailing_bytes": 6}
    captures = [{"core:sample_start": s, "core:header_bytes": h} for s, h in ((0, 4), (500, 12))]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    assert_array_equal(read(tmp_path / "a.sigmf-meta"), SIGNAL)


@pytest.fixture
def small_files(tmp_path):
    PARTS[:4000].tofile(tmp_path / "a.cf32")
    soundfile.write(tmp_path / "a.wav", PARTS[:4000].reshape(-1, 2), 8000, "FLOAT", format="RF64")
    np.save(tmp_path / "a.npy", SIGNAL[:2000])
    write_sigmf(tmp_path / "a", data=PARTS[:4000]).tofile(tmp_path / "b.sigmf")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "lost"), [("a.cf32", 3), ("a.wav", 80), ("a.npy", 80), ("a.sigmf-data", 80)]
)
def test_a_truncated_capture_warns_and_keeps_the_rest(small_files, name, lost):
    path = small_files / name
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.warns(UserWarning, match="truncated"):
        assert_array_equal(read(path), SIGNAL[: 2000 + -lost // 8])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.cf32", b"", "empty"),
        ("a.cf32", b"0.1,0.2\n" * 99, "is text"),
        ("a.cu8", b"\x1f\x8b\x08" + bytes(99), "gzip"),
        ("a.wav", PARTS.tobytes(), "does not start as a .wav"),
        ("a.wav", sdr_wav(8)[:30], "truncated"),
        ("a.dat", bytes(range(256)) * 9, "give --format"),
        ("a.sigmf", bytes(range(256)), "not a SigMF archive"),
        ("a.sigmf-data", bytes(8), "a.sigmf-meta is missing"),
        ("a.sigmf-meta", b'{"global": {', "not JSON"),
        ("a.sigmf-meta", b'{"global": {"core:dataset": "\\u0000"}}', "core:dataset.* is missing"),
        ("a.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{", "damaged or truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistyped_capture_names_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / name)


def test_wav_through_a_pipe(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(sdr_wav(0xFFFFFFFF))))
    assert_allclose(read("-"), SIGNAL, atol=1e-4)
