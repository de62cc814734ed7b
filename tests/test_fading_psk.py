"""Error rates of the fading detector on ordinary PSK."""

import numpy as np
import pytest
from gnuradio import digital, mlse
from gnuradio.filter import firdes
from gnuradio.mlse._simulate import fading
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j0

QPSK = fading.psk(4)


def errors(link, size, samples=None, **settings):
    block = mlse.asa_detector(fading.psk(size), antennas=len(link.samples), **settings)
    return link.bit_errors(block.equalize(link.samples if samples is None else samples))


def turned(samples, cycles):
    return samples * np.exp(2j * np.pi * np.cumsum(np.broadcast_to(cycles, samples.shape[-1])))


def test_the_simulated_fading_gives_the_differential_detectors_closed_form():
    link = fading.psk_link(0, 200_000, 2, 0.1, 25)
    snr = 10**2.5
    rate = (1 + snr * (1 - j0(0.2 * np.pi))) / (2 + 2 * snr)
    found = link.bit_errors(fading.differential_detector(link.samples, 2))
    assert found == pytest.approx(rate * 200_000, rel=0.04)


# The rates come from an independent implementation, on other random numbers.
@pytest.mark.parametrize(
    "size, doppler, snr_db, rate",
    [(2, 0.1, 25, 2.5e-3), (2, 0.01, 20, 5e-3), (4, 0.05, 30, 3.15e-3)],
)
def test_short_predictor_with_no_pruning(size, doppler, snr_db, rate):
    link = fading.psk_link(1, 300_000, size, doppler, snr_db)
    found = errors(link, size, doppler=doppler, snr_db=snr_db, order=8, memory=2, pruning="none")
    assert found == pytest.approx(rate * 300_000, rel=0.2)


@pytest.mark.parametrize("size, doppler, snr_db", [(2, 0.1, 25), (4, 0.05, 30), (8, 0.03, 35)])
def test_blind_on_the_stock_fading_model(simd_target, size, doppler, snr_db):
    link = fading.psk_over(2, fading.stock_fading(2, 100_000, doppler), size, snr_db)
    blind = errors(link, size)
    assert blind < 1.15 * errors(link, size, doppler=doppler, snr_db=snr_db, max_cfo=0)
    assert blind < link.bit_errors(fading.differential_detector(link.samples, size)) / 10


