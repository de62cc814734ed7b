"""The receiver's error rates, against detection that is told the channel."""

import bursts
import numpy as np
import pytest
from gnuradio import mlse
from links import POINTS, gaussian, through

# Raphaeli and Kaitz's channel B.
LONG_TAPS = [1, -0.36 + 0.015j, -0.22 - 0.045j, -0.15 - 0.04j, 0.12 + 0.3j, -0.085 - 0.16j]
LONG = list(enumerate([*LONG_TAPS, 0.27 - 0.12j, -0.25 - 0.14j, 0.04 + 0.18j]))
LIMITS = [("proakis-b", 12, 3.0e-3), ("proakis-c", 15, 2.9e-3), ("two-ray", 10, 1.9e-3)]


def error_rate(channel, snr_db, seeds, options=None, **signal):
    """Every frame must be found, from a cold start, and must say that it locked."""
    errors = bits = 0
    for seed in range(seeds):
        made = bursts.make(seed, channel, snr_db, **signal)
        [frame] = mlse.receiver(
            made.points,
            made.training,
            sps=made.link.sps,
            payload_length=made.sent.shape[1],
            training_offset=signal.get("offset", 0),
            rotation=signal.get("rotation", 0),
            **(options or {}),
        ).frames(made.samples)
        assert frame.locked
        errors += bursts.wrong_bits(made.sent[0], frame.symbols)
        bits += made.sent.size * np.log2(len(made.points))
    return errors / bits


@pytest.mark.parametrize(("channel", "snr_db", "limit"), LIMITS)
def test_within_half_a_db_of_known_channel_detection(channel, snr_db, limit):
    assert error_rate(channel, snr_db, 20) < limit
    assert error_rate(channel, snr_db, 1, payload=200_000) < limit


def test_on_every_instruction_set(simd_target):
    assert error_rate("proakis-b", 12, 8) < 3e-3


@pytest.mark.parametrize(("name", "snr_db"), [("8psk", 14), ("16qam", 16)])
def test_larger_constellations_lose_under_half_a_db(name, snr_db):
    paths = [(0, 1), (0.7, 0.6j), (1.9, -0.4)]
    offsets = {"cfo": 0, "clock_ppm": 0, "lead": 8}
    ideal = bursts.make(0, paths, snr_db - 0.5, points=POINTS[name], payload=60_000, **offsets)
    told = mlse.m_algorithm_equalizer(ideal.points, ideal.link.taps(), sps=2, paths=16)
    decided = told.equalize(ideal.samples)[256:]
    limit = bursts.wrong_bits(ideal.sent[0], decided) / 60_000 / np.log2(len(ideal.points))
    rates = []
    for seed in range(100):
        made = bursts.make(seed, paths, snr_db, points=POINTS[name])
        [frame] = mlse.receiver(made.points, made.training, payload_length=4000).frames(
            made.samples
        )
        rates.append(
            bursts.wrong_bits(made.sent[0], frame.symbols) / 4000 / np.log2(len(made.points))
        )
    assert np.mean(rates) < limit
    assert np.mean(np.array(rates) > 3 * limit) <= 0.02


@pytest.mark.parametrize("sps", [1, 2.5, 3, 7.3, 16])
def test_any_rate(sps):
    assert error_rate("proakis-b", 12, 8, sps=sps) < 3e-3


@pytest.mark.parametrize(
    ("signal", "options"),
    [
        ({"training": 32}, {}),
        ({"training": 3000}, {}),
        ({"offset": 2000}, {}),
        ({"offset": 4000}, {}),
        ({"rotation": 3 * np.pi / 8}, {}),
        ({"cfo": -0.11}, {"max_cfo": 0.12}),
        ({"cfo": 0.0}, {"max_cfo": 0}),
        ({"cfo": 0.51, "sps": 4}, {"carrier": 0.5}),
        ({}, {"tracking": "lms"}),
    ],
    ids=str,
)
def test_other_frames_and_settings(signal, options):
    assert error_rate("proakis-b", 12, 10, options, **signal) < 3e-3


