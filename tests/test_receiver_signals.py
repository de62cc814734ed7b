"""Trainings and payloads that are far from random, and links with uneven levels."""

import bursts
import numpy as np
import pytest
from gnuradio import mlse
from links import POINTS, qam
from numpy.testing import assert_array_equal

QPSK, BPSK = POINTS["qpsk"], POINTS["bpsk"]
ECHO = [(0, 1), (1.5, 0.6j)]


def assert_received(made, samples=None):
    receiver = mlse.receiver(made.points, made.training, payload_length=made.sent.shape[1])
    frames = receiver.frames(made.samples if samples is None else samples)
    assert [frame.locked for frame in frames] == [True] * len(made.sent)
    assert_array_equal([frame.symbols for frame in frames], made.sent)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("length", [31, 139])
def test_a_chirp_confuses_delay_and_frequency(length, seed):
    n = np.arange(length)
    chirp = np.exp(-1j * np.pi * n * (n + 1) / length)
    assert_received(bursts.make(seed, ECHO, training=chirp, payload=1000))


@pytest.mark.parametrize("level", [0.6, 1, 1.2])
@pytest.mark.parametrize("size", [16, 64])
def test_a_psk_training_keeps_its_level_before_qam(size, level):
    training = level * np.random.default_rng(0).choice(QPSK / np.abs(QPSK), 64)
    points = qam(size) / np.sqrt(np.mean(np.abs(qam(size)) ** 2))
    assert_received(bursts.make(0, ECHO, 32, points=points, training=training, payload=500))


def test_a_weak_carrier_seldom_slips():
    """At 3 dB, 15% of QPSK's symbols are wrong anyway, and a slip spoils the rest of a frame."""
    slips = 0
    for seed in range(300):
        made = bursts.make(seed, "flat", 3, training=90, payload=4000)
        [frame] = mlse.receiver(QPSK, made.training, payload_length=4000).frames(made.samples)
        slips += np.mean(frame.symbols != made.sent[0]) > 0.22
    assert slips <= 12


def test_a_weak_training_does_not_set_a_far_clock_by_chance():
    made = bursts.make(0, "flat", 2, points=BPSK, training=64, payload=600, frames=2000, gap=200)
    frames = mlse.receiver(BPSK, made.training, payload_length=600).frames(made.samples)
    assert len(frames) > 1800
    assert max(abs(frame.clock_ppm) for frame in frames if frame.locked) < 3000


@pytest.mark.parametrize("seed", range(4))
def test_an_alternating_start(seed):
    training = np.r_[np.resize(BPSK, 256), np.random.default_rng(1).choice(BPSK, 32)]
    assert_received(bursts.make(seed, ECHO, points=BPSK, training=training, payload=1000))


@pytest.mark.parametrize("seed", range(4))
def test_on_off_keying_with_a_carrier_offset(seed):
    assert_received(bursts.make(seed, ECHO, 22, points=[0, 1.4], training=64, payload=1000))


@pytest.mark.parametrize("seed", range(4))
def test_a_long_run_of_one_symbol(seed):
    made = bursts.make(seed, ECHO)
    made.sent[0, :3000] = 0
    symbols = np.r_[made.training, QPSK[made.sent[0]]]
    assert_received(made, made.link.send(symbols, np.random.default_rng(seed)))


@pytest.mark.parametrize("channel", ["flat", "proakis-b"])
@pytest.mark.parametrize("seed", range(4))
def test_a_run_of_an_inner_point(seed, channel):
    """It is weak enough to pass for silence, and a null lets it be read in a second way."""
    made = bursts.make(seed, channel, 28, points=POINTS["16qam"])
    made.sent[0, 500:1500] = 5
    symbols = np.r_[made.training, made.points[made.sent[0]]]
    assert_received(made, made.link.send(symbols, np.random.default_rng(seed)))


@pytest.mark.parametrize("tone", [0, 1])
def test_blind_does_not_lock_on_silence_or_a_tone(tone):
    signal = bursts.make(0, ECHO, training=[], payload=2000).samples
    rest = tone * np.exp(0.05j * np.arange(10_000))
    stream = mlse.receiver(QPSK, None).stream()
    count = len(stream.push(np.r_[signal, rest])) + len(stream.finish())
    assert count == pytest.approx(len(signal) / 2 + 5000, abs=3)
    stream.push(rest)
    assert [tag.value for tag in stream.tags] == [False]


def test_a_frame_is_not_padded_without_end():
    made = bursts.make(0, payload=1000)
    [frame] = mlse.receiver(QPSK, made.training, payload_length=10**12).frames(made.samples)
    assert_array_equal(frame.symbols[:990], made.sent[0, :990])
    assert not frame.locked and len(frame.symbols) < 1_100_000


def test_a_weak_burst_just_after_a_strong_one():
    made = bursts.make(0, ECHO, frames=3, payload=500, gap=50)
    symbols = [np.r_[made.training, QPSK[row], np.zeros(50)] for row in made.sent]
    symbols[1] *= 100
    assert_received(made, made.link.send(np.concatenate(symbols), np.random.default_rng(0)))


def test_starts_that_point_at_other_data_rarely_lock():
    other = bursts.make(1, payload=20_000)
    receiver = mlse.receiver(QPSK, bursts.make(2, training=26).training, payload_length=120)
    frames = receiver.frames(other.samples, np.arange(2000, 38_000, 360))
    assert len(frames) == 100 and sum(frame.locked for frame in frames) <= 2


@pytest.mark.parametrize("snr_db", [-5, -2])
def test_a_signal_too_weak_to_decide_says_so(snr_db):
    made = bursts.make(3, "two-ray", snr_db, frames=8, payload=2000)
    frames = mlse.receiver(QPSK, made.training, payload_length=2000).frames(made.samples)
    assert frames and not any(frame.locked for frame in frames)
    assert np.median([frame.snr_db for frame in frames]) == pytest.approx(snr_db, abs=2.5)


@pytest.mark.parametrize("seed", range(12))
def test_a_loud_tone_in_place_of_the_signal_does_not_pull_the_carrier(seed):
    made = bursts.make(seed, [(0, 1), (1, 0.4j)], 20)
    turn = np.random.default_rng(seed).uniform(-3, 3)
    made.samples[3000:3300] = 4 * np.exp(1j * turn * np.arange(300))
    [frame] = mlse.receiver(made.points, made.training, payload_length=4000).frames(made.samples)
    assert (frame.symbols == made.sent[0])[2000:].all()


@pytest.mark.parametrize("seed", range(6))
def test_a_spinning_carrier_is_no_lock(seed):
    made = bursts.make(seed, [(0, 1), (1, 0.4j)], 20)
    made.samples[3000:] *= np.exp(0.03j * np.arange(len(made.samples) - 3000))
    [frame] = mlse.receiver(made.points, made.training, payload_length=4000).frames(made.samples)
    assert not frame.locked or (frame.symbols == made.sent[0])[2000:].all()


def test_a_vast_outburst_does_not_hide_a_training_nearby():
    made = bursts.make(0, "two-ray", 20)
    made.samples[1777:1807] = 3e38
    [frame] = mlse.receiver(made.points, made.training, payload_length=4000).frames(made.samples)
    assert (frame.symbols == made.sent[0])[1000:].all()
