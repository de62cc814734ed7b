"""Expectation propagation against theory, and every known-channel block on hundreds of taps."""

import math

import numpy as np
import pytest
from flowgraphs import run
from gnuradio import mlse
from links import POINTS, bits_of, gaussian, qam, random_taps, send, through
from numpy.testing import assert_allclose, assert_array_equal

QPSK = POINTS["qpsk"]


def echo(delay, gain):
    return np.r_[1, np.zeros(delay - 1), gain] / np.hypot(1, abs(gain))


def expected_errors(llrs):
    return np.sum(1 / (1 + np.exp(np.minimum(np.abs(llrs), 50))))


@pytest.mark.parametrize("size", [2, 8, 64])
def test_with_no_interference_the_llrs_are_exact(simd_target, size):
    rng, width = np.random.default_rng(size), size.bit_length() - 1
    points, labels = gaussian(rng, size), rng.permutation(size)
    chances, priors = 1 + rng.random(size), rng.normal(size=(300, width))
    _, samples = send(rng, points, [1j], 300, 6)
    bits = bits_of(labels, width).reshape(size, width)
    noise = np.mean(np.abs(points) ** 2) * 10**-0.6
    scores = np.log(chances) + priors @ bits.T - np.abs(samples[:, None] - 1j * points) ** 2 / noise
    expected = np.log(np.exp(scores) @ bits) - np.log(np.exp(scores) @ (1 - bits)) - priors
    block = mlse.ep_equalizer(points, [1j], output="llr", snr_db=6, labels=labels, priors=chances)
    assert_allclose(block.equalize(samples, priors.ravel()), expected.ravel(), atol=2e-3)


@pytest.mark.parametrize(
    ("name", "memory", "sps", "snr_db"),
    [("qpsk", 250, 2, 9), ("qpsk", 512, 1, 9), ("bpsk", 99, 1, 6)],
)
def test_many_echoes_cost_little_and_the_llrs_are_true(name, memory, sps, snr_db):
    rng, points = np.random.default_rng(memory), POINTS[name]
    width = len(points).bit_length() - 1
    sent, samples = send(
        rng, points, taps := random_taps(rng, sps * memory + 1), 30_000, snr_db, sps
    )
    llrs = mlse.ep_equalizer(points, taps, sps=sps, output="llr").equalize(samples)
    llrs, bits = llrs[: -width * 2 * memory], bits_of(sent[: -2 * memory], width)
    wrong = np.sum((llrs > 0) != bits)
    with_no_echo = len(bits) * math.erfc(math.sqrt(10 ** (snr_db / 10) / width)) / 2
    assert wrong < 1.8 * with_no_echo and wrong == pytest.approx(expected_errors(llrs), rel=0.35)


@pytest.mark.parametrize("points", [qam(64), qam(256), POINTS["8psk"], 1j * POINTS["pam4"]])
def test_a_strong_burst_has_no_errors_at_a_seam_or_before_the_silence(simd_target, points):
    rng = np.random.default_rng(1)
    taps, sent = random_taps(rng, 60), rng.integers(len(points), size=9000)
    samples = through(np.r_[points[sent], np.zeros(300)], taps) + 0.005 * gaussian(rng, 9300)
    assert_array_equal(mlse.ep_equalizer(points, taps).equalize(samples)[:9000], sent)


@pytest.mark.parametrize("taps", [echo(500, 0.8j), echo(1, 1), echo(200, 0.8), echo(77, 2)])
@pytest.mark.parametrize("snr_db", [22, 80])
def test_nulls_do_not_ring_at_a_window_s_edges(taps, snr_db):
    sent, samples = send(np.random.default_rng(2), QPSK, taps, 12_000, snr_db)
    got = mlse.ep_equalizer(QPSK, taps).equalize(samples)
    assert_array_equal(got[: -len(taps)], sent[: -len(taps)])


