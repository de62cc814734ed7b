"""The fading detector's metrics and searches, against brute force and the paper's figures."""

import itertools

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._simulate import fading
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j0, logsumexp

PAPER = {"sps": 2, "pulse": fading.PAPER_PULSE}


def log_likelihood(rows, wave, correlation, noise, order, profile=(1,)):
    count = len(wave)
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    covariance = noise * np.eye(count, dtype=complex)
    for delay, power in enumerate(np.divide(profile, np.sum(profile))):
        late = np.append(np.zeros(delay), wave)[:count]
        covariance += power * correlation(lags, delay) * np.outer(late, late.conj())
    return conditional_density(rows, covariance, order)


def conditional_density(rows, covariance, order):
    """The log for Gaussian samples, each given the `order` before it: a ratio of two densities."""

    def density(first, last):
        part, y = covariance[first:last, first:last], rows[:, first:last].T
        exponent = np.sum(y.conj() * np.linalg.solve(part, y)).real
        return -exponent - len(rows) * np.linalg.slogdet(part)[1]

    firsts = np.maximum(np.arange(len(covariance)) - order, 0)
    return sum(density(i, k + 1) - (density(i, k) if k > i else 0) for k, i in enumerate(firsts))


def posterior_llrs(words, scores):
    """`words` has a row of bits for each score."""
    return [logsumexp(scores[bit == 1]) - logsumexp(scores[bit == 0]) for bit in words.T]


def at_power(rows, power):
    """The detector takes the level of so short a stream from its power."""
    return rows * np.sqrt(power / np.mean(np.abs(rows) ** 2, axis=1, keepdims=True))


@pytest.mark.parametrize(
    "order, antennas, profile, k_factor",
    [(2, 1, [1], 0), (6, 2, [1], 0), (4, 1, [1, 0.6, 0.4], 0), (9, 1, [0.5, 1], 3)],
)
def test_full_search_equals_brute_force(simd_target, order, antennas, profile, k_factor):
    rows = at_power(fading.paper_link(order, 7, 8, antennas, profile).samples, 0.5)
    unit = np.sqrt(np.sum(fading.PAPER_PULSE**2) / 2 + np.sum(fading.PAPER_PULSE) ** 2 / 4)

    def correlation(lags, delay):
        direct = k_factor if delay == np.argmax(profile) else 0
        return (j0(np.pi * 0.1 * lags) + direct * np.exp(1j * np.pi * 0.06 * lags)) / (1 + direct)

    def score(word):
        train = np.kron(fading.PAPER_POINTS[word], [1, 0])
        wave = np.convolve(train, fading.PAPER_PULSE / unit)[:14]
        return log_likelihood(rows, wave, correlation, 10**-0.8, order, profile)

    words = np.array(list(itertools.product(range(2), repeat=7)))
    scores = np.array([score(word) for word in words])
    hard, soft = (
        mlse.asa_detector(
            fading.PAPER_POINTS,
            **PAPER,
            doppler=0.1,
            snr_db=8,
            antennas=antennas,
            delay_profile=profile,
            k_factor=k_factor,
            los_doppler=0.06,
            order=order,
            pruning="none",
            output=output,
        ).equalize(rows)
        for output in ("indices", "llr")
    )
    assert_array_equal(hard, words[np.argmax(scores)])
    assert_allclose(soft, posterior_llrs(words, scores), atol=2e-3)


@pytest.mark.parametrize("size, count, antennas", [(2, 8, 1), (4, 5, 2), (8, 4, 1)])
@pytest.mark.parametrize("profile", [[1], [1, 0.3]])
def test_psk_steps_equal_brute_force(simd_target, size, count, antennas, profile):
    # Flat fading is normalized to the total power, and selective fading to that of the signal.
    power = 1.1 if len(profile) == 1 else 1
    rows = at_power(fading.psk_link(size, count, size, 0.05, 10, antennas).samples, power)
    words = np.array([(0, *word) for word in itertools.product(range(size), repeat=count - 1)])
    waves = fading.psk(size)[np.cumsum(words, axis=1) % size] * np.exp(0.3j * np.arange(count))
    scores = np.array(
        [
            log_likelihood(rows, wave, lambda lags, _: j0(0.1 * np.pi * lags), 0.1, 3, profile)
            for wave in waves
        ]
    )
    hard, soft = (
        mlse.asa_detector(
            fading.psk(size),
            doppler=0.05,
            snr_db=10,
            antennas=antennas,
            delay_profile=profile,
            rotation=0.3,
            order=3,
            pruning="none",
            output=output,
        ).equalize(rows)
        for output in ("indices", "llr")
    )
    bits = np.array([fading.Link(word[1:], rows).bits(size) for word in words])
    assert_array_equal(hard, words[np.argmax(scores)])
    assert_allclose(soft[-bits.shape[1] :], posterior_llrs(bits, scores), atol=2e-3)
    assert not soft[: -bits.shape[1]].any()


