"""`equalize` on several threads gives exactly what one stream does."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio import mlse, trellis
from gnuradio.mlse import _parallel
from links import POINTS, PROAKIS_B, PROAKIS_C, send
from numpy.testing import assert_array_equal

QPSK = POINTS["qpsk"]
PULSE = np.convolve(np.sinc(np.arange(-8, 9) / 2) * np.hanning(19)[1:-1], [1, 0, 0.8j])
SHORT = [1, 0.5j]
# Two bits a step, the second repeating the first.
REPEATED = {"code": trellis.fsm(4, 1, 16, [0] * 4, [0, 5, 10, 15]), "symbols_per_step": 2}
SETTINGS = {
    "plain": (mlse.viterbi_equalizer, {"taps": PROAKIS_B}),
    "low delay": (mlse.viterbi_equalizer, {"taps": PROAKIS_B, "max_delay": 40}),
    "pulse": (mlse.viterbi_equalizer, {"taps": PULSE, "sps": 2, "output": "equalized"}),
    "shortened": (mlse.viterbi_equalizer, {"taps": PROAKIS_C, "memory": 2, "max_delay": 90}),
    "coloured": (mlse.viterbi_equalizer, {"taps": SHORT, "noise_autocorrelation": [1, 0.6]}),
    "frames": (
        mlse.viterbi_equalizer,
        {"taps": SHORT, "frame_length": 999, "preamble": QPSK, "postamble": QPSK},
    ),
    "llr": (mlse.viterbi_equalizer, {"taps": SHORT, "output": "llr"}),
    "rsse": (mlse.rsse_equalizer, {"taps": PROAKIS_B, "states": 4, "output": "points"}),
    "efdfa": (mlse.efdfa_equalizer, {"taps": SHORT, "output": "llr"}),
    "coded": (mlse.m_algorithm_equalizer, {"taps": SHORT, "paths": 4, **REPEATED}),
}


def streamed(block, samples):
    stream = block.stream()
    return np.concatenate([stream.push(samples), stream.finish()])


@pytest.fixture
def handovers(monkeypatch):
    """Whether each thread's work was accepted."""
    accepted, hand_over = [], _parallel._hand_over

    def watched(leader, follower):
        chosen = hand_over(leader, follower)
        accepted.append(chosen is follower)
        return chosen

    monkeypatch.setattr(_parallel, "_hand_over", watched)
    return accepted


@pytest.mark.parametrize("name", SETTINGS)
def test_threads_share_the_work_and_change_nothing(name, handovers):
    kind, settings = SETTINGS[name]
    rng, sps, count = np.random.default_rng(1), settings.get("sps", 1), 600_001
    sent = np.repeat(rng.integers(4, size=count), 2 if "code" in settings else 1)[:count]
    spaced = np.zeros(count * sps, complex)
    spaced[::sps] = QPSK[sent]
    # The noise grows, so that its estimate keeps moving.
    noise = rng.normal(size=2 * len(spaced)).view(complex) * np.linspace(0.1, 0.25, len(spaced))
    samples = np.convolve(spaced, settings["taps"])[: len(spaced)] + noise
    block = kind(QPSK, **settings)
    whole = streamed(block, samples)
    for threads in (1, 3):
        assert_array_equal(block.equalize(samples, threads=threads), whole)
    assert handovers == [True, True]


def test_priors_follow_each_thread(handovers):
    rng = np.random.default_rng(2)
    samples = send(rng, QPSK, SHORT, 600_000, 3)[1]
    priors = rng.normal(size=2 * len(samples))
    block = mlse.viterbi_equalizer(QPSK, SHORT, output="llr")
    stream = block.stream()
    stream.set("prior_llrs", priors)
    whole = np.concatenate([stream.push(samples), stream.finish()])
    assert_array_equal(block.equalize(samples, priors, threads=2), whole)
    assert handovers == [True]


def test_a_thread_that_cannot_catch_up_is_replaced(handovers):
    # The first input picks one of two mappings for good, and a thread that joins picks afresh.
    code = trellis.fsm(2, 3, 2, [1, 2, 1, 1, 2, 2], [0, 1, 0, 1, 1, 0])
    samples = np.random.default_rng(3).choice([-1.0, 1.0], 400_000)
    samples[0], samples[1000:] = 1, -1
    block = mlse.viterbi_equalizer([-1, 1], [1], code=code)
    assert_array_equal(block.equalize(samples, threads=4), streamed(block, samples))
    assert handovers == [False] * 3


@pytest.mark.parametrize("count", [0, 1, 70_000])
def test_more_threads_than_work(count):
    samples = send(np.random.default_rng(4), QPSK, PROAKIS_B, count + 1, 8)[1][:count]
    block = mlse.viterbi_equalizer(QPSK, PROAKIS_B)
    assert_array_equal(block.equalize(samples, threads=256), streamed(block, samples))


def test_callers_may_share_a_block():
    arrays = [send(np.random.default_rng(k), QPSK, PROAKIS_B, 100_000, 8)[1] for k in range(4)]
    block = mlse.rsse_equalizer(QPSK, PROAKIS_B, states=4)
    with ThreadPoolExecutor(4) as pool:
        for samples, got in zip(arrays, pool.map(block.equalize, arrays), strict=True):
            assert_array_equal(got, streamed(block, samples))


@pytest.mark.parametrize("threads", [0, -1, 257, 1.5, "2", None])
def test_bad_threads(threads):
    with pytest.raises((ValueError, TypeError), match="threads"):
        mlse.viterbi_equalizer(QPSK, SHORT).equalize([1, 1], threads=threads)
