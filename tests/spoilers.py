# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames with interference, an image or a long channel, for tests and a benchmark."""

from dataclasses import dataclass

import numpy as np
from gnuradio import mlse
from gnuradio.mlse._simulate.radio import Link, noise
from scipy import signal

QPSK = np.array([1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j]) / 2**0.5
ECHO, LEAD = ((0, 1), (1.3, 0.5j)), 600
POWER = 0.5  # Of a sample, at two for each symbol.


def level(db):
    return (POWER * 10 ** (db / 10)) ** 0.5


def tone(db, onset=0.0):
    def add(rng, samples):
        ticks = np.arange(samples.shape[1])
        wave = np.exp(2j * np.pi * (rng.uniform(0.03, 0.2) * rng.choice([-1, 1]) * ticks))
        return samples + level(db) * wave * (ticks >= onset * len(ticks))

    return add


def narrow_noise(db):
    def add(rng, samples):
        count = samples.shape[1]
        band = signal.lfilter(*signal.butter(4, 0.02), noise(rng, count))
        return samples + level(db) * band / band.std() * np.exp(0.6j * np.arange(count))

    return add


def impulses(db, share):
    def add(rng, samples):
        count = samples.shape[1]
        return samples + level(db) * noise(rng, count) * (rng.random(count) < share)

    return add


def image(db):
    return lambda rng, samples: samples + 10 ** (db / 20) * 1j * samples.conj()


def rival(db, points=QPSK):
    """Its phase steps by a quarter turn from each antenna to the next."""

    def add(rng, samples):
        count = samples.shape[1]
        link = Link(((0, 1), (0.8, -0.3)), phase=np.pi / 3)
        wave = link.send(rng.choice(points, count // 2), rng)[:count]
        return samples + 10 ** (db / 20) * np.outer(1j ** np.arange(len(samples)), wave)

    return add


def diffuse(rng, memory):
    """A path at each delay, fading by 20 dB from the first to the last."""
    return tuple(enumerate(noise(rng, memory) * np.logspace(0, -1, memory)))


@dataclass
class Scene:
    points: np.ndarray
    training: np.ndarray
    sent: np.ndarray
    samples: np.ndarray

    def receiver(self, **options):
        options.setdefault("payload_length", len(self.sent))
        return mlse.receiver(self.points, self.training, antennas=len(self.samples), **options)

    def ber(self, frames):
        """The bits of a missed frame are half wrong."""
        if not frames:
            return 0.5
        wrong = np.unpackbits(frames[0].symbols ^ self.sent).sum()
        return wrong / len(self.sent) / np.log2(len(self.points))


def scene(seed, spoil=None, paths=ECHO, antennas=1, points=QPSK, snr_db=13, cfo=0.004, size=4000):
    rng = np.random.default_rng(seed)
    training, sent = rng.choice(points, 256), rng.integers(len(points), size=size, dtype=np.uint8)
    link = Link(paths(rng) if callable(paths) else paths, snr_db, cfo=cfo, lead=LEAD, tail=LEAD)
    samples = np.array([link.send(np.r_[training, points[sent]], rng) for _ in range(antennas)])
    samples = spoil(rng, samples) if spoil else samples
    return Scene(points, training, sent, samples.astype(np.complex64))


CASES = {
    "Nothing else": {},
    "A tone at +20 dB": {"spoil": tone(20)},
    "A tone at +10 dB that comes within the frame": {"spoil": tone(10, onset=0.5)},
    "Noise at +10 dB, in 4% of the band": {"spoil": narrow_noise(10)},
    "Impulses at +30 dB, on 1% of the samples": {"spoil": impulses(30, 0.01)},
    "Impulses at +20 dB, on 5% of the samples": {"spoil": impulses(20, 0.05)},
    "An image at -15 dB": {"spoil": image(-15)},
    "Two antennas, and a rival at +20 dB": {"spoil": rival(20), "antennas": 2},
    "Four antennas, and a rival at +20 dB": {"spoil": rival(20), "antennas": 4},
    "An echo of 0.8, 200 symbols late": {"paths": ((0, 1), (200, 0.8j))},
    "A diffuse channel of 150 symbols": {"paths": lambda rng: diffuse(rng, 150)},
}
