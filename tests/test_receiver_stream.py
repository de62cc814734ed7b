"""The receiver as a stream: framing, tags, messages, gaps and bad input."""

import time

import bursts
import numpy as np
import pmt
import pytest
from flowgraphs import finish, run
from gnuradio import blocks, digital, gr, mlse
from links import POINTS, gaussian
from numpy.testing import assert_array_equal

QPSK = POINTS["qpsk"]
TIME = pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0))


def receiver_for(made, **options):
    options.setdefault("payload_length", made.sent.shape[1])
    return mlse.receiver(made.points, made.training, sps=made.link.sps, **options)


def assert_frames(frames, sent):
    assert [len(frame.symbols) for frame in frames] == [len(row) for row in sent]
    assert_array_equal([frame.symbols for frame in frames], sent)
    assert all(frame.locked for frame in frames)


@pytest.mark.parametrize("hinted", [False, True])
@pytest.mark.parametrize("known_length", [False, True])
@pytest.mark.parametrize(
    "shape",
    [
        {"gap": 0},
        {"gap": 0, "rotation": np.pi / 4, "payload": 701},
        {"gap": 5},
        {"gap": 40, "training": 64},
        {"gap": 900, "sps": 3.3},
        {"gap": 300, "training": 40, "payload": 120, "offset": 60},
        {"gap": 0, "offset": 500},
    ],
    ids=str,
)
def test_each_frame_comes_out_once(shape, known_length, hinted):
    made = bursts.make(1, "two-ray", 25, **{"frames": 4, "payload": 1000, **shape})
    receiver = receiver_for(
        made,
        payload_length=made.sent.shape[1] if known_length else None,
        training_offset=shape.get("offset", 0),
        rotation=shape.get("rotation", 0),
    )
    assert_frames(receiver.frames(made.samples, made.starts if hinted else None), made.sent)


def test_a_block_that_reaches_just_past_a_strong_signals_end_keeps_its_decisions():
    for seed in range(120):
        channel = [(0, 1), (1.9, 0.7 * np.exp(1j * seed))]
        made = bursts.make(seed, channel, 39, training=128, payload=232 + seed % 20, tail=600)
        assert_frames(receiver_for(made, payload_length=None).frames(made.samples), made.sent)


def test_a_gap_that_a_null_could_explain_still_ends_the_frame():
    for seed in range(40):
        made = bursts.make(seed, "two-ray", 25, frames=3, payload=1000, gap=900)
        assert_frames(receiver_for(made, payload_length=None).frames(made.samples), made.sent)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"payload_length": None},
        {"output": "llr"},
        {"output": "equalized", "tracking": "lms"},
        {"training_start_tag": "go", "output": "points"},
        {"training_start_tag": "go", "payload_length": None},
    ],
    ids=str,
)
def test_block_array_and_pieces_agree(options):
    made = bursts.make(2, "proakis-b", 11, frames=3, payload=1500, gap=700, sps=2.5)
    starts = made.starts if "training_start_tag" in options else None
    block = receiver_for(made, **options)
    whole, frames = block.equalize(made.samples, starts), block.frames(made.samples, starts)
    tags = [(start, "go", True) for start in starts or []] + [(n, "mark", n) for n in (5, 9, 3000)]
    runs = [run(block, made.samples, tags=tags, chunk=n, ports=["pdus"]) for n in (7, 100_000)]
    firsts = np.cumsum([0] + [len(frame.symbols) for frame in frames[:-1]])
    for got in runs:
        assert_array_equal(got.items, whole)
        assert_array_equal(np.concatenate([items for _, items in got.messages["pdus"]]), whole)
        own = [(offset, key, value["start"]) for offset, key, value in got.tags if key != "mark"]
        assert own == [(n, "frame_start", f.start) for n, f in zip(firsts, frames, strict=True)]
    marks = [[tag for tag in got.tags if tag[1] == "mark"] for got in runs]
    assert marks[0] == marks[1] and [tag[2] for tag in marks[0]] == [9, 3000]
    if starts is None:
        stream = block.stream()
        for _ in range(2):
            pieces = [stream.push(piece) for piece in np.array_split(made.samples, 97)]
            assert_array_equal(np.concatenate([*pieces, stream.finish()]), whole)