@pytest.mark.parametrize("output", ["indices", "llr"])
@pytest.mark.parametrize(("points", "snr_db"), [(QPSK, 10), (qam(16), 18)])
def test_one_strong_far_echo_costs_no_more_than_a_near_one(points, snr_db, output):
    """Each chain of symbols that the echo links is a channel with a memory of one."""
    rng = np.random.default_rng(0)
    wrong = []
    for kind, delay in ((mlse.viterbi_equalizer, 1), (mlse.ep_equalizer, 90)):
        sent, samples = send(rng, points, echo(delay, 0.9j), 60_000, snr_db)
        got = kind(points, echo(delay, 0.9j), output=output, snr_db=snr_db).equalize(samples)
        if output == "llr":
            sent = bits_of(sent, len(points).bit_length() - 1)
            errors = np.sum((got[: len(sent)] > 0) != sent)
            assert expected_errors(got) == pytest.approx(errors, rel=0.5)
            got = got > 0
        wrong.append(np.sum(got[: len(sent)] != sent))
    assert wrong[0] > 100 and wrong[1] < 1.5 * wrong[0]


@pytest.mark.parametrize("gain", [0.6, 0.7, 0.8])
@pytest.mark.parametrize(("points", "snr_db"), [(QPSK, 18), (qam(16), 26)])
def test_no_errors_run_back_along_an_echo_from_a_window_s_end(points, snr_db, gain):
    taps = echo(200, 1j * gain)
    sent, samples = send(np.random.default_rng(0), points, taps, 300_000, snr_db)
    assert_array_equal(mlse.ep_equalizer(points, taps).equalize(samples)[: len(sent)], sent)


def test_priors_and_known_symbols_take_their_interference_away():
    rng, points = np.random.default_rng(3), POINTS["16qam"]
    taps, sent = random_taps(rng, 150), rng.integers(16, size=(4000, 2))
    sent[:, 0] = 5
    samples = through(points[sent.ravel()], taps) + 10 ** (-13 / 20) * gaussian(rng, sent.size)
    bits = bits_of(sent.ravel(), 4)

    def errors(samples, priors=None, **options):
        llrs = mlse.ep_equalizer(points, taps, output="llr", snr_db=13, **options).equalize(
            samples, priors
        )
        return np.mean(((llrs > 0) != bits).reshape(-1, 2, 4)[:-200, 1])

    with_no_echo = 3 / 8 * math.erfc(math.sqrt(10**1.3 / 10))
    assert errors(samples, 1e30 * (2.0 * bits - 1)) == pytest.approx(with_no_echo, rel=0.2)
    assert errors(samples, preamble=[points[5]], frame_length=2) < min(
        2 * with_no_echo, errors(samples) / 1.5
    )


def test_flowgraph_and_threads_write_what_one_call_does():
    rng = np.random.default_rng(4)
    _, samples = send(rng, QPSK, taps := random_taps(rng, 100), 140_000, 9)
    block = mlse.ep_equalizer(QPSK, taps, output="llr")
    whole = block.equalize(samples)
    assert_array_equal(block.equalize(samples, threads=2), whole)
    assert_array_equal(run(block, samples[:20_000]).items, block.equalize(samples[:20_000]))


@pytest.mark.parametrize(
    "kind",
    [mlse.viterbi_equalizer, mlse.rsse_equalizer, mlse.efdfa_equalizer, mlse.m_algorithm_equalizer],
)
@pytest.mark.parametrize("memory", [30, 400])
def test_the_other_blocks_beat_the_best_linear_equalizer_with_only_the_taps(kind, memory):
    rng = np.random.default_rng(memory)
    sent, samples = send(rng, QPSK, taps := random_taps(rng, memory + 1), 8000, 13)
    linear_snr = 1 / np.mean(1 / (1 + 10**1.3 * np.abs(np.fft.fft(taps, 8192)) ** 2)) - 1
    wrong = kind(QPSK, taps).equalize(samples) != sent
    assert np.mean(wrong[: -2 * memory]) < math.erfc(math.sqrt(linear_snr / 2)) / 4
