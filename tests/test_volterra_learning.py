"""What the Volterra equalizer achieves on simulated and measured links."""

import numpy as np
import pytest
from gnuradio.mlse._simulate import nonlinear
from volterra_reference import equalizer, noise, snr_db, streamed

UNIT_QAM = nonlinear.QAM16 / np.sqrt(10)
QPSK = np.array([1, 1j, -1, -1j])
LMS = {"algorithm": "lms", "phase_gain": 0.4, "derotate": False, "max_cfo": 0}


def linear_link(seed, points, taps, snr, count=9100):
    random = np.random.default_rng(seed)
    indices = random.integers(len(points), size=count)
    taps = np.array(taps) / np.linalg.norm(taps)
    cursor = np.argmax(abs(taps))
    samples = np.convolve(points[indices], taps)[cursor : cursor + count]
    return nonlinear.Link(points, indices, samples + noise(random, count, snr))


@pytest.mark.parametrize(
    ("settings", "training", "expected"),
    [
        ({"terms": "dfe", **LMS, "guard": False}, 9100, (19.6, 17.8, 26.4)),
        ({"terms": "falconer", **LMS, "guard": False}, 9100, (24.2, 20.5, 28.7)),
        ({"terms": "falconer"}, 2000, (26.0, 24.5, 29.6)),
        ({"max_terms": 14}, 2000, (26.1, 23.8, 29.1)),
        ({}, 2000, (27.2, 24.8, 29.5)),
    ],
)
def test_telephone_lines(settings, training, expected):
    for channel, figure in zip((14, 7, 13), expected, strict=True):
        runs = [nonlinear.telephone(channel, seed) for seed in (11, 12, 13)]
        snrs = [snr_db(link, training, carrier=nonlinear.CARRIER, **settings) for link in runs]
        assert np.mean(snrs) > figure - 0.5


@pytest.mark.parametrize(
    ("make", "figure"), [(nonlinear.amplifier, 28.1), (nonlinear.optical, 27.5)]
)
def test_baseband_links(simd_target, make, figure):
    assert snr_db(make(11)) > figure - 0.5


def test_derotation_keeps_the_gain_under_an_offset():
    link = nonlinear.telephone(14, 3, offset_hz=1)
    settings = {"terms": "falconer", "carrier": nonlinear.CARRIER}
    assert snr_db(link, **settings) > 25.5
    assert snr_db(link, derotate=False, **settings) < 22


