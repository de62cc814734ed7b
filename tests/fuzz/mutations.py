"""Seeded damage to a file: to its bytes, its binary fields, its words, its length and its JSON."""

import json
import random
import re

WORDS = [
    *b"""0 -1 1 0.5 -0 65536 4294967296 1e18 1e39 1e308 1e309 1e-320 NaN Infinity -inf null true
    [] {} [[]] [1,2,3] {"a":1} "" "x" "\\u0000" "\\ud800" "/" ".." 1j i 0x 0b 1e real imag , ; | (
    ) [ ] { } # % = * + - . " ' ... sep=; array(""".split(),
    *(b"9" * digits for digits in (20, 400, 5000)),
    *(
        text.encode()
        for text in (" ", "\t", "\n", "\r", "\0", "\ufeff", "\u0663", "\u0130", "\xb2")
    ),
]
FIELDS = [0, 1, 2, 3, 0x7F, 0x80, 0xFF, 0x7FFF, 0xFFFE, 2**31 - 1, 2**31, 2**32 - 2, 2**64 - 1]
VALUE = re.compile(rb'"[^"]*"|-?\d[\d.e+-]*|\[[^\[\]]*\]')

#: The length to which a piece is repeated. It shows any work that grows faster than the input.
LONG = 60_000


def mutated(content, seed):
    rng = random.Random(seed)
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        # Headers lie at the start, and a zip file's index at the end.
        near = min(len(data), rng.randrange(140))
        at = rng.choice([near, len(data) - near, rng.randint(0, len(data))])
        rng.choice([flip, set_field, insert_word, set_value, set_value, cut, copy])(data, at, rng)
    if rng.random() < 0.04:
        at = rng.randint(0, len(data))
        piece = rng.choice([data[at : at + rng.choice([1, 1, 2, 9])] or b"0", rng.choice(WORDS)])
        data[at:at] = piece * (LONG // len(piece))
    return bytes(data)


def flip(data, at, rng):
    data[at : at + 1] = bytes(byte ^ 1 << rng.randrange(8) for byte in data[at : at + 1])


def set_field(data, at, rng):
    width = rng.choice([1, 2, 4, 8])
    at -= at % min(width, 2)
    data[at : at + width] = rng.choice(FIELDS).to_bytes(8, "little")[:width]


def insert_word(data, at, rng):
    word = rng.choice(WORDS)
    data[at : at + rng.choice([0, len(word)])] = word


def set_value(data, at, rng):
    if spans := [match.span() for match in VALUE.finditer(data[:4000])]:
        data[slice(*rng.choice(spans))] = rng.choice(WORDS)


def cut(data, at, rng):
    del data[at : at + rng.choice([1, 4, 30, len(data)])]


def copy(data, at, rng):
    first = rng.randint(0, len(data))
    data[at:at] = data[first : first + rng.randrange(60)]


NUMBERS = [0, 1, 2, 3, 7, 8, 16, 31, 32, 33, 64, 1000, 65536, 2**24, 2**31, 2**32, 2**53, -1, 0.5]


def edited(content, seed):
    """Return well-formed JSON in which a few values have gone, doubled or become others."""
    rng, document = random.Random(seed), json.loads(content)
    for _ in range(rng.choice([1, 1, 2, 3])):
        found = list(places(document))
        parent, key = rng.choice(found)
        alike = [each[k] for each, k in found if type(each[k]) is type(parent[key])]
        other = json.loads(json.dumps(rng.choice(alike)))
        if rng.random() < 0.2:
            del parent[key]
        elif isinstance(parent, list) and rng.random() < 0.5:
            parent.insert(key, other)
        else:
            parent[key] = rng.choice([*NUMBERS, None]) if isinstance(other, int | float) else other
    return json.dumps(document).encode()


def places(value):
    """Yield each container with each of its keys. One entry stands for an array of numbers."""
    keys = list(value) if isinstance(value, dict) else range(len(value))
    records = isinstance(value, dict) or any(isinstance(each, dict) for each in value)
    for key in keys if records else keys[-1:]:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])