@pytest.mark.parametrize("training", [QPSK[[0, 1, 3, 2, 2, 0, 3, 1]], None])
@pytest.mark.parametrize("count", [0, 1, 100])
def test_next_to_no_input(count, training):
    got = run(mlse.receiver(QPSK, training), np.zeros(count))
    assert len(got.items) == (0 if training is not None else (count + 1) // 2)


def test_the_stream_output_may_be_left_open():
    made = bursts.make(3, frames=2, payload=100, tail=0)
    block, store, top = receiver_for(made), blocks.message_debug(), gr.top_block()
    top.connect(blocks.vector_source_c(made.samples), block)
    top.msg_connect(block, "pdus", store, "store")
    finish(top)
    got = [pmt.to_python(store.get_message(i))[1] for i in range(store.num_messages())]
    assert_array_equal(got, made.sent)


def test_length_tags_and_status():
    made = bursts.make(4, snr_db=15, frames=3, payload=5000, tail=20_000)
    block = receiver_for(made, length_tag="packet_len", output="llr", status_interval=4000)
    got = run(block, made.samples, ports=["status"])
    assert [t for t in got.tags if t[1] == "packet_len"] == [
        (10_000 * i, "packet_len", 10_000) for i in range(3)
    ]
    reports = got.messages["status"]
    assert [report["locked"] for report in reports[:4]] == [True, True, True, False]
    assert len(reports) < 10
    assert reports[0]["snr_db"] == pytest.approx(15, abs=0.5)
    assert reports[0]["cfo"] == pytest.approx(made.link.cfo, abs=1e-5)
    assert reports[0]["detector"] == "viterbi" and len(reports[0]["taps"]) > 6


def test_every_start_gives_one_truthful_frame():
    made = bursts.make(5, frames=2, payload=300, gap=2000, tail=0)
    samples = made.samples[: made.starts[1] + 800]
    starts = [made.starts[0] - 14, made.starts[0] + 3, made.starts[0] + 2000, made.starts[1]]
    frames = receiver_for(made).frames(samples, starts)
    assert [(len(f.symbols), f.locked) for f in frames] == [(300, True)] * 2 + [(300, False)] * 2
    assert_array_equal(frames[0].symbols, made.sent[0])
    assert_array_equal(frames[3].symbols[:130], made.sent[1, :130])


def test_a_correlator_may_tag_several_paths():
    made = bursts.make(6, "two-ray", frames=2, payload=500, gap=100)
    tags = [(start + late, "corr_est", 1.0) for start in made.starts for late in (0, 3)]
    got = run(receiver_for(made, training_start_tag="corr_est"), made.samples, tags=tags)
    assert_array_equal(got.items, made.sent.ravel())
    assert [tag[1] for tag in got.tags] == ["frame_start"] * 2


def test_pdus_in():
    made = [bursts.make(seed, payload=200, training=bursts.make(0).training) for seed in range(3)]
    block = mlse.pdu_receiver(QPSK, made[0].training, payload_length=200)
    store, top = blocks.message_debug(), gr.top_block()
    top.msg_connect(block, "pdus", store, "store")
    top.start()
    post = block.to_basic_block()._post
    post(pmt.intern("bursts"), pmt.intern("not a PDU"))
    for number, burst in enumerate(made):
        metadata = {"pdu_num": number, **({"start": burst.starts[0]} if number == 1 else {})}
        post(pmt.intern("bursts"), pmt.cons(pmt.to_pmt(metadata), pmt.to_pmt(burst.samples)))
    deadline = time.monotonic() + 30
    while store.num_messages() < 3 and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    for number, burst in enumerate(made):
        metadata, payload = pmt.to_python(store.get_message(number))
        assert metadata["pdu_num"] == number and metadata["locked"]
        assert_array_equal(payload, burst.sent[0])


@pytest.mark.parametrize("payload_length", [2000, None])
@pytest.mark.parametrize("key", ["rx_time", "rx_freq", None])
def test_it_reacquires_after_lost_samples(key, payload_length):
    made = bursts.make(7, frames=4, payload=2000)
    cut = made.starts[1] + 2500
    retuned = made.samples[cut + 1501 :] * np.exp(
        2j - 0.01j * np.arange(len(made.samples) - cut - 1501)
    )
    block = receiver_for(made, payload_length=payload_length, max_cfo=0.03)
    tags = [(0, key, TIME), (cut, key, TIME)] if key else []
    got = run(block, np.r_[made.samples[:cut], retuned], tags=tags, ports=["pdus"]).messages["pdus"]
    assert len(got) == 4
    for number in (0, 2, 3):
        assert got[number][0]["locked"]
        assert_array_equal(got[number][1], made.sent[number])
    details, items = got[1]
    assert_array_equal(items[:900], made.sent[1, :900])
    assert not details["locked"] or np.mean(items != made.sent[1, : len(items)]) < 0.02


@pytest.mark.parametrize(("key", "value"), [("rx_time", TIME), ("rx_freq", 915e6)])
def test_a_gap_tag_ends_the_frame(key, value):
    """One symbol is lost, which nothing in the samples would show."""
    made = bursts.make(7, "flat", frames=2, payload=2000, gap=50)
    cut = made.starts[0] + 2500
    samples = np.delete(made.samples, [cut, cut + 1])
    got = run(receiver_for(made), samples, tags=[(cut, key, value)], ports=["pdus"])
    (first, head), (second, whole) = got.messages["pdus"]
    assert not first["locked"] and second["locked"]
    assert second["start"] == pytest.approx(made.starts[1] - 2, abs=1)
    assert_array_equal(head[:980], made.sent[0, :980])
    assert not np.array_equal(head[1100:1900], made.sent[0, 1101:1901])
    assert_array_equal(whole, made.sent[1])


@pytest.mark.parametrize("level", [1e-4, 1e4])
@pytest.mark.parametrize("training", [26, 256])
def test_level_and_dc_do_not_matter(level, training):
    made = bursts.make(8, "proakis-b", 20, training=training, payload=2000)
    assert_frames(receiver_for(made).frames(level * (made.samples + 20 - 7j)), made.sent)


@pytest.mark.parametrize("payload_length", [6000, None])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30, 100, 0])
def test_bad_samples_cost_only_their_neighbours(bad, payload_length):
    made = bursts.make(9, payload=6000)
    samples, first = made.samples.copy(), made.starts[0] + 512
    samples[[first - 300, first + 2000]] = bad
    samples[first + 8000 : first + 8200] = bad
    [frame] = receiver_for(made, payload_length=payload_length, output="equalized").frames(samples)
    assert np.isfinite(frame.symbols).all()
    far = np.r_[:980, 1020:3960, 4140:6000]
    assert_array_equal(np.abs(frame.symbols[:, None] - QPSK).argmin(1)[far], made.sent[0, far])


