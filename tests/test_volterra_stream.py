"""The Volterra equalizer in a stream: starts, tags, lock, bad input and weights."""

import json

import flowgraphs
import numpy as np
import pytest
from gnuradio import digital, mlse
from gnuradio.mlse._simulate import nonlinear
from numpy.testing import assert_array_equal
from volterra_reference import equalizer, noise, streamed

LINK = nonlinear.amplifier(1, 12000)


def bursts(sps=1, training=200, length=3000, gaps=(700, 1500, 333)):
    """Return bursts that share a training, each with its own gain and phase, and their starts."""
    random = np.random.default_rng(2)
    known = random.integers(16, size=training)
    parts, sent, starts = [], [], []
    for gap in gaps:
        indices = np.r_[known, random.integers(16, size=length - training)]
        x = np.convolve(np.repeat(nonlinear.QAM16[indices] / 3.2, sps), [1, 0.2j, 0.1])
        x = (x - 0.03 * x * abs(x) ** 2)[: length * sps]
        parts += [np.zeros(gap * sps), x * random.uniform(0.6, 2) * np.exp(6j * random.random())]
        starts.append(sum(map(len, parts[:-1])))
        sent.append(indices)
    samples = np.concatenate([*parts, np.zeros(100 * sps)])
    samples = samples * np.exp(2j * np.pi * 0.003 / sps * np.arange(len(samples)))
    return samples + noise(random, len(samples), 36), nonlinear.QAM16[known], sent, np.array(starts)


@pytest.mark.parametrize("sps", [1, 2, 2.5])
@pytest.mark.parametrize("length", [0, 1, 7, 64, 150, 1001])
@pytest.mark.parametrize("start", [0, None, 5000])
def test_one_output_for_every_symbol(sps, length, start):
    out = equalizer(LINK, 100, sps=sps, training_start=start).equalize(LINK.samples[:length])
    assert len(out) == np.ceil(length / sps)
    assert np.all(np.isfinite(out))


@pytest.mark.parametrize("sps", [1, 2, 4])
@pytest.mark.parametrize("found_by", ["search", "tag"])
def test_bursts_are_found_whatever_the_buffers(sps, found_by):
    samples, training, sent, starts = bursts(sps)
    marks = starts + np.array([-6, 0, 7]) * sps if found_by == "tag" else None
    settings = {"training_start": None} if marks is None else {"training_start_tag": "go"}
    tags = [] if marks is None else [(mark, "go", 1.5) for mark in marks]

    def block():
        return mlse.volterra_dfe(nonlinear.QAM16, training, sps=sps, **settings)

    whole, pieces = (flowgraphs.run(block(), samples, tags=tags, chunk=n) for n in (10**7, 37))
    assert_array_equal(whole.items, block().equalize(samples, marks))
    assert_array_equal(whole.items, pieces.items)
    assert sorted(whole.tags) == sorted(pieces.tags)
    found = [offset for offset, key, _ in whole.tags if key == "training"]
    assert len(found) == 3 and np.all(abs(found - starts / sps) <= 1)
    for first, indices in zip(found, sent, strict=True):
        assert_array_equal(whole.items[first + 20 : first + 2990], indices[20:2990])
    assert [value for _, key, value in whole.tags if key == "lock"][:6] == [False, True] * 3


@pytest.mark.parametrize(
    "settings", [{"output": "llr"}, {"sps": 10 / 3, "carrier": nonlinear.CARRIER}]
)
def test_pieces_of_any_size_give_the_same_output(settings):
    audio = nonlinear.telephone_audio(14, 1, 4000)
    link = (
        nonlinear.Link(audio.points, audio.indices, audio.samples[::3])
        if "sps" in settings
        else LINK
    )
    block = equalizer(link, 300, **settings)
    cuts = np.sort(np.random.default_rng(0).integers(len(link.samples), size=300))
    stream = block.stream()
    for _ in range(2):  # The second stream starts afresh.
        pieces = [stream.push(piece) for piece in np.split(link.samples, cuts)]
        assert_array_equal(np.concatenate([*pieces, stream.finish()]), block.equalize(link.samples))


