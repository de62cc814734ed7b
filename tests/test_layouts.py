"""Layouts of a user's own: what each segment sends, the way back, refusals, and the file."""

import binascii
import json

import numpy as np
import pytest
from gnuradio import digital, mlse, trellis
from gnuradio.mlse import layout as lay
from gnuradio.mlse._simulate import CHANNELS, Link
from gnuradio.mlse.layout import (
    Checked,
    Choice,
    Coded,
    Data,
    Delimited,
    Field,
    Header,
    Known,
    Repeat,
    Scrambled,
)
from stored import VERSION_1

BPSK, QPSK = np.array([1, -1]), np.array([1, 1j, -1j, -1])
WORD = Known(np.random.default_rng(0).choice(QPSK, 64))
K3, K7 = trellis.fsm(1, 2, [0o5, 0o7]), trellis.fsm(1, 2, [0o133, 0o171])
PRESETS = [
    lay.packet,
    lay.gnuradio_packet,
    lay.gsm_normal_burst,
    lay.stanag_4285,
    lay.mil_std_188_110a,
    lay.hfdl,
]


def sent(layout, message):
    return mlse.transmitter(layout).symbols(message)


def sent_bits(segment, message):
    return (sent([segment], message).real < 0).astype(np.uint8)


def bits_of(message):
    return np.unpackbits(np.frombuffer(message, np.uint8))


def received(layout, messages, rng, snr_db=20, **options):
    symbols = [np.pad(sent(layout, message), (0, 150)) for message in messages]
    link = Link([(0, 1), (1.3, 0.6j)], snr_db, cfo=0.003, clock_ppm=40, lead=90)
    return mlse.receiver(layout=layout, **options).frames(link.send(np.concatenate(symbols), rng))


def test_labels_rows_and_scramblers():
    assert sent([Data(4, QPSK)], b"\x1b") == pytest.approx(QPSK)
    assert sent([Data(None, [[1, 1], [1, -1]])], b"\x80")[:4] == pytest.approx([1, -1, 1, 1])
    assert sent([Scrambled([Data(4, QPSK)], xor=[3, 0])], b"\x1b") == pytest.approx(
        QPSK[[3, 1, 1, 3]]
    )
    assert sent([Scrambled([Known([1]), Data(8, BPSK)], [1j, 1])], b"\0") == pytest.approx(
        np.resize([1j, 1], 9)
    )
    assert sent(lay.Layout([Data(8, BPSK)], bit_order="little"), b"\x01")[0] == -1


def test_a_constellation_object_sends_what_the_stock_modulator_would():
    qam = digital.constellation_16qam()
    values = np.array(qam.pre_diff_code())[[1, 11]] if qam.apply_pre_diff_code() else [1, 11]
    assert sent([Data(2, qam)], b"\x1b") == pytest.approx(np.take(qam.points(), values))


@pytest.mark.parametrize("code", [K7, lay.convolutional(0o133, 0o171)])
def test_codes_match_gr_trellis(code):
    message = np.random.default_rng(0).bytes(20)
    expected = mlse.trellis_encode(K7, bits_of(message), BPSK, symbols_per_step=2)
    assert sent([Coded([Data(None, BPSK)], code)], message) == pytest.approx(expected)


def test_a_tail_biting_code_has_no_start():
    segment, bits = Coded([Data(64, BPSK)], K7, ends="tail_biting"), bits_of(b"ring")
    turned = sent_bits(segment, np.packbits(np.roll(bits, 5)))
    assert np.array_equal(turned, np.roll(sent_bits(segment, b"ring"), 10))


@pytest.mark.parametrize(
    ("crc", "check"),
    [
        (lay.CRC32, binascii.crc32(b"123456789").to_bytes(4, "little")),
        (lay.CRC16, binascii.crc_hqx(b"123456789", 0xFFFF).to_bytes(2, "big")),
        (lay.Crc(16, 0x1021, 0xFFFF, 0xFFFF, reflected=True), b"\x6e\x90"),  # X.25
        (lay.Crc(8, 0x07), b"\xf4"),
    ],
)
def test_checks_have_their_catalogue_values(crc, check):
    segment = Checked([Data(72 + crc.width, BPSK)], crc)
    assert np.packbits(sent_bits(segment, b"123456789")).tobytes() == b"123456789" + check


