"""The sequence detectors behind the Volterra filter, and the defaults beside the plain DFE."""

import itertools

import flowgraphs
import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._simulate import nonlinear
from numpy.testing import assert_array_equal
from volterra_reference import BINARY, PAM4, dispersed, errors, factors, streamed

QPSK = np.array([1, 1j, -1, -1j])
PROAKIS_B = (0.407, 0.815, 0.407)


def block(link, training=4000, **settings):
    return mlse.volterra_dfe(link.points, link.symbols[:training], **settings)


@pytest.mark.parametrize("detector", ["auto", "viterbi", "rsse", "efdfa", "m_algorithm"])
@pytest.mark.parametrize(
    ("points", "taps", "snr", "carrier"),
    [(BINARY, PROAKIS_B, 11, 0), (BINARY + 1, PROAKIS_B, 11, 0), (QPSK, (1, 0.9j, -0.5), 10, 0.3)],
    ids=["binary", "on-off", "passband"],
)
def test_each_detector_nears_one_that_is_told_the_channel(detector, points, taps, snr, carrier):
    link = dispersed(1, points, taps, snr, 30_000, cursor=0)
    told = mlse.viterbi_equalizer(points, taps).equalize(link.samples)
    bound = np.sum((told[: len(link.indices)] != link.indices)[4000:-100])
    turn = np.exp(2j * np.pi * carrier * np.arange(30_000)) if carrier else 1
    sent = nonlinear.Link(points, link.indices, link.samples * turn)
    searched, sliced = (
        errors(block(sent, carrier=carrier, detector=name, states=states), sent, 4000)
        for name, states in (
            (detector, 16 if detector in ("rsse", "efdfa") else None),
            ("dfe", None),
        )
    )
    assert searched < 1.5 * bound + 20 and searched < 0.6 * sliced


@pytest.mark.parametrize(("km", "snr", "limit"), [(4.25, 17, 1.7e-3), (10, 20, 4.4e-3)])
def test_a_search_behind_the_filter_beats_each_alone(km, snr, limit):
    link = nonlinear.direct_detection(21, km, snr, 60_000)
    both, *alone = (
        errors(block(link, 8000, sps=2, **settings), link, 10_000)
        for settings in ({}, {"detector": "dfe"}, {"terms": "dfe", "detector": "auto"})
    )
    assert both < limit * 50_000 and both < 0.7 * min(alone)


@pytest.mark.parametrize("detector", ["auto", "viterbi", "efdfa"])
@pytest.mark.parametrize(("points", "snr"), [(PAM4, 15), (QPSK, 8)], ids=["real", "complex"])
def test_llrs_foretell_their_own_errors(detector, points, snr):
    link = dispersed(2, points, (1, 0.7, 0.2), snr, 30_000)
    llrs = block(link, detector=detector, output="llr", labels=[0, 1, 3, 2]).equalize(link.samples)
    sent = (np.array([0, 1, 3, 2])[link.indices][:, None] >> [1, 0] & 1).ravel()
    llrs, sent = llrs[8000:-200], sent[8000:-200]
    foretold = np.sum(1 / (1 + np.exp(np.abs(llrs.astype(float)))))
    assert 0.6 < np.sum((llrs > 0) != sent) / foretold < 1.6


@pytest.mark.parametrize("output", ["indices", "equalized", "llr"])
def test_a_search_does_not_depend_on_buffers_and_keeps_its_delay(output):
    link = dispersed(3, PAM4, (1, 0.7), 17, 6000)
    link.samples[3000:3400] = 0
    equalizer = block(link, 500, output=output)
    whole, tags, status = streamed(equalizer, link.samples)
    assert status["detector"] != "dfe" and status["memory"] >= 1 and status["symbols"] == 6000
    assert [locked for _, locked in tags["lock"]] == [True, False, True]
    stream, pieces = equalizer.stream(), []
    for end in range(50, 6001, 50):
        pieces.append(stream.push(link.samples[end - 50 : end]))
        assert end - sum(map(len, pieces)) * 6000 // len(whole) <= equalizer.delay()
    assert_array_equal(np.concatenate([*pieces, stream.finish()]), whole)


