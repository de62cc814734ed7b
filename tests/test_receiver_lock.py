"""`locked`, `error_estimate` and the LLRs tell the truth, and no fault outlives its frame."""

import bursts
import numpy as np
import pytest
from gnuradio import digital, mlse
from gnuradio.mlse._simulate import Link
from links import POINTS, bits_of, gaussian, qam
from numpy.testing import assert_array_equal
from scipy import ndimage, special
from test_receiver_waveforms import blind_error_rate, golay, zadoff_chu

BPSK, QPSK, QAM = POINTS["bpsk"], POINTS["qpsk"], POINTS["16qam"]
ECHO = [(0, 1), (1.4, 0.5j), (3.1, -0.25)]


def receive(made, samples=None, **options):
    options = {"payload_length": made.sent.shape[1], "sps": made.link.sps, **options}
    block = mlse.receiver(made.points, made.training, **options)
    return block.frames(made.samples if samples is None else samples)


def verdicts(made, samples=None, starts=None, **options):
    """For each frame sent: "right", "doubted" if it is not locked, "missed" or "misleading"."""
    frames, found = receive(made, samples, **options), []
    for start, sent in zip(made.starts if starts is None else starts, made.sent, strict=True):
        near = [frame for frame in frames if abs(frame.start - start) < 10 * made.link.sps]
        if not near or not near[0].locked:
            found.append("doubted" if near else "missed")
            continue
        wrong = bursts.wrong_bits(sent, near[0].symbols) / len(sent) / np.log2(len(made.points))
        found.append("right" if wrong < max(0.03, 3 * near[0].error_estimate) else "misleading")
    return found


def lose_samples(x, at, rng):
    count = rng.integers(1, 400)
    return np.delete(x, slice(at, at + count)), count


def fill_with_zeros(x, at, rng):
    x[at : at + rng.integers(8, 300)] = 0


def repeat_a_sample(x, at, rng):
    x[at : at + rng.integers(100, 300)] = x[at]


def step_the_gain(x, at, rng):
    x[at:] *= 10 ** (rng.uniform(-12, 12) / 20)


def step_the_dc(x, at, rng):
    x[at:] += rng.uniform(0.1, 1.4) * 1j ** rng.uniform(0, 4)


def jump_in_phase(x, at, rng):
    x[at:] *= 1j ** rng.uniform(0, 4)


def jump_in_frequency(x, at, rng):
    x[at:] *= np.exp(1j * rng.uniform(-0.04, 0.04) * np.arange(len(x) - at))


def collide(x, at, rng):
    other = bursts.make(rng.integers(99), "flat", None, payload=100, lead=8, tail=0).samples
    x[at : at + 400] += rng.uniform(0.3, 3) * other[:400]


@pytest.mark.parametrize(
    ("fault", "most_misleading"),
    [
        (lose_samples, 4),
        (jump_in_phase, 3),
        (fill_with_zeros, 1),
        (repeat_a_sample, 1),
        (step_the_gain, 1),
        (step_the_dc, 1),
        (jump_in_frequency, 1),
        (collide, 1),
    ],
)
def test_a_fault_is_owned_up_to_and_costs_one_frame(fault, most_misleading):
    """In 48 trials. Some losses and jumps leave a valid signal, and no trace."""
    hit, others = [], []
    for seed in range(48):
        rng = np.random.default_rng([seed, 3])
        shape = {"training": 64, "payload": 600, "frames": 4, "gap": 200 * (seed % 2)}
        made = bursts.make(seed, ["flat", ECHO, "proakis-b"][seed % 3], 20, **shape)
        at = made.starts[1] + rng.integers(140, 900)
        samples, lost = fault(made.samples, at, rng) or (made.samples, 0)
        found = verdicts(made, samples, np.array(made.starts) - [0, 0, lost, lost])
        hit.append(found.pop(1))
        others += found
    assert hit.count("misleading") <= most_misleading
    assert others.count("right") >= len(others) - 1


def test_slips_in_heavy_phase_noise_do_not_mislead():
    found = []
    for seed in range(60):
        made = bursts.make(seed, "flat", 12, training=128, payload=1000)
        walk = np.random.default_rng([seed, 1]).normal(scale=0.07, size=len(made.samples))
        found += verdicts(made, made.samples * np.exp(1j * np.cumsum(walk)))
    assert found.count("misleading") <= 1


def test_a_repeated_chirp_does_not_lock_on_its_alias():
    found = []
    for seed in range(60):
        cfo = np.random.default_rng([seed, 1]).uniform(0.23, 0.27)
        shape = {"training": np.tile(zadoff_chu(16, 1), 8), "payload": 500, "sps": 4}
        found += verdicts(bursts.make(seed, [(0, 0.8), (1, 0.5j), (2, 0.3)], 15, cfo=cfo, **shape))
    assert found.count("right") >= 58 and "misleading" not in found


@pytest.mark.parametrize("name", ["qpsk", "8psk", "16qam"])
def test_blind_differential_is_refused_where_a_turn_changes_the_steps(name):
    with pytest.raises(ValueError, match="differential cannot undo a turn"):
        mlse.receiver(getattr(digital, f"constellation_{name}")(), None, differential=True)