def exhaustive_and_detected(rows, points, words, waves, correlation, noise, order, **settings):
    """`waves(word)` gives what each path carries, at its mean power."""
    lags = np.subtract.outer(*[np.arange(rows.shape[1])] * 2)

    def score(word):
        paths = np.array(waves(word))
        covariance = noise * np.eye(len(lags)) + correlation(lags) * (paths.T @ paths.conj())
        return conditional_density(rows, covariance, order)

    block = mlse.asa_detector(
        points, snr_db=-10 * np.log10(noise), order=order, pruning="none", **settings
    )
    return max(words, key=score), block.equalize(rows)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["16qam", "4pam", "star"])
def test_any_points_with_pilots_equal_brute_force(name, seed):
    levels = np.array([-3, -1, 1, 3])
    points = {
        "16qam": np.add.outer(levels, 1j * levels).ravel(),
        "4pam": levels,
        "star": np.outer([1, 2 + 2j], fading.psk(4)).ravel(),
    }[name]
    points = points / np.sqrt(np.mean(np.abs(points) ** 2))
    rng, free = np.random.default_rng(seed), range(len(points))
    words = [np.array([0, a, b, 2]) for a, b in itertools.product(free, free)]
    sent = points[words[rng.integers(len(words))]]
    rows = at_power(fading.noisy(rng, fading.faded(rng, sent, 0.03), 14), 1)
    best, decided = exhaustive_and_detected(
        rows,
        points,
        words,
        lambda word: [points[word]],
        lambda lags: j0(0.06 * np.pi * lags),
        10**-1.4,
        2,
        doppler=0.03,
        pilots=points[[0, 2]],
        pilot_spacing=3,
    )
    assert_array_equal(decided, best)


