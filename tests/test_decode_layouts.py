"""`decode --layout`: what is written, in which order, and what is said to be missing."""

import dataclasses
import io
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._cli import main
from gnuradio.mlse._workbench.decoding.messages import MessageRun

PACKET = mlse.layout.packet()
#: Two files of five packets.
A, B = ([np.random.default_rng([seed, k]).bytes(40) for k in range(5)] for seed in (1, 2))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def of(file, *numbers):
    return [(file[k], {"number": k, "more": int(k < len(file) - 1)}) for k in numbers]


def record(messages, layout=PACKET, spoil=(), gap=100):
    """Write a capture in which the frames at the places `spoil` keep only their headers."""
    rng, block = np.random.default_rng(0), mlse.transmitter(layout)
    bursts = [block.modulate([message], gap) for message in messages]
    for k in spoil:
        end = len(bursts[k]) - 2 * gap
        bursts[k][end - 500 : end - 100] = rng.permutation(bursts[k][end - 500 : end - 100])
    samples = np.concatenate(bursts)
    samples += 0.02 * rng.normal(size=2 * len(samples)).view(complex)
    samples.tofile("s.cf32")
    return samples


def decode(options="", layout="packet"):
    return main(f"decode s.cf32 --layout {layout} --sps 2 -o g.bin {options}".split())


def written(name="g.bin"):
    return Path(name).read_bytes()


@pytest.mark.parametrize(
    "order", [(3, 0, 4, 2, 1), (4, 3, 2, 1, 0), (0, 0, 1, 3, 4, 0, 1, 2, 3), (0, 1, 2, 3, 4) * 2]
)
def test_packets_are_sorted_and_repeats_dropped(order):
    record(of(A, *order))
    assert decode() == 0 and written() == b"".join(A)


@pytest.mark.parametrize(
    ("came", "said"),
    [
        ((2, 3, 4), "missing packets (2): 0 to 1"),
        ((0, 2, 4), "missing packets (2): 1, 3"),
        ((4,), "missing packets (4): 0 to 3"),
        ((0, 1, 2), "all packets after 2"),
    ],
)
def test_holes_are_named_and_replace_nothing(came, said, capsys):
    record(of(A, *came))
    Path("g.bin").write_bytes(b"older")
    assert decode() == 4 and said in capsys.readouterr().err
    assert written() == b"older" and written("g.partial.bin") == b"".join(A[k] for k in came)


def test_a_failed_packet_is_left_out_unless_it_comes_again_or_is_asked_for(capsys):
    record(of(A, 0, 1, 2, 3, 4), spoil=[1])
    assert decode("--json") == 4 and written() == b"".join([A[0], *A[2:]])
    out, err = capsys.readouterr()
    assert [json.loads(line)["valid"] for line in out.splitlines()] == [True, False, *[True] * 3]
    assert [json.loads(line) for line in err.splitlines()][-1]["missing"] == [[1, 1]]
    assert decode("--keep-unlocked") == 3 and len(written()) == 200 and written()[40:80] != A[1]
    assert "CHECK FAILED" in capsys.readouterr().out
    record(of(A, 0, 1, 2, 3, 4, 1), spoil=[1])
    assert decode() == 0 and written() == b"".join(A)


def test_a_second_file_does_not_fill_the_holes_of_the_first(capsys):
    record(of(A, 1, 2, 3, 4) + of(B, 0, 1, 2, 3, 4))
    assert decode() == 4 and written() == b"".join(A[1:])
    assert "2 different transfers" in capsys.readouterr().err
    assert decode("--transfer 2") == 0 and written() == b"".join(B)
    assert decode("--transfer 3") == 1 and written() == b"".join(B)


def test_packets_past_a_files_end_are_another_transfer():
    record(of(A[:2], 0, 1) + of(B, 2, 3, 4))
    assert decode() == 4 and written() == b"".join(A[:2])
    assert decode("--transfer 1") == 0


def test_single_messages_are_joined_and_a_failed_last_one_is_missing(capsys):
    messages = [(data, {"number": k}) for k, data in enumerate(A)]
    record(messages)
    assert decode() == 0 and written() == b"".join(A) and "joined" in capsys.readouterr().err
    record(messages, spoil=[4])
    assert decode() == 4 and "missing packets (1): 4" in capsys.readouterr().err


