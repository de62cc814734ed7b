"""Trainings and payloads that are far from random, and links with uneven levels."""

import bursts
import numpy as np
import pytest
from gnuradio import mlse
from links import POINTS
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
