"""LLRs against the closed form, exhaustive search and a plain max-log recursion."""

import numpy as np
import pytest
from flowgraphs import run
from gnuradio import mlse, trellis
from gnuradio.mlse._simulate.raphaeli import QAM_ON_B, QPSK_ON_C, Link
from links import (
    POINTS,
    PROAKIS_B,
    all_sequences,
    gaussian,
    random_taps,
    send,
    squared_errors,
    through,
)
from numpy.testing import assert_allclose, assert_array_equal

SOFT = [mlse.viterbi_equalizer, mlse.efdfa_equalizer]
QPSK = POINTS["qpsk"]


def bits_of(labels, width):
    return np.asarray(labels)[..., None] >> np.arange(width)[::-1] & 1


def llrs_from(costs, labels):
    """`costs` has the least cost of each point on its last axis."""
    bits = bits_of(labels, len(labels).bit_length() - 1).T
    least = [[costs[..., bit == value].min(axis=-1) for bit in bits] for value in (0, 1)]
    return np.moveaxis(np.subtract(*least), 0, -1).ravel()


def information(llrs, bits):
    """What a decoder that believes the LLRs gets from each bit."""
    return 1 - np.mean(np.logaddexp(0, (1 - 2.0 * bits.ravel()) * llrs)) / np.log(2)


@pytest.mark.parametrize("block", SOFT)
@pytest.mark.parametrize("size", [2, 4, 8, 32, 256])
def test_with_no_interference_they_are_the_closed_form(simd_target, block, size):
    rng = np.random.default_rng(size)
    points, labels = 3 * gaussian(rng, size), rng.permutation(size)
    _, samples = send(rng, points, [0.5j], 700, 8)
    noise = np.mean(np.abs(0.5 * points) ** 2) * 10**-0.8
    expected = llrs_from(np.abs(samples[:, None] - 0.5j * points) ** 2 / noise, labels)
    got = block(points, [0.5j], output="llr", snr_db=8, labels=labels).equalize(samples)
    assert_allclose(got, expected.clip(-100, 100), atol=2e-3, rtol=1e-3)


#: The cost of a set of sequences, from the cost of each.
JOINED = {"max_log": np.min, "bahl": lambda costs: -np.logaddexp.reduce(-costs)}


