"""Every writer keeps the old file's mode, refuses a read-only one, and fails without loss."""

import contextlib
import os
import resource

import pytest
from gnuradio import mlse
from gnuradio.mlse._files import whole_file
from stored import SWEEP, VERSION_1

CAPTURE = VERSION_1 / "frames.sigmf-meta"
WRITERS = {
    "weights.json": lambda path: mlse.VolterraWeights.load(VERSION_1 / "weights.json").save(path),
    "ber.csv": lambda path: mlse.sweep_ber(**SWEEP).write_csv(path),
    "channel.svg": lambda path: mlse.analyze_channel("bpsk", [1, 0.5]).plot(path),
    "data.u8": lambda path: mlse.decode_capture(CAPTURE, "qpsk", sps=1, path=path),
}
each_writer = pytest.mark.parametrize("name", WRITERS)


@contextlib.contextmanager
def room_for(size):
    """Past this size a write fails, as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@each_writer
def test_a_writer_spares_the_old_file(tmp_path, name):
    path = tmp_path / name
    path.write_text("old")
    path.chmod(0o444)
    with pytest.raises(ValueError, match="read-only"):
        WRITERS[name](path)
    path.chmod(0o640)
    with pytest.raises(OSError, match=f"too large.*{name}"), room_for(20):
        WRITERS[name](path)
    assert path.read_text() == "old"
    WRITERS[name](path)
    assert path.stat().st_size > 20 and path.stat().st_mode & 0o777 == 0o640
    assert not list(tmp_path.glob("*.partial"))


def test_a_private_file_is_private_while_it_is_replaced(tmp_path):
    (tmp_path / "secret").touch(0o600)
    with whole_file(tmp_path / "secret"):
        assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o600] * 2


def test_links_long_names_and_descriptors(tmp_path):
    target = tmp_path / ("n" * 255)
    (tmp_path / "link").symlink_to(target)
    with whole_file(tmp_path / "link") as stream:
        stream.write(b"one")
    with target.open("ab") as held, whole_file(f"/dev/fd/{held.fileno()}") as stream:
        stream.write(b"two")
    assert target.read_text() == "onetwo" and os.path.islink(tmp_path / "link")
