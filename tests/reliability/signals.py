"""Test signals with their truth. Each is one period: repeated, it has no seam."""

from dataclasses import dataclass

import numpy as np
from gnuradio import mlse
from links import POINTS, gaussian


@dataclass(frozen=True)
class Signal:
    """`sent` is what a perfect block decides. `samples` has a row for each input, if several."""

    samples: np.ndarray
    sent: np.ndarray


def training(points, length):
    return np.random.default_rng(length).integers(len(points), size=length)


def _noisy(rng, clean, snr_db):
    noise = gaussian(rng, clean.shape) * 10 ** (-snr_db / 20)
    if np.iscomplexobj(clean):
        return (clean + noise).astype(np.complex64)
    return (clean + noise.real).astype(np.float32)


def _around(symbols, taps, sps=1):
    """Convolve around a circle."""
    impulses = np.kron(symbols, np.arange(sps) == 0)
    return sum(tap * np.roll(impulses, lag) for lag, tap in enumerate(taps))


def _turned(samples, cycles_a_sample):
    count = samples.shape[-1]
    return samples * np.exp(2j * np.pi * round(cycles_a_sample * count) / count * np.arange(count))


def _radio(symbols, paths, count):
    """Return `count` samples of a root-raised-cosine signal after paths per symbol apart."""
    bins = np.rint(np.fft.fftfreq(count) * count).astype(int)
    edge = np.clip((np.abs(bins) / len(symbols) - 0.5) / 0.35 + 0.5, 0, 1)
    spectrum = np.fft.fft(_around(symbols, paths))[bins % len(symbols)] * np.cos(np.pi / 2 * edge)
    return np.fft.ifft(spectrum) * np.sqrt(count / len(symbols))


def _coded(rng, code, points, count):
    """Return inputs that lead back to state 0, and their points."""
    sent, following = rng.integers(code.I(), size=count), np.reshape(code.NS(), (-1, code.I()))
    start = 0
    for value in sent[:-8]:
        start = following[start, value]
    while True:
        state, sent[-8:] = start, rng.integers(code.I(), size=8)
        for value in sent[-8:]:
            state = following[state, value]
        if state == 0:
            return sent, mlse.trellis_encode(code, sent, points)


def known(rng, count, snr_db, /, constellation, taps, sps=1, code=None, **_):
    if code is None:
        sent = rng.integers(len(constellation), size=count)
        symbols = constellation[sent]
    else:
        sent, symbols = _coded(rng, code, constellation, count)
    return Signal(_noisy(rng, _around(symbols, taps, sps), snr_db), sent)


