"""Joint equalization and decoding, and the codes that come with the module."""

import itertools

import numpy as np
import pytest
from flowgraphs import finish
from gnuradio import blocks, digital, gr, mlse, trellis
from links import POINTS, PROAKIS_B, all_sequences, channel_matrix, gaussian, random_taps, through
from numpy.testing import assert_allclose, assert_array_equal

PSK8 = np.array(digital.constellation_8psk_natural().points())
BLOCKS = [
    mlse.viterbi_equalizer,
    mlse.rsse_equalizer,
    mlse.efdfa_equalizer,
    mlse.m_algorithm_equalizer,
]


def random_code(rng, points, step):
    """Any machine in which the inputs of a state differ in what they send."""
    states, outputs = int(rng.integers(1, 6)), points**step
    sent = np.concatenate([rng.choice(outputs, 2, replace=False) for _ in range(states)])
    next_states = rng.integers(states, size=2 * states)
    return trellis.fsm(2, states, outputs, next_states.tolist(), sent.tolist())


@pytest.mark.parametrize("seed", range(24))
def test_any_machine_against_exhaustive_search(simd_target, seed):
    rng = np.random.default_rng(seed)
    points, step = gaussian(rng, int(rng.integers(2, 6))), 1 + seed % 3
    points /= np.sqrt(np.mean(np.abs(points) ** 2))
    code, taps = random_code(rng, len(points), step), random_taps(rng, 1 + seed % 4)
    inputs = all_sequences(2, 7)
    sequences = [mlse.trellis_encode(code, data, points, symbols_per_step=step) for data in inputs]
    clean = np.array(sequences) @ channel_matrix(taps, 7 * step).T
    samples = clean[rng.integers(len(inputs))] + gaussian(rng, 7 * step) * 10 ** (-3 / 20)
    costs = np.sum(np.abs(samples - clean) ** 2, axis=1) * 10 ** (3 / 10)
    settings = {"code": code, "symbols_per_step": step, "snr_db": 3}

    for block in (mlse.viterbi_equalizer, mlse.m_algorithm_equalizer):
        size = {"paths": 128} if block is mlse.m_algorithm_equalizer else {}
        got = block(points, taps, **settings, **size).equalize(samples)
        assert costs[int("".join(map(str, got)), 2)] < costs.min() + 0.3

    priors = rng.normal(size=7)
    costs -= inputs @ priors
    expected = [costs[bit == 0].min() - costs[bit == 1].min() for bit in inputs.T] - priors
    block = mlse.viterbi_equalizer(points, taps, output="llr", **settings)
    assert_allclose(block.equalize(samples, priors), expected, atol=0.01)


@pytest.mark.parametrize(("states", "distance"), [(4, 4.0), (8, 4.586)])
def test_the_tcm_codes_have_ungerboecks_free_distance(states, distance):
    code = mlse.tcm_8psk_code(states)
    next_states, points = np.reshape(code.NS(), (states, 4)), PSK8[np.reshape(code.OS(), (-1, 4))]
    apart = np.where(np.eye(states), 0, np.inf)
    least = np.inf
    for _ in range(12):
        later = np.full_like(apart, np.inf)
        for a, b, i, j in itertools.product(range(states), range(states), range(4), range(4)):
            if (a, i) != (b, j):
                at = next_states[a, i], next_states[b, j]
                later[at] = min(later[at], apart[a, b] + abs(points[a, i] - points[b, j]) ** 2)
        apart, least = later, min(least, later.diagonal().min())
    assert least == pytest.approx(distance, abs=1e-3)


def test_the_array_encoder_is_gr_trellis_s():
    code, data = mlse.tcm_8psk_code(8), np.random.default_rng(1).integers(4, size=500)
    top, sink = gr.top_block(), blocks.vector_sink_c()
    source, mapper = blocks.vector_source_b(data.tolist()), digital.chunks_to_symbols_bc(PSK8)
    top.connect(source, trellis.encoder_bb(code, 0), mapper, sink)
    finish(top)
    assert_allclose(mlse.trellis_encode(code, data, PSK8), sink.data(), atol=1e-6)


