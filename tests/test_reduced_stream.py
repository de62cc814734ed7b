"""The reduced searches, codes and LLRs in a stream: pieces, delay, changing taps and bad input."""

from functools import partial

import numpy as np
import pytest
from flowgraphs import passed_on, run
from gnuradio import mlse, trellis
from links import POINTS, gaussian, random_taps, through
from numpy.testing import assert_array_equal

QPSK = POINTS["qpsk"]
TAPS = np.array([0.5, 0.7j, -0.4, 0.2, 0.2j])
PULSE = np.convolve(np.sinc(np.arange(-8, 9) / 2) * np.hanning(19)[1:-1], [1, 0, 0.6j])
TWO_A_STEP = {"code": trellis.fsm(1, 4, [5, 7, 7, 5]), "symbols_per_step": 2}
LINKS = {
    "rsse": (mlse.rsse_equalizer, {}),
    "dfe": (mlse.rsse_equalizer, {"states": 1}),
    "efdfa": (mlse.efdfa_equalizer, {}),
    "efdfa, 4 states": (mlse.efdfa_equalizer, {"states": 4}),
    "m": (mlse.m_algorithm_equalizer, {}),
    "m, pulse": (mlse.m_algorithm_equalizer, {"taps": PULSE, "sps": 2}),
    "viterbi llr": (mlse.viterbi_equalizer, {"output": "llr"}),
    "viterbi llr, pulse": (mlse.viterbi_equalizer, {"output": "llr", "taps": PULSE, "sps": 2}),
    "efdfa llr": (mlse.efdfa_equalizer, {"output": "llr"}),
    "viterbi code": (mlse.viterbi_equalizer, TWO_A_STEP),
    "viterbi code llr": (mlse.viterbi_equalizer, {"output": "llr", **TWO_A_STEP}),
    "rsse code": (mlse.rsse_equalizer, TWO_A_STEP),
    "efdfa code llr": (mlse.efdfa_equalizer, {"output": "llr", "states": 8, **TWO_A_STEP}),
    "m code": (mlse.m_algorithm_equalizer, TWO_A_STEP),
}


class Link:
    def __init__(self, name):
        block, settings = LINKS[name]
        self.make = partial(block, QPSK, **{"taps": TAPS, **settings})
        self.taps, self.sps = settings.get("taps", TAPS), settings.get("sps", 1)
        self.step = 2 if "code" in settings else 1
        self.soft = "output" in settings

    def send(self, rng, steps, noise, taps=None):
        if self.step == 1:
            data = rng.integers(4, size=steps)
            symbols = QPSK[data]
        else:
            data = rng.integers(2, size=steps)
            symbols = mlse.trellis_encode(TWO_A_STEP["code"], data, QPSK, symbols_per_step=2)
        samples = through(symbols, self.taps if taps is None else taps, self.sps) if steps else []
        return data, samples + noise * gaussian(rng, len(samples))

    def decide(self, items):
        assert np.isfinite(items).all()
        if not self.soft:
            return items
        return items > 0 if self.step == 2 else (items.reshape(-1, 2) > 0) @ [2, 1]


@pytest.fixture(params=LINKS)
def link(request):
    return Link(request.param)


@pytest.mark.parametrize("steps", [0, 1, 37, 9001])
def test_block_array_and_pieces_agree(link, steps):
    rng = np.random.default_rng(steps)
    _, samples = link.send(rng, steps, 0.4)
    block = link.make()
    whole = block.equalize(samples)
    assert len(link.decide(whole)) == steps
    assert_array_equal(run(block, samples, chunk=77).items, whole)
    stream = block.stream()
    for _ in range(2):
        pieces = np.split(samples, np.sort(rng.integers(len(samples) + 1, size=20)))
        assert_array_equal(np.concatenate([*map(stream.push, pieces), stream.finish()]), whole)


@pytest.mark.parametrize("max_delay", [64, 256])
def test_no_decision_waits_longer_than_the_delay(link, max_delay):
    data, samples = link.send(np.random.default_rng(1), 1500, 0.08)
    block = link.make(max_delay=max_delay)
    stream = block.stream()
    pieces = [stream.push(piece) for piece in samples.reshape(-1, link.sps)]
    written = link.step * np.cumsum([len(link.decide(piece)) for piece in pieces])
    assert np.max(np.arange(1, len(pieces) + 1) - written) <= block.delay() <= max_delay
    assert_array_equal(link.decide(np.concatenate([*pieces, stream.finish()]))[:-9], data[:-9])


@pytest.mark.parametrize("bad", [np.nan, -1e30 + 1e30j, 0])
def test_bad_samples_cost_only_their_neighbours(simd_target, link, bad):
    data, samples = link.send(np.random.default_rng(2), 5000, 0.05)
    at = link.sps * link.step
    samples[500 * at], samples[3000 * at : 3100 * at] = bad, bad
    far = np.r_[:460, 540:2960, 3140:4990]
    assert_array_equal(link.decide(link.make().equalize(samples))[far], data[far])


def test_taps_of_another_length_arrive_by_tag(link):
    rng = np.random.default_rng(3)
    channels = [np.r_[1, 0.6 * random_taps(rng, size * link.sps)] for size in (3, 1, 2, 3)]
    sent = [link.send(np.random.default_rng(4), 1200, 0.03, taps) for taps in channels]
    each = len(sent[0][1]) // 4
    samples = np.concatenate([y[i * each : (i + 1) * each] for i, (_, y) in enumerate(sent)])
    tags = [(i * each, "taps", taps) for i, taps in enumerate(channels)]
    assert_array_equal(link.decide(run(link.make(), samples, tags=tags).items), sent[0][0])


def test_tags_land_on_the_first_item_of_their_step(link):
    _, samples = link.send(np.random.default_rng(5), 5000, 0.1)
    tags = [(step * link.sps * link.step, "mark", step) for step in (0, 7, 4500)]
    width = 2 if link.soft and link.step == 1 else 1
    expected = [(width * step, "mark", step) for _, _, step in tags]
    assert passed_on(run(link.make(), samples, tags=tags).tags) == expected
