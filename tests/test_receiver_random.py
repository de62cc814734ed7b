"""Random settings on hostile input: nothing crashes, and the split of the input never matters."""

import os

import bursts
import numpy as np
import pytest
from gnuradio import mlse
from links import POINTS, gaussian

EFFORT = int(os.environ.get("MLSE_TEST_EFFORT", "1"))
ONCE_FAILED = [577, 881]  # It found the same training, or the same blind lock, again and again.


def random_case(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    points = POINTS[pick(*POINTS)] + pick(0, 0, 0, 1)
    payload = pick(0, 2, 60, 120, 300, 2500)
    shape = {
        "training": pick(8, 26, 100, 700),
        "payload": payload,
        "offset": pick(0, 0, payload // 4 * 2, payload),
        "rotation": pick(0, 0, 1.0),
        "sps": pick(1, 2, 2, 2.7, 8),
    }
    channel = pick("flat", "proakis-b", "two-ray", [(0, 1), (25, 0.8)])
    made = bursts.make(
        rng.integers(1000),
        channel,
        pick(0, 12, 30, None),
        points=points,
        frames=3,
        gap=pick(0, 9, 600),
        **shape,
    )
    settings = {
        "sps": shape["sps"],
        "rotation": shape["rotation"],
        "tracking": pick("kalman", "kalman", "lms"),
        "max_cfo": pick(0, 0.02, 0.02, 0.1),
    }
    blind = rng.random() < 0.15
    if not blind:
        settings.update(payload_length=pick(payload, None), training_offset=shape["offset"])
        if len(points) == 8 and rng.random() < 0.7:
            settings["code"] = mlse.tcm_8psk_code()
    training = None if blind else made.training
    if rng.random() < 0.2:
        block = mlse.adaptive_front_end(points, training, memory=pick(0, 2, 9), **settings)
    else:
        detector = pick("auto", "auto", "viterbi", "rsse", "efdfa", "m_algorithm", "adaptive_efdfa")
        soft = ["llr"] if detector not in ("rsse", "m_algorithm") else []
        output = pick("indices", "points", "equalized", *soft)
        memory = pick(None, None, 0, 1) if detector != "viterbi" else 1
        block = mlse.receiver(
            points, training, detector=detector, output=output, memory=memory, **settings
        )

    samples = made.samples[: pick(None, None, rng.integers(len(made.samples)) + 1)].copy()
    for _ in range(pick(0, 1, 4)):
        at, count = rng.integers(len(samples)), pick(1, 30, 1500)
        part = samples[at : at + count]
        part[:] = pick(0, np.nan, np.inf, 1e30, 5, 1e-30) * pick(1, gaussian(rng, len(part)))
    starts = None
    if not blind and rng.random() < 0.4:
        starts = sorted([*(s for s in made.starts if s < len(samples)), rng.integers(len(samples))])
    return block, samples, starts


@pytest.mark.filterwarnings("ignore:invalid value", "ignore:overflow")
@pytest.mark.parametrize("seed", sorted({*range(120 * EFFORT), *ONCE_FAILED}))
def test_random_case(seed):
    rng = np.random.default_rng(seed)
    block, samples, starts = random_case(rng)
    # An earlier call must leave no trace, so it hears something quite different.
    other = samples[rng.integers(len(samples)) :]
    block.equalize(30 * other + rng.choice([0, 3, 10]) * gaussian(rng, len(other)))
    whole = block.equalize(samples, starts)
    assert np.isfinite(whole).all()
    if starts is not None and isinstance(block, mlse.receiver):
        assert len(block.frames(samples, starts)) == len(starts)

    stream, pieces, done = block.stream(), [], 0
    stream.set("expect_starts", starts is not None)
    cuts = [(cut, False) for cut in rng.integers(len(samples), size=40)]
    for cut, is_start in sorted(cuts + [(start, True) for start in starts or []]):
        pieces.append(stream.push(samples[done:cut]))
        done = cut
        if is_start:
            stream.set("start")
    pieces += [stream.push(samples[done:]), stream.finish()]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)