@pytest.mark.parametrize("states", [4, 8])
@pytest.mark.parametrize("block", BLOCKS)
def test_tcm_beats_uncoded_qpsk_at_the_same_rate(block, states):
    rng, code, taps = np.random.default_rng(2), mlse.tcm_8psk_code(states), [0.8, 0.6j]
    data = rng.integers(4, size=30_000)
    noise = gaussian(rng, len(data)) * 10 ** (-10 / 20)
    coded = through(mlse.trellis_encode(code, data, PSK8), taps) + noise
    plain = through(POINTS["qpsk"][data], taps) + noise
    errors = np.sum(block(PSK8, taps, code=code).equalize(coded) != data)
    assert errors < np.sum(mlse.viterbi_equalizer(POINTS["qpsk"], taps).equalize(plain) != data) / 2


def test_the_code_protects_the_last_symbols_of_a_stream():
    rng, code, taps = np.random.default_rng(3), mlse.tcm_8psk_code(8), [0.8, 0.4j, -0.4, 0.2]
    block, errors = mlse.m_algorithm_equalizer(PSK8, taps, code=code, snr_db=12), 0
    for _ in range(100):
        data = rng.integers(4, size=100)
        samples = through(mlse.trellis_encode(code, data, PSK8), taps)
        got = block.equalize(samples + gaussian(rng, 100) * 10 ** (-12 / 20))
        errors += np.sum(got[:-8] != data[:-8])
    assert errors <= 3


@pytest.mark.parametrize("block", BLOCKS)
def test_known_symbols_that_the_code_cannot_send_cost_only_their_neighbours(block):
    rng, code = np.random.default_rng(4), mlse.tcm_8psk_code()
    data = rng.integers(4, size=400)
    samples = through(mlse.trellis_encode(code, data, PSK8), [1, 0.5j])
    edges = {"preamble": PSK8[[1, 1]], "postamble": PSK8[[0, 0, 0, 1, 1, 1]]}
    got = block(PSK8, [1, 0.5j], code=code, **edges).equalize(samples)
    assert_array_equal(got[30:-30], data[30:-30])


def test_the_trellis_holds_only_the_pasts_that_the_code_can_send():
    """Sequences with no three alike number twice a Fibonacci number."""
    code = mlse.run_length_code()
    for memory, states in {2: 4, 3: 6, 4: 10, 10: 178}.items():
        block = mlse.viterbi_equalizer([0, 1], np.ones(memory + 1), code=code)
        assert block.status()["states"] == states


@pytest.mark.parametrize("block", BLOCKS)
def test_stuffed_bits_come_back_through_the_run_length_code(block):
    rng, code = np.random.default_rng(5), mlse.run_length_code()
    bits = rng.integers(2, size=20_000)
    sent = mlse.stuff_runs(bits)
    assert np.ptp(np.lib.stride_tricks.sliding_window_view(sent, 3), axis=1).all()
    assert_array_equal(mlse.trellis_encode(code, sent, [0, 1]), sent)
    clean, noise = through(sent, PROAKIS_B).real, rng.normal(size=len(sent))
    equalizer = block([0, 1], PROAKIS_B, code=code)
    assert_array_equal(mlse.unstuff_runs(equalizer.equalize(clean + 0.03 * noise)), bits)
    got = equalizer.equalize(clean + 0.15 * noise)
    assert np.ptp(np.lib.stride_tricks.sliding_window_view(got, 3), axis=1).all()


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: mlse.tcm_8psk_code(16), ValueError, "4 or 8"),
        (lambda: mlse.stuff_runs([0, 2]), ValueError, "bits"),
        (lambda: mlse.trellis_encode(mlse.tcm_8psk_code(), [4], PSK8), ValueError, "data"),
        (lambda: mlse.trellis_encode(None, [0], PSK8), TypeError, "trellis.fsm"),
        (lambda: BLOCKS[0](PSK8, [1], code="tcm"), TypeError, "trellis.fsm"),
        (lambda: BLOCKS[0](PSK8[:4], [1], code=mlse.tcm_8psk_code()), ValueError, "8 outputs"),
        (
            lambda: BLOCKS[0](PSK8, np.ones(11), memory=10, code=mlse.tcm_8psk_code()),
            ValueError,
            "rsse",
        ),
    ],
)
def test_bad_arguments_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
