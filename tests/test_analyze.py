"""The channel analysis, against known values, brute force and simulation."""

import functools
import itertools
import json

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse import _simulate
from gnuradio.mlse._cli import main
from gnuradio.mlse._simulate.raphaeli import QAM_ON_B
from links import POINTS, PROAKIS_B, PROAKIS_C, bit_errors, random_taps, send
from scipy.special import erfc

LINKS = {
    "qpsk on B": (POINTS["qpsk"], PROAKIS_B),
    "qpsk on C": (POINTS["qpsk"], PROAKIS_C),
    "16qam, 9 taps": (POINTS["16qam"], QAM_ON_B.taps),
    "pam4, duobinary": (POINTS["pam4"], np.array([1, 1]) / np.sqrt(2)),
    "bpsk, complex taps": (POINTS["bpsk"], np.array([0.4, 0.7 + 0.3j, 0.5 - 0.1j])),
}


@functools.cache
def analysis_of(link):
    return mlse.analyze_channel(*LINKS[link])


@pytest.mark.parametrize(
    ("taps", "loss_db"),
    [
        (PROAKIS_B, 1.8),
        ([0.5, 0.707, 0.5], 2.3),
        ([0.38, 0.6, 0.6, 0.38], 4.2),  # The worst channels in Proakis's table.
        ([0.29, 0.5, 0.58, 0.5, 0.29], 5.7),
        ([1, 1], 0),
    ],
)
def test_known_losses_of_mlse(taps, loss_db):
    analysis = mlse.analyze_channel([-1, 1], taps)
    assert analysis.detectors["viterbi"].loss_db == pytest.approx(loss_db, abs=0.05)
    assert analysis.exact


@pytest.mark.parametrize("echo", [0.2, 0.5, 0.9j, 1 / 0.9])
def test_closed_forms_on_two_taps(echo):
    analysis = mlse.analyze_channel(POINTS["qpsk"], [1, echo])
    ratio = min(abs(echo), 1 / abs(echo)) ** 2
    losses = {name: 10 ** (entry.loss_db / 10) for name, entry in analysis.detectors.items()}
    assert losses["linear"] == pytest.approx((1 + ratio) / (1 - ratio), rel=1e-3)
    assert losses["dfe"] == pytest.approx(1 + ratio, rel=1e-3)
    assert analysis.zeros == pytest.approx([-echo])
    assert analysis.meets_distortion_condition
    assert analysis.meets_spectrum_condition == (echo == 0.2)
    exact = erfc(np.sqrt(10 / 2)) / 2
    assert analysis.detectors["matched-filter"].ber(10) == pytest.approx(exact, rel=1e-6)


def test_a_null_of_high_order():
    dfe = mlse.analyze_channel([-1, 1], [1, 4, 6, 4, 1]).detectors["dfe"]
    assert dfe.loss_db == pytest.approx(10 * np.log10(70), abs=0.02)


@pytest.mark.parametrize(("name", "length"), [("bpsk", 9), ("pam4", 6), ("qpsk", 5), ("8psk", 3)])
@pytest.mark.parametrize("seed", range(3))
def test_minimum_distance_against_brute_force(name, length, seed):
    points = POINTS[name]
    taps = np.convolve(random_taps(np.random.default_rng(seed), 2), [1, 1.6, 1])
    taps /= np.linalg.norm(taps)
    steps = np.unique(np.subtract.outer(points, points).round(9))
    events = np.array(list(itertools.product(steps, repeat=length)))
    through = sum(np.pad(events * tap, ((0, 0), (k, 3 - k))) for k, tap in enumerate(taps))
    least = np.sum(np.abs(through[events[:, 0] != 0]) ** 2, axis=1).min()

    analysis = mlse.analyze_channel(points, taps)
    event = analysis.error_event
    assert np.sum(np.abs(np.convolve(event, taps)) ** 2) == pytest.approx(
        analysis.squared_distance, rel=1e-3
    )
    assert analysis.squared_distance <= least * 1.001
    assert len(event) > length or analysis.squared_distance == pytest.approx(least, rel=1e-3)
    if analysis.meets_distortion_condition or analysis.meets_spectrum_condition:
        assert analysis.detectors["viterbi"].loss_db == 0