@pytest.mark.parametrize("tracking", ["kalman", "lms"])
def test_a_short_trellis_is_not_a_truncated_one(tracking):
    options = {"detector": "viterbi", "memory": 2, "tracking": tracking}
    assert error_rate("proakis-c", 18, 8, options) < 3e-3


@pytest.mark.parametrize(
    ("detector", "limit"),
    [
        ("auto", 5e-4),
        ("m_algorithm", 5e-4),
        ("efdfa", 8e-4),
        ("rsse", 1e-3),
        ("adaptive_efdfa", 2e-3),
    ],
)
def test_16qam_on_nine_taps(detector, limit):
    options = {"detector": detector}
    assert error_rate(LONG, 18.5, 8, options, points=POINTS["16qam"], training=512) < limit


def test_a_distant_echo():
    assert error_rate([(0, 1), (40, 0.9j)], 15, 3) < 2e-3


def test_auto_reports_its_choice():
    made = bursts.make(0, LONG, 25, training=512)

    def choice(**options):
        receiver = mlse.receiver(made.points, made.training, payload_length=4000, **options)
        return receiver.frames(made.samples)[0].detector

    assert (choice(), choice(output="llr"), choice(memory=3)) == ("m_algorithm", "efdfa", "viterbi")


@pytest.mark.parametrize("payload_length", [480, None])
@pytest.mark.parametrize(("doppler", "loss_db"), [(1e-4, 1), (3e-4, 2)])
def test_rayleigh_fading(doppler, loss_db, payload_length):
    ours = ideal = 0
    for seed in range(2):
        made = bursts.fading(seed, doppler, 15, 150)
        got = bursts.payloads_by_start(made, payload_length)
        ours += bursts.wrong_bits(made.sent.ravel(), got.ravel())
        ideal += bursts.wrong_bits(made.sent.ravel(), made.ideal(15 - loss_db).ravel())
    assert ours < ideal


def test_a_signal_that_ends_in_a_fade_gives_no_extra_frame():
    made = bursts.fading(2085, 1e-4, 15, 4)
    frames = mlse.receiver(made.points, made.training, payload_length=480).frames(made.samples)
    assert len(frames) == 4


def test_phase_noise_and_a_drifting_carrier():
    made = bursts.make(1, "proakis-b", 16, payload=100_000)
    time = np.arange(len(made.samples)) / 2
    walk = np.cumsum(np.random.default_rng(1).normal(scale=0.005, size=len(time)))
    samples = made.samples * np.exp(1j * (walk + np.pi * 2e-8 * time**2))
    [frame] = mlse.receiver(made.points, made.training, payload_length=100_000).frames(samples)
    assert frame.locked
    assert bursts.wrong_bits(made.sent[0], frame.symbols) < 20
    assert frame.cfo == pytest.approx(made.link.cfo + 2e-3, abs=2e-4)


@pytest.mark.parametrize(("band", "tone"), [(0.12, 0), (0, 0.4), (0.06, 0.2)])
def test_coloured_noise_and_a_tone(band, tone):
    """In the signal's band, and 3, 5 and 7 dB below it. At most one frame in 20 fails."""
    shape, failed = (0.97 * np.exp(0.7j)) ** np.arange(200), 0
    for seed in range(60):
        made = bursts.make(seed, "two-ray", 20, payload=10_000)
        rng, count = np.random.default_rng([seed, 1]), len(made.samples)
        added = band * through(gaussian(rng, count), shape) + tone * np.exp(
            -0.9j * np.arange(count)
        )
        receiver = mlse.receiver(made.points, made.training, payload_length=10_000)
        frames = receiver.frames(made.samples + added)
        errors = [bursts.wrong_bits(made.sent[0], frame.symbols) for frame in frames]
        failed += len(frames) != 1 or errors[0] >= 20
        assert not any(f.locked and e > 400 for f, e in zip(frames, errors, strict=True))
    assert failed <= 3


