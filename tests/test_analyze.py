"""The channel analysis, against known values, brute force and simulation."""

import functools
import itertools
import json

import numpy as np
import pytest
from gnuradio import mlse, trellis
from gnuradio.mlse import _simulate
from gnuradio.mlse._cli import main
from gnuradio.mlse._simulate.raphaeli import PSK8, QAM_ON_B, TCM_ON_A
from links import POINTS, PROAKIS_B, PROAKIS_C, bit_errors, gaussian, random_taps, send, through
from scipy import signal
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


@pytest.mark.parametrize(
    ("points", "code", "step", "distance"),
    [
        (PSK8, mlse.tcm_8psk_code(4), 1, 4.0),  # Ungerboeck's, of 1982.
        (PSK8, mlse.tcm_8psk_code(8), 1, 4.586),
        (POINTS["qpsk"], trellis.fsm(1, 2, [0o133, 0o171]), 1, 2 * 10),  # Its free distance is 10.
        (POINTS["bpsk"], trellis.fsm(1, 2, [5, 7]), 2, 4 * 5),
        (POINTS["bpsk"], mlse.run_length_code(), 1, 4),
    ],
)
def test_published_distances_of_codes(points, code, step, distance):
    analysis = mlse.analyze_channel(points, [1], code=code, symbols_per_step=step)
    assert analysis.squared_distance == pytest.approx(distance, abs=1e-3) and analysis.exact
    assert analysis.isolated_squared_distance == pytest.approx(distance, abs=1e-3)


@pytest.mark.parametrize(("name", "step"), [("qpsk", 1), ("bpsk", 2)])
def test_the_union_bound_against_a_codes_transfer_function(name, step):
    """The code (5, 7) has 2^k events of weight 5 + k, each with k + 1 wrong bits."""
    code, k = trellis.fsm(1, 2, [5, 7]), np.arange(5)
    analysis = mlse.analyze_channel(POINTS[name], [1], code=code, symbols_per_step=step)
    events = 2**k * erfc(np.sqrt((5 + k) * step * 10**0.5 / 2)) / 2
    assert analysis.detectors["viterbi"].event_rate(5) == pytest.approx(
        sum(events) / step, rel=0.05
    )
    assert analysis.detectors["viterbi"].ber(5) == pytest.approx(events @ (k + 1), rel=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_a_codes_minimum_distance_against_brute_force(seed):
    code, taps = mlse.tcm_8psk_code(4), random_taps(np.random.default_rng(seed), 3)
    moves, outputs = np.reshape(code.NS(), (4, 4)), np.reshape(code.OS(), (4, 4))
    data, least = np.array(list(itertools.product(range(4), repeat=5))), np.inf
    for start in range(4):
        state, sent = np.full(len(data), start), np.zeros(data.shape, complex)
        for n in range(5):
            sent[:, n], state = PSK8[outputs[state, data[:, n]]], moves[state, data[:, n]]
        for end in range(4):
            heard = signal.convolve(sent[state == end], taps[None])
            distances = np.sum(np.abs(heard[:, None] - heard) ** 2, axis=2)
            least = min(least, distances[distances > 1e-9].min())
    analysis = mlse.analyze_channel(PSK8, taps, code=code)
    found = np.sum(np.abs(np.convolve(analysis.error_event, taps)) ** 2)
    assert found == pytest.approx(analysis.squared_distance, rel=1e-3) and found < least * 1.001
    assert len(analysis.error_event) > 4 or found == pytest.approx(least, rel=1e-3)


@functools.cache
def tcm_on_a():
    return mlse.analyze_channel(PSK8, TCM_ON_A.taps, code=TCM_ON_A.code, future=2)


@pytest.mark.parametrize(
    ("name", "block", "size"),
    [
        ("rsse:4", mlse.rsse_equalizer, {"states": 4}),
        ("rsse:16", mlse.rsse_equalizer, {"states": 16}),
        ("rsse:64", mlse.rsse_equalizer, {"states": 64}),
        ("efdfa", mlse.efdfa_equalizer, {}),
        ("efdfa:future=2", mlse.efdfa_equalizer, {"future": 2}),
    ],
)
def test_predictions_for_raphaeli_and_kaitzs_code(name, block, size):
    entry = tcm_on_a().detectors[name]
    snr_db = entry.needed_snr_db - 0.8
    data, samples = TCM_ON_A.random(5, 400_000, snr_db)
    got = block(PSK8, TCM_ON_A.taps, code=TCM_ON_A.code, snr_db=snr_db, **size).equalize(samples)
    assert_within_half_a_db(entry, snr_db, bit_errors(data[:-64], got[:-64]) / (2 * len(data)))
    bursts = np.sum(np.diff(np.flatnonzero(data != got)) > 14)
    assert entry.event_rate(snr_db + 0.7) < bursts / len(data) < entry.event_rate(snr_db - 0.7)


def test_the_equivalent_trellis_is_an_rsses():
    rsse = mlse.rsse_equalizer(PSK8, TCM_ON_A.taps, code=TCM_ON_A.code, partition=[3, 3, 1])
    assert tcm_on_a().detectors["efdfa:future=2"].equivalent_states == rsse.status()["states"] == 64
    uncoded = mlse.analyze_channel("qpsk", PROAKIS_C, future=3).detectors
    assert uncoded["efdfa:future=3"].equivalent_states == 64
    assert uncoded["efdfa"].equivalent_states == uncoded["viterbi"].states == 256


def test_noise_that_has_the_channels_colour_undoes_it():
    """Noise through the channel itself is white noise ahead of it."""
    analysis = mlse.analyze_channel("qpsk", [1, 0.6j], noise_autocorrelation=[1.36, 0.6j])
    assert analysis.noise_gain_db == pytest.approx(0, abs=0.05)
    assert analysis.detectors["linear"].needed_snr_db == pytest.approx(11.4, abs=0.1)


@pytest.mark.parametrize("pole", [0.7, -0.6, 0.8j])
def test_predictions_in_coloured_noise(pole):
    points, colour = POINTS["qpsk"], {"noise_autocorrelation": pole ** np.arange(4)}
    analysis, rng = mlse.analyze_channel(points, PROAKIS_B, **colour), np.random.default_rng(1)
    sent = rng.integers(4, size=300_000)
    noise = signal.lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], gaussian(rng, len(sent)))
    choice = analysis.recommendation
    for name, block, arguments in (
        ("viterbi", getattr(mlse, choice.block), choice.arguments),
        ("dfe", mlse.rsse_equalizer, {"states": 1, **colour}),
    ):
        snr_db = analysis.detectors[name].needed_snr_db - 0.8
        samples = through(points[sent], PROAKIS_B) + noise * 10 ** (-snr_db / 20)
        got = block(points, PROAKIS_B, snr_db=snr_db, **arguments).equalize(samples)
        ber = bit_errors(sent[:-20], got[:-20]) / (2 * len(sent))
        assert_within_half_a_db(analysis.detectors[name], snr_db, ber)


