"""The telephone line, measured as the paper's lines were: with tones."""

import flowgraphs
import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._simulate import nonlinear
from numpy.testing import assert_array_equal

QUIET = {"snr_db": np.inf, "jitter_deg": 0}
LINEAR = {"second_harmonic_db": np.inf, "third_harmonic_db": np.inf}


def spectrum(hertz, rate=24000, power=1.0, **settings):
    """Return the complex amplitude at each whole hertz, for a tone in."""
    tone = np.sqrt(2 * power) * np.cos(2 * np.pi * hertz * np.arange(2 * rate) / rate)
    out = mlse.telephone_channel(sample_rate=rate, **settings).equalize(tone)
    return np.fft.rfft(np.roll(out[rate // 2 : -rate // 2], rate // 2)) * np.sqrt(2 / power) / rate


def db(ratio):
    return 20 * np.log10(abs(ratio))


@pytest.mark.parametrize("rate", [8000, 24000])
@pytest.mark.parametrize(
    ("channel", "second", "third"), [(14, 20.6, 49), (7, 33, 22.5), (13, 34.4, 30.7), (9, 25, 33)]
)
def test_harmonics_are_those_of_the_papers_table(rate, channel, second, third):
    got = spectrum(900, rate, power=2, channel=channel, slope_db=0, **QUIET)
    assert db(got[900] / got[1800]) == pytest.approx(second, abs=0.1)
    assert db(got[900] / got[2700]) == pytest.approx(third, abs=0.1)


def test_harmonics_do_not_fold_into_the_band():
    got = spectrum(2100, 8000, channel=7, **QUIET)
    assert db(got[8000 - 6300] / got[2100]) < -80


def test_slope_and_delay():
    def response(hertz):
        return spectrum(hertz, channel=7, **QUIET, **LINEAR)[hertz]

    assert db(response(1000) / response(2800)) == pytest.approx(9, abs=0.05)
    for hertz, delay_ms in ((1650, 0), (2850, 0.5)):
        turn = np.angle(response(hertz + 5) / response(hertz - 5))
        assert -turn / (2 * np.pi * 10) * 1e3 == pytest.approx(delay_ms, abs=0.01)


def test_jitter_and_offset():
    got = spectrum(1000, snr_db=np.inf, jitter_deg=10, jitter_hz=60, offset_hz=7, **LINEAR)
    assert abs(got[1007]) == pytest.approx(1, abs=0.02)
    assert abs(got[1067] / got[1007]) == pytest.approx(np.radians(5) / 2, rel=0.01)


@pytest.mark.parametrize(("channel", "degrees", "hertz"), [(9, 14, 120), (10, 17, 50)])
def test_lines_have_the_papers_jitter(channel, degrees, hertz):
    got = spectrum(1000, channel=channel, snr_db=np.inf, **LINEAR)
    assert abs(got[1000 + hertz] / got[1000]) == pytest.approx(np.radians(degrees / 4), rel=0.01)


@pytest.mark.parametrize("channel", [14, 7])
def test_noise_has_its_power(channel):
    noisy, clean = (
        nonlinear.telephone_audio(channel, 1, snr_db=snr).samples for snr in (20, np.inf)
    )
    assert db(clean.std() / (noisy - clean).std()) == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize("output_type", ["float", "complex"])
def test_the_block_equals_the_function(output_type):
    samples = np.random.default_rng(0).standard_normal(9001).astype(np.float32)
    samples[100] = np.nan
    settings = {"sample_rate": 8000, "input_power": 1, "seed": 3, "output_type": output_type}
    got = flowgraphs.run(
        mlse.telephone_channel(7, **settings), samples, tags=[(50, "note", 1)], chunk=61
    )
    assert_array_equal(got.items, mlse.apply_telephone_channel(samples, 7, **settings))
    assert len(got.items) == len(samples) and np.all(np.isfinite(got.items))
    assert got.tags == [(50, "note", 1)]


@pytest.mark.parametrize(
    "settings",
    [{"channel": 4}, {"sample_rate": 4000}, {"third_harmonic_db": -30}, {"input_power": 0}],
)
def test_bad_arguments_name_their_cause(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        mlse.telephone_channel(**settings)
