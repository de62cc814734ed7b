"""The Volterra equalizer written from the paper's equations, and signals to try it on."""

import re

import numpy as np
from gnuradio import mlse
from gnuradio.mlse._simulate.nonlinear import Link

#: The paper's step sizes by order, for a constellation of power 10.
STEPS = [1e-3, 1e-3, 0.75e-5, 1e-6]
BINARY = np.array([-1.0, 1.0])
PAM4 = np.array([-3, -1, 1, 3]) / np.sqrt(5)


def factors(term):
    """Return the letter, and (conjugated, lag) for each factor."""
    found = re.findall(r"([xrd])(\*?)\[([-\d.]+)\]", term)
    return found[0][0] if found else term, [(star == "*", float(lag)) for _, star, lag in found]


def regressor(terms, samples, decided, n, carrier, phase, sps=1):
    """Equation (4) at symbol n, as one vector. `samples` and `decided` end in zeros for n < 0."""
    row = []
    for letter, parts in terms:
        value, harmonic = 1 + 0j, 0
        for star, lag in parts:
            x = samples[int((n - lag) * sps)]
            if letter == "d":
                x = decided[n - int(lag)] * np.exp(-2j * np.pi * carrier * lag)
            value *= np.conj(x) if star else x
            harmonic += -1 if star else 1
        angle = 2 * np.pi * carrier * n
        turn = {"d": (harmonic - 1) * angle, "r": -angle - phase, "dc": -angle - phase}
        row.append(value * np.exp(1j * turn.get(letter, -angle - harmonic * phase)))
    return np.array(row)


def papers_receiver(terms, samples, symbols, carrier, count):
    """Equations (4) to (6), with true symbols fed back, on samples of power 10."""
    terms = [factors(term.replace("x", "r")) for term in terms]
    steps = np.array([STEPS[len(parts)] for _, parts in terms])
    forward = np.array([letter != "d" for letter, _ in terms])
    weights = np.array([term == ("r", [(False, 0)]) for term in terms], complex)
    samples, decided = np.r_[samples, np.zeros(64)], np.r_[symbols, np.zeros(64)]
    phase, outputs = 0.0, []
    for n in range(count):
        row = regressor(terms, samples, decided, n, carrier, phase)
        outputs.append(weights @ row)
        error = outputs[-1] - symbols[n]
        phase -= 0.4 * (np.conj(error) * (weights @ (row * forward))).imag / abs(symbols[n]) ** 2
        weights -= steps * error * np.conj(row)
    return np.array(outputs)


def fixed_receiver(weights, points, samples):
    """Return the output with given weights, its own decisions and no carrier loop."""
    terms = [factors(term) for term in weights.terms]
    sps = int(weights.sps)
    count = len(samples) // sps
    samples = np.r_[(samples - weights.offset) * weights.gain, np.zeros(300)]
    decided, outputs = np.zeros(count + 300, complex), []
    for n in range(count):
        row = regressor(terms, samples, decided, n, weights.carrier, weights.phase, sps)
        outputs.append(weights.values @ row)
        decided[n] = points[np.argmin(abs(points - outputs[-1]))]
    return np.array(outputs)


def noise(random, count, snr_db):
    return random.standard_normal(2 * count).view(complex) * np.sqrt(0.5) * 10 ** (-snr_db / 20)


def dispersed(seed, points, taps, snr_db, count=0, sent=None, cursor=None):
    """Return a linear link. On a real one, `snr_db` is its power over the noise's variance."""
    random = np.random.default_rng(seed)
    sent = random.integers(len(points), size=count) if sent is None else sent
    cursor = np.argmax(np.abs(taps)) if cursor is None else cursor
    clean = np.convolve(points[sent], taps)[cursor : cursor + len(sent)]
    added = clean.std() * noise(random, len(sent), snr_db)
    return Link(points, sent, clean + (added if np.iscomplexobj(clean) else 2**0.5 * added.real))


def errors(block, link, first):
    return np.sum((block.equalize(link.samples) != link.indices)[first:-100])


def equalizer(link, training=2000, **settings):
    settings.setdefault("output", "equalized")
    return mlse.volterra_dfe(link.points, link.symbols[:training], **settings)


def snr_db(link, training=2000, first=2000, **settings):
    return link.snr_db(equalizer(link, training, **settings).equalize(link.samples), first)


def streamed(block, samples):
    """Return the output, the offsets and values of each kind of tag, and the last status."""
    stream = block.stream()
    items, tags = stream.push(samples), stream.tags
    items = np.concatenate([items, stream.finish()])
    by_key = {"lock": [], "training": []}
    for tag in tags + stream.tags:
        by_key[tag.key].append((tag.offset, tag.value))
    return items, by_key, stream.status()
