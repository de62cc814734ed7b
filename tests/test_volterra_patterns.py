"""The Volterra equalizer on a test bench: pseudorandom and looped patterns, and saved weights."""

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._simulate import nonlinear
from numpy.testing import assert_array_equal
from scipy import signal
from volterra_reference import BINARY, PAM4, dispersed, errors, streamed

GRAY = np.array([0, 1, 3, 2])


def prbs(degree, points, count):
    width = len(points).bit_length() - 1
    bits = signal.max_len_seq(degree, length=count * width)[0]
    values = bits.reshape(-1, width) @ (1 << np.arange(width))[::-1]
    return GRAY[values] if width == 2 and degree % 2 == 0 else values


@pytest.mark.parametrize("degree", range(5, 16))
@pytest.mark.parametrize(
    ("points", "taps", "snr"),
    [(BINARY, (1, 0.5), 9), (BINARY, (0.407, 0.815, 0.407), 12), (PAM4, (1, 0.5), 16.5)],
    ids=["binary", "null", "pam4"],
)
def test_a_prbs_trains_as_well_as_random_symbols(degree, points, taps, snr):
    random, counts = np.random.default_rng(degree), []
    data = random.integers(len(points), size=8000)
    for training in (prbs(degree, points, 6500), random.integers(len(points), size=6500)):
        link = dispersed(degree, points, taps, snr, sent=np.r_[training, data])
        counts.append(errors(mlse.volterra_dfe(points, points[training]), link, 6500))
    assert counts[0] <= 1.3 * counts[1] + 10


@pytest.mark.parametrize("degree", [5, 6, 7, 9])
@pytest.mark.parametrize("points", [BINARY, PAM4], ids=len)
def test_with_the_cable_out_the_pattern_does_not_go_on(degree, points):
    link = dispersed(1, points, (1, 0.5), 22, sent=prbs(degree, points, 20_000))
    link.samples[10_000:] = np.random.default_rng(1).standard_normal(10_000)
    out, _, status = streamed(mlse.volterra_dfe(points, link.symbols[:1016]), link.samples)
    assert np.mean(out[10_100:] != link.indices[10_100:]) > 0.4 and not status["locked"]


def test_weights_that_only_generate_a_pattern_never_lock():
    link = dispersed(2, BINARY, (1, 0.5), 25, sent=1 - prbs(7, BINARY, 3000))
    weights = mlse.VolterraWeights(("x[0]", "d[1] d[7]"), [0.01, 0.99])
    block = mlse.volterra_dfe(BINARY, link.symbols[:1016], weights=weights, frozen=True)
    _, tags, status = streamed(block, link.samples)
    assert status["snr_db"] > 30 and tags["lock"] == [(0, False)]


@pytest.mark.parametrize("share", [0.002, 0.3, 0.9, 0.998])
@pytest.mark.parametrize(
    ("points", "pattern", "sps"),
    [
        (PAM4, np.random.default_rng(0).integers(4, size=32_768), 1),
        (BINARY, prbs(7, BINARY, 127), 1),
        (BINARY, prbs(7, BINARY, 1016), 2),
        (PAM4, prbs(10, PAM4, 1023), 2),
        (nonlinear.QAM16, np.random.default_rng(0).integers(16, size=3000), 4),
    ],
    ids=["long", "short", "repeated", "gray", "complex"],
)
def test_a_looped_pattern_is_right_from_any_point(points, pattern, sps, share):
    first = max(1, int(share * len(pattern)))
    link = dispersed(3, points, (1, 0.4), 30, sent=np.resize(np.roll(pattern, -first), 7000))
    samples = signal.resample_poly(link.samples, sps, 1)
    if np.iscomplexobj(points):
        samples = samples * np.exp(0.02j * np.arange(len(samples)))
    block = mlse.volterra_dfe(points, points[pattern], sps=sps, training_start=None)
    out, tags, _ = streamed(block, samples)
    whole = slice(sps > 1, -10)  # The capture cuts the first pulse in two.
    assert_array_equal(out[whole], link.indices[whole])
    assert tags["lock"] == [(0, True)]
    assert all(np.all(link.indices[at:][:20] == pattern[:20]) for at, _ in tags["training"][:3])


