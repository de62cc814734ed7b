"""The simulated link and the stock receivers that the demo and the benchmarks stand on."""

import numpy as np
import pytest
from gnuradio import filter
from gnuradio.mlse import _simulate, _stock
from gnuradio.mlse._simulate import CHANNELS, SPAN, Link
from links import through
from scipy.special import erfc

QPSK = _simulate.points("qpsk")


@pytest.mark.parametrize("rolloff", [0.2, 0.25, 0.35, 1.0])
def test_pulse_is_gnu_radios(rolloff):
    theirs = np.array(filter.firdes.root_raised_cosine(1, 8, 1, rolloff, 129))
    ours = _simulate.root_raised_cosine(np.arange(-64, 65) / 8, rolloff)
    keep = np.abs(np.arange(-64, 65)) != 2 / rolloff  # firdes is inexact at the poles.
    np.testing.assert_allclose(ours[keep] / ours[64], theirs[keep] / theirs[64], atol=1e-5)
    assert np.sum(ours**2) / 8 == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", [n for n in _simulate.CONSTELLATIONS if n != "16qam"])
def test_neighbours_differ_in_one_bit(name):
    points = _simulate.points(name)
    distance = np.abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distance, distance[distance > 0].min(), rtol=1e-3))
    assert np.all(_simulate.bit_errors(first, second) == 1)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("sps", [1, 2, 4])
def test_taps_describe_the_samples(sps):
    rng = np.random.default_rng(0)
    link, symbols = Link(CHANNELS["two-ray"], sps=sps, phase=1.0), rng.choice(QPSK, 100)
    expected = through(symbols, link.taps(), sps)
    np.testing.assert_allclose(link.send(symbols, rng)[: len(expected)], expected, atol=1e-5)


def test_matched_filter_meets_theory():
    rng = np.random.default_rng(1)
    link, sent = Link(snr_db=6, sps=3), rng.integers(4, size=100_000)
    matched = np.correlate(link.send(QPSK[sent], rng), link.taps(), "full")
    estimates = matched[len(link.taps()) - 1 :: 3]
    errors = _simulate.bit_errors(sent, (estimates.real > 0) + 2 * (estimates.imag > 0))
    assert errors.mean() / 2 == pytest.approx(erfc(np.sqrt(10**0.6 / 2)) / 2, rel=0.05)


def test_offsets_move_a_late_symbol():
    link = Link(sps=2.5, cfo=0.01, clock_ppm=200, lead=SPAN + 0.3)
    samples = link.send(np.r_[np.zeros(20_000), 1], np.random.default_rng(0))
    peak = np.argmax(np.abs(samples))
    assert link.position(20_000) == pytest.approx(2.5 * (20_000 - 4 + SPAN + 0.3), abs=0.01)
    assert peak == round(link.position(20_000))
    assert np.angle(samples[peak + 1] / samples[peak]) == pytest.approx(0.02 * np.pi / 2.5, 1e-3)


@pytest.mark.parametrize(
    ("equalizer", "channel", "offsets", "snr_db", "limit"),
    [
        ("dfe", "proakis-b", False, 14, 1e-2),
        ("linear", "proakis-b", False, 14, 1e-1),
        ("dfe", "two-ray", False, 10, 2e-2),
        ("linear", "two-ray", True, 10, 6e-2),
    ],
)
def test_stock_receivers_are_not_straw_men(equalizer, channel, offsets, snr_db, limit):
    rng = np.random.default_rng(2)
    training, sent = rng.choice(QPSK, 256), rng.integers(4, size=4000)
    link = Link(CHANNELS[channel], snr_db, cfo=1e-3 * offsets, clock_ppm=100 * offsets, lead=200.4)
    samples = link.send(np.r_[training, QPSK[sent]], rng)
    tuning = _stock.TUNINGS[equalizer, channel, offsets]
    [(start, decided)] = _stock.receive(samples, QPSK, training, len(sent), tuning)
    assert 200 < start < 230
    assert _simulate.bit_errors(sent, decided).mean() / 2 < limit
