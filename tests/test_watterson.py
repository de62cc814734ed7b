"""The shortwave channel against theory, and as a block."""

import tracemalloc

import companion
import flowgraphs
import numpy as np
import pytest
import yaml
from gnuradio import mlse
from gnuradio.mlse._simulate.watterson import PROFILES
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import welch

CLEAR = {"delay_ms": 0, "spread_hz": 0}
through = mlse.apply_watterson_channel


@pytest.fixture(scope="module")
def paths():
    """Both gains of the poor channel at 125 Hz, for 4000 s: some 7000 independent fades."""
    impulses = np.tile([1 + 0j, 0, 0, 0], 500_000)
    rows = through(impulses, "poor", sample_rate=500).reshape(-1, 4).T.astype(complex)
    assert np.abs(rows[2:]).max() < 1e-9
    return rows[:2]


def test_each_path_is_rayleigh_with_half_the_power(paths):
    for gain in paths:
        power = 2 * np.abs(gain) ** 2
        assert power.mean() == pytest.approx(1, abs=0.04)
        for level in (0.01, 0.1, 1, 3):
            assert np.mean(power < level) == pytest.approx(1 - np.exp(-level), rel=0.08)
        assert abs(gain.mean()) < 0.03 and abs(np.mean(gain**2)) < 0.03


def test_the_spectrum_is_gaussian_and_the_spread_is_two_sigma(paths):
    for gain in paths:
        hertz, density = welch(gain, 125, nperseg=8192, detrend=False, return_onesided=False)
        variance, fourth = (np.average(hertz**k, weights=density) for k in (2, 4))
        assert 2 * np.sqrt(variance) == pytest.approx(1, rel=0.03)
        assert fourth / variance**2 == pytest.approx(3, rel=0.06)
        assert density[np.abs(hertz) > 4].sum() < 1e-6 * density.sum()


def test_the_paths_are_independent(paths):
    spectra = np.fft.fft(paths)
    at_each_lag = np.fft.ifft(spectra[0] * spectra[1].conj()) / (paths.shape[1] / 2)
    assert np.abs(at_each_lag).max() < 0.05
    assert abs(np.corrcoef(np.abs(paths) ** 2)[0, 1]) < 0.04


@pytest.mark.parametrize("profile", PROFILES)
def test_a_profile_has_its_delay_and_spread(profile):
    delay_ms, spread_hz = PROFILES[profile]
    impulses = np.tile(np.eye(1, 16, dtype=complex)[0], 1000)
    got = through(impulses, profile, sample_rate=2000)
    assert list(np.flatnonzero(np.abs(got[:16]) > 1e-9)) == [0, 2 * delay_ms]
    own = through(impulses, sample_rate=2000, delay_ms=delay_ms, spread_hz=spread_hz)
    assert_array_equal(got, own)


