"""Samples that no radio should deliver."""

import numpy as np
from subjects import pick

#: Each makes this many floats.
JUNK = {
    "nan": lambda rng, count: np.full(count, np.nan),
    "infinity": lambda rng, count: rng.choice([np.inf, -np.inf], count),
    "largest": lambda rng, count: rng.choice([3.4e38, -3.4e38, 1e38], count),
    "denormal": lambda rng, count: rng.normal(size=count) * 1e-41,
    "silence": lambda rng, count: np.zeros(count),
    "dc": lambda rng, count: np.full(count, 10 ** rng.uniform(-1, pick(rng, 2, 37))),
    "noise": lambda rng, count: rng.normal(size=count) * 10 ** rng.uniform(-36, 36),
    "loud noise": lambda rng, count: rng.normal(size=count) * 10 ** rng.uniform(0, 4),
    "tone": lambda rng, count: np.cos(rng.uniform(0, 3) * np.arange(count)) * 10 ** rng.normal(),
    "bits": lambda rng, count: rng.integers(2**32, size=count, dtype=np.uint32).view(np.float32),
}


def spoil(rng, samples, kind, first, count):
    """Overwrite samples in place, on the first input or on all of them."""
    for row in np.atleast_2d(samples)[: pick(rng, 1, None)]:
        floats = row[first : first + count].view(np.float32)
        floats[:] = JUNK[kind](rng, len(floats))


def spoiled(rng, clean):
    """Return the samples at any level, with junk of any kind anywhere."""
    samples = clean * np.float32(pick(rng, 1, 1, 1, 10 ** rng.uniform(-36, 36)))
    length = samples.shape[-1]
    for _ in range(pick(rng, 1, 3, 20)):
        first = pick(rng, 0, rng.integers(1000), rng.integers(length), max(length - 5, 0))
        spoil(rng, samples, pick(rng, *JUNK), first, pick(rng, 1, 30, 500, 500, length))
    return samples
