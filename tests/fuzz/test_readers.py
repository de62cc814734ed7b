"""Any damaged file either reads or raises a clear error, with no hang and in bounded memory."""

import contextlib
import gzip
import io
import lzma
import math
import re
import tarfile
import zipfile

import numpy as np
import pytest
import soundfile
from gnuradio import mlse
from gnuradio.mlse._workbench.files.annotations import AnnotationWriter, Band, metadata_for
from guard import SEED, TRIALS, guarded
from links import POINTS, gaussian
from mutations import mutated
from recorders import chunk, wav, write_file_meta
from stored import SWEEP, VERSION_1, deliver, packets

SIGNAL = (0.2 * gaussian(np.random.default_rng(0), 300)).astype(np.complex64)
PAIRS = SIGNAL.view(np.float32).reshape(-1, 2)
METADATA = b"""{"global": {"core:datatype": "cf32_le", "core:sample_rate": 48000,
"core:num_channels": 1, "core:offset": 0, "core:trailing_bytes": 8, "core:sha512": "00",
"core:dataset": "a.sigmf-data", "core:extensions": []},
"captures": [{"core:sample_start": 0, "core:header_bytes": 8, "core:frequency": 1e8},
{"core:sample_start": 100, "core:global_index": 150}],
"annotations": [{"core:sample_start": 5, "core:sample_count": 20}]}"""
MEMBERS = {"a/a.sigmf-meta": METADATA, "a/a.sigmf-data": SIGNAL.tobytes()}

TAPS = [
    b"# Proakis B\n0.407\n0.815\n0.407\n",
    b"n;real;imag\r\n0;1,0;0,0\r\n1;-0,36;0,015\r\n2;0,5;-0,25\r\n",
    b"h = np.array([1.  +0.j  , -0.36+0.015j,\n 0.5 -0.25j], dtype=complex64)",
    b"h =\n 1.0e-03 *\n Columns 1 through 2\n 1.0 + 0.0i -0.36 + 0.015i\n Column 3\n 0.5 - 0.2i\n",
    b'{"fs": 48000, "taps": [0.407, 0.815, 0.407]}',
    b"restype,fir\nfs,32000.0\ntaps,0.407,0.815,0.407\n",
    b"[[1, 0], [-0.36, 0.015], [0.5, -0.25]]",
    "real\timag\n1\t0\n\u22120.36\t0.015\n".encode("utf-16"),
]
TRAINING = [b"0 1 2 3 3 1\n2 0 1 1 3 2\n", b"0x1A, 0xCF, 0xFC", b"0b01101100", b"1+1j,-1+1j,1-1j"]


def written(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def audio(container, *subtypes):
    return [written(soundfile.write, PAIRS, 8000, kind, format=container) for kind in subtypes]


def write_tar(stream):
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in MEMBERS.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def write_zip(stream, method):
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in MEMBERS.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)


def read_taps(path):
    taps = mlse.read_taps(path)
    assert len(taps) and np.isfinite(taps).all()


def read_training(path):
    formats = ("auto", "auto", "auto", "symbols", "indices", "bits", "hex")
    format = formats[sum(path.read_bytes()) % len(formats)]
    symbols = mlse.read_training(path, POINTS["qpsk"], format=format)
    assert len(symbols) and np.isfinite(symbols).all()


def read_capture(path):
    with mlse.open_capture(path) as capture:
        assert capture.sample_rate is None or 0 < float(capture.sample_rate) < math.inf
        assert capture.length is None or capture.length >= 0
        assert capture.read().size <= 2 * path.stat().st_size + PAIRS.size + 70_000
        metadata = metadata_for(capture, path.with_name("new.sigmf-meta"), capture.sample_rate)
        marks = AnnotationWriter(io.StringIO(), metadata, capture.name, "frame", Band(0, 1, 1))
        marks.add(7, 10)
        marks.finish()


def read_weights(path):
    weights = mlse.VolterraWeights.load(path)
    with contextlib.suppress(ValueError):  # The block has checks of its own, and knows no file.
        block = mlse.volterra_dfe(POINTS["qpsk"], None, weights=weights, output="equalized")
        assert np.isfinite(block.equalize(SIGNAL)).all()


def read_journal(path):
    [point] = mlse.sweep_ber(**SWEEP, journal=path).points
    assert 0 <= point.ber_low <= point.ber <= point.ber_high <= 1


def journal(folder):
    mlse.sweep_ber(**SWEEP, journal=folder / "whole")
    return [(folder / "whole").read_bytes()]


def file_meta(folder):
    write_file_meta(folder / "whole", SIGNAL, segment=20)
    return [(folder / "whole").read_bytes()]


def collection(folder):
    (folder / "a.sigmf-meta").write_bytes(METADATA)
    return [b'{"collection": {"core:streams": [{"name": "a", "hash": ""}]}}']


