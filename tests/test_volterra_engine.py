"""The sum of terms and its updates, against the equations written out in NumPy."""

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._simulate import nonlinear
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from volterra_reference import (
    equalizer,
    factors,
    fixed_receiver,
    noise,
    papers_receiver,
    regressor,
    snr_db,
)

UNIT_QAM = nonlinear.QAM16 / np.sqrt(10)
PAPER = {"algorithm": "lms", "phase_gain": 0.4, "derotate": False, "guard": False, "max_cfo": 0}


@pytest.mark.parametrize(
    ("preset", "count"),
    [
        ("linear", 32),
        ("dfe", 32),
        ("falconer", 134),
        ("falconer_74", 106),
        ("falconer_100", 132),
        ("falconer_46", 78),
    ],
)
def test_presets_have_the_papers_number_of_taps(preset, count):
    link = nonlinear.telephone(13, 1, 1000)
    assert (
        len(equalizer(link, 900, terms=preset, carrier=nonlinear.CARRIER).fit(link.samples).terms)
        == count
    )


def test_term_lists_hold_each_distinct_product_once():
    assert len(mlse.volterra_terms("xxx*", forward=range(-2, 3))) == 5**2 * 6 // 2  # Section IX.
    assert mlse.volterra_terms(["x*", "xx"], forward=[0.5], feedback=[1, 2]) == [
        *("x*[0.5]", "d*[1]", "d*[2]"),
        *("x[0.5] x[0.5]", "d[1] d[1]", "d[1] d[2]", "d[2] d[2]"),
    ]


def test_lms_follows_the_papers_equations(simd_target):
    link = nonlinear.telephone(14, 1, 400)
    samples = link.samples * np.sqrt(
        np.sum(abs(link.symbols) ** 2) / np.sum(abs(link.samples) ** 2)
    )
    block = equalizer(link, 400, terms="falconer", carrier=nonlinear.CARRIER, **PAPER)
    terms = block.fit(link.samples).terms
    expected = papers_receiver(terms, samples, link.symbols, nonlinear.CARRIER, 300)
    assert_allclose(block.equalize(link.samples)[:300], expected, atol=2e-3)


def random_weights(random, sps, carrier):
    terms = {("x", ((False, 0.0),)): "x[0]", "1": "1", "dc": "dc"}
    for _ in range(60):
        letter, order = random.choice(list("xrd")), random.integers(1, 4)
        lags = (
            random.integers(1, 9, order) if letter == "d" else random.integers(-9, 9, order) / sps
        )
        parts = sorted((bool(random.integers(2)), float(lag)) for lag in lags)
        if letter == "r" and sum(-1 if star else 1 for star, _ in parts) == 1:
            letter = "x"
        terms[letter, tuple(parts)] = " ".join(f"{letter}{'*' * s}[{lag}]" for s, lag in parts)
    values = noise(random, len(terms), 38)
    values[0] = 1
    return mlse.VolterraWeights(
        tuple(terms.values()), values, sps, carrier, gain=0.5, offset=1j, phase=0.7, phase_gain=0
    )


@pytest.mark.parametrize("guard", [True, False], ids=["block loop", "symbol loop"])
@pytest.mark.parametrize(("sps", "carrier"), [(1, 0), (1, 0.69), (2, 0), (2, -0.31)])
def test_any_list_of_terms_gives_its_sum(simd_target, guard, sps, carrier):
    random = np.random.default_rng([sps, int(abs(carrier) * 100)])
    weights = random_weights(random, sps, carrier)
    sent = np.repeat(random.choice(UNIT_QAM, 300), sps)
    turn = np.exp(1j * (2 * np.pi * carrier * np.arange(len(sent)) / sps + weights.phase))
    samples = (sent * turn + noise(random, len(sent), 22)) / weights.gain + weights.offset
    block = mlse.volterra_dfe(
        UNIT_QAM,
        None,
        sps=sps,
        carrier=carrier,
        weights=weights,
        frozen=True,
        guard=guard,
        output="equalized",
    )
    assert_allclose(block.equalize(samples), fixed_receiver(weights, UNIT_QAM, samples), atol=1e-4)


def test_both_loops_follow_jitter_alike(simd_target):
    link = nonlinear.telephone(13, 2, 3000, jitter_deg=12, offset_hz=3)
    settings = {
        "terms": "falconer",
        "carrier": nonlinear.CARRIER,
        "phase_gain": 0.3,
        "frozen": True,
    }
    fast, exact = (
        equalizer(link, guard=g, **settings).equalize(link.samples) for g in (True, False)
    )
    assert np.sqrt(np.mean(abs(fast - exact)[100:-100] ** 2)) < 0.01


