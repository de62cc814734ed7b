"""Whatever a block is given, it works, or raises an error that names the argument."""

import inspect
import re

import numpy as np
import pytest
import runs
from arguments import EVENTS, ODD, VALID
from junk import spoiled
from subjects import PLAIN, each, generator, pick, seeds

pytestmark = pytest.mark.filterwarnings("error")


def assert_named(error, names):
    assert any(re.search(rf"\b{name}\b", str(error)) for name in names), f"{names}: {error!r}"


def samples_for(subject, changes, count):
    samples = np.atleast_2d(subject.signal().samples)[0, :count]
    if changes.get("input_type") == "float":
        samples = samples.real
    return np.tile(samples, (int(changes.get("antennas", 1)), 1))


@each(PLAIN)
def test_the_table_has_every_argument(subject):
    named = inspect.signature(subject.block.__init__).parameters.values()
    assert {one.name for one in named if one.kind != one.VAR_KEYWORD} <= {
        "self",
        *VALID[subject.block],
    }


@pytest.mark.parametrize(
    ("subject", "name"),
    [
        pytest.param(one, name, id=f"{one.name}-{name}")
        for one in PLAIN
        for name in VALID[one.block]
    ],
)
def test_one_odd_argument(subject, name):
    for value in ODD:
        try:
            block = subject.make(**{name: value})
        except (ValueError, TypeError) as error:
            assert_named(error, [name])
        except OSError:
            assert name == "weights" and isinstance(value, str)
        else:
            samples = samples_for(subject, {name: value} if name == "antennas" else {}, 100)
            runs.assert_finite(block.equalize(samples))


def some_block(subject, rng):
    """Return a block with random valid values, dropping those that do not go together."""
    valid = VALID[subject.block]
    changes = {name: pick(rng, *valid[name]) for name in rng.permutation(list(valid))[:8]}
    while True:
        try:
            return subject.make(**changes), changes
        except (ValueError, TypeError) as error:
            assert_named(error, valid)
            named = [name for name in changes if name in str(error)]
            del changes[pick(rng, *named or changes)]


def some_events(subject, rng, count):
    known = EVENTS[subject.block]
    places = rng.integers(pick(rng, count, min(count, 100)), size=pick(rng, 1, 4, 20) * bool(known))
    names = [pick(rng, *known) for _ in places]
    first = [(0, "expect_starts", True)] if "start" in known and rng.random() < 0.5 else []
    return first + [
        (at, name, pick(rng, *known[name])) for at, name in zip(places, names, strict=True)
    ]


@seeds(20)
@each(PLAIN, where=lambda subject: not subject.takes_pdus)
def test_valid_arguments_in_odd_company(subject, seed):
    rng = generator(subject, seed)
    block, changes = some_block(subject, rng)
    print(changes)
    samples = samples_for(subject, changes, pick(rng, 1, 50, 1500, 5000))
    samples = spoiled(rng, samples) if rng.random() < 0.3 else samples
    events = some_events(subject, rng, samples.shape[1]) if seed % 2 else []
    stream = block.stream()
    result = runs.on_arrays(stream, samples, events=events)
    runs.assert_finite([result, stream.status()])
    cuts = np.sort(rng.integers(samples.shape[1], size=20))
    runs.assert_same(runs.on_arrays(block.stream(), samples, cuts, events=events), result)
    if seed % 4 == 0:
        runs.assert_same(runs.in_flowgraph(block, samples, chunk=97), result)


@each(PLAIN)
def test_odd_samples(subject):
    block = subject.make()
    for value in ODD:
        try:
            runs.assert_finite(block.equalize(value))
        except (ValueError, TypeError) as error:
            assert_named(error, ["samples"])
        if "starts" in inspect.signature(block.equalize).parameters:
            try:
                runs.assert_finite(block.equalize(np.ones(100), value))
            except (ValueError, TypeError) as error:
                assert_named(error, ["starts"])