@pytest.mark.parametrize("left", [300, 1500])
def test_a_burst_whose_start_was_missed_is_not_taken_for_a_loop(left):
    link = dispersed(4, nonlinear.QAM16, (1, 0.4j), 28, 8000)
    block = mlse.volterra_dfe(link.points, link.symbols[:2000])
    out, tags, _ = streamed(block, link.samples[2000 - left :])
    assert_array_equal(out[1:-10], link.indices[2001 - left : -10])
    assert tags == {"lock": [(0, True)], "training": []}


def test_the_kernel_itself_loads_a_saved_file(tmp_path):
    link = nonlinear.amplifier(1, 4000)
    weights = mlse.volterra_dfe(link.points, link.symbols[:2000]).fit(link.samples)
    weights.save(tmp_path / "weights.json")
    (tmp_path / "other.json").write_text('{"format": "other"}')
    stream = mlse.volterra_dfe(link.points, link.symbols[:100]).stream()
    stream.set("weights", str(tmp_path / "weights.json"))
    loaded = mlse.VolterraWeights.from_status(stream.status())
    assert loaded.terms == weights.terms and loaded.gain == weights.gain
    assert_array_equal(loaded.values, weights.values)
    for name, message in (("other.json", "format"), ("missing.json", "missing.json"), ("", "path")):
        with pytest.raises(ValueError, match=message):
            stream.set("weights", str(tmp_path / name))


@pytest.mark.parametrize(
    "options", [{}, {"training_start": 333}, {"max_cfo": 0.002}, {"max_cfo": 0}], ids=str
)
def test_a_chirp_of_any_root_is_found_after_idle_air(options):
    rng, n = np.random.default_rng(0), np.arange(839)
    points = np.add.outer([-3j, -1j, 1j, 3j], [-3, -1, 1, 3]).ravel() / np.sqrt(10)
    for root in range(5, 839, 31):
        chirp, sent = np.exp(-1j * np.pi * root * n * (n + 1) / 839), rng.integers(16, size=1000)
        clean = np.convolve(np.r_[np.zeros(333), chirp, points[sent]], [1, 0.3j])
        samples = clean + rng.normal(scale=0.022, size=(len(clean), 2)) @ [1, 1j]
        decided = mlse.volterra_dfe(points, chirp, **options).equalize(samples)
        assert_array_equal(decided[333 + 839 :][:990], sent[:990], f"root {root}")


@pytest.mark.parametrize("start", [0, None])
@pytest.mark.parametrize(("length", "root"), [(509, 25), (1021, 25)])
def test_a_long_chirp_is_not_taken_for_one_of_its_aliases(length, root, start):
    n = np.arange(length)
    chirp = np.exp(-1j * np.pi * root * n * (n + 1) / length)
    points = np.add.outer([-3j, -1j, 1j, 3j], [-3, -1, 1, 3]).ravel() / np.sqrt(10)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        sent, lead = rng.integers(16, size=2000), 0 if start == 0 else rng.integers(50, 900)
        clean = np.convolve(np.r_[np.zeros(lead), chirp, points[sent]], [1, 0.3j, 0.1])
        turn = np.exp(2j * np.pi * rng.uniform(-0.002, 0.002) * np.arange(len(clean)))
        samples = clean * turn + rng.normal(scale=0.03, size=(len(clean), 2)) @ [1, 1j]
        block = mlse.volterra_dfe(points, chirp, training_start=start)
        decided = block.equalize(samples)
        assert_array_equal(decided[lead + length :][:1990], sent[:1990])
        stream = block.stream()
        pieces = [*map(stream.push, np.array_split(samples, 37)), stream.finish()]
        assert_array_equal(np.concatenate(pieces), decided)