def test_a_pulse_changes_nothing_on_whole_symbol_echoes():
    taps = _simulate.Link(_simulate.CHANNELS["proakis-b"]).taps()
    shaped, plain = mlse.analyze_channel(POINTS["qpsk"], taps, sps=2), analysis_of("qpsk on B")
    assert shaped.memory == 2 and shaped.recommendation.arguments == {"sps": 2}
    for name in ("dfe", "viterbi"):
        needed = plain.detectors[name].needed_snr_db
        assert shaped.detectors[name].needed_snr_db == pytest.approx(needed, abs=0.15)


def measured_ber(link, block, snr_db, **arguments):
    points, taps = LINKS[link]
    sent, samples = send(np.random.default_rng(5), points, taps, 400_000, snr_db)
    decided = block(points, taps, snr_db=snr_db, **arguments).equalize(samples)
    return bit_errors(sent[:-20], decided[:-20]) / (len(sent) * np.log2(len(points)))


def assert_within_half_a_db(prediction, snr_db, ber):
    assert prediction.ber(snr_db + 0.5) < ber < prediction.ber(snr_db - 0.5)


@pytest.mark.parametrize("link", LINKS)
def test_predictions_against_the_blocks(link):
    detectors = analysis_of(link).detectors
    for name in detectors.keys() & {"dfe", "rsse:2", "rsse:16", "efdfa", "viterbi"}:
        entry = detectors[name]
        if entry.states > 256:
            continue
        block = {"efdfa": mlse.efdfa_equalizer, "viterbi": mlse.viterbi_equalizer}.get(name)
        size = {} if block else {"states": entry.states}
        snr_db = entry.needed_snr_db - 0.8
        ber = measured_ber(link, block or mlse.rsse_equalizer, snr_db, **size)
        assert_within_half_a_db(entry, snr_db, ber)


def test_the_linear_prediction_against_a_wiener_filter():
    points, taps = LINKS["16qam, 9 taps"]
    sent, samples = send(np.random.default_rng(0), points, taps, 1 << 17, 20)
    response = np.fft.fft(taps, len(samples))
    wiener = response.conj() / (np.abs(response) ** 2 + 0.01)
    equalized = np.fft.ifft(np.fft.fft(samples) * wiener) / np.mean(wiener * response)
    ber = bit_errors(sent, np.abs(equalized[:, None] - points).argmin(axis=1)) / (4 * len(sent))
    assert analysis_of("16qam, 9 taps").detectors["linear"].ber(20) == pytest.approx(ber, rel=0.1)


@pytest.mark.parametrize(
    ("link", "block"),
    [("qpsk on B", "viterbi_equalizer"), ("16qam, 9 taps", "m_algorithm_equalizer")],
)
def test_the_recommended_block_is_near_mlse(link, block):
    analysis = analysis_of(link)
    choice, best = analysis.recommendation, analysis.detectors["viterbi"]
    assert choice.block == block
    snr_db = best.needed_snr_db - 0.8
    assert_within_half_a_db(
        best, snr_db, measured_ber(link, getattr(mlse, block), snr_db, **choice.arguments)
    )


def test_a_coded_preset_is_not_passed_off_as_uncoded(capsys):
    assert main(["analyze", "--taps", "raphaeli-a"]) == 1
    assert "is a coded link" in capsys.readouterr().err


def test_the_command(tmp_path, capsys):
    picture = tmp_path / "channel.png"
    assert main(["analyze", "--taps", "-0.5,-0.707,-0.5", "--plot", str(picture)]) == 0
    assert "2.32 dB" in capsys.readouterr().out
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main(["analyze", "--channel", "duobinary", "--constellation", "4pam", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["detectors"]["linear"]["loss_db"] is None
    assert result["detectors"]["dfe"]["loss_db"] == pytest.approx(3.01, abs=0.01)
    assert len(result["detectors"]["viterbi"]["ber"]) == len(result["snr_db"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--taps proakis-z", "proakis-b"),
        ("--taps 0,0", "taps"),
        ("--taps 1,1 --sps 0", "sps"),
        ("--taps 1,1 --constellation 7psk", "qpsk"),
        ("--taps 1,1 --target-ber 0.4", "target_ber"),
        ("--taps 1,1 --plot a.doc", ".png"),
    ],
)
def test_a_mistake_gives_one_line(capsys, arguments, cause):
    assert main(["analyze", *arguments.split()]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
