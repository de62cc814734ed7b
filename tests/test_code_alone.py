"""A code on a channel with no memory, against the textbook recursions."""

import numpy as np
import pytest
from gnuradio import mlse, trellis
from links import POINTS, gaussian
from numpy.testing import assert_allclose, assert_array_equal

#: Generators, points, symbols in a step, and an Es/N0 at which errors begin.
CODES = {
    "K=5": ([0o23, 0o35], "qpsk", 1, 2),
    "K=6, no last tap": ([0o53, 0o64], "pam4", 1, 4),
    "K=7": ([0o171, 0o133], "bpsk", 2, -1),
    "K=7, rate 1/3": ([0o171, 0o133, 0o165], "bpsk", 3, -4),
    "K=7, rate 1/4": ([0o171, 0o133, 0o165, 0o117], "qpsk", 2, -2),
    "K=8, 8PSK": ([0o225, 0o331, 0o367], "8psk", 1, 2),
    "K=9": ([0o561, 0o753], "qpsk", 1, 2),
}


def link(name, count, more_db=0):
    generators, modulation, period, snr_db = CODES[name]
    rng, points = np.random.default_rng(count), POINTS[modulation]
    coded = {"code": trellis.fsm(1, len(generators), generators), "symbols_per_step": period}
    sent = rng.integers(2, size=count)
    noise = gaussian(rng, count * period) * 10 ** (-(snr_db + more_db) / 20)
    return (
        sent,
        mlse.trellis_encode(data=sent, constellation=points, **coded) + noise,
        points,
        coded,
    )


def max_log(samples, points, code, symbols_per_step, noise):
    following, size = np.array(code.NS()), len(points)
    rows = points[np.array(code.OS())[:, None] // size ** np.arange(symbols_per_step)[::-1] % size]
    costs = np.sum(np.abs(samples.reshape(-1, 1, symbols_per_step) - rows) ** 2, axis=2) / noise
    arriving = np.argsort(following).reshape(-1, 2)
    alphas, beta, llrs = [np.where(np.arange(code.S()), np.inf, 0)], np.zeros(code.S()), []
    for cost in costs[:-1]:
        alphas.append((np.repeat(alphas[-1], 2) + cost)[arriving].min(axis=1))
    for cost, alpha in zip(costs[::-1], alphas[::-1], strict=True):
        later = (cost + beta[following]).reshape(-1, 2)
        llrs.append(np.subtract(*(later + alpha[:, None]).min(axis=0)))
        beta = later.min(axis=1)
    return np.array(llrs[::-1])


@pytest.mark.parametrize("name", CODES)
def test_llrs_and_decisions_are_those_of_the_textbook(simd_target, name):
    _, samples, points, coded = link(name, 4000)
    snr_db = CODES[name][3]
    expected = max_log(samples, points, **coded, noise=10 ** (-snr_db / 10))
    llrs = mlse.viterbi_equalizer(points, [1], output="llr", snr_db=snr_db, **coded).equalize(
        samples
    )
    assert np.mean(np.abs(llrs - expected) > 0.02) < 0.02
    decided = mlse.viterbi_equalizer(points, [1], **coded).equalize(samples)
    assert_array_equal(decided[np.abs(expected) > 1], expected[np.abs(expected) > 1] > 0)


@pytest.mark.parametrize("name", CODES)
def test_every_length_of_a_clean_message_comes_back(simd_target, name):
    _, _, points, coded = link(name, 1)
    indices, decided = (
        mlse.viterbi_equalizer(points, [1], output=o, **coded) for o in ("indices", "points")
    )
    for count in (1, 2, 3, 4, 50, 109, 110, 111, 125, 700):
        sent, samples, _, _ = link(name, count, 40)
        assert_array_equal(indices.equalize(samples), sent)
        assert_allclose(decided.equalize(samples), samples, atol=0.1)


@pytest.mark.parametrize("gain", [1e-3, 1, 5])
def test_a_wrong_level_silence_and_a_spike_cost_no_errors_elsewhere(gain):
    sent, samples, points, coded = link("K=7", 6000, 3)
    samples *= gain
    samples[3000:9000] = 0
    samples[10_001] = 1e30 * samples[10_001].real
    wrong = mlse.viterbi_equalizer(points, [1], **coded).equalize(samples) != sent
    assert not wrong[np.r_[:1450, 4550:4950, 5050:5980]].any()


@pytest.mark.parametrize("output", ["indices", "llr", "equalized"])
def test_real_samples_give_what_complex_ones_do(simd_target, output):
    _, samples, points, coded = link("K=7", 9001)
    real = samples.real.astype(np.float32)
    real[[5, 4000, 9000, 17_990]] = np.nan, np.inf, -3e38, 50
    block = mlse.viterbi_equalizer(points, [1], output=output, **coded)
    assert_array_equal(block.equalize(real), block.equalize(real.astype(np.complex64)))


@pytest.mark.parametrize("period", [1, 2, 3, 5, 9])
@pytest.mark.parametrize("memory", [4, 7, 9, 10])
def test_the_points_are_the_encoders_for_any_shape_of_code(memory, period):
    """Some of these codes are catastrophic."""
    rng = np.random.default_rng(memory * period)
    generators = [int(g) for g in rng.integers(2**memory, 2 ** (memory + 1), max(period, 2)) | 1]
    points = POINTS["qpsk" if period == 1 else "bpsk"]
    coded = {"code": trellis.fsm(1, len(generators), generators), "symbols_per_step": period}
    sent = mlse.trellis_encode(data=rng.integers(2, size=203), constellation=points, **coded)
    decided = mlse.viterbi_equalizer(points, [1], output="points", **coded).equalize(sent)
    assert_allclose(decided, sent, atol=1e-6)