@pytest.mark.parametrize("training", [16, 26, 64, 256])
@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
def test_other_signals_do_not_lock(name, training):
    rng, points = np.random.default_rng(10), POINTS[name]
    receiver = mlse.receiver(points, rng.choice(points, training), payload_length=100)
    assert receiver.frames(gaussian(rng, 200_000)) == []
    assert receiver.frames(np.exp(0.3j * np.arange(20_000)) + 0.1 * gaussian(rng, 20_000)) == []


@pytest.mark.parametrize(("name", "training"), [("qpsk", 16), ("qpsk", 26), ("8psk", 16)])
def test_no_short_training_is_found_in_a_tone(name, training):
    for seed in range(60):
        rng, points = np.random.default_rng(seed), POINTS[name]
        receiver = mlse.receiver(points, rng.choice(points, training), payload_length=100)
        tone = np.exp(1j * rng.uniform(-0.7, 0.7) * np.arange(5000))
        assert receiver.frames(tone + 0.1 * gaussian(rng, 5000)) == [], seed


@pytest.mark.parametrize("training", [32, 64, 256])
@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
def test_other_data_seldom_gives_a_frame(name, training):
    """In a million symbols. By chance, 32 bits come 2.5 times with at most three of them wrong."""
    found, points = 0, POINTS[name]
    for seed in range(20):
        known = np.random.default_rng([seed, 1]).choice(points, training)
        other = bursts.make(seed, "proakis-b", 20, points=points, payload=50_000)
        found += len(mlse.receiver(points, known, payload_length=100).frames(other.samples))
    assert found <= (8 if (name, training) == ("bpsk", 32) else 2)


def test_blind_tags_mark_the_lock():
    made = bursts.make(11, "flat", 18, training=[], payload=3000, lead=2000, tail=2000)
    got = run(mlse.receiver(QPSK, None), made.samples)
    assert abs(len(got.items) - 7000) <= 3
    assert [(key, value) for _, key, value in got.tags] == [
        ("lock", v) for v in (False, True, False)
    ]
    assert 1400 < got.tags[1][0] <= 2000 and abs(got.tags[2][0] - 5000) < 8