@pytest.mark.parametrize(("algorithm", "tolerance"), [("max_log", 5e-3), ("bahl", 1e-3)])
@pytest.mark.parametrize("seed", range(20))
def test_extrinsic_llrs_equal_exhaustive_search(simd_target, seed, algorithm, tolerance):
    rng = np.random.default_rng(seed)
    width, sps = 1 + seed % 4, 1 + seed % 2
    count, labels = int(rng.integers(1, 12 // width + 1)), rng.permutation(1 << width)
    points, taps = gaussian(rng, 1 << width), random_taps(rng, sps * int(rng.integers(1, 4)))
    chances, priors = 1 + 3 * rng.random(1 << width), rng.normal(size=count * width)
    _, samples = send(rng, points, taps, count, 5, sps)

    sequences = all_sequences(1 << width, count)
    bits = bits_of(labels[sequences], width).reshape(len(sequences), -1)
    noise = np.mean(np.abs(points) ** 2) * 10**-0.5
    costs = squared_errors(samples, points, taps, sequences, sps) / noise
    costs -= bits @ priors + np.log(chances)[sequences].sum(axis=1)
    joined = JOINED[algorithm]
    expected = [joined(costs[bit == 0]) - joined(costs[bit == 1]) for bit in bits.T] - priors
    settings = {"sps": sps, "snr_db": 5, "labels": labels, "priors": chances, "output": "llr"}
    block = mlse.viterbi_equalizer(
        points, taps, memory=len(taps) // sps - 1, llr_algorithm=algorithm, **settings
    )
    assert_allclose(block.equalize(samples, priors), expected, atol=tolerance)


@pytest.mark.parametrize("algorithm", JOINED)
@pytest.mark.parametrize("taps", [[1], [0.8, 0.6]])
def test_llrs_of_a_code_s_inputs_equal_exhaustive_search(simd_target, algorithm, taps):
    rng, code, messages = (
        np.random.default_rng(8),
        trellis.fsm(1, 2, [0o23, 0o35]),
        all_sequences(2, 9),
    )
    words = np.array([through(mlse.trellis_encode(code, bits, QPSK), taps) for bits in messages])
    samples = words[77] + gaussian(rng, 9)
    costs, joined = np.sum(np.abs(samples - words) ** 2, axis=1), JOINED[algorithm]
    expected = [joined(costs[bit == 0]) - joined(costs[bit == 1]) for bit in messages.T]
    block = mlse.viterbi_equalizer(
        QPSK, taps, code=code, output="llr", snr_db=0, llr_algorithm=algorithm
    )
    assert_allclose(block.equalize(samples), expected, atol=1e-3)


def max_log(points, taps, samples, noise):
    """The textbook recursions on the Euclidean metric, with both ends unknown."""
    size, states = len(points), len(points) ** (len(taps) - 1)
    outputs = points[all_sequences(size, len(taps))] @ taps[::-1]
    costs = np.abs(samples[:, None] - outputs) ** 2 / noise
    alphas, beta, totals = [np.zeros(states)], np.zeros(states), []
    for cost in costs[:-1]:
        alphas.append((cost + np.repeat(alphas[-1], size)).reshape(size, -1).min(axis=0))
    for cost, alpha in zip(costs[::-1], alphas[::-1], strict=True):
        later = (cost + np.tile(beta, size)).reshape(-1, size)
        totals.append((later + alpha[:, None]).min(axis=0))
        beta = later.min(axis=1)
    return llrs_from(np.array(totals[::-1]), range(size))


@pytest.mark.parametrize(
    ("name", "memory", "count"),
    [
        ("bpsk", 4, 9000),
        ("qpsk", 2, 9000),
        ("8psk", 2, 3000),
        ("16qam", 2, 900),
        ("bpsk", 12, 1300),
    ],
)
def test_lanes_and_windows_leave_no_seams(simd_target, name, memory, count):
    rng = np.random.default_rng(memory)
    points, taps = POINTS[name], random_taps(rng, memory + 1)
    _, samples = send(rng, points, taps, count, 10)
    block = mlse.viterbi_equalizer(points, taps, memory=memory, output="llr", snr_db=10)
    got = block.equalize(samples)
    expected = max_log(points, taps, samples, 0.1).clip(-100, 100)
    assert np.mean(np.abs(got - expected)[200:] > 0.02) < 1e-3


@pytest.mark.parametrize(
    ("link", "snr_db"),
    [(QPSK_ON_C, 5.5), (Link(QPSK, PROAKIS_B), 8), (Link(POINTS["16qam"], PROAKIS_B), 18)],
)
def test_efdfa_tells_a_decoder_nearly_as_much(link, snr_db):
    sent, samples = link.random(1, 20_000, snr_db)
    full, reduced = (
        information(
            block(link.points, link.taps, output="llr", snr_db=snr_db).equalize(samples),
            bits_of(sent, link.bits),
        )
        for block in SOFT
    )
    assert 0.75 < full < 0.95 and reduced > full - 0.025


def test_efdfa_llrs_on_a_channel_too_long_for_the_trellis():
    sent, samples = QAM_ON_B.random(2, 30_000, 15)
    llrs = mlse.efdfa_equalizer(QAM_ON_B.points, QAM_ON_B.taps, output="llr").equalize(samples)
    bits = bits_of(sent, 4)
    wrong = np.mean((llrs > 0) != bits.ravel())
    hard = 1 + wrong * np.log2(wrong) + (1 - wrong) * np.log2(1 - wrong)
    assert wrong < 0.025 and information(llrs, bits) > hard + 0.02


@pytest.mark.parametrize("block", SOFT)
def test_sure_priors_leave_only_the_noise(simd_target, block):
    """With every other bit known, the matched filter's output is all that is left."""
    sent, samples = send(np.random.default_rng(3), QPSK, PROAKIS_B, 5000, 6)
    signs = 2.0 * bits_of(sent, 2).ravel() - 1
    equalizer = block(QPSK, PROAKIS_B, output="llr", snr_db=6)
    extrinsic = signs * equalizer.equalize(samples, 1e30 * signs)
    assert np.mean(extrinsic) == pytest.approx(2 * 10**0.6, rel=0.03)
    assert np.var(extrinsic) == pytest.approx(4 * 10**0.6, rel=0.06)


@pytest.mark.parametrize("block", SOFT)
def test_priors_arrive_by_tag_and_may_be_infinite(block):
    rng = np.random.default_rng(4)
    _, samples = send(rng, QPSK, PROAKIS_B, 6000, 6)
    priors = rng.normal(size=12_000).astype(np.float32)
    priors[[600, 7000]] = np.inf, -np.inf
    equalizer = block(QPSK, PROAKIS_B, output="llr", snr_db=6)
    tags = [(n, "prior_llrs", priors[2 * n : 2 * n + 2000]) for n in range(0, 6000, 1000)]
    got = run(equalizer, samples, tags=tags).items
    assert_array_equal(got, equalizer.equalize(samples, priors))
    tame = np.nan_to_num(priors, posinf=99, neginf=-99)
    assert_allclose(got, equalizer.equalize(samples, tame), atol=0.01)


@pytest.mark.parametrize("block", SOFT)
def test_symbols_whose_pulses_were_cut_off_claim_no_confidence(block):
    rng, taps = np.random.default_rng(5), [0.01, 0.02, 0.1, 1, 0.4j]
    equalizer = block(QPSK, taps, memory=3, output="llr", snr_db=15)
    for _ in range(20):
        sent, samples = send(rng, QPSK, taps, 200, 15)
        right = equalizer.equalize(samples) * (2.0 * bits_of(sent, 2).ravel() - 1)
        assert right[:-6].min() > 5 and np.abs(right[-6:]).max() < 3


@pytest.mark.parametrize("block", SOFT)
def test_data_that_the_channel_nulls_keeps_its_sign(simd_target, block):
    """Through this notch 1010... and 0101... differ only where they start."""
    sent = np.arange(20_000) % 4
    noise = 0.03 * gaussian(np.random.default_rng(7), len(sent))
    llrs = block(QPSK, [1, 2, 1], output="llr").equalize(through(QPSK[sent], [1, 2, 1]) + noise)
    assert (llrs * (2.0 * bits_of(sent, 2).ravel() - 1))[:-4].min() > 10


def test_a_time_varying_code_keeps_its_phase_in_every_lane(simd_target):
    """The two states alternate, and only the start says which is which."""
    code = trellis.fsm(2, 2, 2, [1, 1, 0, 0], [0, 1, 1, 0])
    data = np.random.default_rng(6).integers(2, size=9000)
    samples = np.convolve(mlse.trellis_encode(code, data, [-1, 1]), [1, 0.5])[:-1]
    block = mlse.viterbi_equalizer([-1, 1], [1, 0.5], code=code, output="llr", snr_db=10)
    assert (block.equalize(samples) * (2 * data - 1)).min() > 10