@pytest.mark.parametrize(
    ("wave", "hertz"), [(np.exp, -3600), (np.exp, 700), (np.cosh, 130), (np.cosh, 3000)]
)
def test_a_delay_between_samples_and_an_offset(wave, hertz):
    times = np.arange(4000) / 8000
    sent = wave(2j * np.pi * hertz * times)
    settings = {"sample_rate": 8000, "delay_ms": 0.7, "spread_hz": 0, "offset_hz": 21}
    got = through(sent.real if wave is np.cosh else sent, **settings)
    gain = (1 + np.exp(-2j * np.pi * hertz * 0.7e-3)) / np.sqrt(2)
    expected = gain * np.exp(2j * np.pi * (hertz + 21) * times)
    assert_allclose(
        got[200:-200], (expected.real if wave is np.cosh else expected)[200:-200], atol=1e-3
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sweep_is_a_triangle(sign):
    settings = {"offset_hz": 10, "sweep_hz_per_s": 3.5 * sign, "sweep_limit_hz": 70, **CLEAR}
    got = through(np.ones(100_000, complex), sample_rate=1000, **settings)
    hertz = np.angle(got[1:] * got[:-1].conj()) * 1000 / (2 * np.pi)
    triangle = np.interp(np.arange(len(hertz)) / 1000, [0, 20, 60, 100], [0, 70, -70, 70])
    assert_allclose(hertz, 10 + sign * triangle, atol=0.01)


@pytest.mark.parametrize("real", [False, True])
def test_the_snr_is_in_3_khz_and_leaves_silence_out(real):
    tone = 0.1 * np.exp(0.5j * np.pi * np.arange(100_000)).round()
    sent = np.pad(tone.real if real else tone, 50_000)
    noisy, clean = (through(sent, sample_rate=12000, snr_db=snr) for snr in (7, None))
    hertz, density = welch(noisy - clean, 12000, return_onesided=real)
    in_band = 3000 * density[(hertz > 300) & (hertz < 3300)].mean()
    assert 10 * np.log10((0.005 if real else 0.01) / in_band) == pytest.approx(7, abs=0.1)


def test_bpsk_errs_as_on_a_rayleigh_channel():
    sent = np.random.default_rng(0).choice([1 + 0j, -1], 1_000_000)
    settings = {"sample_rate": 3000, "delay_ms": 0, "spread_hz": 30}
    gains = through(np.ones_like(sent), **settings)
    decided = np.sign((through(sent, snr_db=10, **settings) * gains.conj()).real)
    assert np.mean(decided != sent) == pytest.approx((1 - np.sqrt(10 / 11)) / 2, rel=0.05)


@pytest.mark.parametrize("chunk", [1, 61, 100_000])
@pytest.mark.parametrize("sample_type", ["float", "complex"])
def test_the_block_equals_the_array_at_any_buffer_size(sample_type, chunk):
    samples = np.random.default_rng(0).standard_normal(1500 if chunk == 1 else 20_000)
    samples[100] = np.nan
    moving = {"snr_db": 10, "input_power": 1, "offset_hz": 5, "sweep_hz_per_s": 100}
    block = mlse.watterson_channel(
        "high-disturbed", sample_rate=8100, sample_type=sample_type, **moving
    )
    got = flowgraphs.run(block, samples, tags=[(50, "note", 1)], chunk=chunk)
    late = block.delay()
    assert_array_equal(got.items[late:], block.apply(samples)[:-late])
    assert np.all(np.isfinite(got.items)) and got.tags == [(50 + late, "note", 1)]


def test_seeds_differ_and_the_snr_can_change():
    ones = np.ones(5000, complex)
    block = mlse.watterson_channel(sample_rate=3000, input_power=1, seed=1)
    clean = block.apply(ones)
    assert not np.allclose(clean, through(ones, sample_rate=3000, seed=2), atol=0.01)
    block.set_snr_db(20)
    assert np.var(block.apply(ones) - clean) == pytest.approx(0.01, rel=0.06)
    assert len(block.apply([])) == 0


def test_memory_does_not_grow_with_the_stream():
    block = mlse.watterson_channel(sample_rate=1000, spread_hz=30)
    samples, out = np.ones((2, 4096), np.complex64)
    held = []
    tracemalloc.start()
    for _ in range(100):
        block.work([samples], [out])
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[5] + 50_000


@pytest.mark.parametrize(
    "settings",
    [
        {"profile": "bad"},
        {"sample_rate": 4000, "sample_type": "float"},
        {"delay_ms": -1},
        {"spread_hz": np.nan},
        {"snr_db": 10},
        {"input_power": 0},
        {"offset_hz": 5000},
        {"sweep_limit_hz": 0},
        {"seed": -1},
    ],
)
def test_bad_arguments_name_their_cause(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        mlse.watterson_channel(**{"sample_rate": 8000, **settings})


def test_the_form_offers_every_profile_with_its_values():
    form = yaml.safe_load((companion.ROOT / "grc/mlse_watterson_channel.block.yml").read_text())
    menu = form["parameters"][0]
    labels = (label.split(": ")[1] for label in menu["option_labels"])
    assert dict(zip(menu["options"], labels, strict=True)) == {
        name: f"{delay:g} ms, {spread:g} Hz" for name, (delay, spread) in PROFILES.items()
    }


@pytest.mark.parametrize(("kind", "item"), [("float", np.float32), ("complex", np.complex64)])
def test_the_form_compiles_and_runs(kind, item, tmp_path):
    settings = {"profile": "mid-nvis", "sample_rate": 8000, "sample_type": kind, "seed": 4}
    settings |= {"snr_db": 12, "input_power": 1, "offset_hz": 9, "sweep_hz_per_s": 3.5}
    flowgraph = companion.load("install_check.grc")
    flowgraph["blocks"] = [
        companion.block(
            "a", "blocks_vector_source_x", type=kind, vector="[1,0,-1]*999", repeat=False
        ),
        companion.block("b", "mlse_watterson_channel", **settings),
        companion.block("c", "blocks_file_sink", type=kind, file=tmp_path / "out"),
    ]
    flowgraph["connections"] = [["a", "0", "b", "0"], ["b", "0", "c", "0"]]
    companion.run(flowgraph, tmp_path)
    block = mlse.watterson_channel(**settings)
    got = np.fromfile(tmp_path / "out", item)[block.delay() :]
    assert_array_equal(got, block.apply([1, 0, -1] * 999)[: 2997 - block.delay()])