ARRAYS = [SIGNAL, PAIRS, np.ascontiguousarray(PAIRS.T), (99 * PAIRS).astype(">i2"), [SIGNAL] * 3]
METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
KINDS = {
    "taps.txt": (read_taps, TAPS),
    "taps.npy": (read_taps, [written(np.save, array[:3]) for array in (SIGNAL, PAIRS)]),
    "taps.npz": (read_taps, [written(np.savez_compressed, h=SIGNAL[:3], fs=2)]),
    "training.txt": (read_training, TRAINING),
    "a.cf32": (read_capture, [SIGNAL.tobytes()]),
    "a.dat": (read_capture, [(128 + 128 * PAIRS).astype("u1").tobytes() * 3]),
    "a.wav": (read_capture, audio("WAV", "PCM_16", "ULAW") + audio("WAVEX", "PCM_24")),
    "long.wav": (read_capture, audio("RF64", "FLOAT")),
    "kiwi.wav": (read_capture, [wav(*[chunk(b"kiwi", bytes(10)), chunk(b"data", PAIRS)] * 3)]),
    "meta.dat": (read_capture, file_meta),
    "a.sigmf-collection": (read_capture, collection),
    "a.flac": (read_capture, audio("FLAC", "PCM_16")),
    "a.npy": (read_capture, [written(np.save, array) for array in ARRAYS]),
    "a.npz": (read_capture, [written(np.savez_compressed, rx=SIGNAL, fs=2.0, sps=2)]),
    "a.csv": (
        read_capture,
        [b"Time (us),I,Q\n0,1,2\n1,-3,.5\n2,1e-2,0\n3,4,5\n", b"dt;0,5\n1+2j\n3-1j\n"],
    ),
    "a.sigmf-meta": (read_capture, [METADATA]),
    "a.sigmf": (read_capture, [written(write_tar)]),
    "a.sigmf.gz": (read_capture, [gzip.compress(written(write_tar), mtime=0)]),
    "a.sigmf.xz": (read_capture, [lzma.compress(written(write_tar))]),
    "a.sigmf.zip": (read_capture, [written(write_zip, method) for method in METHODS]),
    "weights.json": (read_weights, [(VERSION_1 / "weights.json").read_bytes()]),
    "layout.json": (mlse.layout.load, [(VERSION_1 / "layout.json").read_bytes()]),
    "ber.journal": (read_journal, journal),
}


@pytest.mark.parametrize("name", KINDS)
def test_a_damaged_file_reads_or_is_refused(tmp_path, name):
    """After a failure, the file that caused it is in `tmp_path`."""
    read, wholes = KINDS[name]
    wholes = wholes(tmp_path) if callable(wholes) else wholes
    (tmp_path / "a.sigmf-data").write_bytes(SIGNAL.tobytes())
    path, refused = tmp_path / name, 0
    for trial in range(TRIALS):
        path.write_bytes(mutated(wholes[trial % len(wholes)], f"{SEED} {name} {trial}"))
        with guarded():
            try:
                read(path)
            except (ValueError, OSError) as error:
                message = str(error)
                assert str(tmp_path) in message and "\n" not in message and len(message) < 400
                refused += 1
    assert 0 < refused < TRIALS


def test_damaged_packets_never_give_a_wrong_file(tmp_path):
    sent, whole = packets(), (VERSION_1 / "packets.txt").read_bytes()
    for trial in range(TRIALS):
        damaged = [mutated(packet, f"{SEED} {trial}") for packet in sent[: trial % 3 + 1]]
        damaged = [packet[:256].ljust(256) for packet in damaged]  # A frame's length is fixed.
        with guarded():
            assert deliver(damaged + sent * 3, tmp_path / "file") == whole


def set_weights(text):
    """A C++ program's weights go straight to the kernel's own parser, as these do."""
    stream = mlse.volterra_dfe(POINTS["qpsk"], SIGNAL[:40], output="equalized").stream()
    stream.set("weights", text)
    assert np.isfinite(np.r_[stream.push(SIGNAL), stream.finish()]).all()


def test_damaged_weights_in_the_kernel():
    whole = mlse.VolterraWeights(("x[0]", "d[1]", "x[0] x[1] x*[-1]"), [1, 0.1j, 0.01])._text()
    refused = 0
    for trial in range(TRIALS):
        text = mutated(whole.encode(), f"{SEED} {trial}").decode(errors="replace")
        with guarded():
            try:
                set_weights(text)
            except ValueError as error:
                assert re.search("weights|term", str(error)) and len(str(error)) < 400
                refused += 1
    assert 0 < refused < TRIALS


@pytest.mark.parametrize(
    "filling",
    [
        '"a":' + "[" * 10**6 + "]" * 10**6,
        ",".join(f'"{key}":0' for key in range(300_000)),
        '"a":[' + "{}," * 10**6 + "0]",
    ],
    ids=["deep", "wide", "long"],
)
def test_huge_weights_in_the_kernel_are_refused(filling):
    with guarded(), pytest.raises(ValueError, match="weights"):
        set_weights(f'{{{filling}, "format": "gr-mlse volterra weights", "version": 1}}')
