"""Short runs of benchmarks/recordings.py, held to the same limits."""

import programs
import pytest

benchmark = programs.load("benchmarks/recordings.py")


@pytest.mark.parametrize("name", ["953m6", "941m0"])
def test_gsm_bursts_are_all_found(recordings, name):
    figures = list(benchmark.gsm_search(recordings, name))
    assert figures[0].total == 4
    assert all(figure.met for figure in figures), figures


@pytest.mark.parametrize("echo", [2, 4, 6])
def test_gsm_blocks_pass_behind_an_echo(recordings, echo):
    figure = benchmark.gsm_impaired(recordings, echo, 8, 0.95, range(40))
    assert figure.met, figure


def test_gsm_blocks_pass_in_strong_noise(recordings):
    figure = benchmark.gsm_impaired(recordings, 0, 2, 0.7, range(100), max_cfo=0)
    assert figure.met, figure


@pytest.mark.parametrize("capture", benchmark.PON_CAPTURES)
def test_optical_link(recordings, capture):
    figure = benchmark.pon(recordings, capture)
    assert figure.met, figure


@pytest.mark.parametrize(("snr_db", "least", "trials"), [(None, 1, 1), (13, 0.75, 10)])
def test_satellite_frames(recordings, snr_db, least, trials):
    figures = benchmark.satellites(recordings, snr_db, least, range(trials))
    assert figures[-1].total == 6 * trials
    assert figures[-1].met, figures