def random_layout(rng):
    """Return a layout, and the bytes that it holds."""
    points = [BPSK, QPSK, np.exp(0.25j * np.pi * np.arange(8)), [[1, 1, 1j], [1, -1, -1j]]][
        rng.integers(4)
    ]
    width, rounds = len(points).bit_length() - 1, int(rng.integers(2, 6))
    body = [Repeat([Data(48, points), Known(rng.choice(QPSK, rng.integers(1, 9)))], rounds)]
    if rng.integers(2):
        body = [
            Scrambled(body, rng.choice(QPSK, 37))
            if rng.integers(2)
            else Scrambled(body, xor=rng.integers(8, size=37))
        ]
    bits = 48 * width * rounds
    if rng.integers(3):
        ends, code = str(rng.choice(["open", "zero", "tail_biting"])), [K3, K7][rng.integers(2)]
        body = [Coded(body, code, rng.permutation(bits) if rng.integers(2) else None, ends=ends)]
        bits = bits // 2 - 6
    if rng.integers(2):
        body, bits = [Checked(body, lay.CRC16)], bits - 16
    return ([WORD, *body] if rng.integers(4) else [Known([1] * 9), WORD, *body]), bits // 8


@pytest.mark.parametrize("seed", range(40))
def test_random_layouts_come_back_also_from_their_files(seed, tmp_path):
    rng = np.random.default_rng(seed)
    layout, size = random_layout(rng)
    lay.save(layout, tmp_path / "layout.json")
    loaded, messages = lay.load(tmp_path / "layout.json"), [rng.bytes(size) for _ in range(3)]
    assert np.array_equal(sent(loaded, messages[0]), sent(layout, messages[0]))
    frames = received(loaded, messages, rng, 24)
    assert [frame.data[:size] for frame in frames] == messages
    assert all(frame.locked and frame.valid is not False for frame in frames)


def test_header_fields_give_counts_and_branches():
    body = Choice({1: [Data("count", BPSK)], 2: [Data("count", QPSK)]}, field="width")
    layout = [WORD, Header([Data(16, BPSK)], {"count": 12, "width": 4}), body]
    messages = [(b"ab", {"count": 16, "width": 1}), (b"longer one", {"count": 40, "width": 2})]
    frames = received(layout, messages, np.random.default_rng(0))
    assert [(frame.data, frame.choices) for frame in frames] == messages


@pytest.mark.parametrize(
    "branches",
    [
        {
            name: [Known(np.random.default_rng(i).choice(BPSK, 20)), Data(256, QPSK)]
            for i, name in enumerate("ab")
        },
        {"a": [Data(512, BPSK)], "b": [Data(256, QPSK)]},
        {name: [Coded([Data(512, QPSK)], code)] for name, code in (("a", K3), ("b", K7))},
    ],
    ids=["known symbols", "alphabets", "codes"],
)
def test_the_likeliest_branch_is_found(branches):
    rng = np.random.default_rng(0)
    messages = [(rng.bytes(64), {"choice": name}) for name in "abba"]
    frames = received([WORD, Choice(branches)], messages, rng)
    assert [(frame.data, frame.choices) for frame in frames] == messages


def test_pilots_mend_a_jump_in_phase():
    rng = np.random.default_rng(0)
    layout, message = [WORD, Repeat([Data(24, QPSK), Known(QPSK)], 200)], rng.bytes(1200)
    symbols = sent(layout, message)
    symbols[2000:] *= 1j
    [frame] = mlse.receiver(layout=layout).frames(Link(snr_db=18).send(symbols, rng))
    assert np.mean(frame.bits != bits_of(message)) < 0.01 and frame.data[600:] == message[600:]