def test_a_code_with_no_events_is_refused():
    next_states, outputs = [0, 1, 1, 1], [0, 1, 0, 0]  # It sends one 1, and then nothing but 0.
    with pytest.raises(ValueError, match="no error events"):
        mlse.analyze_channel("bpsk", [1, 0.5], code=trellis.fsm(2, 2, 2, next_states, outputs))


@pytest.mark.parametrize(
    ("arguments", "states", "distance"),
    [
        ("--taps raphaeli-a", 4, 4),
        ("--taps 1 --code tcm-8 --constellation 8psk", 8, 4.586),
        ("--taps 1,0.5 --code 5,7 --constellation bpsk --noise-autocorrelation 1,-0.3", 4, 20),
        ("--taps duobinary --code run-length --future 1", 4, 4),
    ],
)
def test_the_command_on_coded_links(capsys, arguments, states, distance):
    assert main(["analyze", *arguments.split(), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["code_states"] == states
    assert result["isolated_squared_distance"] == pytest.approx(distance, abs=1e-3)
    assert len(result["detectors"]["efdfa"]["event_rate"]) == len(result["snr_db"])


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
        ("--taps 1,1 --code 139,171", "octal"),
        ("--taps 1,1 --code 5,7 --constellation 8psk", "whole symbols"),
        ("--taps 1,1 --code tcm-4 --constellation qpsk", "outputs"),
        ("--taps 1,1 --future 0", "future"),
        ("--taps 1,1 --noise-autocorrelation 1,2", "positive definite"),
        ("--taps 1,1 --noise-autocorrelation pink", "a list of numbers"),
        ("--taps 1,1 --plot a.doc", ".png"),
    ],
)
def test_a_mistake_gives_one_line(capsys, arguments, cause):
    assert main(["analyze", *arguments.split()]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_catastrophic_code_is_refused():
    # 1 + D divides both generators.
    with pytest.raises(ValueError, match="catastrophic"):
        code = trellis.fsm(1, 2, [0o6, 0o5])
        mlse.analyze_channel("bpsk", [1, 0.5], code=code, symbols_per_step=2)
