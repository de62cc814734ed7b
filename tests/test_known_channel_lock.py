"""A known-channel block is locked only while its decisions are right."""

import numpy as np
import pytest
from gnuradio import mlse, trellis
from gnuradio.mlse._simulate import fading
from links import POINTS, PROAKIS_B, PROAKIS_C, bits_of, gaussian, qam, send, through
from locks import judge
from numpy.testing import assert_array_equal

QPSK = POINTS["qpsk"]
KINDS = [
    mlse.viterbi_equalizer,
    mlse.rsse_equalizer,
    mlse.efdfa_equalizer,
    mlse.m_algorithm_equalizer,
]


@pytest.mark.parametrize("seed", range(24))
def test_lock_follows_the_error_rate(seed):
    rng = np.random.default_rng(seed)
    points = list(POINTS.values())[seed % len(POINTS)]
    taps = np.r_[1, rng.uniform(0, 1) * gaussian(rng, 2)]
    block, seen = KINDS[seed % 4](points, taps), set()
    for snr_db in range(-4, 28, 4):
        sent, samples = send(rng, points, taps, 3000, snr_db)
        got = judge(block, samples, sent)
        if got.wrong.mean() > 0.15:
            seen.add("bad")
            assert got.locked.mean() < 0.2
        if got.wrong.mean() < 0.003:
            seen.add("good")
            assert got.locked.mean() > 0.9
    assert seen == {"bad", "good"}


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("taps", [[1], PROAKIS_B], ids=len)
@pytest.mark.parametrize("gain", [1 / 3, 0.5, 2, np.exp(0.4j), np.exp(0.8j)])
def test_a_wrong_level_or_phase_clears_the_lock_while_it_lasts(kind, taps, gain):
    sent, samples = send(np.random.default_rng(1), qam(16), taps, 9000, 35)
    samples[3000:6000] *= gain
    got = judge(kind(qam(16), taps), samples, sent)
    assert got.wrong[3000:6000].mean() > 0.15 and not got.locked[3256:5744].any()
    assert got.locked[:2700].all() and got.locked[6600:].all()
    assert got.status["residual_db"] == pytest.approx(35, abs=2)


@pytest.mark.parametrize("snr_db", [None, 25])
@pytest.mark.parametrize("taps", [[1], PROAKIS_B, PROAKIS_C], ids=len)
def test_silence_gives_no_lock_and_llrs_of_zero(taps, snr_db):
    rng = np.random.default_rng(2)
    sent, samples = send(rng, QPSK, taps, 6000, 25)
    samples[2000:4000] = 0.05 * gaussian(rng, 2000)
    got = judge(mlse.viterbi_equalizer(QPSK, taps, output="llr", snr_db=snr_db), samples)
    assert not got.items[2 * 2100 : 2 * 3900].any() and not got.locked[2 * 2256 : 2 * 3744].any()
    far = np.r_[: 2 * 1940, 2 * 4060 : 2 * 5990]
    assert_array_equal(np.sign(got.items[far]), 2 * bits_of(sent, 2)[far] - 1)


def test_llrs_are_not_certain_of_what_does_not_fit_the_given_snr():
    _, samples = send(np.random.default_rng(3), qam(16), PROAKIS_B, 3000, 30)
    block = mlse.viterbi_equalizer(qam(16), PROAKIS_B, output="llr", snr_db=30)
    assert np.all(block.equalize(samples)) and np.mean(block.equalize(3 * samples) != 0) < 0.02


@pytest.mark.parametrize("points", [QPSK, np.array([0, 1])])
def test_constant_data_are_decided_but_give_no_lock(points):
    rng = np.random.default_rng(4)
    sent = np.r_[rng.integers(len(points), size=2000), np.zeros(4000, int)]
    samples = through(points[sent], [1, 0.5]) + 0.05 * gaussian(rng, 6000)
    got = judge(mlse.viterbi_equalizer(points, [1, 0.5], output="llr"), samples)
    width = len(points) // 2
    assert_array_equal(np.sign(got.items), 2 * bits_of(sent, width) - 1)
    assert got.locked[: width * 2700].all() and not got.locked[width * 3400 :].any()


@pytest.mark.parametrize("snr_db", [6, 30])
@pytest.mark.parametrize("taps", [[1], PROAKIS_B], ids=len)
def test_a_code_that_is_joined_at_an_odd_symbol_gives_no_lock(taps, snr_db):
    rng, coded = (
        np.random.default_rng(5),
        {"code": trellis.fsm(1, 2, [5, 7]), "symbols_per_step": 2},
    )
    samples = through(
        mlse.trellis_encode(data=rng.integers(2, size=3000), constellation=[-1, 1], **coded), taps
    )
    samples += gaussian(rng, 6000) / 10 ** (snr_db / 20)
    block = mlse.viterbi_equalizer([-1, 1], taps, **coded)
    assert judge(block, samples).locked.all() and not judge(block, samples[1:]).locked.any()


def test_symbols_that_are_no_codeword_give_no_lock():
    _, samples = send(np.random.default_rng(6), fading.psk(8), [1], 6000, 30)
    assert (
        judge(
            mlse.viterbi_equalizer(fading.psk(8), [1], code=mlse.tcm_8psk_code()), samples
        ).locked.mean()
        < 0.1
    )
