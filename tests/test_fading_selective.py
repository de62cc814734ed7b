"""Given only `sps` and `pulse`, the fading detector finds the clock and the delay profile."""

import numpy as np
import pytest
from gnuradio import digital, mlse
from gnuradio.filter import firdes
from gnuradio.mlse._simulate import fading, radio
from locks import judge
from numpy.testing import assert_array_equal

QPSK = fading.psk(4)
TWO_PATHS = [(0, 2), (0.6, 1)]


def detector(sps=2, size=4, **settings):
    return mlse.asa_detector(fading.psk(size), sps=sps, pulse=fading.root_cosine(sps), **settings)


@pytest.mark.parametrize(("sps", "ppm"), [(2, 100), (2, -100), (3, -500), (8, 100)])
def test_the_clock_is_followed_with_no_slip(sps, ppm):
    link = fading.multipath_link(sps, 30_000, 0.02, 25, [(0.3, 1)], sps=sps, clock_ppm=ppm)
    got = judge(detector(sps), link.samples)
    at_symbol_rate = fading.psk_link(sps, 30_000, 4, 0.02, 25)
    least = np.mean(mlse.asa_detector(QPSK).equalize(at_symbol_rate.samples) != at_symbol_rate.data)
    assert np.mean(got.items[:29_900] != link.data[:29_900]) < 1.4 * least
    assert got.status["clock_ppm"] == pytest.approx(ppm, abs=10)
    assert got.status["delay_spread"] == 0


def test_a_dense_constellation_follows_the_clock():
    rng, levels = np.random.default_rng(1), np.arange(-7, 8, 2)
    points = np.add.outer(levels, 1j * levels).ravel() / np.sqrt(42)
    sent = rng.integers(64, size=3000)
    sent[::8] = 0
    wave = radio.Link(clock_ppm=100).send(points[sent], rng)
    block = mlse.asa_detector(
        points, sps=2, pulse=fading.root_cosine(2), pilots=points[:1], pilot_spacing=8
    )
    got = judge(block, fading.noisy(rng, fading.faded(rng, wave, 0.005), 38))
    assert fading.symbol_error_rate(got.items, sent) < 0.015
    assert got.status["clock_ppm"] == pytest.approx(100, abs=10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("doppler", "rate"), [(0.0006, 0.006), (0.05, 0.01)])
def test_the_stock_modulator_through_the_stock_selective_fader(doppler, rate, seed):
    link = fading.stock_selective_link(seed, 8000, doppler, 25)
    pulse = firdes.root_raised_cosine(1, 2, 1, 0.35, 22)
    block = mlse.asa_detector(digital.constellation_dqpsk(), sps=2, pulse=pulse, differential=True)
    got = judge(block, link.samples)
    assert fading.symbol_error_rate(got.items, link.data) < rate
    assert got.locked.mean() > 0.9


@pytest.mark.parametrize(
    ("size", "sps", "doppler", "paths"),
    [
        (4, 4, 0.03, [(0, 1), (0.5, 1)]),
        (4, 2, 0.01, [(0, 1), (1, 1), (2, 1)]),
        (2, 3, 0.1, TWO_PATHS),
    ],
)
def test_the_profile_and_the_clock_are_found_together(size, sps, doppler, paths):
    link = fading.multipath_link(1, 10_000, doppler, 25, paths, size=size, sps=sps, clock_ppm=100)
    got = judge(detector(sps, size), link.samples)
    delays, powers = np.transpose(paths)
    spread = np.sqrt(np.cov(delays, aweights=powers, ddof=0))
    assert fading.symbol_error_rate(got.items, link.data) < 0.008
    assert got.status["delay_spread"] == pytest.approx(spread, rel=0.3)
    assert got.status["doppler"] == pytest.approx(doppler, rel=0.2)
    assert got.status["clock_ppm"] == pytest.approx(100, abs=30)


def test_every_simd_target_agrees_and_llrs_predict_their_errors(simd_target):
    link = fading.multipath_link(2, 3000, 0.03, 16, TWO_PATHS)
    llrs = detector(output="llr").equalize(link.samples)[600:5800]
    wrong = (llrs > 0) != link.bits(4)[600:5800]
    assert wrong.mean() < 0.03
    expected = np.sum(1 / (1 + np.exp(np.abs(llrs), dtype=float)))
    assert 0.4 * wrong.sum() < expected < 1.5 * wrong.sum()


@pytest.mark.parametrize("late", [0, 0.25, 0.5])
def test_a_given_profile_needs_no_sample_phase(late):
    link = fading.multipath_link(3, 4000, 0.02, 25, [(late, 2), (late + 0.5, 1)])
    got = judge(detector(delay_profile=[2, 1]), link.samples)
    assert fading.symbol_error_rate(got.items, link.data) < 0.02 and got.locked.mean() > 0.85


def test_a_path_that_comes_and_goes_costs_no_slip():
    flat, selective = (
        fading.multipath_link(4, 30_000, 0.02, 25, paths) for paths in ([(0, 1)], TWO_PATHS)
    )
    samples = flat.samples.copy()
    samples[:, 6000:14_000] = selective.samples[:, 6000:14_000]
    got = judge(detector(), samples)
    wrong = got.items[:29_900] != flat.data[:29_900]
    assert wrong[3600:6900].mean() < 0.01 and wrong[7600:].mean() < 0.01
    assert got.status["delay_spread"] < 0.02


def test_antennas_and_pilots_work_on_an_estimated_profile():
    rng = np.random.default_rng(5)
    sent = rng.integers(4, size=3000)
    sent[::16] = 0
    wave = fading.shaped(QPSK[sent], fading.root_cosine(2), 2)
    samples = fading.noisy(rng, fading.faded(rng, wave, 0.01, 2, [2, 1]), 20)
    decided = detector(antennas=2, pilots=[1]).equalize(samples)
    assert fading.symbol_error_rate(decided, sent) < 0.003


def test_the_output_does_not_depend_on_the_split():
    samples = fading.multipath_link(6, 3000, 0.02, 20, TWO_PATHS, clock_ppm=-500).samples
    block = detector(output="llr")
    stream = block.stream()
    pieces = [stream.push(part) for part in np.array_split(samples, 41, axis=1)]
    assert_array_equal(np.concatenate([*pieces, stream.finish()]), block.equalize(samples))
