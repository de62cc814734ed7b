"""What the known-channel blocks choose by themselves does as well as what a user could give."""

import numpy as np
import pytest
from flowgraphs import run
from gnuradio import mlse, trellis
from links import POINTS, PROAKIS_B, PROAKIS_C, bits_of, gaussian, qam, random_taps, send, through
from numpy.testing import assert_array_equal

QPSK = POINTS["qpsk"]


def information(llrs, bits):
    """Bits in each LLR, for a decoder that takes it at its word."""
    return 1 - np.mean(np.logaddexp(0, llrs * (1 - 2 * bits))) / np.log(2)


@pytest.mark.parametrize(
    ("points", "taps", "snr_db"),
    [
        (POINTS["bpsk"], PROAKIS_B, 0),
        (POINTS["pam4"], [1], 6),
        (QPSK, [1], 0),
        (QPSK, PROAKIS_C, 6),
        (POINTS["8psk"], [1, 0.5j], 6),
        (qam(16), PROAKIS_B, 9),
        (qam(16), PROAKIS_B, 6),
        (qam(64), [1], 12),
        (qam(256), [1], 21),
    ],
)
def test_the_estimated_noise_serves_as_well_as_the_true(points, taps, snr_db):
    sent, samples = send(np.random.default_rng(1), points, taps, 20_000, snr_db)
    bits = bits_of(sent, len(points).bit_length() - 1)
    stream = mlse.viterbi_equalizer(points, taps, output="llr").stream()
    estimated = np.r_[stream.push(samples), stream.finish()]
    given = mlse.viterbi_equalizer(points, taps, output="llr", snr_db=snr_db).equalize(samples)
    assert information(estimated, bits) > information(given, bits) - 0.015
    assert stream.status()["snr_db"] == pytest.approx(snr_db, abs=1)


@pytest.mark.parametrize("snr_db", [3, 25])
def test_the_snr_is_reported_where_nothing_depends_on_it(snr_db):
    block = mlse.viterbi_equalizer(QPSK, PROAKIS_B)
    assert block.status()["snr_db"] is None
    run(block, send(np.random.default_rng(2), QPSK, PROAKIS_B, 5000, snr_db)[1])
    assert block.status()["snr_db"] == pytest.approx(snr_db, abs=1)


@pytest.mark.parametrize(
    ("kind", "size", "taps", "snr_db"),
    [
        (mlse.efdfa_equalizer, 256, [1, 6, 15, 20, 15, 6, 1], 60),
        (mlse.rsse_equalizer, 256, [1, 4, 6, 4, 1], 58),
    ],
)
def test_errors_do_not_pass_for_noise(kind, size, taps, snr_db):
    sent, samples = send(np.random.default_rng(3), qam(size), taps, 6000, snr_db)
    assert_array_equal(kind(qam(size), taps, states=1).equalize(samples)[:-50], sent[:-50])


def errors(block, samples, sent):
    """Count wrong symbols, or wrong signs of LLRs."""
    got = block.equalize(samples)
    if got.dtype == np.float32:
        got, sent = got > 0, bits_of(sent, len(got) // len(sent))
    return np.sum((got != sent)[:-50])


@pytest.mark.parametrize(
    ("size", "taps", "snr_db"),
    [
        (4, PROAKIS_C, 14),
        (16, PROAKIS_B, 20),
        (16, [1, 3, 3, 1], 22),
        (16, np.ones(4), 21),
        (16, random_taps(np.random.default_rng(4), 7), 17),
        (64, PROAKIS_B, 27),
        (64, PROAKIS_C, 33),
    ],
)
def test_no_other_partition_of_16_states_halves_the_errors(size, taps, snr_db):
    sent, samples = send(np.random.default_rng(5), qam(size), taps, 100_000, snr_db)
    others = [[4], [3, 1], [2, 2], [2, 1, 1], [1, 1, 1, 1]]
    fewest = min(
        errors(mlse.rsse_equalizer(qam(size), taps, partition=partition), samples, sent)
        for partition in others
        if 2 ** partition[0] <= size
    )
    assert 50 < errors(mlse.rsse_equalizer(qam(size), taps), samples, sent) < 2 * fewest


@pytest.mark.parametrize(("points", "snr_db"), [(POINTS["8psk"], 20), (qam(64), 31)])
def test_efdfa_takes_more_states_where_one_would_feed_its_errors(points, snr_db):
    sent, samples = send(np.random.default_rng(6), points, PROAKIS_C, 30_000, snr_db)
    chosen, alone, *others = (
        errors(mlse.efdfa_equalizer(points, PROAKIS_C, partition=partition), samples, sent)
        for partition in (None, [], [1, 1], [2, 2], [3])
    )
    assert chosen < alone / 5 and chosen < 2 * min(others)
    assert mlse.efdfa_equalizer(points, [1, 0.5]).status()["states"] == 1


def test_soft_efdfa_takes_the_partition_that_suits_a_long_channel():
    sent, samples = send(np.random.default_rng(9), qam(16), PROAKIS_C, 10_000, 23)
    chosen, *others = (
        errors(
            mlse.efdfa_equalizer(qam(16), PROAKIS_C, output="llr", partition=partition),
            samples,
            sent,
        )
        for partition in (None, [4], [2, 2])
    )
    assert chosen < min(others)


@pytest.mark.parametrize("kind", [mlse.rsse_equalizer, mlse.m_algorithm_equalizer])
def test_a_large_code_gets_a_search_of_its_size(kind):
    rng, code = np.random.default_rng(7), trellis.fsm(1, 2, [0o171, 0o133])
    sent = rng.integers(2, size=20_000)
    samples = through(mlse.trellis_encode(code, sent, QPSK), PROAKIS_B) + 0.6 * gaussian(
        rng, len(sent)
    )
    fewest = errors(mlse.viterbi_equalizer(QPSK, PROAKIS_B, code=code), samples, sent)
    assert fewest > 20 and errors(kind(QPSK, PROAKIS_B, code=code), samples, sent) < 2 * fewest


@pytest.mark.parametrize(
    ("kind", "length"), [(mlse.viterbi_equalizer, 14), (mlse.m_algorithm_equalizer, 90)]
)
def test_new_taps_that_are_too_long_are_shortened(kind, length):
    rng = np.random.default_rng(8)
    taps = random_taps(rng, length) * np.linspace(1, 0.3, length)
    sent, samples = send(rng, QPSK, taps, 3000, 30)
    block = kind(QPSK, [1, 0.5])
    assert_array_equal(
        run(block, samples, tags=[(0, "taps", taps)]).items[:-length], sent[:-length]
    )
    assert block.memory() == min(length - 1, 6 if kind is mlse.viterbi_equalizer else 64)
    assert_array_equal(block.equalize(samples)[:-length], sent[:-length])
