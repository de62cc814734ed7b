"""No input crashes, hangs or poisons a block, and those that learn ignore level, phase and DC."""

import numpy as np
import pytest
import runs
from gnuradio import mlse
from junk import JUNK, spoil, spoiled
from subjects import each, generator, pick, seeds


@seeds(1)
@pytest.mark.parametrize("kind", JUNK)
@each()
def test_the_block_recovers(subject, kind, seed):
    rng, signal = generator(subject, seed, kind), subject.signal()
    samples = signal.samples.copy()
    length = samples.shape[-1]
    # A long outage ends a frame of unknown length, and leaves volterra_dfe's phase unknown. A
    # second period brings another training.
    count = pick(rng, 1, 3, 30, length // 40, length // 10)
    spoil(rng, samples, kind, rng.integers(length // 6, length // 3), count)
    retrains = subject.block is mlse.volterra_dfe and count > 30
    if retrains or (not subject.fixed_rate and count > 30):
        samples = np.hstack([samples, signal.samples])
    stream = subject.stream()
    result = runs.on_arrays(stream, samples)
    runs.assert_finite([result, stream.status()])
    decided = subject.decisions(result)
    if not subject.fixed_rate:
        decided = decided[-3000:]
    elif retrains:
        decided = decided[-len(signal.sent) :]
    assert subject.errors(decided, signal.sent, -1400, -100) <= 10


@seeds(2)
@each()
def test_junk_anywhere_leaves_no_trace(simd_target, subject, seed):
    rng = generator(subject, seed, simd_target)
    samples = spoiled(rng, subject.signal().samples)
    length = samples.shape[-1]
    stream = subject.stream()
    result = runs.on_arrays(stream, samples)
    runs.assert_finite([result, stream.status()])
    # Junk can hide the transmitter's clock, and the symbols are then counted by the nominal one.
    counts = {6000, round(length / subject.arguments.get("sps", 1))}
    assert len(subject.decisions(result)) in counts or not subject.fixed_rate
    again = runs.on_arrays(stream, samples, np.sort(rng.integers(length, size=9)))
    runs.assert_same(again, result)


@seeds(3)
@each(where=lambda subject: subject.learns)
def test_level_phase_and_dc_do_not_matter(subject, seed):
    rng, signal = generator(subject, seed), subject.signal()
    turn, offset = np.exp(2j * np.pi * rng.random(2))
    if not np.iscomplexobj(signal.samples):
        turn, offset = np.sign([turn.real, offset.real])
    level = (1e-4, 1e4, 10 ** rng.uniform(-4, 4))[seed % 3]
    samples = level * (turn * signal.samples + pick(rng, 0, 0.1, 1, 10) * offset)
    plain, changed = (
        subject.errors(
            subject.decisions(runs.on_arrays(subject.stream(), x)), signal.sent, 400, -100
        )
        for x in (signal.samples, samples)
    )
    assert changed <= plain + 6
