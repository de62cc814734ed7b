# SPDX-License-Identifier: GPL-3.0-or-later
"""The papers' own adaptive receivers, and the front end in Ungerboeck's matched form."""

import functools

import bursts
import numpy as np
import pytest
from flowgraphs import run
from gnuradio import mlse, trellis
from gnuradio.mlse._simulate import raphaeli
from gnuradio.mlse._simulate.raphaeli import PSK8, QAM_ON_B, TCM_ON_A
from links import POINTS, bit_errors, gaussian
from numpy.testing import assert_array_equal

QPSK = POINTS["qpsk"]
RECEIVERS = {
    "rsse-4": {"detector": "rsse", "states": 4, "tracking": "lms"},
    "rsse-16": {"detector": "rsse", "states": 16, "tracking": "lms"},
    "efdfa": {"detector": "adaptive_efdfa"},
}


@functools.cache
def faded_frames():
    return list(raphaeli.faded_frames(7, 48, 2e-4))


def faded_rate(snr_db, **options):
    link = {"sps": 1, "payload_length": raphaeli.PAYLOAD, "code": TCM_ON_A.code, "max_cfo": 0}
    receiver = mlse.receiver(PSK8, raphaeli.TRAINING, **link, **options)
    rng, rate = np.random.default_rng(0), 0
    for frame in faded_frames():
        samples = frame.clean + gaussian(rng, len(frame.clean)) * 10 ** (-snr_db / 20)
        got = receiver.equalize(samples, starts=[2])
        rate += frame.weight * bit_errors(frame.data[:-32], got[:-32]) / (2 * len(got))
    return rate


def test_weighted_frames_have_the_rays_own_statistics():
    frames = list(raphaeli.faded_frames(0, 128, 2e-4))
    weights, rays = np.array([f.weight for f in frames]), np.array([f.rays for f in frames])
    energy = np.sum(np.abs(rays[:, :, 1024]) ** 2, axis=1)
    assert weights.sum() == pytest.approx(1, abs=0.1)
    assert weights @ energy == pytest.approx(1, abs=0.2)
    assert weights @ (energy < 0.5) == pytest.approx(0.0839, rel=0.25)  # Chi-squared, 12 degrees.
    moved = np.sum(np.abs(rays[:, :, 1024] - rays[:, :, 768]) ** 2, axis=1)
    assert weights @ moved == pytest.approx((2e-4 * 256) ** 2, rel=0.25)


@pytest.mark.parametrize("name", RECEIVERS)
def test_no_error_floor_in_slow_fading(name):
    assert faded_rate(24, **RECEIVERS[name]) < 1e-4


@pytest.mark.parametrize("name", ["rsse-16", "efdfa"])
def test_a_step_that_is_too_small_lags_the_channel(name):
    assert faded_rate(24, step=0.05, **RECEIVERS[name]) > 3e-3


def test_a_step_that_is_too_large_adds_noise_and_the_default_does_not():
    made = bursts.make(3, "proakis-b", 12, payload=60_000)

    def errors(**options):
        receiver = mlse.receiver(QPSK, made.training, payload_length=60_000, **options)
        return bursts.wrong_bits(made.sent[0], receiver.equalize(made.samples))

    kalman = errors()
    assert errors(tracking="lms") < 1.5 * kalman
    assert errors(tracking="lms", step=3) > 2 * kalman