def test_a_dropout_in_a_message_with_no_check_is_a_fault(capsys):
    layout = mlse.layout.mil_std_188_110a()
    samples = record([np.random.default_rng(4).bytes(2000)], layout)
    samples[15_000:19_000] = np.random.default_rng(5).normal(0, 0.02, 4000)
    samples.tofile("s.cf32")
    assert decode(layout="mil-std-188-110a") == 4
    assert "likely to be wrong: 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("counts", "spoil", "fault"),
    [
        ((0, 1, 2), (), None),
        ((0, 2, 3), (), "missing packets (1): 1"),
        ((0, 1, 2), (2,), "failed after the last good one"),
        ((0, 1, 0), (), "joins 2 transfers"),
    ],
)
def test_another_layouts_counter_is_used(counts, spoil, fault):
    layout = mlse.layout.gnuradio_packet()
    record([(A[k], {"counter": count}) for k, count in enumerate(counts)], layout, spoil)
    found = mlse.decode_capture("s.cf32", layout=layout, sps=2)
    assert found.data.tobytes() == b"".join(A[: 3 - len(spoil)])
    assert [fault in text for text in found.faults] == ([True] if fault else [])


@pytest.mark.parametrize("layout", ["packet", "stanag-4539"])
def test_ctrl_c_keeps_what_was_decoded(layout, monkeypatch):
    sent = np.random.default_rng(3).bytes(20_000)
    Path("f.bin").write_bytes(sent)
    assert main(f"encode f.bin --layout {layout} -o s.cf32".split()) == 0
    Path("g.bin").write_bytes(b"older")
    push = MessageRun.push

    def interrupted(run, chunk):
        push(run, chunk)
        if run.monitor.samples > 50_000:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(MessageRun, "push", interrupted)
    assert decode(layout=layout) == 130 and written() == b"older"
    kept = written("g.partial.bin")
    assert 1000 < len(kept) < len(sent) and sent.startswith(kept)


def test_a_pipes_message_is_written_while_it_lasts():
    sent, layout = np.random.default_rng(6).bytes(8000), mlse.layout.stanag_4539()
    record([sent], layout)
    output, so_far = io.BytesIO(), []

    def pieces(whole):
        for piece in np.array_split(whole, 20):
            so_far.append(output.tell())
            yield piece[None]

    with mlse.open_capture("s.cf32") as capture:
        live = dataclasses.replace(capture, length=None, _pieces=pieces(capture.read()))
        found = mlse.decode_capture(live, layout=layout, sps=2, path=output)
    assert 0 < so_far[-1] < len(sent) and output.getvalue() == sent
    assert (found.symbols, found.unlocked_symbols, found.faults) == (len(sent), 0, [])


def test_frames_are_drawn_and_annotated():
    samples = record(of(A, 0, 1, 2), spoil=[1])
    assert decode("--sample-rate 48k --plot s.png --annotations s.sigmf-meta") == 4
    marks = json.loads(Path("s.sigmf-meta").read_text())["annotations"]
    assert [mark["mlse:locked"] for mark in marks] == [True, False, True]
    symbols = len(mlse.transmitter(PACKET).symbols(A[0]))
    for k, mark in enumerate(marks):
        assert 0 <= mark["core:sample_start"] - k * len(samples) / 3 < 40  # The pulse's delay
        assert mark["core:sample_count"] == 2 * symbols
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


def test_the_advice_names_what_works(capsys):
    samples = record(of(A, 0, 1, 2))
    assert decode(layout="gnuradio-packet") == 1
    assert "try --layout packet" in capsys.readouterr().err
    Path("f.bin").write_bytes(A[0])
    assert main(["encode", "f.bin", "--sps", "5", "-o", "s.cf32", "--packet-size", "4"]) == 0
    assert decode() == 1 and "try --sps 5" in capsys.readouterr().err
    np.random.default_rng(1).normal(size=2 * len(samples)).astype("f").tofile("s.cf32")
    assert decode() == 1 and "--training" not in capsys.readouterr().err
    assert not os.path.exists("g.bin")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--constellation qpsk", "a constellation"),
        ("--block asa_detector", "the block asa_detector"),
        ("--output-format llr", "the output format llr"),
        ("--reference 0x1ACF", "a reference"),
        ("--payload-length 5", "payload_length"),
        ("--passes 0", "passes"),
        ("--transfer 0", "counts from 1"),
        ("-o s.cf32", "also an input"),
    ],
)
def test_refusals(options, cause, capsys):
    record(of(A, 0))
    assert decode(options) == 1 and cause in capsys.readouterr().err
    assert os.listdir() == ["s.cf32"]