@pytest.mark.parametrize(("algorithm", "training"), [("ls", 1500), ("rls", 400)])
def test_weights_are_those_of_least_squares(simd_target, algorithm, training):
    link = nonlinear.amplifier(3, 1500, cubic=-0.05)
    terms = mlse.volterra_terms(forward=range(-2, 3), feedback=[1]) + mlse.volterra_terms(
        "xxx*", forward=[0, 1]
    )
    settings = {"terms": terms, "algorithm": algorithm, "phase_gain": 0, "step": 0, "forgetting": 1}
    weights = equalizer(link, training, **settings).fit(link.samples)
    parsed, symbols = [factors(term) for term in terms], link.symbols / np.sqrt(10)
    samples = np.r_[link.samples * weights.gain, 0, 0]
    rows = np.array([regressor(parsed, samples, symbols, n, 0, 0) for n in range(12, 1500)])
    best = np.linalg.lstsq(rows, symbols[12:], rcond=None)[0]
    excess = np.sum(abs(rows @ (weights.values - best)) ** 2)
    assert excess < 2e-3 * np.sum(abs(rows @ best - symbols[12:]) ** 2)


@pytest.mark.parametrize("size", [2, 5, 32, 256])
def test_decisions_are_the_nearest_points(size):
    random = np.random.default_rng(size)
    points, samples = noise(random, size, 0) * 7, noise(random, 5000, -3)
    block = mlse.volterra_dfe(
        points, None, weights=mlse.VolterraWeights(("x[0]",), [1], phase_gain=0), frozen=True
    )
    scale = np.sqrt(np.mean(abs(points) ** 2))
    distances = abs(samples[:, None] * scale - points)
    chosen = distances[np.arange(len(samples)), block.equalize(samples)]
    assert_allclose(chosen[:256], distances.min(axis=1)[:256], atol=1e-4)


@pytest.mark.parametrize(("points", "snr"), [(UNIT_QAM, 16), (nonlinear.PAM4 / np.sqrt(5), 15)])
def test_llrs_are_those_of_a_gaussian_channel(points, snr):
    random = np.random.default_rng(4)
    indices = random.integers(len(points), size=12000)
    real = np.isrealobj(points)
    added = noise(random, len(indices), snr)
    samples = points[indices] + (added.real * np.sqrt(2) if real else added)
    bits = len(points).bit_length() - 1
    labels = random.permutation(len(points))
    block = mlse.volterra_dfe(
        points, points[indices[:4000]], terms=["x[0]"], phase_gain=0, output="llr", labels=labels
    )
    got = block.equalize(samples).reshape(-1, bits)[4000:]
    costs = abs(samples[4000:, None] - points) ** 2 * 10 ** (snr / 10) / (2 if real else 1)
    ones = (labels[:, None] >> np.arange(bits)[::-1] & 1).T == 1
    exact = np.array([logsumexp(-costs[:, k], 1) - logsumexp(-costs[:, ~k], 1) for k in ones]).T
    near = abs(exact) < 20
    assert np.sum(got[near] * exact[near]) / np.sum(exact[near] ** 2) == pytest.approx(1, abs=0.05)
    assert np.corrcoef(got[near], exact[near])[0, 1] > 0.995


def test_the_four_outputs_agree():
    link = nonlinear.amplifier(5, 3000)
    out = {
        kind: equalizer(link, output=kind).equalize(link.samples)
        for kind in ("indices", "points", "equalized", "llr")
    }
    assert_array_equal(out["indices"][20:-20], link.indices[20:-20])
    assert_array_equal(out["points"], link.points[out["indices"]])
    assert_array_equal(abs(out["equalized"][:, None] - link.points).argmin(axis=1), out["indices"])
    assert_array_equal(
        ((out["llr"].reshape(-1, 4) > 0) @ [8, 4, 2, 1])[20:-20], link.indices[20:-20]
    )


@pytest.mark.parametrize("settings", [{}, {"step": 1.0}, {"algorithm": "rls", "forgetting": 0.998}])
def test_tracking_follows_a_moving_echo(settings):
    link = nonlinear.amplifier(6, 30000, cubic=0)
    echo = np.linspace(0, 0.3, len(link.samples)) * np.roll(link.samples, 2)
    link = nonlinear.Link(link.points, link.indices, link.samples + echo)
    assert snr_db(link, 500, 25000, terms="dfe", **settings) > 26
    assert snr_db(link, 500, 25000, terms="dfe", frozen=True, **settings) < 15
