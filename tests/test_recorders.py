"""Recordings as radios' programs really leave them are read whole, and nothing else with them."""

import io
import itertools
import json
import struct
import sys
import tarfile
import warnings
import zlib

import numpy as np
import pmt
import pytest
import sigmf
import soundfile
from gnuradio import mlse
from numpy.testing import assert_allclose, assert_array_equal
from recorders import chunk, wav, write_file_meta
from test_captures import PARTS, RAW, SIGNAL, read, write_sigmf

BYTES = RAW["cs16"].tobytes()
EXACT = (RAW["cs16"] / np.float32(32768)).view(np.complex64)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=["file", "pipe"])
def read_bytes(request, tmp_path, monkeypatch):
    def read_them(content, **options):
        (tmp_path / "a.wav").write_bytes(content)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        return read(tmp_path / "a.wav" if request.param == "file" else "-", **options)

    return read_them


def test_every_data_chunk_and_no_other(read_bytes):
    rng = np.random.default_rng(0)
    for _ in range(25):
        cuts = [0, *sorted(4 * rng.integers(len(EXACT), size=rng.integers(40))), len(BYTES)]
        chunks = []
        for first, end in itertools.pairwise(cuts):
            body = rng.bytes(rng.choice([0, 10, 33, 5000]))
            other = chunk(rng.choice([b"kiwi", b"LIST", b"Xy 1"]), body)
            chunks += [
                chunk(b"data", BYTES[first:end]),
                other + bytes(len(body) % rng.choice([1, 2])),
            ]
        assert_array_equal(read_bytes(wav(*chunks)), EXACT)


@pytest.mark.parametrize(
    "after",
    [chunk(b"id3 ", bytes(1_200_000)), chunk(b"own1", BYTES * 5), b"TAG" + bytes(125)],
    ids=["id3", "unknown", "appended tag"],
)
def test_what_follows_the_samples(read_bytes, after):
    assert_array_equal(read_bytes(wav(chunk(b"data", BYTES)) + after), EXACT)


@pytest.mark.parametrize("size", [4, 20_000, 20_001, len(BYTES) - 4])
@pytest.mark.parametrize("after", [b"", chunk(b"LIST", b"INFO")], ids=["", "LIST"])
def test_a_stale_size(read_bytes, size, after):
    with pytest.warns(UserWarning, match="stale"):
        assert_array_equal(read_bytes(wav(chunk(b"data", BYTES, size), after)), EXACT)


def test_samples_that_spell_a_chunk_and_files_that_were_joined(read_bytes):
    spelt = BYTES[:400] + b"abcd\x10\0\0\0" + BYTES[408:]
    with pytest.warns(UserWarning, match="stale"):
        assert len(read_bytes(wav(chunk(b"data", spelt, 400)))) == len(EXACT)
    assert_array_equal(read_bytes(wav(chunk(b"data", BYTES)) * 2), np.tile(EXACT, 2))


def test_a_telephone_recording_that_was_killed(read_bytes):
    codes = bytes(range(256)) * 9
    expected = soundfile.read(io.BytesIO(wav(chunk(b"data", codes), channels=1, code=7, bits=8)))[0]
    with pytest.warns(UserWarning, match="stale"):
        got = read_bytes(wav(chunk(b"data", codes, 256), channels=1, code=7, bits=8))
    assert_array_equal(got, expected)


def test_tuners_and_sides(read_bytes):
    content = chunk(b"data", BYTES)
    assert_array_equal(read_bytes(wav(content, channels=4)), [EXACT[::2], EXACT[1::2]])
    assert_array_equal(read_bytes(wav(content), iq=False), [EXACT.real, EXACT.imag])
    assert_array_equal(read_bytes(wav(content, block=8)), EXACT)
    assert read_bytes(wav(content, channels=5)).shape == (5, 28_000)


def test_annotations_lead_other_tools_past_the_chunks(tmp_path):
    qpsk = np.random.default_rng(0).choice([-9000, 9000], 8192).astype("<i2").tobytes()
    blocks = [chunk(b"data", qpsk[k : k + 2048]) for k in range(0, len(qpsk), 2048)]
    (tmp_path / "a.wav").write_bytes(wav(chunk(b"kiwi", bytes(10)).join(blocks)))
    mlse.decode_capture(tmp_path / "a.wav", "qpsk", sps=1, annotations=tmp_path / "a.sigmf-meta")
    segments = json.loads((tmp_path / "a.sigmf-meta").read_text())["captures"]
    assert [s["core:header_bytes"] for s in segments] == [44] + [26] * 7
    assert_array_equal(
        read(tmp_path / "a.sigmf-meta").view("f") * 32768, np.frombuffer(qpsk, "<i2")
    )