@pytest.mark.parametrize("tracking", ["kalman", "lms"])
@pytest.mark.parametrize(
    ("channel", "snr_db", "memory"),
    [("proakis-b", 12, 2), ("proakis-c", 15, 4), ("proakis-c", 17, 1)],
)
def test_the_front_end_feeds_a_known_channel_block(channel, snr_db, memory, tracking):
    constellation = digital.constellation_qpsk()
    points = np.array(constellation.points())
    made = bursts.make(12, channel, snr_db - 6.02, points=points, frames=2, payload=15_000)
    front = mlse.adaptive_front_end(constellation, made.training, memory=memory, tracking=tracking)
    alone = run(front, made.samples, chunk=999)
    assert_array_equal(alone.items, front.equalize(made.samples))
    assert {len(value) for _, key, value in alone.tags if key == "taps"} == {memory + 1}
    detector = mlse.viterbi_equalizer(constellation, np.ones(memory + 1))
    got = run(front, made.samples, after=[detector]).items
    assert abs(len(got) - 2 * 15_256) <= 2
    got = np.resize(got, (2, 15_256))
    assert np.mean(points[got[:, :256]] != made.training) < 0.03
    assert bursts.wrong_bits(made.sent.ravel(), got[:, 256:].ravel()) < 3.3e-3 * 60_000


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"training_sequence": []}, ValueError, "None to start blind"),
        ({"training_sequence": QPSK}, ValueError, "length of training_sequence"),
        ({"training_sequence": [0, 1, 2, 3] * 4}, ValueError, "indices or bits"),
        ({"training_sequence": [QPSK[0]] * 20}, ValueError, "must vary"),
        ({"training_sequence": [np.nan] * 20}, ValueError, "finite"),
        ({"training_sequence": None, "payload_length": 5}, ValueError, "no training_sequence"),
        ({"sps": 0.5}, ValueError, "sps must be from 1 to 4096"),
        ({"sample_rate": 48e3}, ValueError, "sample_rate and symbol_rate together"),
        ({"sps": 4, "sample_rate": 48e3, "symbol_rate": 9600}, ValueError, "sps is 4, but"),
        ({"carrier_hz": 100}, ValueError, "carrier_hz needs a symbol_rate"),
        ({"sps": 2, "symbol_rate": 1e3, "carrier_hz": 1001}, ValueError, "-1000 to 1000"),
        ({"sps": 2, "symbol_rate": 1e3, "max_cfo": 0.1, "max_cfo_hz": 5}, ValueError, "not both"),
        ({"staggered": True, "sps": 1}, ValueError, "staggered needs sps"),
        ({"differential": True, "output": "points"}, ValueError, "differential needs"),
        ({"pulse": [0, 0]}, ValueError, "pulse"),
        ({"sps": "2"}, TypeError, "sps"),
        ({"payload_length": -1}, ValueError, "payload_length"),
        ({"payload_length": 5, "training_offset": 6}, ValueError, "training_offset"),
        ({"max_cfo": 1000}, ValueError, "cycles per symbol"),
        ({"rolloff": 2}, ValueError, "rolloff"),
        ({"rotation": np.inf}, ValueError, "rotation"),
        ({"detector": "dfe"}, ValueError, "'auto'"),
        ({"detector": "viterbi", "memory": 12}, ValueError, "65536"),
        ({"tracking": "rls"}, ValueError, "'kalman'"),
        ({"length_tag": "n"}, ValueError, "payload_length"),
        ({"gap_tags": "rx_time"}, TypeError, "gap_tags"),
    ],
)
def test_bad_arguments_are_named(options, error, words):
    with pytest.raises(error, match=words):
        mlse.receiver(**{"constellation": QPSK, "training_sequence": np.tile(QPSK, 8), **options})


def test_starts_must_lie_in_the_samples():
    with pytest.raises(ValueError, match="starts must hold integers from 0 to 9"):
        mlse.receiver(QPSK, np.tile(QPSK, 8)).frames(np.zeros(10), [10])


def test_the_last_pdu_of_a_frame_says_so():
    made = bursts.make(0, "flat", 20, payload=600_000)
    stream = receiver_for(made, output="llr").stream()
    stream.push(made.samples)
    parts = [message for message in stream.messages if message.port == "pdus"]
    stream.finish()
    parts += [message for message in stream.messages if message.port == "pdus"]
    assert [(part.details["part"], part.details["last"]) for part in parts] == [(0, 0), (1, 1)]
    assert sum(len(part.payload) for part in parts) == 1_200_000
