"""The known-channel kernel as a stream: taps that change, tags, bursts and bad input."""

import time

import numpy as np
import pmt
import pytest
from flowgraphs import passed_on, run
from gnuradio import blocks, digital, gr, mlse
from links import POINTS, PROAKIS_B, PROAKIS_C, gaussian, random_taps, send, through
from numpy.testing import assert_array_equal

QPSK = POINTS["qpsk"]
PULSE = np.convolve(np.sinc(np.arange(-8, 9) / 2) * np.hanning(19)[1:-1], [1, 0, 0.8j])
SETTINGS = {
    "plain": {"taps": PROAKIS_B},
    "low delay": {"taps": PROAKIS_B, "max_delay": 24},
    "pulse": {"taps": PULSE, "sps": 2, "output": "equalized"},
    "shortened": {"taps": PROAKIS_C, "memory": 2, "output": "points"},
    "coloured": {"taps": [1, 0.5], "noise_autocorrelation": [1, 0.6], "priors": [1, 2, 3, 4]},
}


@pytest.mark.parametrize("count", [0, 1, 2, 37, 20_001])
@pytest.mark.parametrize("name", SETTINGS)
def test_block_array_and_pieces_agree(name, count):
    settings, rng = SETTINGS[name], np.random.default_rng(count)
    sps = settings.get("sps", 1)
    samples = send(rng, QPSK, settings["taps"], count + 1, 9, sps)[1][: count * sps]
    block = mlse.viterbi_equalizer(QPSK, **settings)
    whole = block.equalize(samples)
    assert len(whole) == count
    for chunk in (7, 100_000):
        assert_array_equal(run(block, samples, chunk=chunk).items, whole)
    stream = block.stream()
    for _ in range(2):  # A finished stream starts afresh.
        pieces = np.split(samples, np.sort(rng.integers(len(samples) + 1, size=20)))
        assert_array_equal(np.concatenate([*map(stream.push, pieces), stream.finish()]), whole)


@pytest.mark.parametrize("max_delay", [8, 50, 256, None])
def test_no_decision_waits_longer_than_the_delay(max_delay):
    sent, samples = send(np.random.default_rng(1), QPSK, PROAKIS_B, 20_000, 25)
    block = mlse.viterbi_equalizer(QPSK, PROAKIS_B, max_delay=max_delay)
    assert block.delay() <= (max_delay or 20_000)
    stream = block.stream()
    pieces = [stream.push(samples[n : n + 1]) for n in range(len(samples))]
    waiting = np.arange(1, len(samples) + 1) - np.cumsum([len(piece) for piece in pieces])
    assert waiting.max() <= block.delay()
    assert np.mean(np.concatenate([*pieces, stream.finish()]) != sent) < 1e-3


def changing(rng, symbols, channels, every, sps=1):
    """The taps switch at sample boundaries, as a `taps` tag says."""
    outputs = [through(symbols, taps, sps) for taps in channels]
    parts = [y[i * every * sps : (i + 1) * every * sps] for i, y in enumerate(outputs)]
    samples = np.concatenate(parts)
    tags = [(i * every * sps, "taps", taps) for i, taps in enumerate(channels)]
    return samples + 0.02 * gaussian(rng, len(samples)), tags


@pytest.mark.parametrize(("sps", "every"), [(1, 17), (1, 500), (1, 9000), (2, 300)])
def test_abrupt_changes_of_taps_cost_nothing(sps, every):
    rng = np.random.default_rng(2)
    channels = [random_taps(rng, 3 * sps) * rng.uniform(0.5, 2) for _ in range(8)]
    sent = rng.integers(4, size=8 * every)
    samples, tags = changing(rng, QPSK[sent], channels, every, sps)
    for chunk in (7, 100_000):
        got = run(mlse.viterbi_equalizer(QPSK, [1, 0, 0], sps=sps), samples, tags=tags, chunk=chunk)
        assert_array_equal(got.items, sent)
        assert passed_on(got.tags) == []


def test_slowly_turning_taps_are_followed():
    rng = np.random.default_rng(3)
    channels = [PROAKIS_B * np.exp(0.05j * i * np.arange(1, 4)) for i in range(100)]
    sent = rng.integers(4, size=6400)
    samples, tags = changing(rng, QPSK[sent], channels, 64)
    assert_array_equal(run(mlse.viterbi_equalizer(QPSK, [1, 0, 0]), samples, tags=tags).items, sent)