@pytest.mark.parametrize("size, doppler", [(2, 0.1), (4, 0.005), (8, 0.03)])
@pytest.mark.parametrize("cfo", [-0.02, 0.02])
@pytest.mark.parametrize("given", [(), ("doppler",), ("snr_db",), ("doppler", "snr_db")])
def test_offset_doppler_and_snr_are_estimated(size, doppler, cfo, given):
    link = fading.psk_link(3, 40_000, size, doppler, 24)
    truth = {"doppler": doppler, "snr_db": 24}
    stream = mlse.asa_detector(fading.psk(size), **{name: truth[name] for name in given}).stream()
    decided = np.append(stream.push(turned(link.samples, cfo)), stream.finish())
    assert link.bit_errors(decided) < 1.15 * errors(link, size, **truth, max_cfo=0)
    status = stream.status()
    assert status["locked"]
    assert status["cfo"] == pytest.approx(cfo, abs=0.002)
    assert status["doppler"] == pytest.approx(doppler, rel=0.2)
    assert status["snr_db"] == pytest.approx(24, abs=2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("doppler, snr_db", [(0.0006, 25), (0.002, 15)])
def test_slow_fading_is_not_taken_for_the_edge_of_a_wider_spectrum(doppler, snr_db, seed):
    stream = mlse.asa_detector(QPSK).stream()
    stream.push(fading.psk_link(seed, 20_000, 4, doppler, snr_db).samples)
    assert stream.status()["doppler"] == pytest.approx(doppler, rel=0.4)


def test_a_drifting_offset_and_level_are_followed():
    link = fading.psk_link(4, 60_000, 4, 0.03, 25)
    drifting = turned(link.samples, np.linspace(-0.02, 0.02, 60_000)) * np.geomspace(1, 1e3, 60_000)
    assert errors(link, 4, drifting) < 1.15 * errors(link, 4, doppler=0.03, snr_db=25)


@pytest.mark.parametrize("before, after", [((0.01, 25), (0.08, 25)), ((0.08, 35), (0.01, 20))])
@pytest.mark.parametrize("size", [2, 4])
def test_recovery_from_a_step_in_doppler_and_snr(size, before, after):
    first = fading.psk_link(5, 10_100, size, *before)
    second = fading.psk_link(6, 35_000, size, *after)
    decided = mlse.asa_detector(fading.psk(size)).equalize(np.c_[first.samples, second.samples])
    matched = mlse.asa_detector(fading.psk(size), doppler=after[0], snr_db=after[1], max_cfo=0)
    least = second.bit_errors(matched.equalize(second.samples), 5000)
    assert second.bit_errors(decided[10_100:], 5000) < 1.15 * least


def test_a_direct_ray_is_learned_or_told():
    rng = np.random.default_rng(7)
    gains = (
        turned(np.full(100_000, 10**0.5), 0.07) + fading.rayleigh(rng, 100_000, 0.08)
    ) / 11**0.5
    link = fading.psk_over(7, gains, 4, 13)
    truth = {"doppler": 0.08, "snr_db": 13, "max_cfo": 0}
    rician = errors(link, 4, **truth, k_factor=10, los_doppler=0.07)
    assert rician < 0.7 * errors(link, 4, **truth)
    assert errors(link, 4) < 1.15 * rician


@pytest.mark.parametrize("size", [2, 3, 4, 8, 16])
@pytest.mark.parametrize("count", [0, 1, 2, 40, 256, 257, 1000])
def test_a_clean_stream_is_exact_from_end_to_end(size, count):
    link = fading.psk_over(size, turned(np.full(max(count, 1), 0.3j), 0.004), size, 200)
    decided = mlse.asa_detector(fading.psk(size)).equalize(link.samples[:, :count])
    assert_array_equal(decided, link.data[:count])


@pytest.mark.filterwarnings("ignore:the output is phase steps")
def test_outputs_describe_the_step_whatever_the_order_of_the_points():
    link = fading.psk_over(8, np.ones(600), 4, 40)

    def written(**settings):
        return mlse.asa_detector(digital.constellation_qpsk(), **settings).equalize(link.samples)

    assert_array_equal(written(), link.data)
    assert_array_equal(written(labels=[7, 5, 3, 1]), 7 - 2 * link.data)
    assert_allclose(written(output="points"), 2 * QPSK[link.data], atol=1e-5)
    assert_allclose(written(output="equalized")[1:], 2 * QPSK[link.data[1:]], atol=0.15)
    assert_array_equal(written(output="llr") > 0, link.bits(4))
    limited = written(output="llr", labels=[1, 2, 3, 0], llr_scale=0.25, llr_limit=2.6)
    label = (link.data[1:] + 1) % 4
    assert_allclose(limited[2:], np.where(np.c_[label >> 1, label & 1].ravel(), 2.6, -2.6))


@pytest.mark.parametrize("size, snr_db", [(2, 14), (4, 20), (8, 26)])
def test_llrs_predict_their_own_errors(size, snr_db):
    link = fading.psk_link(9, 100_000, size, 0.04, snr_db)
    llrs = mlse.asa_detector(fading.psk(size), output="llr").equalize(link.samples)
    wrong = (llrs > 0) != link.bits(size)
    assert wrong.sum() < 1.03 * errors(link, size)
    assert np.sum(1 / (1 + np.exp(np.abs(llrs), dtype=float))) == pytest.approx(
        wrong.sum(), rel=0.2
    )
    assert wrong[np.abs(llrs) > 10].mean() < 2e-5


def with_pilots(count, first=0):
    rng = np.random.default_rng(10)
    sent = rng.integers(0, 4, count)
    sent[first::16] = np.resize([2, 0, 1], len(sent[first::16]))
    return fading.Link(sent, fading.noisy(rng, fading.faded(rng, QPSK[sent], 0.05), 30))


def test_pilots_halve_the_errors():
    link = with_pilots(300_000)
    found = errors(link, 4, pilots=QPSK[[2, 0, 1]])
    assert found < 0.65 * errors(fading.psk_link(10, 300_000, 4, 0.05, 30), 4)


@pytest.mark.parametrize("pruning", ["threshold", "asa"])
def test_pilots_index_the_points_and_undo_a_phase_jump(pruning):
    link, order = with_pilots(4000), np.array([2, 0, 3, 1])
    link.samples[:, 2005:] *= 1j
    hard, soft = (
        mlse.asa_detector(
            3 * QPSK[order], pilots=3 * QPSK[[2, 0, 1]], pruning=pruning, output=output
        ).equalize(link.samples)
        for output in ("indices", "llr")
    )
    wrong = order[hard] != link.data
    assert wrong[:2000].sum() < 8 and wrong[2016:].sum() < 8
    assert np.mean((soft.reshape(-1, 2) > 0) @ [2, 1] != hard) < 0.002


def test_pilots_start_where_they_are_marked():
    link = with_pilots(3000, first=307)
    stream = mlse.asa_detector(QPSK, pilots=QPSK[[2, 0, 1]], output="equalized").stream()
    before = stream.push(link.samples[:, :307])
    stream.set("pilot")
    symbols = np.r_[before, stream.push(link.samples[:, 307:]), stream.finish()]
    assert np.mean(np.abs(symbols - QPSK[link.data])[308:] > 0.7) < 0.01


@pytest.mark.parametrize("pruning, rate", [("threshold", 2.5e-3), ("asa", 4e-3)])
def test_root_raised_cosine_pi_over_4_dqpsk(pruning, rate):
    rng = np.random.default_rng(11)
    steps, pulse = rng.integers(0, 4, 30_000), firdes.root_raised_cosine(1, 4, 1, 0.35, 45)
    wave = fading.shaped(np.exp(0.25j * np.pi * np.cumsum(2 * steps + 1)), pulse, 4)
    link = fading.Link(steps, fading.noisy(rng, fading.faded(rng, wave, 0.05 / 4), 30))
    assert errors(link, 4, sps=4, pulse=pulse, rotation=np.pi / 4, pruning=pruning) < rate * 60_000


@pytest.mark.parametrize("sps, pulse", [(1, [1]), (2, fading.PAPER_PULSE)])
def test_qpsk_on_selective_fading(sps, pulse):
    rng = np.random.default_rng(12)
    steps, profile = rng.integers(0, 4, 20_000), [0, 1, 0.5]
    wave = fading.shaped(QPSK[np.cumsum(steps) % 4], pulse, sps)
    link = fading.Link(
        steps, fading.noisy(rng, fading.faded(rng, wave, 0.01 / sps, 1, profile), 30)
    )
    assert errors(link, 4, sps=sps, pulse=pulse, delay_profile=profile) < 40


def test_antennas_are_weighed_by_what_they_are_worth():
    link = fading.psk_link(13, 100_000, 4, 0.05, 20, 2)
    alone = errors(fading.Link(link.data, link.samples[:1]), 4)
    both = errors(link, 4)
    assert both < alone / 20
    assert errors(link, 4, link.samples * [[1e3], [1e-3j]]) <= both + 4
    noise = fading.gaussian(np.random.default_rng(0), 100_000)
    for useless in (noise, 0 * noise, np.nan * noise):
        assert errors(link, 4, np.array([link.samples[0], useless])) < 1.1 * alone


@pytest.mark.parametrize(
    "points",
    [
        digital.constellation_calcdist([-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j], [0, 1, 3, 2], 4, 1),
        digital.constellation_dqpsk(),
        digital.constellation_8psk_natural(),
    ],
)
def test_differential_writes_what_went_into_the_stock_modulator(points):
    values = np.random.default_rng(14).integers(points.arity(), size=500)
    mapped = np.take(points.pre_diff_code(), values) if points.apply_pre_diff_code() else values
    sent = np.take(points.points(), np.cumsum(mapped) % points.arity())
    assert_array_equal(
        mlse.asa_detector(points, differential=True).equalize(1j * sent)[1:], values[1:]
    )


@pytest.mark.parametrize("points", [digital.constellation_qpsk(), digital.constellation_8psk()])
def test_an_order_of_points_that_fading_spoils_is_named(points):
    with pytest.raises(ValueError, match="constellation_dqpsk"):
        mlse.asa_detector(points, differential=True)
    with pytest.warns(UserWarning, match="constellation_dqpsk"):
        mlse.asa_detector(points)


@pytest.mark.parametrize("side, snr_db", [(4, 30), (8, 36)])
def test_qam_finds_its_pilots_and_undoes_a_phase_jump(side, snr_db):
    rng, levels = np.random.default_rng(side), np.arange(1 - side, side, 2)
    points = np.add.outer(levels, 1j * levels).ravel() / np.sqrt(2 * np.mean(levels**2))
    sent, gains = rng.integers(side**2, size=5000), fading.rayleigh(rng, 5000, 0.01)
    sent[5::8] = 0
    gains[2500:] *= 1j
    [samples] = fading.noisy(rng, gains * points[sent], snr_db)
    told_the_gains = np.argmin(np.abs((samples / gains)[:, None] - points), axis=1)
    decided = mlse.asa_detector(points, pilots=points[:1], pilot_spacing=8).equalize(samples)
    assert np.sum((decided != sent)[512:]) < 2 * np.sum(told_the_gains != sent) + 20