def bursts(rng, count, snr_db, constellation, training_sequence, payload_length, **options):
    """Frames 150 symbols apart, with a carrier offset. The usual channel has a null."""
    rows, sent = [], []
    for _ in range(max(1, count // payload_length)):
        data = rng.integers(len(constellation), size=payload_length)
        symbols = constellation[data] + 0j
        if "code" in options:
            data, symbols = _coded(rng, options["code"], constellation, payload_length)
        rows += [
            np.zeros(75),
            np.insert(symbols, options.get("training_offset", 0), training_sequence),
        ]
        rows.append(np.zeros(75))
        sent.append(data)
    symbols = np.concatenate(rows)
    echoes = options.get("echoes", [0.407, 0.815, 0.407])
    clean = _radio(symbols, echoes, round(len(symbols) * options.get("sps", 2)))
    if "interference" in options:
        clean = options["interference"](rng, clean)
    if options.get("input_type") == "float":
        clean = np.sqrt(2) * _turned(clean, options["carrier"] / options["sps"]).real
    else:
        clean = _turned(clean, 0.002)
    return Signal(_noisy(rng, clean, snr_db), np.concatenate(sent))


def _rival(rng, points, count):
    """Another transmitter at 2 samples per symbol, with an echo."""
    return _radio(rng.choice(points, count // 2), [0.96, 0.28j], count)


def rival_at_two_antennas(rng, clean):
    """It is 10 dB stronger, and comes from another direction."""
    rival = 3 * _rival(rng, POINTS["qpsk"], len(clean))
    return np.outer([0.7, 0.7j], clean) + np.outer([0.7, -0.6j], rival)


def real_rival(rng, clean):
    """It is 3 dB weaker, and on the same carrier."""
    return clean + 0.7 * np.exp(1.2j) * _rival(rng, POINTS["bpsk"], len(clean))


def tone_and_impulses(rng, clean):
    """The tone is 5 dB above the signal, and one sample in 1000 has an impulse 30 dB above it."""
    impulses = 22 * (rng.random(len(clean)) < 1e-3) * np.exp(2j * np.pi * rng.random(len(clean)))
    return clean + _turned(np.full(len(clean), 1.25), 0.11) + impulses


def messages(rng, count, snr_db, layout, message_bytes, **_):
    """Bursts of a layout, with an echo and a carrier offset. `sent` holds their bits."""
    sent = rng.integers(256, size=(count // 8 // message_bytes, message_bytes), dtype=np.uint8)
    sender = mlse.transmitter(layout)
    symbols = np.concatenate([np.pad(sender.symbols(each.tobytes()), 150) for each in sent])
    clean = _turned(_radio(symbols, [0.8, 0.6j], 2 * len(symbols)), 0.002)
    return Signal(_noisy(rng, clean, snr_db), np.unpackbits(sent))


def unbroken(rng, count, snr_db, constellation, training_sequence, **_):
    """One transmission at 2 samples per symbol, with an echo, and clock and carrier offsets."""
    sent = rng.integers(len(constellation), size=count)
    if training_sequence is not None:
        sent[40 : 40 + len(training_sequence)] = training(constellation, len(training_sequence))
    clean = _radio(constellation[sent], [0.93, 0.37j], 2 * count + count // 10_000)
    return Signal(_noisy(rng, _turned(clean, 0.002), snr_db), sent)


def distorted(rng, count, snr_db, constellation, training_sequence, sps=1, **options):
    """An echo and then compression. The training comes first, or after 300 symbols for a search."""
    sent = rng.integers(len(constellation), size=count)
    first = 0 if options.get("training_start", 0) == 0 else 300
    sent[first : first + len(training_sequence)] = training(constellation, len(training_sequence))
    real = options.get("input_type") == "float"
    x = _around(constellation[sent], options.get("echoes", [0.97, 0.24 if real else 0.24j]))
    x = x - 0.03 * x * np.abs(x) ** 2
    if sps != 1:
        x = _radio(x, [1], round(count * sps * (1 + 1e-6 * options.get("slow_ppm", 0))))
    return Signal(_noisy(rng, x if real else _turned(x, 0.001), snr_db), sent)


def faded(rng, count, snr_db, constellation, antennas=1, sps=1, pulse=(1,), **options):
    """Rayleigh fading at 0.02 cycles per symbol. On PSK without pilots, data are phase steps."""
    size = len(constellation)
    sent = indices = rng.integers(size, size=count)
    if "pilots" in options:
        sent[::16] = 0
    elif abs(np.sum(constellation)) < 1e-6:
        sent = (indices - np.roll(indices, 1)) % size
    wave = _around(constellation[indices], np.divide(pulse, np.linalg.norm(pulse)), sps)
    band = np.abs(np.fft.fftfreq(len(wave))) <= 0.02 / sps
    clean = 0
    for delay, power in enumerate(options.get("path_powers", [1])):
        gains = np.fft.ifft(band * gaussian(rng, (antennas, len(wave))), norm="forward")
        clean = clean + gains * np.sqrt(power / band.sum()) * np.roll(wave, delay)
    return Signal(_noisy(rng, clean[0] if antennas == 1 else clean, snr_db), sent)


#: A symbol of `voiceband`: BPSK at 1000 Bd on 2000 Hz, sampled at 8000 Hz.
VOICE_PULSE = np.sqrt(2) * np.cos(np.pi / 2 * np.arange(8))


def voiceband(rng, count, snr_db, /, **_):
    sent = rng.integers(2, size=count)
    return Signal(_noisy(rng, np.kron(POINTS["bpsk"][sent], VOICE_PULSE), snr_db), sent)
