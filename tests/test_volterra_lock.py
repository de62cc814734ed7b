"""The Volterra equalizer finds each training, and is locked only while its decisions are right."""

import numpy as np
import pytest
from gnuradio import mlse
from links import POINTS, PROAKIS_C, gaussian, send, through
from locks import judge
from numpy.testing import assert_array_equal
from scipy import signal
from volterra_reference import dispersed, equalizer, streamed

QPSK, QAM16 = POINTS["qpsk"], POINTS["16qam"]


def frames(seed, points=QAM16, taps=(1, 0.3j), training=300, count=3, length=3000):
    """Return the block, the indices and the samples of frames that each start with the training."""
    rng = np.random.default_rng(seed)
    sent = rng.integers(len(points), size=(count, length))
    sent[:, :training] = sent[0, :training]
    samples = through(points[sent.ravel()], taps) + 0.02 * gaussian(rng, sent.size)
    return mlse.volterra_dfe(points, points[sent[0, :training]], max_terms=8), sent.ravel(), samples


def trainings(got):
    return [tag.offset for tag in got.tags if tag.key == "training"]


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("late", [10, 11, 20, 70, 333, 5000])
def test_a_late_training_is_found(late, inverted):
    block, sent, samples = frames(late, count=1)
    if inverted:
        block = mlse.volterra_dfe(QAM16, QAM16[sent[:300]])
    samples = np.r_[
        0.02 * gaussian(np.random.default_rng(0), late), samples.conj() if inverted else samples
    ]
    got = judge(block, samples * np.exp(0.05j * np.arange(len(samples))))
    assert trainings(got) == [late] and not got.locked[:late].any() and got.locked[late:].all()
    assert_array_equal(got.items[late + 300 : -10], sent[300:-10])


@pytest.mark.parametrize("taps", [(1, 0.3j), (0.4, 1, 0.3), (0.2, 0.7, 0.7j)])
@pytest.mark.parametrize("seed", range(3))
def test_each_training_is_used_and_leaves_the_output_in_step(seed, taps):
    block, sent, samples = frames(seed, QPSK, taps, count=6, length=1500)
    got = judge(block, samples, sent)
    assert trainings(got) == list(range(0, 9000, 1500))
    assert got.locked.all() and not got.wrong[20:-10].any()


def test_a_training_at_another_frequency_is_found_in_lock():
    block, sent, samples = frames(3)
    samples[3000:] *= np.exp(0.11j * np.arange(6000) + 2j)
    got = judge(block, samples, sent)
    assert trainings(got) == [0, 3000, 6000] and not got.wrong[3300:-10].any()


def test_data_that_spell_a_short_training_do_not_turn_the_phase():
    block, sent, _ = frames(4, QPSK, training=16, count=1, length=6000)
    symbols = QPSK[sent]
    symbols[3000:3016] = 1j * symbols[:16]
    got = judge(
        block, through(symbols, [1, 0.3j]) + 0.02 * gaussian(np.random.default_rng(4), 6000)
    )
    np.testing.assert_allclose(QPSK[got.items][20:], symbols[20:])


@pytest.mark.parametrize("turn", [1, 1j, -1])
@pytest.mark.parametrize(("length", "level"), [(120, 0), (120, 1), (500, 0.02), (500, 1)])
def test_after_an_outage_lock_waits_for_the_next_training(length, level, turn):
    block, sent, samples = frames(5)
    samples[1000 : 1000 + length] = level * gaussian(np.random.default_rng(5), length)
    samples[1000 + length :] *= turn
    got = judge(block, samples, sent)
    assert got.locked[:940].all() and not got.locked[1128:3000].any()
    assert got.locked[3000:].all() and not got.wrong[3020:-10].any()


@pytest.mark.parametrize("degrees", [25, 45, 65, 115, 205, 300])
@pytest.mark.parametrize("points", [QPSK, QAM16], ids=len)
def test_a_jump_in_phase_clears_the_lock(points, degrees):
    block, sent, samples = frames(degrees, points, count=1, length=4000)
    samples[2500:] *= np.exp(1j * np.radians(degrees))
    got = judge(block, samples, sent)
    assert got.locked[:2400].all() and not got.locked[2700:].any()


