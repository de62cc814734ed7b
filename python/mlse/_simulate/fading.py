# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated fading links, for the tests and benchmarks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import radio

Array = NDArray[Any]

#: The link of Zamiri-Jafarian and Pasupathy: its points, and its five paths half a symbol apart.
PAPER_POINTS = np.array([1, 1j])
PAPER_PROFILE = np.exp(-np.arange(5) / 2)

_TIMES = np.arange(-0.75, 1, 0.5)
#: A raised cosine of roll-off 0.8, cut to four samples at two per symbol.
PAPER_PULSE = np.sinc(_TIMES) * np.cos(0.8 * np.pi * _TIMES) / (1 - (1.6 * _TIMES) ** 2)


@dataclass(frozen=True)
class Link:
    """`data` is what a perfect detector writes, and `samples` has a row for each antenna."""

    data: Array
    samples: Array

    def bits(self, size: int) -> Array:
        """Return the bits of the data's Gray labels, most significant first."""
        shifts = np.arange(size.bit_length() - 1)[::-1]
        return (gray(self.data)[:, None] >> shifts & 1).ravel()

    def bit_errors(self, decided: Array, first: int = 100, last: int | None = -100) -> int:
        """Count the errors in the Gray labels of symbols `first` to `last`."""
        wrong = (gray(self.data) ^ gray(decided))[first:last]
        return int(np.unpackbits(wrong.astype(np.uint8)).sum())


def gray(values: Array) -> Array:
    return values ^ (values >> 1)


def psk(size: int) -> Array:
    return np.exp(2j * np.pi * np.arange(size) / size)