@pytest.mark.parametrize(
    "message",
    [
        pmt.to_pmt([1.0, -0.9]),
        pmt.to_pmt([1, -0.9 + 0j]),
        pmt.to_pmt(np.array([1, -0.9])),
        pmt.to_pmt(np.array([1, -0.9], complex)),
        pmt.cons(pmt.PMT_NIL, pmt.to_pmt(np.array([1, -0.9], np.complex64))),
        None,
    ],
)
def test_a_message_or_the_setter_changes_the_output(message):
    sent, samples = send(np.random.default_rng(4), QPSK, [1, -0.9], 500, 25)
    block = mlse.viterbi_equalizer(QPSK, [1j, 1])
    assert np.mean(block.equalize(samples) != sent) > 0.3
    if message is None:
        block.set_taps([1, -0.9])
    else:
        block.to_basic_block()._post(pmt.intern("taps"), message)
    assert_array_equal(run(block, samples).items, sent)
    assert_array_equal(block.equalize(samples), sent)
    np.testing.assert_allclose(block.taps(), [1, -0.9], rtol=1e-6)


def test_bad_taps_are_dropped_while_running():
    sent, samples = send(np.random.default_rng(5), QPSK, PROAKIS_B, 2000, 25)
    bad = ["text", np.zeros(3), np.array([1, np.nan]), np.ones(1025), pmt.PMT_NIL, 3.0]
    block = mlse.viterbi_equalizer(QPSK, PROAKIS_B)
    block.to_basic_block()._post(pmt.intern("taps"), pmt.intern("text"))
    tags = [(100 * (i + 1), "taps", value) for i, value in enumerate(bad)]
    assert_array_equal(run(block, samples, tags=tags).items, sent)
    with pytest.raises(ValueError, match="at most 1024 symbols"):
        block.set_taps(np.ones(1025))
    np.testing.assert_allclose(block.taps(), PROAKIS_B, rtol=1e-6)


@pytest.mark.parametrize("chunk", [7, 100_000])
def test_tags_land_on_their_symbols(chunk):
    _, samples = send(np.random.default_rng(6), QPSK, np.ones(6), 20_000, 20, sps=4)
    tags = [(n, "mark", n) for n in (0, 40, 41, 43, 44, 60_000, 79_999)]
    tags += [(8, "phase_est", 1.0), (401, "rx_rate", 8.0)]
    tags += [(401, "rx_time", pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.0)))]
    got = run(mlse.viterbi_equalizer(QPSK, np.ones(6), sps=4), samples, tags=tags, chunk=chunk)
    marks = [(0, 0), (10, 40), (10, 41), (11, 43), (11, 44), (15_000, 60_000), (19_999, 79_999)]
    expected = [(offset, "mark", value) for offset, value in marks]
    expected += [(100, "rx_rate", 2.0), (100, "rx_time", (4, 0.875))]
    assert sorted(passed_on(got.tags)) == sorted(expected)


@pytest.mark.parametrize("option", ["burst_tag", "length_tag"])
def test_each_burst_starts_from_silence(option):
    rng = np.random.default_rng(7)
    taps, lengths = [0.3, 0.2, 1, 0.5j], [30, 1, 9000, 11]
    bursts = [send(rng, QPSK, taps, count, 40, sps=2) for count in lengths]
    starts = np.cumsum([0, *lengths[:-1]])
    tags = [(2 * start, "packet_len", 2 * n) for start, n in zip(starts, lengths, strict=True)]
    block = mlse.viterbi_equalizer(QPSK, taps, sps=2, **{option: "packet_len"})
    got = run(block, np.concatenate([samples for _, samples in bursts]), tags=tags)
    assert_array_equal(got.items, np.concatenate([sent for sent, _ in bursts]))
    assert passed_on(got.tags) == [
        (s, "packet_len", n) for s, n in zip(starts, lengths, strict=True)
    ]


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e30 + 1e30j, 300, 0])
@pytest.mark.parametrize("name", SETTINGS)
def test_bad_samples_cost_only_their_neighbours(simd_target, name, bad):
    settings = SETTINGS[name]
    sps = settings.get("sps", 1)
    sent, samples = send(np.random.default_rng(8), QPSK, settings["taps"], 12_000, 28, sps)
    samples[3000 * sps], samples[9000 * sps : 9100 * sps] = bad, bad
    got = mlse.viterbi_equalizer(QPSK, **settings).equalize(samples)
    assert np.isfinite(got).all()
    if got.dtype != np.uint8:
        got = np.abs(got[:, None] - QPSK).argmin(axis=1)
    far = np.r_[:2960, 3040:8960, 9140:11_990]
    assert_array_equal(got[far], sent[far])


def test_any_array_type_and_real_streams():
    rng = np.random.default_rng(9)
    sent, samples = send(rng, [-1, 1], [60, 40], 1000)
    block = mlse.viterbi_equalizer(digital.constellation_bpsk(), [60, 40], input_type="float")
    real = samples.real
    strided = np.repeat(real, 3)[::3]
    for given in (real.astype(np.int8), real.astype(">f8"), strided, list(real), samples):
        assert_array_equal(block.equalize(given), sent)
    assert_array_equal(run(block, real).items, sent)


