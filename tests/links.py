"""Constellations, channels and symbol-spaced test signals, with slow reference detectors."""

import itertools

import numpy as np
from gnuradio import blocks, digital, gr, trellis
from gnuradio.mlse import _simulate

_GRAY = np.array([-3, -1, 3, 1])
POINTS = {  # Unit power; each index is its Gray label.
    "bpsk": np.array([-1.0, 1.0]),
    "qpsk": np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / np.sqrt(2),
    "pam4": _GRAY / np.sqrt(5),
    "8psk": np.exp(1j * np.pi / 8 * (2 * np.array([0, 1, 3, 2, 7, 6, 4, 5]) + 1)),
    "16qam": (_GRAY[:, None] + 1j * _GRAY).ravel() / np.sqrt(10),
}
PROAKIS_B = np.array([0.407, 0.815, 0.407])
PROAKIS_C = np.array([0.227, 0.46, 0.688, 0.46, 0.227])


def qam(size):
    """Square QAM of unit power, whose indices are Gray labels."""
    steps = np.arange(round(size**0.5))
    levels = np.empty(len(steps))
    levels[steps ^ steps >> 1] = 2 * steps - steps[-1]
    points = np.add.outer(levels, 1j * levels).ravel()
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


def bits_of(labels, width):
    return (np.asarray(labels)[:, None] >> np.arange(width)[::-1] & 1).ravel()


def gaussian(rng, size):
    """Complex noise of unit power."""
    return (rng.normal(size=size) + 1j * rng.normal(size=size)) / np.sqrt(2)


def random_taps(rng, size):
    taps = gaussian(rng, size)
    return taps / np.linalg.norm(taps)


def channel_matrix(taps, symbols, sps=1, samples=None):
    """The matrix that takes symbols to samples."""
    lag = np.arange(samples or symbols * sps)[:, None] - sps * np.arange(symbols)
    return np.where((lag >= 0) & (lag < len(taps)), np.take(taps, lag, mode="clip"), 0)


def through(symbols, taps, sps=1):
    """Noiseless samples, cut off at the last symbol's end."""
    impulses = np.zeros(len(symbols) * sps, complex)
    impulses[::sps] = symbols
    return np.convolve(impulses, taps)[: len(impulses)]


def send(rng, points, taps, count, snr_db=None, sps=1):
    """Return random indices, and their samples at this Es/N0."""
    sent = rng.integers(len(points), size=count)
    samples = through(np.asarray(points)[sent], taps, sps)
    if snr_db is not None:
        energy = np.mean(np.abs(points) ** 2) * np.sum(np.abs(taps) ** 2)
        samples += gaussian(rng, len(samples)) * np.sqrt(energy / 10 ** (snr_db / 10))
    return sent, samples


def all_sequences(alphabet, count):
    return np.array(list(itertools.product(range(alphabet), repeat=count)))


def squared_errors(samples, points, taps, sequences, sps=1):
    matrix = channel_matrix(taps, sequences.shape[1], sps, len(samples))
    return np.sum(np.abs(samples - np.asarray(points)[sequences] @ matrix.T) ** 2, axis=1)


def gr_trellis(points, taps, samples):
    """gr-trellis's Euclidean Viterbi, on the whole record as one block."""
    table = np.zeros(1, complex)
    for tap in taps:
        table = np.add.outer(table, tap * np.asarray(points)).ravel()
    machine = trellis.fsm(len(points), len(taps))
    viterbi = trellis.viterbi_combined_cb(
        machine, len(samples), -1, -1, 1, table.tolist(), digital.TRELLIS_EUCLIDEAN
    )
    top, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_c(samples.astype(np.complex64))
    source.set_min_output_buffer(2 * len(samples))
    top.connect(source, viterbi, sink)
    top.run()
    return np.array(sink.data())


def bit_errors(sent, got):
    """Count the wrong bits in two sequences of labels, which must have one shape."""
    assert np.shape(sent) == np.shape(got)
    return int(_simulate.bit_errors(np.ravel(sent), np.ravel(got)).sum())
