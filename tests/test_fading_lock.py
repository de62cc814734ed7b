"""The fading detector finds its pilots, and is locked only while its decisions are right."""

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._simulate import fading
from links import bits_of
from locks import judge

QPSK = fading.psk(4)


def with_pilots(seed, pilots, spacing, size=4, count=6000, snr_db=32):
    """Return the block, the indices and the samples."""
    rng, points = np.random.default_rng(seed), fading.psk(size)
    sent = rng.integers(size, size=count)
    sent[::spacing] = np.resize(pilots, len(sent[::spacing]))
    link = fading.psk_link(seed, count, size, 0.02, 200)
    channel = link.samples[0] / points[np.cumsum(link.data) % size]
    [samples] = fading.noisy(rng, channel * points[sent], snr_db)
    return mlse.asa_detector(points, pilots=points[pilots], pilot_spacing=spacing), sent, samples


@pytest.mark.parametrize("late", [0, 1, 7, 29])
@pytest.mark.parametrize(
    ("pilots", "spacing", "size"),
    [([0], 16, 4), ([1], 8, 2), ([0, 1, 1, 3, 0], 10, 4), ([2], 16, 8)],
)
def test_pilots_are_found_wherever_the_stream_starts(pilots, spacing, size, late):
    block, sent, samples = with_pilots(late, pilots, spacing, size, 3000, 38)
    got = judge(block, samples[late:], sent[late:])
    assert got.wrong[512:].mean() < 0.01 and got.locked[512:].mean() > 0.9
    assert np.mean(got.wrong & got.locked) < 0.01


@pytest.mark.parametrize("lost", [1, 3, 40])
@pytest.mark.parametrize("seed", range(3))
def test_pilots_are_found_again_after_a_slip(seed, lost):
    block, sent, samples = with_pilots(seed, [0], 16)
    gone = np.s_[2000 + 77 * seed : 2000 + 77 * seed + lost]
    got = judge(block, np.delete(samples, gone), np.delete(sent, gone))
    assert np.mean(got.wrong & got.locked) < 0.02
    assert got.wrong[3000:].mean() < 0.01 and got.locked[3000:].all()


def test_no_pilots_give_no_lock_and_llrs_of_zero():
    link = fading.psk_link(1, 4000, 4, 0.02, 30)
    got = judge(mlse.asa_detector(QPSK, pilots=[1], output="llr"), link.samples)
    assert not got.locked.any() and not got.items.any()


def test_pilots_that_do_not_show_their_order_give_no_lock_after_a_slip():
    block, sent, samples = with_pilots(2, [0, 2], 16)
    assert judge(block, samples, sent).locked.all()
    assert not judge(block, samples[17:]).locked.any()


def test_pilots_keep_their_llrs_at_a_low_snr():
    _, sent, samples = with_pilots(3, [0], 8, count=20_000, snr_db=12)
    llrs = mlse.asa_detector(QPSK, pilots=[1], pilot_spacing=8, output="llr").equalize(samples)
    assert np.mean(llrs == 0) < 0.05 and np.mean((llrs > 0) != bits_of(sent, 2)) < 0.15


@pytest.mark.parametrize("options", [{}, {"doppler": 0.02}, {"pruning": "asa"}], ids=str)
@pytest.mark.parametrize(("size", "cfo"), [(4, 0.125), (4, 0.15), (4, 0.2), (8, 0.08), (2, 0.4)])
def test_an_offset_beyond_the_limit_gives_no_lock(size, cfo, options):
    samples = fading.psk_link(4, 3000, size, 0.02, 30).samples * np.exp(
        2j * np.pi * cfo * np.arange(3000)
    )
    assert not judge(mlse.asa_detector(fading.psk(size), **options), samples).locked.any()


def test_the_estimates_are_right_beyond_the_limit():
    samples = fading.psk_link(5, 5000, 4, 0.02, 30).samples * np.exp(
        2j * np.pi * 0.08 * np.arange(5000)
    )
    status = judge(mlse.asa_detector(QPSK), samples).status
    assert (status["cfo"], status["doppler"]) == pytest.approx((0.08, 0.02), abs=0.003)
    assert status["snr_db"] == pytest.approx(30, abs=1.5)
    assert judge(mlse.asa_detector(QPSK, max_cfo=0.08), samples).locked.all()


def test_a_direct_ray_is_no_offset():
    rng, link = np.random.default_rng(6), fading.psk_link(6, 6000, 4, 0.05, 200)
    ray = 3 * QPSK[np.cumsum(link.data) % 4] * np.exp(2j * np.pi * 0.045 * np.arange(6000))
    got = judge(
        mlse.asa_detector(QPSK), fading.noisy(rng, (link.samples[0] + ray) / 3.2, 30), link.data
    )
    assert got.locked.mean() > 0.95 and got.wrong.mean() < 1e-3


@pytest.mark.parametrize("size", [8, 16])
def test_finer_phase_steps_give_no_lock_on_two_antennas(size):
    assert not judge(
        mlse.asa_detector(QPSK, antennas=2), fading.psk_link(7, 4000, size, 0.02, 30, 2).samples
    ).locked.any()


@pytest.mark.parametrize("antennas", [2, 4, 8])
@pytest.mark.parametrize(("size", "snr_db"), [(2, 8), (4, 30), (8, 15), (8, 30)])
def test_antennas_told_bpsk_lock_on_nothing_else(size, snr_db, antennas):
    samples = fading.psk_link(7, 2000, size, 0.02, snr_db, antennas).samples
    locked = judge(mlse.asa_detector([1, -1], antennas=antennas), samples).locked
    assert locked.mean() == (size == 2)


@pytest.mark.parametrize("profile", [None, [2, 1]])
@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize("other", ["gaussian", "8psk", "slower"])
def test_another_signal_in_the_band_gives_no_lock(other, size, profile):
    rng, pulse = np.random.default_rng(10), fading.root_cosine(2)
    samples = {
        "gaussian": fading.noisy(rng, fading.shaped(fading.gaussian(rng, 2000), pulse, 2), 25),
        "8psk": fading.multipath_link(10, 2000, 0.01, 30, [(0, 2), (0.6, 1)], size=8).samples,
        "slower": fading.multipath_link(10, 1400, 0.01, 30, sps=3).samples,
    }[other]
    block = mlse.asa_detector(fading.psk(size), sps=2, pulse=pulse, delay_profile=profile)
    assert not judge(block, samples).locked.any()


@pytest.mark.parametrize("frequency", [0, 0.01, 0.25])
def test_a_bare_carrier_gives_no_lock(frequency):
    samples = fading.noisy(
        np.random.default_rng(8), np.exp(2j * np.pi * frequency * np.arange(4000)), 25
    )
    assert not judge(mlse.asa_detector(QPSK), samples).locked.any()


@pytest.mark.parametrize(("size", "antennas"), [(2, 1), (4, 1), (8, 1), (4, 2)])
def test_noise_gives_llrs_of_zero_and_a_weak_signal_does_not(size, antennas):
    block = mlse.asa_detector(fading.psk(size), antennas=antennas, output="llr")
    assert (
        np.mean(block.equalize(fading.gaussian(np.random.default_rng(9), antennas, 20_000)) == 0)
        > 0.9
    )
    assert (
        np.mean(block.equalize(fading.psk_link(9, 10_000, size, 0.02, 6, antennas).samples) == 0)
        < 0.05
    )