def test_packets_are_searched_to_their_ends():
    link = dispersed(4, PAM4, (1, 0.7), 22, 6000)
    tags = [(start, "packet_len", 750) for start in range(0, 6000, 750)]
    equalizer = block(link, 500, detector="viterbi", input_type="float")
    assert_array_equal(flowgraphs.run(equalizer, link.samples, tags=tags).items, link.indices)


def test_a_clean_link_is_not_searched():
    link = dispersed(5, PAM4, (1, 0.7), 35, 6000)
    assert streamed(block(link), link.samples)[2]["detector"] == "dfe"


@pytest.mark.parametrize("detector", [None, "dfe"])
@pytest.mark.parametrize(
    ("points", "taps", "snr"),
    [
        (BINARY, (1, 0.5), 12),
        (BINARY, (1, 0.5), 13.5),
        (BINARY + 2, (1,), 11.5),
        (PAM4, (1,), 18),
        (PAM4, (1, 0.5), 19),
        (QPSK, (1, 0.3j), 12),
        (nonlinear.QAM16, (1,), 18.5),
    ],
)
def test_selected_terms_add_no_errors_on_a_linear_channel(detector, points, taps, snr):
    link = dispersed(6, points, taps, snr, 250_000)
    plain = errors(block(link, 8000, terms="dfe"), link, 8000)
    assert errors(block(link, 8000, detector=detector), link, 8000) <= 1.2 * plain + 5


@pytest.mark.parametrize("training", [32, 64, 128])
@pytest.mark.parametrize("taps", [(1, 0.5), (1, 0.5j)])
def test_clean_bpsk_stays_right_after_a_short_training(taps, training):
    for seed in range(12):
        link = dispersed(seed, BINARY + 0j, np.array(taps) * np.exp(1j), 25, 8000)
        assert errors(block(link, training), link, training) == 0


@pytest.mark.parametrize(
    ("terms", "taps", "snr"),
    [
        ("linear", PROAKIS_B, 24),
        *itertools.product(["dfe", "auto"], [(0.2, 1, 0.8, 0.4)], [14, 18]),
    ],
)
def test_wrong_decisions_do_not_spoil_the_weights(terms, taps, snr):
    link = dispersed(7, PAM4, taps, snr, 60_000)
    moving, frozen = (
        errors(block(link, 2000, terms=terms, frozen=frozen), link, 2000)
        for frozen in (False, True)
    )
    assert moving < 1.2 * frozen


@pytest.mark.parametrize("points", [BINARY, BINARY + 1, QPSK], ids=["binary", "on-off", "qpsk"])
def test_no_product_of_decisions_repeats_other_terms(points):
    link = dispersed(8, points, (0.227, 0.46, 0.688, 0.46, 0.227), 15, 8000)
    terms = [factors(term) for term in block(link, 8000).fit(link.samples).terms]
    symbols = np.random.default_rng(8).choice(points, (500, 25))
    columns = [
        np.prod([symbols[:, int(k)].conj() if star else symbols[:, int(k)] for star, k in parts], 0)
        for letter, parts in terms
        if letter == "d"
    ]
    assert np.linalg.matrix_rank(columns) == len(columns) >= 10


def test_an_image_that_the_training_is_too_short_for_gives_no_wrong_lock():
    for seed, training in itertools.product(range(3), (64, 128)):
        link = dispersed(seed, nonlinear.QAM16, (1,), 25, 10_000)
        samples = link.samples + 0.7 * np.roll(link.samples, seed).conj()
        out, tags, _ = streamed(block(link, training), samples)
        locked = any(value for _, value in tags["lock"])
        assert not locked or np.mean(out != link.indices) < 0.05


def test_noisy_optical_recordings(recordings):
    for number in (0, 2, 6):
        data = np.load(recordings / "wire" / "pon56" / f"pon56_{number}.npz")
        noise = np.random.default_rng(number).standard_normal(len(data["rx"]))
        samples = data["rx"] + 10 ** (-16 / 20) * data["rx"].std() * noise
        link = nonlinear.Link(data["points"], data["symbols"], samples)
        assert errors(block(link, 40_000), link, 40_000) <= 300


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"detector": "mlse"}, "detector must be.*'dfe'"),
        ({"detector": "m_algorithm", "output": "llr"}, "LLR|llr"),
        ({"states": 0}, "states"),
    ],
)
def test_a_bad_detector_names_its_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        mlse.volterra_dfe(QPSK, QPSK, **settings)