def test_clipping_does_not_mislead():
    found = []
    for seed in range(30):
        made = bursts.make(seed, ECHO, 27, points=QAM, training=128, payload=1000, frames=3, gap=99)
        limit = np.random.default_rng(seed).uniform(0.3, 0.9)
        found += verdicts(made, np.clip(made.samples.view("f"), -limit, limit).view("F"))
    assert found.count("misleading") <= 1


def test_a_steady_tone_loses_no_frame():
    made = bursts.make(3, "flat", 26, points=POINTS["8psk"], payload=1000, frames=30)
    tone = 0.35 * np.exp(0.7j * np.arange(len(made.samples)))
    assert verdicts(made, made.samples + tone) == ["right"] * 30


@pytest.mark.parametrize(
    ("channel", "snr_db", "shape"),
    [
        ("flat", 24, {"training": zadoff_chu(839, 129), "payload": 300}),
        (
            "proakis-b",
            30,
            {"points": QAM, "training": np.r_[np.resize(QAM[[1, 11]], 64), golay(64)]},
        ),
        ("proakis-c", 32, {"points": [0, 1.4], "training": 56, "payload": 400}),
        ("proakis-c", 42, {"points": qam(64), "training": 236, "offset": 190}),
        ([(0, 1), (11.2, 0.47j)], 42, {"points": qam(64), "training": 39, "payload": 166}),
    ],
    ids=["zadoff-chu", "0101", "on-off", "midamble", "short training"],
)
def test_hard_but_fair_links(channel, snr_db, shape):
    found = []
    for seed in range(5):
        made = bursts.make(seed, channel, snr_db, **{"payload": 380, **shape}, frames=4, gap=300)
        found += verdicts(made, training_offset=shape.get("offset", 0))
    assert found.count("right") >= 19 and "misleading" not in found


def test_fades_do_not_mislead():
    locked = misleading = 0
    for seed in range(6):
        made = bursts.fading(seed, 3e-4, 15, 40)
        for frame in mlse.receiver(QPSK, made.training, payload_length=480).frames(made.samples):
            sent = made.sent[np.argmin(np.abs(made.starts - frame.start))]
            locked += frame.locked
            misleading += frame.locked and np.mean(frame.symbols != sent) > 0.1
    assert locked > 220 and misleading == 0


@pytest.mark.parametrize(
    ("channel", "shape"),
    [
        ([(0, 1), (45, 0.7j)], {"payload": 400, "gap": 500}),
        ([(0, 1), (2.63, -0.9 + 0.4j)], {"training": golay(1024), "payload": 2680, "gap": 500}),
        ("proakis-b", {"points": BPSK, "training": 144, "payload": 572, "gap": 55}),
    ],
    ids=["long echo", "golay", "short gaps"],
)
@pytest.mark.parametrize("seed", range(3))
def test_frames_of_unknown_length_end_with_their_signal(channel, shape, seed):
    made = bursts.make(seed, channel, 26, frames=3, **shape)
    frames = receive(made, payload_length=None)
    assert [(list(f.symbols), f.locked) for f in frames] == [(list(row), True) for row in made.sent]


@pytest.mark.parametrize("missing", [0, 12, 16])
@pytest.mark.parametrize(("channel", "snr_db"), [("flat", 25), (ECHO, 25), ("proakis-b", 25)])
def test_a_transmitter_that_stops_early_is_noticed(channel, snr_db, missing):
    for seed in range(20):
        made = bursts.make(
            seed,
            channel,
            snr_db,
            points=QPSK,
            training=32,
            payload=100 - missing,
            gap=200,
            frames=1,
        )
        [frame] = receive(made, payload_length=100)
        assert frame.locked == (missing == 0), seed


def test_padding_has_llrs_of_zero():
    made = bursts.make(0, ECHO, payload=1000)
    [frame] = receive(made, made.samples[: made.starts[0] + 2 * 756], output="llr")
    assert not frame.locked and frame.error_estimate == pytest.approx(0.25, abs=0.03)
    assert_array_equal(frame.symbols[:980] > 0, bits_of(made.sent[0, :490], 2))
    assert frame.symbols[:900].all() and not frame.symbols[1010:].any()


def test_llrs_fade_from_the_point_of_doubt():
    made = bursts.make(1, ECHO, payload=2000)
    made.samples[made.starts[0] + 2 * 1256 :] *= np.exp(1.1j)
    [frame] = receive(made, output="llr")
    assert not frame.locked
    assert np.median(np.abs(frame.symbols[:1800])) > 20 and np.abs(frame.symbols[2100:]).max() < 3