@pytest.mark.parametrize("container", sorted(soundfile.available_formats().keys() - {"RAW"}))
def test_every_container_of_soundfile(tmp_path, container):
    path = tmp_path / f"a.{container.lower()}"
    soundfile.write(path, PARTS[:8000], 8000, format=container)
    expected, rate = soundfile.read(path, dtype="float32")
    with mlse.open_capture(path) as capture:
        assert capture.sample_rate == rate
        assert_allclose(capture.read(), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("container", "endian"), [("WAV", "BIG"), ("AIFF", "FILE"), ("AU", "FILE")]
)
def test_another_container_that_is_cut_short(tmp_path, container, endian):
    soundfile.write(tmp_path / "a", RAW["cs16"].reshape(-1, 2), 8000, None, endian, container)
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-400])
    with pytest.warns(UserWarning, match="truncated"):
        assert_array_equal(read(tmp_path / "a"), EXACT[:-100])


@pytest.mark.parametrize("start", [b"\xff\xfb\x90\x00", b"\x01\x04\x01\x00"])
def test_bare_samples_are_not_taken_for_audio(tmp_path, start):
    (tmp_path / "a.bin").write_bytes(start + BYTES)
    with pytest.warns(UserWarning, match="as cs16"):
        assert_array_equal(read(tmp_path / "a.bin")[1:], EXACT)


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        ("FLOAT", SIGNAL, SIGNAL),
        ("FLOAT", PARTS, PARTS),
        ("DOUBLE", SIGNAL.astype(complex), SIGNAL),
        ("SHORT", RAW["cs16"].view("V4"), EXACT),
        ("INT", RAW["cs16"].astype("i4") << 16, EXACT.view("f")),
        ("BYTE", RAW["cs8"], RAW["cs8"] / 128),
    ],
)
def test_file_meta_sink(tmp_path, detached, kind, values, expected):
    write_file_meta(tmp_path / "a.cf32", values, kind, detached=detached)
    with mlse.open_capture(tmp_path / "a.cf32") as capture:
        assert (capture.sample_rate, capture.length, capture.breaks) == (48000, len(values), ())
        assert_array_equal(capture.read(), expected)


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_breaks_only_where_time_or_frequency_jumps(tmp_path, detached):
    def at(sample, lost=0):
        seconds = pmt.from_double((sample + lost) / 48000 % 1)
        time = pmt.make_tuple(pmt.from_uint64(1_700_000_000 + (sample + lost) // 48000), seconds)
        return sample, "rx_time", time

    tuned = [(sample, "rx_freq", pmt.from_double(1e8 + sample)) for sample in (0, 60_000)]
    tags = [at(0), tuned[0], (9000, "burst", pmt.PMT_T), at(30_000), at(50_000, 2), tuned[1]]
    write_file_meta(tmp_path / "a.dat", SIGNAL, detached=detached, tags=tags)
    with mlse.open_capture(tmp_path / ("a.dat.hdr" if detached else "a.dat")) as capture:
        assert capture.breaks == (50_000, 60_000)
        assert_array_equal(capture.read(), SIGNAL)


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_that_was_killed(tmp_path, detached):
    write_file_meta(tmp_path / "a.dat", SIGNAL[:14_000], detached=detached)
    with (tmp_path / "a.dat").open("ab") as stream:
        stream.write(SIGNAL[14_000:].tobytes())
    with pytest.warns(UserWarning, match="never closed"):
        assert_array_equal(read(tmp_path / "a.dat"), SIGNAL)


@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel(tmp_path, bits):
    head = struct.pack("<IQQII", 96000, 433_000_000, 0, bits, 0)
    body = RAW["cs16"] if bits == 16 else RAW["cs16"].astype("<i4") << 8
    (tmp_path / "a.sdriq").write_bytes(head + struct.pack("<I", zlib.crc32(head)) + body.tobytes())
    with mlse.open_capture(tmp_path / "a.sdriq") as capture:
        assert capture.sample_rate == 96000
        assert_array_equal(capture.read(), EXACT)


@pytest.mark.parametrize(
    "suffix",
    [
        "s8",
        "u8",
        "c8",
        "cs12",
        "cu12",
        "u16",
        "cu16",
        "complex32u",
        "cs32",
        "c32",
        "cu32",
        "s32",
        "f64",
    ],
)
def test_more_extensions(tmp_path, suffix):
    bits = int("".join(filter(str.isdigit, suffix))) // (1 + suffix.startswith("complex"))
    stored = np.rint((PARTS.astype(float) + ("u" in suffix)) * 2 ** (bits - 1)).astype(int)
    if bits == 12:
        i, q = stored.reshape(-1, 2).T & 0xFFF
        stored = np.c_[i, i >> 8 | q << 4, q >> 4]
    (PARTS.astype(float) if "f" in suffix else stored.astype(f"u{bits // 8}")).tofile(
        tmp_path / f"a.{suffix}"
    )
    assert_allclose(read(tmp_path / f"a.{suffix}"), SIGNAL if "c" in suffix else PARTS, atol=0.006)


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("gqrx_20240101_120000_433920000_1800000_fc.raw", 1.8e6),
        ("g001_433.92M_250k.cf32", 250e3),
        ("g002_868.3M_1024k.cf32", 1024e3),
        ("RTL-SDR-20240101_120000-433_92MHz-2_048MSps-1MHz.complex", 2.048e6),
        ("pass_3_2.4Msps.cf32", 2.4e6),
        ("qpsk_4sps.cf32", None),
        ("track_433.92M.cf32", None),
    ],
)
def test_a_rate_in_the_name(tmp_path, name, rate):
    SIGNAL.tofile(tmp_path / name)
    with mlse.open_capture(tmp_path / name) as capture:
        assert (capture.sample_rate, capture.length) == (rate, len(SIGNAL))


