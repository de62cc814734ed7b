"""Frames of training and data through a simulated radio link."""

from types import SimpleNamespace

import numpy as np
from gnuradio import mlse
from gnuradio.mlse._simulate import CHANNELS, Link
from links import POINTS, bit_errors, gaussian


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
    missing = (len(sent) - count) * int(np.max(sent)).bit_length()
    return bit_errors(sent[:count], got[:count]) + missing


def fading(seed, doppler, snr_db, frames, training=32, period=512):
    """QPSK on three equal Rayleigh paths per symbol apart, with training that recurs.

    Also returns .ideal: the decisions of a Viterbi detector that is told the gains at each symbol.
    """
    rng = np.random.default_rng(seed)
    points = POINTS["qpsk"]
    sent = rng.integers(4, size=(frames, period))
    sent[:, :training] = sent[0, :training]
    symbols = points[sent.ravel()]
    arrivals, phases = rng.uniform(0, 2 * np.pi, size=(2, 3, 24, 1))

    def gains(times):
        coarse = np.arange(times.min(), times.max() + 16, 8)
        waves = np.exp(1j * (2 * np.pi * doppler * np.cos(arrivals) * coarse + phases))
        return np.array([np.interp(times, coarse, g) for g in waves.sum(axis=1) / np.sqrt(72)])

    radio = Link(cfo=rng.uniform(-0.02, 0.02), clock_ppm=rng.uniform(-200, 200), lead=100.3)
    paths = [radio.send(np.r_[np.zeros(n), symbols, np.zeros(2 - n)], rng) for n in range(3)]
    times = (np.arange(len(paths[0])) / 2 - radio.lead) * (1 + 1e-6 * radio.clock_ppm)
    deviation = 10 ** (-snr_db / 20)
    samples = np.sum(gains(times) * paths, axis=0) + deviation * gaussian(rng, len(times))
    return SimpleNamespace(
        samples=samples.astype(np.complex64),
        sent=sent[:, training:],
        training=symbols[:training],
        points=points,
        starts=np.array([radio.position(i * period) for i in range(frames)]),
        ideal=lambda snr_db: _told(rng, symbols, gains, snr_db).reshape(sent.shape)[:, training:],
    )


def _told(rng, symbols, gains, snr_db):
    taps = gains(np.arange(len(symbols))).T
    samples = sum(taps[:, lag] * np.roll(symbols, lag) for lag in range(3))
    samples += 10 ** (-snr_db / 20) * gaussian(rng, len(symbols))
    stream = mlse.viterbi_equalizer(POINTS["qpsk"], taps[0]).stream()
    pieces = []
    for first in range(0, len(symbols), 8):
        stream.set("taps", taps[first + 4])
        pieces.append(stream.push(samples[first : first + 8]))
    return np.concatenate([*pieces, stream.finish()])


def payloads_by_start(made, payload_length):
    """The receiver's decisions on a fading link, a row for each frame sent; zeros if missed."""
    got = np.zeros_like(made.sent)
    receiver = mlse.receiver(made.points, made.training, payload_length=payload_length)
    for frame in receiver.frames(made.samples):
        payload = frame.symbols[: got.shape[1]]
        got[np.argmin(np.abs(made.starts - frame.start)), : len(payload)] = payload
    return got