@pytest.mark.parametrize(
    ("name", "channel", "snr_db"),
    [
        ("bpsk", "flat", 1),
        ("qpsk", "flat", 9),
        ("qpsk", "proakis-b", 9),
        ("qpsk", "proakis-b", 12),
        ("qpsk", "proakis-c", 14),
        ("8psk", "two-ray", 13),
        ("16qam", ECHO, 14),
    ],
    ids=str,
)
def test_the_error_estimate_and_the_llrs_match_the_errors(name, channel, snr_db):
    errors = estimated = by_llrs = 0
    for seed in range(8):
        made = bursts.make(seed, channel, snr_db, points=POINTS[name])
        [frame], [soft] = receive(made), receive(made, output="llr")
        errors += bursts.wrong_bits(made.sent[0], frame.symbols)
        estimated += frame.error_estimate * len(soft.symbols)
        by_llrs += special.expit(-np.abs(soft.symbols)).sum()
    assert errors / 2 < estimated < 2 * errors
    assert errors / 2 < by_llrs < 2 * errors


def test_the_error_estimate_of_a_coded_link():
    code, points = mlse.tcm_8psk_code(4), np.exp(2j * np.pi * np.arange(8) / 8)
    rng, errors, estimated = np.random.default_rng(5), 0, 0
    for _ in range(24):
        data, training = rng.integers(4, size=4000), rng.choice(points, 128)
        sent = np.r_[training, mlse.trellis_encode(code, data, points)]
        samples = Link([(0, 1), (1, 0.5j)], 9, cfo=0.01, lead=100, tail=100).send(sent, rng)
        [frame] = mlse.receiver(points, training, code=code, payload_length=4000).frames(samples)
        errors += bursts.wrong_bits(data, frame.symbols)
        estimated += 8000 * frame.error_estimate
    assert 64 < errors / 2 < estimated < 2 * errors


def locked_symbols(points, samples, **options):
    """The symbols that a blind receiver writes in lock."""
    stream = mlse.receiver(points, None, output="points", **options).stream()
    first, tags = stream.push(samples), list(stream.tags)
    symbols = np.r_[first, stream.finish()]
    locked = np.zeros(len(symbols), bool)
    for tag in (tag for tag in tags + stream.tags if tag.key == "lock"):
        locked[tag.offset :] = tag.value
    return symbols[locked]


def unframed(seed, name, snr_db=20, count=1500, **link):
    shape = {"points": POINTS[name], "training": [], "payload": count, "lead": 0, "tail": 0}
    return bursts.make(seed, "flat", snr_db, **shape, **link)


@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
def test_blind_does_not_lock_at_a_wrong_rate(name):
    rates = (7.2, 6.4, 5.9, 5.3, 4.4, 4, 7.7, 9, 12, 16) * 2
    locks = sum(
        len(locked_symbols(POINTS[name], unframed(seed, name, sps=8).samples, sps=sps)) > 200
        for seed, sps in enumerate(rates)
    )
    assert locks <= 1


@pytest.mark.parametrize(
    ("sent", "told"),
    [("bpsk", "qpsk"), ("qpsk", "8psk"), ("qpsk", "16qam"), ("8psk", "qpsk"), ("16qam", "qpsk")],
)
def test_blind_does_not_lock_on_the_wrong_constellation(sent, told):
    locks = sum(
        len(locked_symbols(POINTS[told], unframed(seed, sent).samples)) > 200 for seed in range(8)
    )
    assert locks == 0


@pytest.mark.parametrize("cfo", [0.1, 0.15, 0.2, -0.26, 0.4])
@pytest.mark.parametrize(("name", "turns"), [("qpsk", 4), ("8psk", 8)])
def test_blind_does_not_lock_on_a_carrier_alias(name, turns, cfo):
    made = unframed(0, name, 22, sps=8, cfo=cfo)
    got = locked_symbols(made.points, made.samples, sps=8)
    assert blind_error_rate(made.points[made.sent[0, 20:-20]], got, turns) == 0


@pytest.mark.parametrize("index", [0.32, 0.4, 0.45, 0.48, 0.5, 0.53, 0.6, 0.7])
def test_blind_gmsk_locks_only_if_its_data_is_right(index):
    rng = np.random.default_rng(6)
    bits = rng.choice(BPSK, 4000)
    frequency = ndimage.gaussian_filter1d(np.repeat(bits, 4), 4 * 0.1325 / 0.5)
    samples = np.exp(1j * np.pi * index / 4 * np.cumsum(frequency)) + 0.2 * gaussian(rng, 16_000)
    got = locked_symbols(BPSK, samples, sps=4, rotation=np.pi / 2).real
    assert len(got) > 3900 or index != 0.5
    for piece in np.reshape(got[: len(got) // 200 * 200], (-1, 200)):
        assert blind_error_rate(piece[1:] * piece[:-1], bits, 2) < 0.05


def test_decode_advises_no_setting_that_locks_falsely(tmp_path):
    """No rate, shift or range can make QPSK of 8PSK."""
    unframed(0, "8psk", count=6000, sps=8).samples.tofile(tmp_path / "capture.cf32")
    found = mlse.decode_capture(tmp_path / "capture.cf32", digital.constellation_qpsk(), sps=6)
    assert found.locked_frames == 0
    promises = [line for line in found.advice if "locks" in line]
    assert found.advice and all("--constellation 8psk" in line for line in promises)