def gaussian(rng: np.random.Generator, *shape: int) -> Array:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def rayleigh(rng: np.random.Generator, count: int, doppler: float) -> Array:
    """Return Gaussian fading of unit power with the Jakes spectrum; `doppler` is per sample."""
    size = 1 << int(max(count, 256 / doppler) - 1).bit_length()
    edges = (np.arange(size + 1) - size // 2 - 0.5) / size
    powers = np.diff(np.arcsin(np.clip(edges / doppler, -1, 1))) / np.pi
    bins = np.flatnonzero(powers)
    spectrum = np.zeros(size, complex)
    spectrum[bins - size // 2] = np.sqrt(powers[bins]) * gaussian(rng, len(bins))
    return np.fft.ifft(spectrum, norm="forward")[:count]


def stock_fading(seed: int, count: int, doppler: float, k_factor: float = 0) -> Array:
    """Return the gains of GNU Radio's `channels.fading_model`."""
    from gnuradio import blocks, channels, gr

    top, sink = gr.top_block(), blocks.vector_sink_c()
    model = channels.fading_model(8, doppler, k_factor > 0, k_factor, seed)
    ones = blocks.vector_source_c([1] * 1024, True)
    top.connect(ones, blocks.head(gr.sizeof_gr_complex, count), model, sink)
    top.run()
    return np.array(sink.data())


def shaped(symbols: Array, pulse: ArrayLike, sps: int) -> Array:
    """Return the waveform, at unit energy per symbol."""
    train = np.zeros(len(symbols) * sps, complex)
    train[::sps] = symbols
    wave = np.convolve(train, np.asarray(pulse))[: len(train)]
    return wave / np.sqrt(sps * np.mean(np.abs(wave) ** 2))


def noisy(rng: np.random.Generator, clean: Array, snr_db: float) -> Array:
    rows = np.atleast_2d(clean)
    return (rows + 10 ** (-snr_db / 20) * gaussian(rng, *rows.shape)).astype(np.complex64)


def faded(
    rng: np.random.Generator,
    wave: Array,
    doppler: float,
    antennas: int = 1,
    profile: ArrayLike = (1,),
) -> Array:
    """Pass a waveform over independent paths one sample apart; `doppler` is per sample."""
    powers = np.asarray(profile) / np.sum(profile)
    rows = np.zeros((antennas, len(wave)), complex)
    for row in rows:
        for delay, power in enumerate(powers):
            count = len(wave) - delay
            row[delay:] += np.sqrt(power) * rayleigh(rng, count, doppler) * wave[:count]
    return rows


def paper_link(
    seed: int, count: int, snr_db: float, antennas: int = 1, profile: ArrayLike = (1,)
) -> Link:
    """Return the paper's link at Doppler 0.1."""
    rng = np.random.default_rng(seed)
    data = rng.integers(0, 2, count)
    wave = shaped(PAPER_POINTS[data], PAPER_PULSE, 2)
    return Link(data, noisy(rng, faded(rng, wave, 0.1 / 2, antennas, profile), snr_db))


def psk_link(
    seed: int, count: int, size: int, doppler: float, snr_db: float, antennas: int = 1
) -> Link:
    """Return differential PSK on Rayleigh fading, at one sample per symbol."""
    gains = faded(np.random.default_rng([seed, 1]), np.ones(count), doppler, antennas)
    return psk_over(seed, gains, size, snr_db)


def psk_over(seed: int, gains: Array, size: int, snr_db: float) -> Link:
    """Return differential PSK times the given gains, a row for each antenna."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(0, size, gains.shape[-1])
    steps[0] = 0
    return Link(steps, noisy(rng, gains * psk(size)[np.cumsum(steps) % size], snr_db))


def root_cosine(sps: int) -> Array:
    """Return the pulse of `multipath_link`."""
    return radio.Link(sps=sps).taps()


def multipath_link(
    seed: int,
    count: int,
    doppler: float,
    snr_db: float,
    paths: Sequence[tuple[float, float]] = ((0, 1),),
    *,
    size: int = 4,
    sps: int = 2,
    clock_ppm: float = 0,
) -> Link:
    """Return shaped differential PSK over Rayleigh paths, each a delay in symbols and a power."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(0, size, count)
    symbols, total = psk(size)[np.cumsum(steps) % size], sum(power for _, power in paths)
    samples = np.zeros(count * sps, complex)
    for delay, power in paths:
        sender = radio.Link(sps=sps, clock_ppm=clock_ppm, lead=radio.SPAN + delay, tail=count / 500)
        wave = sender.send(symbols, rng)[: len(samples)]
        samples += np.sqrt(power / total) * rayleigh(rng, len(wave), doppler / sps) * wave
    return Link(steps, noisy(rng, samples, snr_db))


def stock_selective_link(seed: int, count: int, doppler: float, snr_db: float) -> Link:
    """Return DQPSK from Constellation Modulator, through Frequency Selective Fading Model.

    Both are at their forms' defaults, and the samples are taken at a random phase.
    """
    from gnuradio import blocks, channels, digital, gr
    from scipy import signal

    rng, phases = np.random.default_rng(seed), 8
    values = rng.integers(0, 4, count)
    source = blocks.vector_source_b(np.packbits(values[:, None] >> [1, 0] & 1).tolist())
    modulator = digital.generic_mod(digital.constellation_dqpsk().base(), True, 2)
    delays, amplitudes = (0, 0.1, 1.3), (1, 0.99, 0.97)
    model = channels.selective_fading_model(8, doppler / 2, False, 4, seed, delays, amplitudes, 8)
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(source, modulator, model, sink)
    top.run()
    wave = signal.resample_poly(sink.data(), phases, 1)[rng.integers(2 * phases) :: phases]
    return Link(values, noisy(rng, wave / (np.sqrt(2) * wave.std()), snr_db))


def symbol_error_rate(decided: Array, sent: Array, margin: int = 512) -> float:
    """Return it at the one best delay, so that a slip counts, and without the ends."""
    inner = np.arange(margin, min(len(decided), len(sent)) - margin)
    return min(float(np.mean(decided[inner + lag] != sent[inner])) for lag in range(-4, 12))


def differential_detector(samples: Array, size: int) -> Array:
    """Return the phase steps that the conventional detector decides."""
    products = np.sum(samples[:, 1:] * samples[:, :-1].conj(), axis=0)
    return np.append(0, np.rint(np.angle(products) * size / (2 * np.pi)).astype(int) % size)