def test_a_long_coded_frame_needs_no_pilots():
    rng = np.random.default_rng(0)
    messages = [rng.bytes(1000) for _ in range(20)]
    frames = received([WORD, Coded([Data(8006, QPSK)], K7, ends="zero")], messages, rng, 9)
    assert [frame.data for frame in frames] == messages


def test_pilots_show_a_lost_symbol():
    rng, layout = np.random.default_rng(0), [WORD, Repeat([Data(60, QPSK), Known(QPSK)], 20)]
    receiver, locked = mlse.receiver(layout=layout), 0
    for _ in range(30):
        symbols = np.delete(sent(layout, rng.bytes(300)), rng.integers(200, 1000))
        locked += receiver.frames(Link([(0, 1), (1, 0.4j)], 15).send(symbols, rng))[0].locked
    assert locked <= 2


QAM = digital.constellation_16qam()


@pytest.mark.parametrize(
    "body",
    [[Data(32, BPSK), Data(120, QAM)], [Scrambled([Data(128, QAM)], [1, 1j, -1, 1j, -1j])]],
    ids=["mixed", "turned"],
)
def test_any_alphabets_behind_a_null(body):
    rng, link = (
        np.random.default_rng(0),
        Link(CHANNELS["proakis-b"], 28, cfo=0.01, lead=50, tail=50),
    )
    receiver, exact = mlse.receiver(layout=[WORD, *body]), 0
    for message in (rng.bytes(64) for _ in range(20)):
        exact += receiver.frames(link.send(sent([WORD, *body], message), rng))[0].data == message
    assert exact >= 19


@pytest.mark.parametrize("start", [None, bits_of(b"GO!!")])
@pytest.mark.parametrize("gap", [0, 150])
def test_delimited_frames_may_follow_closely(gap, start):
    rng = np.random.default_rng(0)
    body = Coded([Repeat([Data(32, QPSK), Known(QPSK)])], K7)
    layout, messages = (
        [WORD, Delimited([body], start, bits_of(b"STOP"), 40)],
        [rng.bytes(50) for _ in range(10)],
    )
    samples = mlse.transmitter(layout).modulate(messages, gap)
    assert [frame.data for frame in mlse.receiver(layout=layout).frames(samples)] == messages


def test_a_plain_layout_is_the_usual_receiver():
    rng = np.random.default_rng(0)
    layout = [Data(20, QPSK), WORD, Data(100, QPSK)]
    samples = Link([(0, 1), (1, 0.8)], 9, lead=50).send(sent(layout, rng.bytes(30)), rng)
    [ours] = mlse.receiver(layout=layout, output="llr").frames(samples)
    [usual] = mlse.receiver(
        QPSK, WORD.symbols, payload_length=120, training_offset=20, output="llr"
    ).frames(samples)
    assert np.array_equal(ours.symbols, usual.symbols) and np.array_equal(
        ours.bits, usual.symbols > 0
    )


def test_llrs_of_uncoded_bits_are_calibrated():
    rng = np.random.default_rng(0)
    layout, message = [WORD, Repeat([Data(60, QPSK), Known(QPSK)], 200)], rng.bytes(3000)
    [frame] = received(layout, [message], rng, 7, output="llr")
    errors = np.mean(frame.bits != bits_of(message))
    assert np.mean(1 / (1 + np.exp(abs(frame.symbols.astype(float))))) == pytest.approx(
        errors, rel=0.3
    )
    assert frame.error_estimate == pytest.approx(errors, rel=0.3)


def test_a_message_that_holds_the_end_word_is_refused():
    layout = [WORD, Delimited([Data(None, BPSK)], end=bits_of(b"STOP"))]
    with pytest.raises(ValueError, match="end word at byte 2"):
        sent(layout, b"a STOP sign")


