"""The fading detector as a stream: buffers, tags, settings and bad input."""

import flowgraphs
import numpy as np
import pytest
from gnuradio import digital, mlse
from gnuradio.filter import firdes
from gnuradio.mlse._simulate import fading
from numpy.testing import assert_array_equal

QPSK = fading.psk(4)
PAPER = {"constellation": fading.PAPER_POINTS, "sps": 2, "pulse": fading.PAPER_PULSE}
ROOT_COSINE = firdes.root_raised_cosine(1, 3, 1, 0.35, 34)


@pytest.fixture(params=["psk", "paper"])
def case(request):
    """Settings for a blind detector, and a link of 12,000 symbols."""
    if request.param == "psk":
        return {"constellation": QPSK, "sps": 1}, fading.psk_link(1, 12_000, 4, 0.05, 30)
    return PAPER, fading.paper_link(1, 12_000, 25)


def whole(block, samples):
    """Return the output and its lock tags."""
    stream = block.stream()
    first, tags = stream.push(samples), stream.tags
    items = np.append(first, stream.finish())
    return items, [(tag.offset, tag.value) for tag in tags + stream.tags]


def test_no_decision_waits_longer_than_the_delay():
    block = mlse.asa_detector(QPSK, sps=3, pulse=ROOT_COSINE)
    stream, noise = block.stream(), fading.gaussian(np.random.default_rng(0), 900, 3)
    waiting = np.arange(1, 901) - np.cumsum([len(stream.push(symbol)) for symbol in noise])
    assert block.delay() - 2 <= waiting.max() <= block.delay()


def test_tags_bursts_and_status_in_a_flowgraph():
    bursts = [
        fading.psk_over(seed, np.full(700, gain), 4, 60) for seed, gain in ((1, 1), (2, 0.1j))
    ]
    block = mlse.asa_detector(QPSK, burst_tag="burst")
    result = flowgraphs.run(
        block,
        np.hstack([burst.samples for burst in bursts]),
        tags=[(123, "mark", 5), (700, "burst", True)],
        ports=["status"],
    )
    assert_array_equal(result.items, np.hstack([burst.data for burst in bursts]))
    assert (123, "mark", 5) in result.tags and (700, "lock", True) in result.tags
    assert result.messages["status"][0]["power"] == pytest.approx(1, rel=0.05)
    assert block.status()["power"] == pytest.approx(0.01, rel=0.05)


def test_a_tag_marks_the_pilots():
    sent = np.random.default_rng(3).integers(0, 4, 1000)
    sent[37::10] = 3
    block = mlse.asa_detector(QPSK, pilots=[-1j], pilot_spacing=10, pilot_tag="frame")
    samples = fading.noisy(np.random.default_rng(3), QPSK[sent] * np.exp(2j), 30)
    assert_array_equal(flowgraphs.run(block, samples, tags=[(37, "frame")]).items[37:], sent[37:])


def test_setters_change_the_output_and_refuse_bad_values():
    link = fading.psk_link(4, 20_000, 4, 0.08, 30)
    block = mlse.asa_detector(QPSK, doppler=0.005, snr_db=30)
    stream = block.stream()
    early = stream.push(link.samples[:, :10_000])
    assert not stream.status()["locked"]
    stream.set("doppler", None)
    decided = np.r_[early, stream.push(link.samples[:, 10_000:]), stream.finish()]
    assert link.bit_errors(decided, 10_000) < link.bit_errors(decided, 0, 9000) / 10

    block.set_doppler(0.08)
    block.set_snr_db(28)
    block.set_threshold(5)
    with pytest.raises(ValueError, match="doppler"):
        block.set_doppler(100)
    assert (block.doppler(), block.snr_db(), block.threshold()) == (0.08, 28, 5)
    same = mlse.asa_detector(QPSK, doppler=0.08, snr_db=28, threshold=5)
    assert_array_equal(block.equalize(link.samples), same.equalize(link.samples))