def test_outputs_and_labels():
    constellation = digital.constellation_qpsk()
    points = np.array(constellation.points())
    sent, samples = send(np.random.default_rng(10), points, 5 * PROAKIS_B, 20_000, 20)

    def output(**options):
        return mlse.viterbi_equalizer(constellation, 5 * PROAKIS_B, **options).equalize(samples)

    assert_array_equal(output(labels=[7, 2, 9, 0]), np.array([7, 2, 9, 0])[sent])
    assert_array_equal(output(output="points"), points[sent].astype(np.complex64))
    error = output(output="equalized") - points[sent]
    assert np.mean(np.abs(error) ** 2) == pytest.approx(4 / 100, rel=0.05)  # Matched-filter bound.


@pytest.mark.parametrize("lock", [False, True])
def test_setters_and_locking_while_it_runs(lock):
    sent, samples = send(np.random.default_rng(11), QPSK, PROAKIS_B, 200_000, 25)
    block, sink = mlse.viterbi_equalizer(QPSK, PROAKIS_B), blocks.vector_sink_b()
    top = gr.top_block()
    source = blocks.vector_source_c(samples)
    source.set_max_output_buffer(4096)
    top.connect(source, blocks.throttle(8, 5e5), block, sink)
    top.start()
    for _ in range(3):
        time.sleep(0.03)
        block.set_taps(PROAKIS_B)
        if lock:
            top.lock()
            top.unlock()
    top.wait()
    kept = 1000 if lock else len(sent)  # GNU Radio empties its buffers at an unlock.
    assert_array_equal(sink.data()[-kept:], sent[-kept:])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"constellation": None}, TypeError, "constellation"),
        ({"constellation": [1]}, ValueError, "2 to 256"),
        ({"constellation": [1, 1]}, ValueError, "distinct"),
        ({"constellation": [1, np.inf]}, ValueError, "constellation must be finite"),
        ({"taps": None}, TypeError, "taps"),
        ({"taps": []}, ValueError, "taps"),
        ({"taps": [0, 0]}, ValueError, "taps must not be all zero"),
        ({"taps": [[1, 2]]}, ValueError, "taps must be a one-dimensional"),
        ({"taps": "1, 2"}, TypeError, "taps"),
        ({"taps": np.ones(10), "memory": 9}, ValueError, "m_algorithm_equalizer"),
        ({"taps": np.ones(100), "memory": 513}, ValueError, "512"),
        ({"memory": 9}, ValueError, "65536"),
        ({"memory": -1}, ValueError, "memory"),
        ({"sps": 0}, ValueError, "sps"),
        ({"sps": 1.5}, ValueError, "sps must be a whole number"),
        ({"snr_db": np.nan}, ValueError, "snr_db"),
        ({"max_delay": 2}, ValueError, "max_delay must be at least"),
        ({"output": "bits"}, ValueError, "'indices'"),
        ({"labels": [0, 1]}, ValueError, "labels must hold 4"),
        ({"priors": [1, 1]}, ValueError, "priors"),
        ({"priors": [1, 1, 1, -1]}, ValueError, "priors"),
        ({"preamble": [0, 1, 2]}, ValueError, "not as indices"),
        ({"preamble": QPSK, "frame_length": 3}, ValueError, "frame_length"),
        ({"autocorrelation": [1, 0.5]}, ValueError, "not both"),
        ({"taps": None, "autocorrelation": [0.5, 1, 0.5]}, ValueError, "lag 0"),
        ({"noise_autocorrelation": [1, 2]}, ValueError, "positive definite"),
        ({"input_type": "short"}, ValueError, "input_type"),
        ({"tap": [1]}, TypeError, "tap"),
    ],
)
def test_bad_arguments_are_named(options, error, words):
    with pytest.raises(error, match=words):
        mlse.viterbi_equalizer(**{"constellation": QPSK, "taps": PROAKIS_B, **options})


@pytest.mark.parametrize("length", [600, 5000, 20_000])
@pytest.mark.parametrize("kind", [mlse.viterbi_equalizer, mlse.efdfa_equalizer])
def test_the_estimated_noise_forgets_interference_that_is_over(kind, length):
    rng = np.random.default_rng(length)
    _, clean = send(rng, QPSK, [1, 0.5j], 50_000, 12)
    block = kind(QPSK, [1, 0.5j], output="llr")
    expected = np.abs(block.equalize(clean)).reshape(-1, 1000).mean(axis=1)
    for start in range(9000, 16_000, 700):
        samples = clean.copy()
        samples[start : start + length] = 20
        sizes = np.abs(block.equalize(samples)).reshape(-1, 1000).mean(axis=1)
        after = (start + length) // 500 + 2
        np.testing.assert_allclose(sizes[after:], expected[after:], rtol=0.3)
