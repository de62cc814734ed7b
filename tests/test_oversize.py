"""Input far past a limit is refused with that limit, before it takes much memory."""

import tracemalloc

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._cli import main

DECODE = "decode many.npy --sps 2 --constellation"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("oversize")
    for name in ("huge", "huge.sigmf-meta", "huge.sigmf-collection"):
        with open(path / name, "wb") as stream:
            stream.truncate(3 << 30)
    np.save(path / "many.npy", np.exp(1j * np.arange(200_000)))
    (path / "blank.txt").write_text("\n" * 60_000_000)
    (path / "commas.txt").write_text("," * 20_000_000)
    (path / "million.txt").write_text("0.5\n" * 1_000_000)
    (path / "objects.sigmf-meta").write_text("[" + "{}," * 9_000_000)
    return path


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{DECODE} qpsk --block volterra_dfe --set weights=huge", "over 4 MiB"),
        (f"{DECODE} qpsk --training huge", "over 64 MiB"),
        (f"{DECODE} many.npy --training many.npy", "at most 256"),
        (f"{DECODE} qpsk --set memory={'-' * 100_000}1", "too long or too deep"),
        ("decode huge.sigmf-meta --constellation qpsk", "64 MiB"),
        ("decode huge.sigmf-collection --constellation qpsk", "64 MiB"),
        ("decode objects.sigmf-meta --constellation qpsk", "524288 objects"),
        ("ber --detector dfe --journal huge", "not a journal"),
        ("ber --constellation many.npy", "at most 256"),
        ("ber --channel many.npy", "at most 512"),
        ("ber --detector receiver --payload-length 1e7", "262144"),
        (f"ber --detector viterbi:memory={'1+' * 50_000}1", "too long or too deep"),
        (f"{DECODE} qpsk --training commas.txt", "far too long"),
        ("analyze --taps blank.txt", "lines"),
        ("analyze --taps million.txt", "holds over"),
    ],
    ids=lambda value: value[:70],
)
def test_a_command_refuses(folder, monkeypatch, capsys, command, cause):
    monkeypatch.chdir(folder)
    tracemalloc.start()
    status = main(command.split())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    [line] = capsys.readouterr().err.splitlines()
    assert status == 1 and cause in line and len(line) < 300 and peak < 200e6


def test_a_function_refuses():
    with pytest.raises(ValueError, match="at most 1000 values"):
        mlse.sweep_ber("flat", "dfe", np.linspace(0, 9, 100_000))
    with pytest.raises(ValueError, match="at most 512 taps"):
        mlse.sweep_ber([np.ones(200_000)], "dfe", 5)
    with pytest.raises(ValueError, match="a block takes 1024"):
        mlse.volterra_terms("xxx*", forward=range(-128, 129))