SPECTRA = {
    "jakes": lambda cycles: j0(2 * np.pi * cycles),
    "flat": lambda cycles: np.sinc(2 * cycles),
    "gaussian": lambda cycles: np.exp(-((np.pi * cycles) ** 2) / 2),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_paths_between_samples_and_any_spectrum_equal_brute_force(spectrum, seed):
    def pulse(time):
        return np.exp(-((time - 3) ** 2) / 4) / (2 * np.pi) ** 0.25

    delays, powers, times = [0, 0.4, 1.7], np.array([0.5, 0.2, 0.3]), np.arange(14)

    def waves(word):
        starts = np.add.outer(delays, 2 * np.arange(7))
        shaped = np.einsum("k,lkt->lt", (-1.0) ** np.cumsum(word), pulse(times - starts[..., None]))
        return np.sqrt(powers)[:, None] * shaped

    rng = np.random.default_rng(seed)
    words = [np.array([0, *word]) for word in itertools.product(range(2), repeat=6)]
    paths = waves(words[rng.integers(len(words))])
    clean = sum(fading.rayleigh(rng, 14, 0.05) * path for path in paths)
    rows = at_power(fading.noisy(rng, clean, 10), 0.5)
    best, decided = exhaustive_and_detected(
        rows,
        [1, -1],
        words,
        waves,
        lambda lags: SPECTRA[spectrum](0.05 * lags),
        0.1,
        5,
        sps=2,
        pulse=pulse(np.arange(9)),
        delay_profile=powers,
        path_delays=delays,
        doppler=0.1,
        doppler_spectrum=spectrum,
    )
    # The last symbol's pulse has hardly begun.
    assert_array_equal(decided[:-1], best[:-1])


def errors_and_work(link, **settings):
    stream = mlse.asa_detector(fading.PAPER_POINTS, **PAPER, **settings).stream()
    decided = np.append(stream.push(link.samples), stream.finish())
    return link.bit_errors(decided), stream.status()["multiplications"]


# The figures come from an independent implementation, on other random numbers.
@pytest.mark.parametrize(
    "profile, count, margin, expected",
    [
        (
            [1],
            500_000,
            50,
            [(5.83e-3, 48), (1.54e-3, 448), (2.03e-3, 43), (2.56e-3, 32), (1.55e-3, 36)],
        ),
        (
            fading.PAPER_PROFILE,
            100_000,
            13,
            [(0.143, 192), (0.0334, 1792), (0.0418, 390), (0.0743, 189), (0.0335, 303)],
        ),
    ],
)
def test_errors_and_multiplications_on_the_papers_links(profile, count, margin, expected):
    link = fading.paper_link(2, count, 25, profile=profile)
    searches = [
        {"pruning": "none", "order": 2},
        {"pruning": "none"},
        {"pruning": "asa"},
        {"pruning": "asa-df", "order": 4, "threshold": margin},
        {"order": 6},
    ]
    for search, (rate, multiplications) in zip(searches, expected, strict=True):
        errors, work = errors_and_work(
            link, doppler=0.1, snr_db=25, delay_profile=profile, **search
        )
        assert errors == pytest.approx(rate * count, rel=0.15), search
        assert work == pytest.approx(multiplications, rel=0.1), search


def test_the_default_order_beats_the_papers_longest():
    link = fading.paper_link(6, 400_000, 25)
    told = {"doppler": 0.1, "snr_db": 25}
    assert errors_and_work(link, **told)[0] < 0.8 * errors_and_work(link, **told, order=6)[0]


def test_a_second_antenna_lowers_errors_and_asa_work_on_selective_fading():
    link = fading.paper_link(3, 100_000, 25, 2, fading.PAPER_PROFILE)
    errors, work = errors_and_work(
        link, doppler=0.1, snr_db=25, antennas=2, delay_profile=fading.PAPER_PROFILE, pruning="asa"
    )
    assert errors == pytest.approx(174, rel=0.3)
    assert work == pytest.approx(454, rel=0.1)


@pytest.mark.parametrize("profile", [[1], fading.PAPER_PROFILE])
def test_the_papers_link_needs_no_parameters(profile):
    link = fading.paper_link(4, 60_000, 20, profile=profile)
    turning = np.exp(-0.02j * np.pi * np.arange(link.samples.size))
    impaired = fading.Link(link.data, 300 * (link.samples * turning + 0.2j))
    told, _ = errors_and_work(link, doppler=0.1, snr_db=20, delay_profile=profile, max_cfo=0)
    assert errors_and_work(impaired, delay_profile=profile)[0] < 1.15 * told


@pytest.mark.parametrize("pruning", ["threshold", "asa", "asa-df"])
def test_work_is_reported_for_each_symbol_and_bounded_on_noise(pruning):
    noise = fading.gaussian(np.random.default_rng(0), 6000)
    stream = mlse.asa_detector(
        fading.PAPER_POINTS,
        **PAPER,
        delay_profile=fading.PAPER_PROFILE,
        pruning=pruning,
        order=6,
        max_survivors=5,
        report_work=True,
    ).stream()
    stream.push(noise)
    messages = stream.messages
    stream.finish()
    reports = [message.details for message in messages + stream.messages if message.port == "work"]
    survivors = np.concatenate([report["survivors"] for report in reports])
    work = np.concatenate([report["multiplications"] for report in reports])
    assert reports[1]["first_symbol"] == len(reports[0]["survivors"])
    assert len(survivors) == 3000
    assert survivors.max() == stream.status()["peak_survivors"] == 5
    assert work.mean() == pytest.approx(stream.status()["multiplications"])
    assert set(work / (4 * survivors)) <= ({3, 5, 7} if pruning == "asa" else {7})


def test_asa_fuses_and_diffuses_its_states():
    stream = mlse.asa_detector(
        fading.PAPER_POINTS, **PAPER, doppler=0.1, snr_db=25, pruning="asa", report_work=True
    ).stream()
    stream.push(fading.paper_link(5, 1000, 25).samples)
    [_, report, _] = [message.details for message in stream.messages if message.port == "work"]
    survivors = report["survivors"]
    window = report["multiplications"] // (4 * survivors)
    fused, diffused = (np.flatnonzero(np.diff(window) == change) + 1 for change in (-2, 2))
    assert len(fused) > 5 and len(diffused) > 5
    assert np.all(survivors[fused] == 1) and np.all(survivors[fused - 1] == 1)
    assert np.all(survivors[diffused] >= survivors[diffused - 1])
    assert np.all(survivors[diffused - 1] > 1)