def test_phase_noise_is_no_jump():
    block, sent, samples = frames(6, QPSK, count=1, length=300_000)
    walk = np.cumsum(np.random.default_rng(6).normal(scale=0.005, size=len(sent)))
    assert judge(block, samples * np.exp(1j * walk)).locked.all()


def test_a_real_signal_has_no_phase_to_lose():
    block, sent, samples = frames(7, POINTS["pam4"], (1, 0.3), count=1)
    samples[1000:1500] = 0
    got = judge(block, samples.real, sent)
    assert (
        not got.locked[1100:1500].any()
        and got.locked[2000:].all()
        and not got.wrong[2000:-10].any()
    )


def test_saved_weights_give_llrs_but_no_lock_without_a_training():
    block, sent, samples = frames(8, count=1)
    weights = block.fit(samples)
    for turn in (1, 1j, -1):
        assert not judge(
            mlse.volterra_dfe(QAM16, None, weights=weights), turn * samples
        ).locked.any()
    llrs = mlse.volterra_dfe(QAM16, None, weights=weights, output="llr").equalize(samples)
    assert_array_equal(((llrs.reshape(-1, 4) > 0) @ [8, 4, 2, 1])[100:-10], sent[100:-10])


@pytest.mark.parametrize("training", [4, 8, 12, 16])
def test_a_short_training_gives_no_wrong_lock(training):
    for seed in range(20):
        block, sent, samples = frames(seed, training=training, count=1, length=1500)
        got = judge(block, samples * np.exp(1j * seed), sent)
        assert np.mean(got.wrong & got.locked) < 0.01
        assert got.locked.all() == (training == 16)


@pytest.mark.parametrize(("points", "frequency"), [(QAM16, 0), (QPSK, 0.25), (np.array([0, 1]), 0)])
def test_a_bare_carrier_clears_the_lock(points, frequency):
    block, sent, samples = frames(9, points, (1,), count=1, length=6000)
    samples[2000:] += (
        points[0] * np.exp(2j * np.pi * frequency * np.arange(4000)) - points[sent[2000:]]
    )
    got = judge(block, samples)
    assert got.locked[:1950].all() and not got.locked[3200:].any()


@pytest.mark.parametrize("seed", range(4))
def test_a_training_too_short_for_its_channel_gives_no_wrong_lock(seed):
    sent, samples = send(np.random.default_rng(seed), QPSK, PROAKIS_C, 4000, 28)
    block = mlse.volterra_dfe(QPSK, QPSK[sent[:78]])
    got = judge(block, samples * np.exp(2j * np.pi * 0.015 * np.arange(4000)), sent)
    assert np.mean(got.wrong & got.locked) < 0.02


def test_the_whole_of_a_long_training_is_fitted():
    sent, samples = send(np.random.default_rng(10), QAM16, [1, 0.3j], 16_000, 30)
    samples -= 0.04 * samples * np.abs(samples) ** 2

    def error(length):
        block = mlse.volterra_dfe(QAM16, QAM16[sent[:length]], output="equalized")
        return np.mean(np.abs(block.equalize(samples) - QAM16[sent])[13_000:-20] ** 2)

    assert error(12_000) <= error(6100)


@pytest.mark.parametrize("sps", [1, 2])
@pytest.mark.parametrize("inverted", [(False, False), (True, True), (False, True)], ids=str)
@pytest.mark.parametrize("change_db", [-10, -6, 0, 6])
def test_a_burst_that_follows_with_no_pause_is_found_in_lock(change_db, inverted, sps):
    for seed in range(6):
        random, length = np.random.default_rng(seed), 3000 + 128 * seed
        training = random.integers(16, size=400)
        first, second = (
            dispersed(seed, QAM16, taps, 30, sent=np.r_[training, random.integers(16, size=length)])
            for taps in ((1, 0.2), (1, 0.7j))
        )
        gain = np.exp(1j) * 10 ** (change_db / 20) * first.samples.std() / second.samples.std()
        parts = zip((first.samples, gain * second.samples), inverted, strict=True)
        samples = signal.resample_poly(np.hstack([x.conj() if i else x for x, i in parts]), sps, 1)
        block = equalizer(first, 400, sps=sps)
        _, tags, _ = streamed(block, samples)
        assert [at for at, _ in tags["training"]] == [0, 400 + length]
