"""Frames of training and data through a simulated radio link."""

from types import SimpleNamespace

import numpy as np
from gnuradio.mlse._simulate import CHANNELS, Link
from links import POINTS


def make(
    seed,
    channel="proakis-b",
    snr_db=20,
    *,
    points=POINTS["qpsk"],
    training=256,
    payload=4000,
    offset=0,
    frames=1,
    gap=0,
    rotation=0.0,
    **link,
):
    """Frames `gap` silent symbols apart, at random offsets unless `link` sets them.

    Returns .samples, .sent (a row a frame), .training, .link, and .starts: the sample at which each
    training's first symbol peaks on a path of no delay.
    """
    rng = np.random.default_rng(seed)
    points = np.asarray(points)
    known = rng.choice(points, training) if np.isscalar(training) else np.asarray(training)
    sent = rng.integers(len(points), size=(frames, payload))
    turns = np.exp(1j * rotation * (np.arange(payload + len(known)) - offset))
    rows = [
        np.r_[np.insert(points[row] + 0j, offset, known) * turns, np.zeros(gap)] for row in sent
    ]
    one_phase = link.get("sps") == 1
    settings = {
        "cfo": rng.uniform(-0.02, 0.02),
        "clock_ppm": 0 if one_phase else rng.uniform(-200, 200),
        "phase": rng.uniform(-np.pi, np.pi),
        "lead": 200 if one_phase else rng.uniform(200, 300),
        "tail": 100,
        **link,
    }
    if one_phase:  # With no roll-off, the pulse leaves symbol-spaced paths as they are.
        settings["rolloff"] = 0
    radio = Link(CHANNELS.get(channel) if isinstance(channel, str) else channel, snr_db, **settings)
    return SimpleNamespace(
        samples=radio.send(np.concatenate(rows), rng),
        sent=sent,
        training=known,
        points=points,
        link=radio,
        starts=[round(radio.position(i * len(rows[0]) + offset)) for i in range(frames)],
    )


def wrong_bits(sent, got):
    """Bit errors in a frame. A missing symbol counts as wrong in every bit."""
    count = min(len(sent), len(got))
    wrong = np.asarray(sent[:count], np.uint8) ^ np.asarray(got[:count], np.uint8)
    return int(np.unpackbits(wrong).sum()) + (len(sent) - count) * int(np.max(sent)).bit_length()