@pytest.mark.parametrize("steps", [128, 2048, 32768])
@pytest.mark.parametrize("silence", [0, 9000])
def test_floats_from_a_converter(tmp_path, steps, silence):
    samples = np.pad(np.round(SIGNAL * steps) / steps, (silence, 0))
    samples.tofile(tmp_path / "a.raw")
    with pytest.warns(UserWarning, match="as cf32"):
        assert_array_equal(read(tmp_path / "a.raw"), samples)


def describe(folder, captures, name="a", **about):
    about = {"datatype": "cf32_le", "sample_rate": 48000, **about}
    content = {
        "global": {f"core:{key}": value for key, value in about.items()},
        "captures": [{f"core:{key}": value for key, value in c.items()} for c in captures],
    }
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(content))
    return folder / f"{name}.sigmf-meta"


def test_sigmf_beside_its_dataset_with_a_late_header(tmp_path):
    (tmp_path / "a.bin").write_bytes(SIGNAL[:500].tobytes() + b"head" + SIGNAL[500:].tobytes())
    segments = [{"sample_start": 500, "header_bytes": 4}]
    for path in (describe(tmp_path, segments, dataset="a.bin", metadata_only=True), "a.bin"):
        with mlse.open_capture(tmp_path / path) as capture:
            assert capture.sample_rate == 48000
            assert_array_equal(capture.read(), SIGNAL)


@pytest.mark.parametrize(
    ("stamp", "breaks"),
    [
        ("00:00.500Z", ()),
        ("00:00.501Z", ()),
        ("00:01Z", ()),
        ("00:00.541667Z", (24000,)),
        ("00:00.500300000Z", (24000,)),
        ("05:00Z", (24000,)),
        ("30:00.500+0030", ()),
    ],
)
def test_sigmf_breaks_in_time(tmp_path, stamp, breaks):
    SIGNAL.tofile(tmp_path / "a.sigmf-data")
    times = {0: "00:00Z", 24000: stamp}
    segments = [{"sample_start": k, "datetime": f"2024-05-03T12:{t}"} for k, t in times.items()]
    with mlse.open_capture(describe(tmp_path, segments)) as capture:
        assert capture.breaks == breaks
    with pytest.warns(UserWarning, match="no core:sample_rate"):
        read(describe(tmp_path, segments, sample_rate=None))


def test_sigmf_that_needs_an_extension_or_has_two_real_channels(tmp_path):
    SIGNAL.tofile(tmp_path / "a.sigmf-data")
    needed = [{"name": "packed", "version": "1.0.0", "optional": False}]
    path = describe(tmp_path, [], datatype="rf32_le", num_channels=2, extensions=needed)
    with pytest.warns(UserWarning, match="needs the extension 'packed'"):
        assert_array_equal(read(path, iq=True), SIGNAL)


def test_sigmf_recordings_of_one_name(tmp_path):
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for day, sign in (("monday", 1), ("tuesday", -1)):
            (tmp_path / day).mkdir()
            write_sigmf(tmp_path / day / "rec", data=sign * PARTS)
            archive.add(tmp_path / day, f"./{day}")
    for recording in (None, "rec"):
        with pytest.raises(ValueError, match="monday/rec, tuesday/rec"):
            read(tmp_path / "all.sigmf", recording=recording)
    assert_array_equal(read(tmp_path / "all.sigmf", recording="monday/rec"), SIGNAL)


@pytest.mark.parametrize("name", ["array.sigmf-collection", "array.sigmf.gz"])
def test_a_sigmf_collection(tmp_path, name):
    write_sigmf(tmp_path / "west")
    write_sigmf(tmp_path / "east", "ci16_le", RAW["cs16"], captures=[{}, {"frequency": 1e8}])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        streams = ["west.sigmf-meta", "east.sigmf-meta"]
        sigmf.SigMFCollection(streams, base_path=tmp_path).tofile(tmp_path / "array")
    with tarfile.open(tmp_path / "array.sigmf.gz", "w:gz", compresslevel=1) as archive:
        for path in tmp_path.glob("*.sigmf-*"):
            archive.add(path, path.name if path.stem == "array" else f"{path.stem}/{path.name}")
    with mlse.open_capture(tmp_path / name) as capture:
        assert (capture.channels, capture.breaks) == (2, (20_000,))
        assert_array_equal(capture.read(), [SIGNAL, EXACT])
    assert_array_equal(read(tmp_path / name, recording="east"), EXACT)
