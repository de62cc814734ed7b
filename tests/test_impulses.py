# SPDX-License-Identifier: GPL-3.0-or-later
"""Impulses in the known-channel blocks and the Volterra equalizer."""

import numpy as np
import pytest
from flowgraphs import run
from gnuradio import mlse
from gnuradio.mlse._simulate import noise
from numpy.testing import assert_array_equal

QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))
TRAINING = 400


def link(sps, share, impulse_db=30, count=20_000):
    """Return the symbols, the taps, the samples at 20 dB, and those with impulses too."""
    rng = np.random.default_rng(sps)
    sent = rng.integers(4, size=count)
    pulse = {1: [1], 2: [0.5, 1, 0.5], 4: np.hanning(9)[1:-1]}[sps]
    taps = np.convolve(pulse, np.kron([1, 0.5j, 0.3], np.arange(sps) == 0))
    samples = np.convolve(np.kron(QPSK[sent], np.arange(sps) == 0), taps)[: count * sps]
    power = np.mean(abs(samples) ** 2)
    samples += noise(rng, len(samples), power / 100)
    hit = rng.random(len(samples)) < share
    hits = hit * noise(rng, len(samples), power * 10 ** (impulse_db / 10))
    return sent, taps, samples, samples + hits


def block_for(kind, sent, taps, sps, **options):
    if kind == "volterra":
        return mlse.volterra_dfe(QPSK, QPSK[sent[:TRAINING]], sps=sps, output="indices", **options)
    return getattr(mlse, kind)(QPSK, taps, sps=sps, **options)


KINDS = ["viterbi_equalizer", "rsse_equalizer", "volterra"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sps", [1, 2, 4])
@pytest.mark.parametrize(("share", "impulse_db"), [(0.01, 30), (0.05, 20)])
def test_an_impulse_costs_little_more_than_a_lost_sample(kind, sps, share, impulse_db):
    sent, taps, clean, samples = link(sps, share, impulse_db)

    def errors(samples):
        return np.mean(block_for(kind, sent, taps, sps).equalize(samples)[: len(sent)] != sent)

    lost = errors(np.where(samples == clean, clean, 0))
    assert errors(samples) < 1.5 * lost + share / 2


@pytest.mark.parametrize("kind", KINDS)
def test_impulses_are_mended_whatever_the_buffers(kind):
    sent, taps, _, samples = link(2, 0.02, count=5000)
    whole = block_for(kind, sent, taps, 2).equalize(samples)
    assert_array_equal(run(block_for(kind, sent, taps, 2), samples, chunk=37).items, whole)


def test_threads_mend_the_same_impulses():
    sent, taps, _, samples = link(1, 0.02, count=600_000)
    block = block_for("viterbi_equalizer", sent, taps, 1)
    assert_array_equal(block.equalize(samples, threads=3), block.equalize(samples))


@pytest.mark.parametrize("kind", ["viterbi_equalizer", "volterra"])
@pytest.mark.parametrize("noise_power", [0, 1e-6, 3e-3])
def test_lone_pulses_of_on_off_keying_stay(kind, noise_power):
    rng = np.random.default_rng(0)
    sent = np.r_[rng.integers(2, size=TRAINING), rng.random(20_000) < 0.005].astype(int)
    samples = np.convolve(sent, [1, 0.3])[: len(sent)] + noise(rng, len(sent), noise_power)
    if kind == "volterra":
        block = mlse.volterra_dfe([0, 1], sent[:TRAINING], output="indices")
    else:
        block = mlse.viterbi_equalizer([0, 1], [1, 0.3])
    assert_array_equal(block.equalize(samples)[TRAINING:], sent[TRAINING:])


@pytest.mark.parametrize("length", [1, 2, 5, 17, 40])
def test_a_short_input_with_no_noise_stays(length):
    sent = np.random.default_rng(length).integers(4, size=length)
    samples = np.convolve(QPSK[sent], [0.1, 1, 0.1])
    found = mlse.viterbi_equalizer(QPSK, [0.1, 1, 0.1]).equalize(samples)
    assert_array_equal(found[: length - 1], sent[:-1])
