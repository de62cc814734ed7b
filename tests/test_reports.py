"""Faults that users have reported of other equalizers, each as the result that they expected."""

import bursts
import numpy as np
import pytest
from flowgraphs import run
from gnuradio import digital, mlse
from links import POINTS, PROAKIS_B, gaussian, through
from numpy.testing import assert_array_equal


def frames_of(made, samples=None, starts=None, **options):
    options = {"sps": made.link.sps, "payload_length": made.sent.shape[1], **options}
    receiver = mlse.receiver(made.points, made.training, **options)
    return receiver.frames(made.samples if samples is None else samples, starts)


def test_one_preamble_is_enough():
    early = late = 0
    for seed in range(30):
        made = bursts.make(seed, "proakis-c", 18)
        [frame] = frames_of(made)
        early += bursts.wrong_bits(made.sent[0, :500], frame.symbols[:500])
        late += bursts.wrong_bits(made.sent[0, 500:], frame.symbols[500:])
    assert early + late < 1e-3 * 30 * 8000
    assert early <= late / 7 + 12  # Errors come in events of about four.


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_detection_needs_no_threshold(scale):
    made = bursts.make(1, "two-ray", 10, frames=10, gap=1000)
    assert len(frames_of(made, scale * made.samples)) == 10
    assert frames_of(made, scale * gaussian(np.random.default_rng(1), 1_000_000)) == []


@pytest.mark.parametrize("cfo", [0, 1e-3, -1e-3])
def test_a_notch_does_not_mislead_the_carrier(cfo):
    made = bursts.make(2, [(0, 1), (0.5, 0.95j)], 20, cfo=cfo)
    [frame] = frames_of(made)
    assert frame.cfo == pytest.approx(cfo, abs=1e-4)
    assert_array_equal(frame.symbols, made.sent[0])


@pytest.mark.parametrize("eighths", range(8))
def test_a_wrong_rolloff_at_any_timing_phase(eighths):
    made = bursts.make(3, "two-ray", 20, rolloff=0.2, lead=100 + eighths / 8)
    assert_array_equal(frames_of(made, rolloff=0.35)[0].symbols, made.sent[0])


@pytest.mark.parametrize("seed", range(10))
def test_a_short_midamble_locks_only_if_it_is_right(seed):
    made = bursts.make(seed, [(0, 1), (1, 0.6j)], 25, training=26, payload=216, offset=108)
    [frame] = frames_of(made, training_offset=108)
    assert frame.locked
    assert_array_equal(frame.symbols, made.sent[0])
    made.training = np.random.default_rng(seed + 100).choice(made.points, 26)
    assert frames_of(made, training_offset=108) == []
    assert not frames_of(made, starts=made.starts, training_offset=108)[0].locked


def test_long_noise_and_silence_leave_no_trace():
    made = bursts.make(4)
    noise = 0.1 * gaussian(np.random.default_rng(4), 2_000_000)
    samples = np.concatenate([made.samples, noise, np.zeros(10_000), [np.nan], made.samples])
    frames = frames_of(made, samples, output="llr")
    bits = np.unpackbits(made.sent[0].astype(np.uint8)[:, None], axis=1)[:, -2:].ravel()
    assert_array_equal([frame.symbols > 0 for frame in frames], [bits, bits])
    assert all(np.isfinite(frame.symbols).all() for frame in frames)


@pytest.mark.parametrize("payload_length", [100_000, None])
@pytest.mark.parametrize("clock_ppm", [100, -100])
def test_clock_drift_moves_neither_symbols_nor_tags(clock_ppm, payload_length):
    made = bursts.make(5, "proakis-b", 14, payload=100_000, clock_ppm=clock_ppm)
    marked = (10, 11, 90_000)
    tags = [(round(made.link.position(256 + 1 + symbol)), "mark", symbol) for symbol in marked]
    receiver = mlse.receiver(made.points, made.training, payload_length=payload_length)
    for chunk in (7, 100_000):
        got = run(receiver, made.samples, tags=tags, chunk=chunk)
        assert len(got.items) == 100_000
        assert bursts.wrong_bits(made.sent[0, -10_000:], got.items[-10_000:]) < 1e-3 * 20_000
        assert [tag for tag in got.tags if tag[1] == "mark"] == [(n, "mark", n) for n in marked]


@pytest.mark.parametrize("known_length", [True, False])
@pytest.mark.parametrize("payload", [1, 37, 4001])
def test_a_finite_stream_keeps_both_ends(payload, known_length):
    made = bursts.make(6, "proakis-b", None, payload=payload, lead=8, tail=8)
    length = payload if known_length else None
    receiver = mlse.receiver(made.points, made.training, payload_length=length)
    assert_array_equal(run(receiver, made.samples).items, made.sent[0])


@pytest.mark.parametrize("sps", [2, 4])
@pytest.mark.parametrize("late", [-3, 0, 3])
def test_the_tagged_output_is_the_first_payload_symbol(sps, late):
    paths = list(enumerate([0.1, 0.5, 0.1, 0.2]))
    made = bursts.make(7, paths, 30, points=POINTS["bpsk"], payload=500, sps=sps)
    receiver = mlse.receiver(made.points, made.training, sps=sps, training_start_tag="start")
    got = run(receiver, made.samples, tags=[(made.starts[0] + late * sps, "start", True)])
    assert_array_equal(got.items, made.sent[0])
    assert [tag[:2] for tag in got.tags] == [(0, "frame_start")]


def test_differential_coding_between_known_edges():
    rng = np.random.default_rng(8)
    constellation = digital.constellation_dqpsk()
    points, data = np.array(constellation.points()), rng.integers(4, size=110)
    sent = np.cumsum(data) % 4
    samples = through(points[sent], PROAKIS_B) + 2 * 10 ** (-25 / 20) * gaussian(rng, 110)
    block = mlse.viterbi_equalizer(
        constellation, PROAKIS_B, preamble=points[sent[:5]], postamble=points[sent[-5:]]
    )
    got = run(block, samples, after=[digital.diff_decoder_bb(4)]).items
    assert_array_equal(got[5:105], data[5:105])
