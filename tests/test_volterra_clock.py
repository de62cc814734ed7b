"""The Volterra equalizer follows the transmitter's symbol clock."""

import flowgraphs
import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._simulate import nonlinear
from gnuradio.mlse._simulate.nonlinear import Link, with_clock_offset
from numpy.testing import assert_array_equal
from scipy import signal
from volterra_reference import BINARY, PAM4, dispersed, equalizer, errors, noise, streamed

COUNT = 40_000
LINKS = {
    "baseband": (lambda: nonlinear.amplifier(31, COUNT, sps=2), {"sps": 2}),
    "oversampled": (lambda: nonlinear.amplifier(32, COUNT, sps=4), {"sps": 4}),
    "real": (lambda: nonlinear.direct_detection(33, 2, 24, COUNT), {"sps": 2}),
    "passband": (
        lambda: nonlinear.telephone_audio(13, 34, COUNT),
        {"sps": 10, "carrier": nonlinear.CARRIER},
    ),
}


@pytest.mark.parametrize("name", LINKS)
def test_a_clock_offset_costs_little_and_is_reported(name):
    make, settings = LINKS[name]
    link, settings = make(), {"detector": "dfe", **settings}
    steady = link.snr_db(equalizer(link, **settings).equalize(link.samples))
    for ppm, training in ((100, 2000), (-100, 2000), (-100, 300), (25, 2000)):
        drifting = with_clock_offset(link, ppm)
        equalized, tags, status = streamed(equalizer(link, training, **settings), drifting.samples)
        assert len(equalized) == COUNT and tags["lock"] == [(0, True)]
        assert link.snr_db(equalized, 2000 if training == 2000 else 8000) > steady - 0.5
        assert status["clock_ppm"] == pytest.approx(ppm, abs=5)


def test_an_inverted_spectrum_has_a_clock_too():
    link = with_clock_offset(nonlinear.amplifier(35, COUNT, sps=2), 100)
    assert link.snr_db(equalizer(link, sps=2).equalize(link.samples.conj())) > 30


def test_the_clock_coasts_through_an_outage():
    link = with_clock_offset(nonlinear.amplifier(36, COUNT, sps=2), -100)
    link.samples[30_000:50_000] = noise(np.random.default_rng(0), 20_000, 20)
    out = equalizer(link, sps=2).equalize(link.samples)
    assert max(link.snr_db(out * 1j**turn, 27_000) for turn in range(4)) > 30


def test_trainings_and_tags_keep_their_symbols_whatever_the_buffers():
    sent = np.tile(nonlinear.amplifier(37, 10_000, sps=2).samples, 4)
    first = nonlinear.amplifier(37, 10_000, sps=2)
    link = with_clock_offset(Link(first.points, np.tile(first.indices, 4), sent), 200)
    marks = [(round(2 * 35_000 / 1.0002), "mark", 1)]
    whole, pieces = (
        flowgraphs.run(equalizer(link, 400, sps=2), link.samples, tags=marks, chunk=chunk)
        for chunk in (10**7, 333)
    )
    assert_array_equal(whole.items, pieces.items)
    assert link.snr_db(whole.items) > 30
    assert [tag[0] for tag in whole.tags if tag[1] == "training"] == [0, 10_000, 20_000, 30_000]
    assert (35_000, "mark", 1) in whole.tags


@pytest.mark.parametrize("ppm", [-200, 200])
def test_each_burst_starts_where_the_nominal_rate_has_it(ppm):
    burst = nonlinear.amplifier(38, 8000, sps=2)
    one = np.r_[np.zeros(1000), with_clock_offset(burst, ppm).samples, np.zeros(3000)][:19_000]
    samples, starts = np.tile(one, 5), 1000 + 19_000 * np.arange(5)
    out = equalizer(burst, 600, sps=2, output="indices").equalize(samples, starts)
    for first in starts // 2:
        assert_array_equal(out[first + 20 : first + 7980], burst.indices[20:7980])


@pytest.mark.parametrize("ppm", [-100, 100])
def test_a_noisy_link_is_followed_after_a_short_training(ppm):
    link = nonlinear.direct_detection(39, 4.25, 16, COUNT)
    steady, drifting = (
        errors(equalizer(link, 600, sps=2, output="indices"), each, 8000)
        for each in (link, with_clock_offset(link, ppm))
    )
    assert drifting < 2 * steady + 50


@pytest.mark.parametrize("ppm", [-200, 200])
@pytest.mark.parametrize("length", [31, 32, 127])
@pytest.mark.parametrize(("points", "snr"), [(BINARY, 15), (PAM4, 25), (PAM4, 35)])
def test_a_looped_pattern_keeps_its_place_on_another_clock(points, snr, length, ppm):
    for seed in range(4):
        pattern = np.random.default_rng(seed).integers(len(points), size=length)
        link = dispersed(seed, points, (1, 0.4), snr, sent=np.resize(pattern, 10_000))
        doubled = Link(points, link.indices, signal.resample(link.samples, 20_000))
        block = mlse.volterra_dfe(points, points[pattern], sps=2, training_start=None)
        out, tags, status = streamed(block, with_clock_offset(doubled, ppm).samples)
        assert all(at % length == 0 for at, _ in tags["training"]) and status["locked"]
        assert np.mean(out[:9980] != link.indices[:9980]) < 0.005
        assert status["clock_ppm"] == pytest.approx(ppm, rel=0.5)


def test_a_clock_that_may_have_slipped_gives_no_lock():
    link = nonlinear.direct_detection(40, 2, 24, COUNT)
    samples = np.r_[link.samples[:6000], np.zeros(20_000), link.samples[26_002:]]
    _, tags, status = streamed(equalizer(link, sps=2), samples)
    assert [locked for _, locked in tags["lock"]] == [True, False] and status["snr_db"] > 18