@pytest.mark.parametrize(
    ("segments", "cause"),
    [
        ([Data(8, [1, -1, 1j])], r"layout\[1\] \(Data\): points must number 2, 4"),
        ([Repeat([Known([])], 2)], r"layout\[1\].segments\[0\] \(Known\)"),
        ([Known([np.nan])], r"layout\[1\] \(Known\).*finite"),
        ([Known([1e6])], r"layout\[1\] \(Known\).*scale"),
        ([Data(-1, BPSK)], r"layout\[1\] \(Data\): count"),
        ([Data("size", BPSK)], r"layout\[1\] \(Data\): 'size' must be a field"),
        ([Data(None, BPSK), Data(8, BPSK)], r"layout\[2\] \(Data\): data cannot follow"),
        ([Choice({"a": [Data(1, [1, 1])]})], r"layout\[1\].branches\['a'\]\[0\] \(Data\)"),
        ([Choice({})], r"layout\[1\] \(Choice\)"),
        ([Repeat([])], r"layout\[1\] \(Repeat\)"),
        ([Coded([Known([1])], K7)], r"layout\[1\] \(Coded\): segments must hold Data"),
        ([Coded([Data(8, BPSK)], "k7")], r"layout\[1\] \(Coded\): code must be"),
        ([Coded([Data(8, BPSK)], K7, ends="closed")], r"layout\[1\] \(Coded\): ends"),
        ([Checked([Data(None, BPSK)])], r"layout\[1\] \(Checked\): it needs a length field"),
        ([Header([Data(4, BPSK)], [Field("length", 8, "length")])], r"layout\[1\] \(Header\)"),
        ([Coded([Data(8, BPSK)], lay.convolutional(6, 5))], r"layout\[1\] \(Coded\).*catastrophic"),
        ([Scrambled([Data(8, BPSK)], [2])], r"layout\[1\] \(Scrambled\)"),
        ([[Data(8, BPSK)]], r"layout\[1\] must be a segment"),
    ],
)
@pytest.mark.parametrize("build", [mlse.transmitter, lambda layout: mlse.receiver(layout=layout)])
def test_a_bad_layout_is_refused_with_its_segment(segments, cause, build):
    with pytest.raises((ValueError, TypeError), match=cause):
        build([WORD, *segments])


@pytest.mark.parametrize(
    "given", [{"payload_length": 5}, {"code": K3}, {"detector": "rsse"}, {"constellation": BPSK}]
)
def test_what_a_layout_replaces_is_refused(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        mlse.receiver(layout=lay.packet(), **given)


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_come_back_from_their_files(preset, tmp_path):
    lay.save(preset(), tmp_path / "layout.json")
    loaded = lay.load(tmp_path / "layout.json")
    assert vars(loaded) == vars(preset())
    assert np.array_equal(sent(loaded, b"abc"), sent(preset(), b"abc"))


def test_a_version_1_file():
    layout = lay.load(VERSION_1 / "layout.json")
    samples = np.fromfile(VERSION_1 / "layout.cs8", np.int8).astype(np.float32).view(np.complex64)
    [frame] = mlse.receiver(layout=layout).frames(samples)
    assert (frame.data, frame.valid, frame.choices["mode"]) == (
        b"version 1",
        True,
        "schnell \u00fc",
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2, and this release reads 1"),
        ({"rotaton": 1}, '"rotaton", which is none of'),
        ({"segments": [{"kind": "Data", "count": 3}]}, r'layout\[0\] \(Data\) has no "points"'),
        ({"segments": [{"kind": "Known", "symbols": "lost"}]}, 'the table "lost"'),
        ({"segments": [{"kind": "known"}]}, "must be one of 'Known'"),
    ],
)
def test_a_bad_file_names_its_fault(change, cause, tmp_path):
    (tmp_path / "bad.json").write_text(
        json.dumps(json.loads((VERSION_1 / "layout.json").read_bytes()) | change)
    )
    with pytest.raises(ValueError, match=f"bad.json.*{cause}"):
        lay.load(tmp_path / "bad.json")
