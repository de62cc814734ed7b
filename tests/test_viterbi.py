"""The Viterbi equalizer against exhaustive search and gr-trellis."""

import functools

import numpy as np
import pytest
from gnuradio import filter as gr_filter
from gnuradio import mlse
from gnuradio.mlse import _mlse
from links import (
    POINTS,
    PROAKIS_B,
    PROAKIS_C,
    all_sequences,
    channel_matrix,
    gaussian,
    gr_trellis,
    random_taps,
    send,
    squared_errors,
    through,
)
from scipy.stats import norm

QPSK = POINTS["qpsk"]


def short_case(rng):
    """Any constellation, with few enough symbols to try every sequence."""
    size = int(rng.choice([2, 3, 4, 5, 8, 16, 33]))
    points = gaussian(rng, size) if rng.random() < 0.7 else rng.normal(size=size)
    points = points * 10 ** rng.uniform(-2, 2)
    count = int(rng.integers(1, int(np.log(5000) / np.log(size)) + 1))
    memory = int(rng.integers(0, int(np.log(256) / np.log(size)) + 1))
    return points, count, memory


def assert_best(got, costs, sequences):
    [row] = np.flatnonzero((sequences == got).all(axis=1))
    assert costs[row] - costs.min() <= 1e-5 * np.ptp(costs)


def test_equals_exhaustive_search(simd_target):
    rng = np.random.default_rng(1)
    for _ in range(200):
        points, count, memory = short_case(rng)
        sps = int(rng.choice([1, 1, 2, 3]))
        taps = random_taps(rng, memory * sps + int(rng.integers(1, sps + 1)))
        _, samples = send(rng, points, taps, count, rng.uniform(0, 20), sps)
        samples = samples[: len(samples) - int(rng.integers(sps))]
        got = mlse.viterbi_equalizer(points, taps, sps=sps, memory=memory).equalize(samples)
        sequences = all_sequences(len(points), count)
        assert_best(got, squared_errors(samples, points, taps, sequences, sps), sequences)