def test_false_tags_do_not_cost_the_lock():
    starts = [0, 3, 900, 2500, 2501, 7000]
    out = equalizer(LINK, 500, output="indices").equalize(LINK.samples, starts)
    assert_array_equal(out[20:-20], LINK.indices[20:-20])


def test_short_trainings_add_up():
    frames = np.tile(np.arange(600) < 40, 30)
    link = nonlinear.amplifier(3, len(frames))
    indices = np.where(frames, np.resize(link.indices[:600], len(frames)), link.indices)
    x = np.convolve(nonlinear.QAM16[indices] / 3.2, [1, 0.25j])[: len(indices)]
    link = nonlinear.Link(
        nonlinear.QAM16,
        indices,
        x - 0.05 * x * abs(x) ** 2 + noise(np.random.default_rng(3), len(x), 36),
    )
    starts = np.arange(0, len(frames), 600)
    plain, selected = (
        equalizer(link, 40, terms=t).equalize(link.samples, starts) for t in ("dfe", "auto")
    )
    assert link.snr_db(selected, 10000) > link.snr_db(plain, 10000) + 3


@pytest.mark.parametrize("sps", [1, 4])
@pytest.mark.parametrize(("gain", "offset"), [(1e-4, 0), (1e4, 0), (1, 0.04), (1e-2, 3 - 1j)])
def test_level_and_offset_do_not_matter(sps, gain, offset):
    link = nonlinear.amplifier(2, 6000, sps)
    for terms in ("auto", "dfe"):
        block = equalizer(link, sps=sps, terms=terms)
        expected = link.snr_db(block.equalize(link.samples))
        assert link.snr_db(block.equalize(link.samples * gain + offset)) > expected - 0.2


@pytest.mark.parametrize("algorithm", ["ls", "rls"])
@pytest.mark.parametrize("where", [200, 5000], ids=["in training", "later"])
@pytest.mark.parametrize(
    ("value", "length"),
    [(np.nan, 1), (np.inf, 3), (1e30, 1), (30, 1), (5, 1), (0, 20), (0, 700), (np.nan, 300)],
)
def test_bad_samples_cost_only_the_symbols_nearby(algorithm, where, value, length):
    samples = LINK.samples[:9000] * np.exp(2j * np.pi * 0.002 * np.arange(9000))
    samples[where : where + length] = value
    link = nonlinear.Link(LINK.points, LINK.indices[:9000], samples)
    equalized, _, status = streamed(equalizer(link, algorithm=algorithm, max_terms=12), samples)
    assert np.all(np.isfinite(equalized))
    assert status["locked"] == (length <= 20 or where < 1000)  # A training settles the phase.
    assert link.snr_db(equalized, max(2000, where + length + 100)) > 27


def test_decisions_come_back_after_noise_but_not_the_lock():
    samples = LINK.samples.copy()
    samples[4000:7000] = noise(np.random.default_rng(0), 3000, 0)
    llrs, tags, status = streamed(equalizer(LINK, output="llr"), samples)
    (_, first), (lost, second) = tags["lock"]
    assert (first, second) == (True, False) and 3900 < lost / 4 < 4100
    assert not status["locked"] and not status["unbroken"]
    assert np.all(llrs[80 : 4 * 3900]) and not np.any(llrs[4 * 4200 :])
    assert_array_equal(
        equalizer(LINK, output="indices").equalize(samples)[7200:-20], LINK.indices[7200:-20]
    )


@pytest.mark.parametrize("step", [0.02, 0.33, 0.4, 0.5, 0.7, 40])
def test_it_recovers_from_a_step_in_level(step):
    samples = LINK.samples * np.where(np.arange(12000) < 4000, 1, step)
    out = equalizer(LINK, output="indices").equalize(samples)
    assert_array_equal(out[6000:-20], LINK.indices[6000:-20])