@pytest.mark.parametrize("points", [POINTS["pam4"], np.array([0.0, 1.0])], ids=["pam4", "on-off"])
@pytest.mark.parametrize("sps", [1, 4])
def test_real_input(points, sps):
    made = bursts.make(3, "proakis-b", 26, points=points, sps=sps, cfo=0, phase=0)
    receiver = mlse.receiver(points, made.training, sps=sps, payload_length=4000)
    [frame] = receiver.frames(made.samples.real + 3)
    np.testing.assert_array_equal(frame.symbols, made.sent[0])
    assert frame.locked and frame.cfo == 0


@pytest.mark.parametrize("sps", [1, 2, 3.7])
def test_what_a_frame_reports(sps):
    made = bursts.make(4, [(0, 0.5), (2, 1j)], 15, points=2 * POINTS["qpsk"], sps=sps)
    [frame] = mlse.receiver(made.points, made.training, sps=sps).frames(10 * made.samples)
    assert frame.start == pytest.approx(made.link.position(2), abs=1)
    assert frame.snr_db == pytest.approx(15 + 6, abs=0.7)
    assert frame.cfo == pytest.approx(made.link.cfo, abs=2e-5)
    assert frame.clock_ppm == pytest.approx(made.link.clock_ppm, abs=10)
    assert np.sum(np.abs(frame.taps) ** 2) == pytest.approx(100, rel=0.05)
    spectra = [np.abs(np.fft.fft(taps, 256)) for taps in (frame.taps / 10, made.link.taps())]
    assert np.abs(spectra[0] - spectra[1]).max() < 0.1 * spectra[1].max()


@pytest.mark.parametrize("payload_length", [1000, None])
@pytest.mark.parametrize("offset", [0, 300])
def test_a_trellis_code(payload_length, offset):
    code = mlse.tcm_8psk_code(4)
    points = np.exp(2j * np.pi * np.arange(8) / 8)
    rng = np.random.default_rng(5)
    data, training = rng.integers(4, size=(3, 1000)), rng.choice(points, 128)
    frames = [np.insert(mlse.trellis_encode(code, row, points), offset, training) for row in data]
    link = bursts.Link([(0, 1), (1, 0.5j)], 12, cfo=0.01, lead=100, tail=100)
    receiver = mlse.receiver(
        points, training, code=code, payload_length=payload_length, training_offset=offset
    )
    got = receiver.frames(link.send(np.concatenate(frames), rng))
    assert [len(frame.symbols) for frame in got] == [1000] * 3
    assert np.mean([frame.symbols for frame in got] != data) < 3e-3


@pytest.mark.parametrize(
    ("name", "snr_db", "sps"), [("bpsk", 12, 5), ("qpsk", 16, 2), ("8psk", 22, 2), ("16qam", 24, 1)]
)
@pytest.mark.parametrize("seed", range(3))
def test_blind_writes_every_symbol(name, snr_db, sps, seed):
    points, paths = POINTS[name], [(0, 1), (1, 0.3j), (2, -0.1)]
    made = bursts.make(
        seed, paths, snr_db, points=points, training=[], payload=6000, sps=sps, lead=0, tail=0
    )
    got = mlse.receiver(points, None, sps=sps, output="points").equalize(made.samples)
    assert 6000 <= len(got) <= 6003
    turns = np.exp(2j * np.pi * np.arange(8) / 8)[:, None]
    wrong = np.abs(got[:6000] * turns - points[made.sent[0]]) > 0.1
    assert wrong.mean(axis=1).min() < 2e-3


def test_an_echo_that_appears_late():
    made = bursts.make(0, "flat", 16, payload=120_000)
    made.samples[200_000:] += 0.3 * made.samples[200_000 - 40 : -40]
    decided = mlse.receiver(made.points, made.training).equalize(made.samples)
    assert np.sum(decided[112_000:119_000] != made.sent[0][112_000:119_000]) <= 1