def test_strong_jitter_gets_a_fast_loop():
    link = nonlinear.telephone(13, 3, jitter_deg=15)
    assert (
        snr_db(link, carrier=nonlinear.CARRIER)
        > snr_db(link, carrier=nonlinear.CARRIER, phase_gain=0.05) + 2
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_real_passband_input_is_split(sign):
    audio = nonlinear.telephone_audio(14, 4)
    points = audio.points if sign > 0 else audio.points.conj()
    link = nonlinear.Link(points, audio.indices, audio.samples)
    assert snr_db(link, sps=10, carrier=sign * nonlinear.CARRIER) > 28
    thinned = nonlinear.Link(points, audio.indices, 1e3 * audio.samples[::3] + 5e4)
    assert snr_db(thinned, sps=10 / 3, carrier=sign * nonlinear.CARRIER) > 28


def test_the_papers_receiver_samples_where_it_is_told():
    audio = nonlinear.telephone_audio(13, 4)
    settings = {"terms": "falconer", "carrier": nonlinear.CARRIER}
    once_a_symbol = snr_db(nonlinear.telephone(13, 4), **settings)
    assert snr_db(audio, sps=10, training_start=4, **settings) == pytest.approx(
        once_a_symbol, abs=0.2
    )


@pytest.mark.parametrize("sps", [2, 4, 8])
def test_fractional_spacing_needs_no_timing(sps):
    link = nonlinear.amplifier(2, sps=sps)
    late = nonlinear.Link(link.points, link.indices, np.roll(link.samples, sps // 2))
    assert min(snr_db(link, sps=sps), snr_db(late, sps=sps)) > 30


@pytest.mark.parametrize("training", [40, 300, 2000])
@pytest.mark.parametrize(
    ("points", "taps", "snr"),
    [
        (UNIT_QAM, [1, 0.5j, -0.2], 22),
        (UNIT_QAM, [0.2, 1], 50),
        (QPSK, [0.4, 0.8, 0.4], 20),
        (QPSK, [1, 0.3], 10),
        (np.array([-1.0, 1.0]), [1, 0.6j], 9),
    ],
)
def test_selection_costs_nothing_on_a_linear_channel(points, taps, snr, training):
    link = linear_link(training, points, taps, snr)
    first = max(training, 500)
    assert snr_db(link, training, first) > snr_db(link, training, first, terms="dfe") - 0.2


@pytest.mark.parametrize("training", [48, 200])
def test_it_learns_on_after_a_short_training(training):
    link = nonlinear.telephone(14, 5, 16000)
    assert snr_db(link, training, 9000, carrier=nonlinear.CARRIER) > 28


def test_it_learns_on_after_a_training_of_one_amplitude():
    link = nonlinear.optical(5, 16000)
    random = np.random.default_rng(5)
    indices = np.r_[random.choice([0, 3], 3000), link.indices]
    x = np.convolve(nonlinear.PAM4[indices], [1, 0.3])[: len(indices)] / 2.3
    samples = x + 0.05 * x**2 - 0.01 * x**3 + 0.02 * random.standard_normal(len(x))
    link = nonlinear.Link(nonlinear.PAM4, indices, samples)
    assert snr_db(link, 3000, 12000) > snr_db(link, 3000, 12000, terms="dfe") + 5


def test_it_learns_again_when_the_distortion_changes():
    clean, driven = (nonlinear.amplifier(7, 40000, cubic=cubic) for cubic in (0, -0.08))
    link = nonlinear.Link(
        clean.points, clean.indices, np.r_[clean.samples[:15000], driven.samples[15000:]]
    )
    assert snr_db(link, first=30000) > snr_db(driven, first=30000) - 0.5


@pytest.mark.parametrize("cfo", [0, 0.004])
@pytest.mark.parametrize("side", ["transmitter", "receiver"])
def test_iq_imbalance_and_offset(side, cfo):
    link = linear_link(8, UNIT_QAM, [1, 0.3j], 60)
    turn = np.exp(2j * np.pi * cfo * np.arange(len(link.samples)) + 1j)
    x = link.samples if side == "transmitter" else link.samples * turn
    x = x + 0.15j * x.conj() + 0.2
    x = (x * turn if side == "transmitter" else x) + noise(np.random.default_rng(8), len(x), 30)
    assert snr_db(nonlinear.Link(link.points, link.indices, x)) > 28.5


def test_an_inverted_spectrum_is_put_right():
    link = linear_link(9, UNIT_QAM, [1, 0.3j], 30)
    assert snr_db(nonlinear.Link(link.points, link.indices, link.samples.conj())) > 28.5


def test_points_need_not_be_centred():
    link = nonlinear.optical(9)
    assert snr_db(nonlinear.Link(link.points + 3, link.indices, link.samples)) > 27 + 10 * np.log10(
        14 / 5
    )


@pytest.mark.parametrize("training", [64, 2000])
@pytest.mark.parametrize("cfo", [-0.019, 0.0007, 0.012])
def test_carrier_offset_is_found_and_reported(cfo, training):
    link = nonlinear.amplifier(10, 16000)
    turned = link.samples * np.exp(2j * np.pi * cfo * np.arange(16000) + 2j)
    equalized, _, status = streamed(equalizer(link, training), turned)
    assert link.snr_db(equalized, 9000) > 28
    assert status["cfo"] == pytest.approx(cfo, abs=2e-5)
    assert status["snr_db"] == pytest.approx(link.snr_db(equalized, 9000), abs=0.5)


def measured(recordings, name, training, added_noise=0.0, **settings):
    """Return the output SNR and the bit error rate."""
    data = np.load(recordings / "wire" / name)
    link, samples = nonlinear.Link(data["points"], data["symbols"], data["rx"]), data["rx"]
    if added_noise:
        samples = samples + added_noise * samples.std() * np.random.default_rng(0).standard_normal(
            len(samples)
        )
    settings["sps"] = int(data["sps"])
    indices = equalizer(link, training, output="indices", **settings).equalize(samples)
    labels = data["labels"].astype(np.uint8)
    wrong = np.unpackbits((labels[indices] ^ labels[link.indices])[training:-100]).sum()
    snr = link.snr_db(equalizer(link, training, **settings).equalize(samples), training)
    return snr, wrong / ((len(indices) - training - 100) * np.log2(len(labels)))


def test_recorded_amplifier(recordings):
    assert measured(recordings, "amplifier/apa_200mhz_model_256qam.npz", 10000)[0] >= 33


def test_recorded_radio_over_fibre(recordings):
    assert measured(recordings, "arof/arof_16qam.npz", 30000)[1] <= 5e-5


def test_recorded_optical_link(recordings):
    assert measured(recordings, "pon56/pon56_0.npz", 40000)[0] >= 15.5


def test_a_noisy_binary_link_gets_fewer_errors_not_only_less_error(recordings):
    noisy = (recordings, "pon56/pon56_1.npz", 40000, 10 ** (-16 / 20))
    assert measured(*noisy)[1] < measured(*noisy, terms="dfe")[1]