@pytest.mark.parametrize("algorithm", ["ls", "rls"])
@pytest.mark.parametrize(
    ("level", "turn"), [(0.65, -2.27), (0.07, -2.78), (2.46, -1.57), (0.32, -0.15), (0.84, 2.86)]
)
def test_it_does_not_learn_from_a_tone(algorithm, level, turn):
    samples = LINK.samples.copy()
    samples[3000:8000] = level * np.exp(1j * turn * np.arange(5000))
    equalized, tags, status = streamed(equalizer(LINK, algorithm=algorithm, max_terms=8), samples)
    assert not [locked for offset, locked in tags["lock"] if offset < 3200][-1]
    assert not any(locked for offset, locked in tags["lock"] if 3200 <= offset < 7900)
    assert status["snr_db"] > 26
    assert max(LINK.snr_db(equalized * 1j**k, 10000) for k in range(4)) > 26


def echoed(points, indices, snr_db):
    x = np.convolve(points[indices], [1, 0.3, -0.1])[: len(indices)]
    return x / x.std() + noise(np.random.default_rng(4), len(x), snr_db)


@pytest.mark.parametrize(
    ("points", "step"),
    [
        *(([1, 1j, -1, -1j], step) for step in (1.5, 1.6)),
        ([-3, -1, 1, 3], 0.4),
        *(([0, 1], step) for step in (0.4, 0.2, 0.05)),
    ],
)
def test_a_step_in_level_leaves_no_false_lock(points, step):
    points = np.array(points)
    sent = np.random.default_rng(4).integers(len(points), size=12000)
    samples = echoed(points, sent, 20) * np.where(np.arange(12000) < 8000, 1, step)
    out = mlse.volterra_dfe(points, points[sent[:1000]]).equalize(samples)
    assert_array_equal(out[9000:-20], sent[9000:-20])


@pytest.mark.parametrize(("points", "inner"), [([-3, -1, 1, 3], 1), ([0, 1], 0)])
def test_data_that_dwell_on_an_inner_point_keep_the_lock(points, inner):
    points = np.array(points)
    sent = np.random.default_rng(5).integers(len(points), size=12000)
    sent[8000:8600] = inner
    block = mlse.volterra_dfe(points, points[sent[:1000]])
    out, tags, _ = streamed(block, echoed(points, sent, 22))
    assert_array_equal(out[20:-20], sent[20:-20])
    assert tags["lock"] == [(0, True)]


@pytest.mark.parametrize("start", [0, None])
@pytest.mark.parametrize("training", [32, 1000])
@pytest.mark.parametrize("signal", ["noise", "silence", "tone", "other data"])
def test_no_lock_without_the_training(signal, training, start):
    samples = {
        "noise": noise(np.random.default_rng(1), 12000, 0),
        "silence": np.zeros(12000),
        "tone": np.exp(0.05j * np.arange(12000)),
        "other data": nonlinear.amplifier(99, 12000).samples,
    }[signal]
    _, tags, status = streamed(equalizer(LINK, training, training_start=start), samples)
    assert tags["lock"] == [(0, False)]
    assert not status["locked"]


def test_unguarded_divergence_stays_finite():
    block = equalizer(LINK, terms="falconer", algorithm="lms", guard=False, step=100)
    equalized, _, status = streamed(block, LINK.samples)
    assert np.all(np.isfinite(equalized)) and not status["locked"]


def test_a_float_block_reports_and_keeps_its_weights():
    link = nonlinear.optical(1, 20000)
    block = equalizer(link, input_type="float", output="indices")
    got = flowgraphs.run(block, link.samples, tags=[(777, "note", 5)], ports=["status"])
    assert_array_equal(got.items[20:-20], link.indices[20:-20])
    assert (777, "note", 5) in got.tags
    assert all(report["locked"] and 26 < report["snr_db"] < 29 for report in got.messages["status"])
    assert 2 <= len(got.messages["status"]) <= 4
    assert block.locked() and 26 < block.snr_db() < 29
    assert_array_equal(block.weights().values, block.fit(link.samples).values)
    assert not np.any(block.weights().values.imag)


def test_no_decision_waits_longer_than_the_delay():
    for start in (0, None):
        block = equalizer(LINK, 300, training_start=start)
        stream, written = block.stream(), 0
        for count in range(10, 5000, 10):
            written += len(stream.push(LINK.samples[count - 10 : count]))
            assert count - written <= block.delay()