def test_priors_and_known_edges_equal_exhaustive_search(simd_target):
    rng = np.random.default_rng(2)
    for _ in range(100):
        points, count, memory = short_case(rng)
        taps, priors = random_taps(rng, memory + 1), rng.dirichlet(np.ones(len(points)))
        sent, samples = send(rng, points, taps, count, 3)
        before, after = (int(n) for n in rng.integers(0, count // 2 + 1, size=2))
        block = mlse.viterbi_equalizer(
            points,
            taps,
            snr_db=3,
            priors=priors,
            preamble=points[sent[:before]],
            postamble=points[sent[count - after :]],
        )
        known = np.r_[:before, count - after : count]
        sequences = all_sequences(len(points), count)
        sequences = sequences[(sequences[:, known] == sent[known]).all(axis=1)]
        noise = np.mean(np.abs(points) ** 2) / 10**0.3
        costs = squared_errors(samples, points, taps, sequences) / noise
        assert_best(block.equalize(samples), costs - np.log(priors)[sequences].sum(1), sequences)


def test_matched_filter_samples_maximise_equation_23(simd_target):
    rng = np.random.default_rng(3)
    for _ in range(60):
        points, count, memory = short_case(rng)
        taps = 3 * random_taps(rng, memory + 1)
        matrix = channel_matrix(taps, count, samples=count + memory)
        samples = matrix @ rng.choice(points, count) + np.std(points) * gaussian(rng, len(matrix))
        s = np.correlate(taps, taps, "full")[memory:]
        got = mlse.viterbi_equalizer(points, autocorrelation=s).equalize(matrix.conj().T @ samples)
        sequences = all_sequences(len(points), count)
        assert_best(got, squared_errors(samples, points, taps, sequences), sequences)


@functools.cache
def long_case(name, memory, snr_db):
    rng = np.random.default_rng(memory)
    taps = {2: PROAKIS_B, 4: PROAKIS_C}[memory] if name == "null" else random_taps(rng, memory + 1)
    points = POINTS["qpsk" if name == "null" else name]
    sent, samples = send(rng, points, taps, 12_000 if len(points) > 4 else 40_000, snr_db)
    return points, taps, sent, samples, gr_trellis(points, taps, samples)


@pytest.mark.parametrize("max_delay", [None, 256])
@pytest.mark.parametrize(
    "case",
    [
        ("bpsk", 1, 4),
        ("bpsk", 4, 4),
        ("bpsk", 7, 5),
        ("qpsk", 1, 7),
        ("qpsk", 2, 8),
        ("qpsk", 3, 8),
        ("pam4", 2, 11),
        ("null", 2, 10),
        ("null", 4, 13),
        ("8psk", 2, 13),
        ("16qam", 2, 16),
    ],
    ids=str,
)
def test_equals_gr_trellis(simd_target, case, max_delay):
    points, taps, sent, samples, peer = long_case(*case)
    block = mlse.viterbi_equalizer(points, taps, max_delay=max_delay)
    got = block.equalize(samples)
    inside = slice(32, None)  # gr-trellis does not know that silence came before.
    errors, differences = np.sum((peer != sent)[inside]), np.sum((peer != got)[inside])
    assert errors > 20
    if block.status()["metric_bits"] == 16:  # Rounding decides near ties either way.
        assert differences <= 0.05 * errors + 4
        assert np.sum((got != sent)[inside]) <= 1.05 * errors
    else:
        assert differences == 0


def test_narrow_metrics_cost_under_5_percent():
    """A short delay runs on 32-bit metrics, so it is the reference."""
    rng, tried = np.random.default_rng(11), 0
    for _ in range(16):
        taps = random_taps(rng, int(rng.integers(3, 6)))
        block = mlse.viterbi_equalizer(QPSK, taps)
        if block.status()["metric_bits"] == 16:
            sent, samples = send(rng, QPSK, taps, 200_000, 9.5)
            wide = mlse.viterbi_equalizer(QPSK, taps, max_delay=2000).equalize(samples)
            assert np.sum(block.equalize(samples) != sent) <= 1.05 * np.sum(wide != sent)
            tried += 1
    assert tried >= 12


def test_metric_width_follows_the_channel():
    def bits(taps):
        return mlse.viterbi_equalizer(QPSK, taps).status()["metric_bits"]

    assert (bits([1, 0.5, 0.2j]), bits(PROAKIS_C)) == (16, 32)


@pytest.mark.parametrize("taps", [[1, 1], [1, 0, -1], PROAKIS_C, [0.2, 0.4, 0.894]], ids=str)
@pytest.mark.parametrize("name", ["bpsk", "qpsk", "pam4"])
def test_no_errors_without_noise(simd_target, name, taps):
    """Runs that a null hides outlast a lane's overlap, and the largest samples test the range."""
    rng = np.random.default_rng(4)
    points, lengths = POINTS[name], rng.choice([40, 40, 40, 150, 1200], size=100)
    sent = np.concatenate(
        [np.resize(rng.integers(len(points), size=rng.integers(1, 5)), n) for n in lengths]
    )
    got = mlse.viterbi_equalizer(points, taps).equalize(through(points[sent], taps))
    np.testing.assert_array_equal(got, sent)


def test_a_long_pulse_has_a_short_memory():
    rng = np.random.default_rng(5)
    pulse = np.array(gr_filter.firdes.root_raised_cosine(1, 2, 1, 0.35, 37))
    taps = np.convolve(pulse, np.kron(PROAKIS_B, [1, 0])[:-1])
    block = mlse.viterbi_equalizer(QPSK, taps, sps=2)
    assert block.memory() == 2
    sent, samples = send(rng, QPSK, taps, 200_000, 11, sps=2)
    errors = np.sum(block.equalize(samples)[:-12] != sent[:-12])
    sent, samples = send(rng, QPSK, PROAKIS_B, 200_000, 11)
    ideal = np.sum(mlse.viterbi_equalizer(QPSK, PROAKIS_B).equalize(samples) != sent)
    assert errors == pytest.approx(ideal, rel=0.15)
    sent, samples = send(rng, QPSK, taps, 300, None, sps=2)
    np.testing.assert_array_equal(block.equalize(samples)[:-8], sent[:-8])


def test_a_smaller_memory_shortens_the_channel():
    """Merely truncating the autocorrelation loses a third of these symbols."""
    sent, samples = send(np.random.default_rng(6), QPSK, PROAKIS_C, 100_000, 18)
    stream = mlse.viterbi_equalizer(QPSK, PROAKIS_C, memory=2).stream()
    got = stream.push(samples)
    assert stream.status()["snr_db"] == pytest.approx(18, abs=0.7)
    assert np.mean(np.r_[got, stream.finish()] != sent) < 8e-3


@pytest.mark.parametrize("colour", [0.9 ** np.arange(200), [1, 0.7j]], ids=["recursive", "finite"])
def test_coloured_noise(colour):
    rng = np.random.default_rng(7)
    taps = np.array([1, 0.6j])
    sent, clean = send(rng, QPSK, taps, 50_000)
    noise = through(gaussian(rng, len(clean)), colour / np.linalg.norm(colour)) * 0.5
    r = np.correlate(colour, colour, "full")[len(colour) - 1 :][:30]

    def errors(**options):
        got = mlse.viterbi_equalizer(QPSK, taps, **options).equalize(clean + noise)
        return np.sum(got != sent)

    assert errors(noise_autocorrelation=r) < 0.6 * errors()


def test_priors_reach_the_closed_form():
    rng = np.random.default_rng(8)
    sent = (rng.random(200_000) < 0.1).astype(int)
    samples = 2.0 * sent - 1 + gaussian(rng, len(sent))
    got = mlse.viterbi_equalizer([-1, 1], [1], priors=[0.9, 0.1], snr_db=0).equalize(samples)
    threshold, sigma = np.log(9) / 4, np.sqrt(0.5)
    theory = 0.9 * norm.sf((threshold + 1) / sigma) + 0.1 * norm.cdf((threshold - 1) / sigma)
    assert np.mean(got != sent) == pytest.approx(theory, rel=0.04)


def test_known_edges_of_every_frame_are_pinned():
    rng = np.random.default_rng(9)
    sent = rng.integers(4, size=(300, 20))
    sent[:, :3], sent[:, -2:] = [0, 3, 1], [2, 2]
    samples = through(QPSK[sent.ravel()], PROAKIS_C) + 0.3 * gaussian(rng, sent.size)
    edges = {"preamble": QPSK[[0, 3, 1]], "postamble": QPSK[[2, 2]], "frame_length": 20}
    pinned = mlse.viterbi_equalizer(QPSK, PROAKIS_C, **edges).equalize(samples).reshape(-1, 20)
    free = mlse.viterbi_equalizer(QPSK, PROAKIS_C).equalize(samples).reshape(-1, 20)
    np.testing.assert_array_equal(pinned[:, [0, 1, 2, 18, 19]], sent[:, [0, 1, 2, 18, 19]])
    assert np.sum((pinned != sent)[:, 3:18]) < 0.9 * np.sum((free != sent)[:, 3:18])


@pytest.mark.parametrize(("size", "memory"), [(2, 16), (4, 8), (256, 1), (256, 2), (6, 5)])
def test_the_largest_trellises_work(size, memory):
    rng = np.random.default_rng(10)
    side = int(np.sqrt(size))
    grid = np.add.outer(np.arange(side), 1j * np.arange(side)).ravel() - (side - 1) * (0.5 + 0.5j)
    points = grid if side**2 == size else np.exp(2j * np.pi * np.arange(size) / size)
    taps = np.r_[1, 0.3 * random_taps(rng, memory)]
    sent, samples = send(rng, points, taps, 40)
    got = mlse.viterbi_equalizer(points, taps, memory=memory).equalize(samples)
    np.testing.assert_array_equal(got, sent)


@pytest.mark.parametrize(
    ("name", "memory"),
    [("bpsk", 1), ("bpsk", 2), ("bpsk", 5), ("qpsk", 1), ("qpsk", 3), ("8psk", 1), ("16qam", 1)],
)
def test_every_window_length_equals_the_scalar_search(name, memory):
    """Lengths and pins fall on every step of every lane."""
    rng, points = np.random.default_rng(memory), POINTS[name]
    taps = random_taps(rng, memory + 1)
    samples = send(rng, points, taps, 700, 6)[1]
    known = {"preamble": points[[1, 0, 1]], "postamble": points[[1]], "frame_length": 37}

    def decisions(target):
        _mlse.force_simd_target(target)
        blocks = [mlse.viterbi_equalizer(points, taps, **pins) for pins in ({}, known)]
        return [block.equalize(samples[:n]) for block in blocks for n in range(30, 700, 3)]

    try:
        slowest, *others = (decisions(target) for target in reversed(_mlse.simd_targets()))
    finally:
        _mlse.force_simd_target("")
    assert len(slowest[-1]) == 699
    for found in others:
        np.testing.assert_array_equal(np.concatenate(found), np.concatenate(slowest))