@pytest.mark.parametrize(
    "value, count", [(np.nan, 1), (np.inf, 1), (1e30, 3), (1e6j, 1), (20, 1), (1e4, 40), (0, 2000)]
)
def test_bad_samples_cost_only_the_symbols_nearby(case, value, count):
    settings, link = case
    sps, samples = settings["sps"], link.samples.copy()
    samples[:, 5000 * sps : 5000 * sps + count] = value
    block = mlse.asa_detector(**settings)
    clean, decided = block.equalize(link.samples), block.equalize(samples)
    for first, last in ((100, 4990), (5020 + count // sps, -100)):
        assert link.bit_errors(decided, first, last) <= link.bit_errors(clean, first, last) + 6
    assert np.isfinite(mlse.asa_detector(**settings, output="llr").equalize(samples)).all()


@pytest.mark.parametrize("gain", [1e-3, 1e3])
def test_a_step_in_level_is_soon_over(case, gain):
    settings, link = case
    samples = link.samples.copy()
    samples[:, 5000 * settings["sps"] :] *= gain
    block = mlse.asa_detector(**settings)
    clean, decided = block.equalize(link.samples), block.equalize(samples)
    assert link.bit_errors(decided, 5400) <= link.bit_errors(clean, 5400) + 6


@pytest.mark.parametrize("level", [0, 0.03, 1])
def test_lock_is_lost_with_the_signal_and_found_with_it(case, level):
    settings, link = case
    sps, samples = settings["sps"], link.samples.copy()
    samples[:, 3000 * sps : 8000 * sps] = (
        fading.gaussian(np.random.default_rng(5), 5000 * sps) * level
    )
    decided, tags = whole(mlse.asa_detector(**settings), samples)
    assert [value for _, value in tags] == [True, False, True]
    assert 2744 <= tags[1][0] <= 3032 and 7936 <= tags[2][0] <= 8256
    assert link.bit_errors(decided, 8256) < 30


@pytest.mark.parametrize("size", [2, 4, 8])
def test_noise_and_another_constellation_never_lock(size):
    block = mlse.asa_detector(fading.psk(size))
    assert whole(block, fading.gaussian(np.random.default_rng(6), 50_000))[1] == [(0, False)]
    assert whole(block, fading.psk_link(6, 20_000, 4 * size, 0.02, 30).samples)[1] == [(0, False)]


@pytest.mark.parametrize("seed", range(40))
def test_any_input_gives_finite_output_of_the_right_length(seed):
    rng = np.random.default_rng(seed)
    size, sps, antennas = rng.choice([2, 4]), rng.integers(1, 4), rng.integers(1, 3)
    points = fading.psk(size) if seed % 2 else fading.psk(size + 1)[:size]
    pieces = [
        rng.choice([0, 1, 1, 1e-30, 1e-14, 1e14, 1e30, np.nan])
        * (fading.gaussian(rng, antennas, rng.integers(1, 700)) * rng.integers(2) + rng.integers(2))
        for _ in range(5)
    ]
    stream = mlse.asa_detector(
        points,
        sps=sps,
        pulse=rng.uniform(0.2, 1, rng.integers(1, sps + 2)),
        antennas=antennas,
        pruning=rng.choice(["threshold", "none", "asa", "asa-df"]),
        order=rng.integers(1, 4),
        pilots=points[:1] if seed % 3 == 0 else None,
        snr_db=rng.choice([None, 100]),
        output="llr",
    ).stream()
    llrs = np.concatenate([*map(stream.push, pieces), stream.finish()])
    assert len(llrs) == size // 2 * -(-np.hstack(pieces).shape[1] // sps)
    assert np.isfinite(llrs).all()
    assert np.isfinite(
        [stream.status()[key] for key in ("doppler", "snr_db", "cfo", "power")]
    ).all()


@pytest.mark.parametrize(
    "settings, named",
    [
        ({"constellation": digital.constellation_16qam()}, "constellation must be PSK"),
        ({"constellation": fading.psk(32)}, "at most 16 points"),
        ({"constellation": []}, "constellation"),
        ({"constellation": [1, np.nan]}, "constellation"),
        ({"doppler": 100}, "doppler, in cycles per symbol"),
        ({"doppler": np.nan}, "doppler"),
        ({"snr_db": np.inf}, "snr_db"),
        ({"antennas": 0}, "antennas"),
        ({"sps": 0}, "sps"),
        ({"sps": 2}, "pulse"),
        ({"pulse": []}, "pulse"),
        ({"pulse": [0, 0]}, "pulse"),
        ({"delay_profile": [0, -3]}, "delay_profile"),
        ({"delay_profile": [0]}, "delay_profile"),
        ({"delay_profile": np.ones(40)}, "shorten"),
        ({"delay_profile": [1, 1], "path_delays": [0]}, "path_delays"),
        ({"path_delays": [0.5]}, "path_delays"),
        ({"delay_profile": [1], "path_delays": [-1]}, "path_delays"),
        ({"doppler_spectrum": "bell"}, "doppler_spectrum"),
        ({"differential": True, "labels": [0, 1, 2, 3]}, "differential"),
        ({"constellation": fading.psk(65), "pilots": [1]}, "64 with pilots"),
        ({"pruning": "fast"}, "pruning"),
        ({"pilots": [1 + 1j]}, "pilots"),
        ({"pilots": [1], "pilot_spacing": 0}, "pilot_spacing"),
        ({"pilot_tag": "frame"}, "pilots"),
        ({"max_cfo": 0.2}, "max_cfo"),
        ({"k_factor": -1}, "k_factor"),
        ({"threshold": 0}, "threshold"),
        ({"order": 17}, "order"),
        ({"memory": 9, "pruning": "none"}, "pruning='threshold'"),
        ({"max_survivors": 0}, "max_survivors"),
        ({"output": "equalized", "delay_profile": [1, 1]}, "equalized"),
        ({"constellation": fading.psk(3), "output": "llr"}, "llr"),
    ],
)
def test_a_bad_argument_is_named(settings, named):
    with pytest.raises(ValueError, match=named):
        mlse.asa_detector(**{"constellation": QPSK, **settings})