@pytest.mark.parametrize("form", ["whitened", "matched"])
def test_lms_moves_every_tap_but_the_first(form):
    """Ungerboeck holds s[0] still, where a design from a channel estimate would move it."""
    made = bursts.make(1, payload=3000)
    options = {"payload_length": 3000, "memory": 2, "form": form, "tracking": "lms"}
    tags = run(mlse.adaptive_front_end(QPSK, made.training, **options), made.samples).tags
    channels = np.array([value for _, key, value in tags if key in ("taps", "autocorrelation")])
    assert len(set(channels[:, 0])) == 1 and len(set(channels[:, 1])) > 50


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"step": 1}, "needs tracking='lms'"),
        ({"step": -1, "tracking": "lms"}, "step"),
        ({"step": np.nan, "tracking": "lms"}, "step"),
        ({"form": "plain"}, "form"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(ValueError, match=words):
        mlse.adaptive_front_end(QPSK, None, **options)


@pytest.mark.parametrize("name", RECEIVERS)
def test_the_largest_step_does_not_diverge(name):
    made = bursts.make(2, [(0, 1), (1, 0.4j)], 30)
    options = {"payload_length": 4000, "step": 100, **RECEIVERS[name]}
    assert_array_equal(
        mlse.receiver(QPSK, made.training, **options).equalize(made.samples), made.sent[0]
    )


def coded_errors(points, taps, code, step, snr_db, steps, **options):
    rng = np.random.default_rng(4)
    training, data = rng.choice(points, 512), rng.integers(code.I() if code else 16, size=steps)
    if code is None:
        symbols = points[data]
    else:
        symbols = mlse.trellis_encode(code, data, points, symbols_per_step=step)
    clean = np.convolve(np.r_[np.zeros(100), training, symbols, np.zeros(100)], taps)
    link = {"sps": 1, "payload_length": len(symbols), "code": code, "symbols_per_step": step}
    got = mlse.receiver(points, training, max_cfo=0, **link, **options).equalize(
        clean + gaussian(rng, len(clean)) * 10 ** (-snr_db / 20)
    )
    if options.get("output") == "llr":
        got = (got.reshape(steps, -1) > 0) @ (1 << np.arange(len(got) // steps)[::-1])
    return bit_errors(data, got)


@pytest.mark.parametrize(
    ("link", "states", "snr_db"), [(TCM_ON_A, 4, 10.5), (QAM_ON_B, 1, 17.5)], ids=["tcm", "16qam"]
)
def test_the_backward_pass_mends_most_errors_of_the_forward_one(link, states, snr_db):
    errors = functools.partial(
        coded_errors, link.points, link.taps, link.code, 1, snr_db, 60_000, states=states
    )
    assert errors(detector="adaptive_efdfa") < 0.5 * errors(detector="rsse", tracking="lms")


@pytest.mark.parametrize("output", ["indices", "llr"])
@pytest.mark.parametrize(
    ("points", "code", "step"),
    [
        (PSK8, mlse.tcm_8psk_code(8), 1),
        (QPSK, trellis.fsm(1, 2, [0o23, 0o35]), 1),
        (POINTS["bpsk"], trellis.fsm(1, 3, [5, 7, 3]), 3),
        (QPSK, trellis.fsm(2, 2, 4, [0, 1, 0, 0], [0, 3, 1, 2]), 1),
    ],
    ids=["recursive", "feedforward", "three symbols a step", "no reverse"],
)
def test_the_adaptive_efdfa_takes_any_code(points, code, step, output):
    options = {"detector": "adaptive_efdfa", "output": output}
    assert coded_errors(points, QAM_ON_B.taps, code, step, 20, 1500, **options) == 0


@pytest.mark.parametrize("tracking", ["kalman", "lms"])
@pytest.mark.parametrize(
    ("name", "channel", "snr_db", "memory"),
    [
        ("qpsk", "proakis-b", 11, None),
        ("qpsk", "proakis-c", 14, 2),
        ("bpsk", "two-ray", 5, 3),
        ("16qam", "proakis-b", 19, 2),
    ],
)
def test_the_matched_front_end_and_viterbi_equal_the_receiver(
    name, channel, snr_db, memory, tracking
):
    points = 2 * POINTS[name]
    made = bursts.make(5, channel, snr_db - 6.02, points=points, payload=60_000)
    options = {"payload_length": 60_000, "memory": memory, "tracking": tracking}
    front = mlse.adaptive_front_end(points, made.training, form="matched", **options)
    detector = mlse.viterbi_equalizer(points, autocorrelation=[1])
    apart = run(front, made.samples, after=[detector]).items[256:]
    whole = mlse.receiver(points, made.training, **options).equalize(made.samples)
    assert bit_errors(made.sent[0], apart) == pytest.approx(
        bit_errors(made.sent[0], whole), rel=0.1
    )