def test_saved_weights_need_no_training(tmp_path):
    weights = equalizer(LINK).fit(LINK.samples)
    weights.save(tmp_path / "weights.json")
    other = nonlinear.amplifier(2)
    block = mlse.volterra_dfe(
        other.points, None, weights=tmp_path / "weights.json", frozen=True, output="equalized"
    )
    equalized, _, status = streamed(block, other.samples)
    assert other.snr_db(equalized, 100) > 28.3
    assert not status["locked"]  # No decision can show the quadrant.
    assert_array_equal(block.fit(other.samples).values, weights.values)
    assert block.weights().terms == weights.terms


def test_frozen_weights_are_aligned_by_a_short_training():
    weights, other = equalizer(LINK).fit(LINK.samples), nonlinear.amplifier(2)
    block = equalizer(other, 64, weights=weights, frozen=True)
    assert other.snr_db(block.equalize(other.samples * 50j), 200) > 28


def test_setters_change_the_output():
    block = equalizer(LINK, 300, terms="dfe")
    before = block.equalize(LINK.samples)
    for change in (
        lambda: block.set_step(0.2),
        lambda: block.set_phase_gain(0.3),
        lambda: block.set_frozen(True),
        lambda: block.set_weights(equalizer(LINK).fit(LINK.samples)),
    ):
        change()
        after = block.equalize(LINK.samples)
        assert np.any(after != before)
        before = after
    assert block.frozen() and LINK.snr_db(after) > 26


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2"),
        ({"format": "other"}, "format"),
        ({"gain": "1,5"}, "gain must be a real number"),
        ({"gain": 0}, "gain in weights must be positive"),
        ({"sps": 2}, "weights are for sps=2"),
        ({"weights": {"x[0]": [1]}}, r"x\[0\]"),
        ({"weights": {"x[0]": [float("nan"), 0]}}, "finite"),
        ({"weights": {"y[0]": [1, 0]}}, "is not a term"),
    ],
)
def test_a_bad_weights_file_is_refused(tmp_path, change, message):
    path = tmp_path / "weights.json"
    mlse.VolterraWeights(("x[0]",), [1]).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        mlse.volterra_dfe(nonlinear.QAM16, None, weights=path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_weights_file_may_pass_through_an_editor(tmp_path, encoding):
    path = tmp_path / "weights.json"
    mlse.VolterraWeights(("x[0]", "d[1]"), [1, 0.25j]).save(path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert_array_equal(mlse.VolterraWeights.load(path).values, [1, 0.25j])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"training_sequence": None}, "training_sequence"),
        ({"training_sequence": [1, np.nan, 1, 1]}, "finite"),
        ({"training_sequence": np.arange(16)}, "for indices"),
        ({"sps": 0.5}, "sps"),
        ({"carrier": 1650}, "cycles per symbol"),
        ({"carrier": 0.7, "sps": 2, "input_type": "float"}, "real passband"),
        ({"terms": "volterra"}, "one of auto"),
        ({"terms": ["x[0]", "d[0]"]}, "only past decisions"),
        ({"terms": ["x[0.5]"]}, "halves"),
        ({"terms": ["x[0] d[1]"]}, "mixes"),
        ({"terms": ["x[0] x[0] x[0] x[0]"]}, "three factors"),
        ({"terms": ["x[0] x*[1]", "x*[1] x[0]"]}, "twice"),
        ({"terms": ["d[1]"]}, "term of the input"),
        ({"terms": ["x[500]"]}, "lag beyond"),
        ({"terms": []}, "number of terms"),
        ({"algorithm": "lms"}, "cannot select"),
        ({"algorithm": "cma"}, "algorithm"),
        ({"step": -1}, "step"),
        ({"phase_gain": np.nan}, "phase_gain"),
        ({"forgetting": 1.5}, "forgetting"),
        ({"max_cfo": 100}, "max_cfo"),
        ({"training_start": -1}, "training_start"),
        ({"frozen": "no"}, "frozen"),
    ],
)
def test_bad_arguments_name_their_cause(settings, message):
    constellation = digital.constellation_16qam()
    with pytest.raises((ValueError, TypeError), match=message):
        mlse.volterra_dfe(
            constellation, **{"training_sequence": constellation.points(), **settings}
        )
