"""Waveforms as people design them: their trainings, staggering, pulses and differential codes."""

import bursts
import numpy as np
import pytest
from gnuradio import blocks, digital, gr, mlse
from gnuradio.mlse._simulate import Link
from links import POINTS, bits_of, gaussian
from numpy.testing import assert_array_equal
from scipy import signal, special

BPSK, QPSK = POINTS["bpsk"], POINTS["qpsk"]
ECHO = [(0, 1), (1.3, 0.5j)]


def zadoff_chu(length, root):
    k = np.arange(length)
    return np.exp(-1j * np.pi * root * k * (k + length % 2) / length)


def golay(length):
    a = b = np.ones(1)
    while len(a) < length:
        a, b = np.r_[a, b], np.r_[a, -b]
    return QPSK[0] * a


WORD = QPSK[0] * np.array([1, -1, -1, -1, -1, 1, 1, 1, -1, 1, 1, -1])
TRAININGS = {
    "zadoff-chu 63": zadoff_chu(63, 25),
    "zadoff-chu 839": zadoff_chu(839, 129),
    "golay": golay(128),
    "tone and word": np.r_[np.full(64, QPSK[0]), WORD],
    "0101 and word": np.r_[np.resize(QPSK[[0, 3]], 64), WORD],
}


@pytest.mark.parametrize("name", TRAININGS)
def test_designed_trainings(name):
    right = 0
    for seed in range(10):
        made = bursts.make(seed, "flat", 16, training=TRAININGS[name], payload=200, sps=4)
        frames = mlse.receiver(QPSK, made.training, sps=4, payload_length=200).frames(made.samples)
        right += [(f.locked, list(f.symbols)) for f in frames] == [(True, list(made.sent[0]))]
    assert right == 10


def blind_error_rate(sent, got, turns):
    """At one delay and one turn for the whole burst, so a slip or a late start counts."""
    got = np.pad(got, len(sent))
    match = signal.correlate(got, sent, "valid")
    at = np.abs(match).argmax()
    turn = np.exp(-2j * np.pi * np.round(np.angle(match[at]) * turns / (2 * np.pi)) / turns)
    return np.mean(np.abs(got[at : at + len(sent)] * turn - sent) > 1e-3)


@pytest.mark.parametrize(
    ("name", "snr_db", "count", "turns", "limit"),
    [
        ("bpsk", 10, 200, 2, 0.01),
        ("qpsk", 14, 200, 4, 0.01),
        ("8psk", 20, 300, 8, 0.01),
        ("pam4", 20, 1000, 2, 0.01),
        ("16qam", 22, 1000, 4, 0.01),
        ("qpsk", 3.5, 8000, 4, 1.15 * special.erfc(np.sqrt(10**0.35 / 2))),
    ],
)
def test_blind_bursts_at_any_offset(name, snr_db, count, turns, limit):
    right = 0
    for seed in range(10):
        rng = np.random.default_rng([seed, 2])
        offsets = {"cfo": rng.uniform(-0.45, 0.45), "clock_ppm": rng.uniform(-1e4, 1e4)}
        made = bursts.make(
            seed, "flat", snr_db, points=POINTS[name], training=[], payload=count, sps=4, **offsets
        )
        got = mlse.receiver(made.points, None, sps=4, output="points").equalize(made.samples)
        right += blind_error_rate(made.points[made.sent[0]], got, turns) < limit
    assert right >= 8


def test_blind_on_unscrambled_data():
    octets = np.array(([0, 0, 0, 255] + [0xAA] * 60 + [0] * 32) * 6, np.uint8)
    sent = BPSK[np.cumsum(np.unpackbits(octets)) % 2]
    samples = Link(snr_db=20, sps=4, cfo=0.004, lead=300).send(sent, np.random.default_rng(0))
    got = mlse.receiver(BPSK, None, sps=4, output="points").equalize(samples)
    assert blind_error_rate(sent[768:], got, 2) == 0


@pytest.mark.parametrize("carrier", [0, 2j])
@pytest.mark.parametrize("hint", [False, True])
def test_blind_biphase_with_a_residual_carrier(hint, carrier):
    rng, pulse = np.random.default_rng(1), np.repeat([1.0, -1.0], 8)
    sent = rng.choice(BPSK, 3000)
    wave = np.kron(sent, pulse) + carrier
    samples = wave * np.exp(2e-3j * np.arange(len(wave))) + 0.8 * gaussian(rng, len(wave))
    block = mlse.receiver(BPSK, None, sps=16, output="points", pulse=pulse if hint else None)
    assert blind_error_rate(sent[500:-10], block.equalize(samples), 2) < 1e-3


def staggered(symbols, seed, snr_db, paths):
    rng = np.random.default_rng(seed)
    radio = {"sps": 4, "cfo": rng.uniform(-0.1, 0.1), "phase": rng.uniform(0, 7), "rolloff": 0.5}
    real = Link(paths, None, lead=200, tail=100.5, **radio).send(symbols.real, rng)
    imaginary = Link(paths, snr_db, lead=200.5, tail=100, **radio).send(1j * symbols.imag, rng)
    return real[: len(imaginary)] + imaginary[: len(real)]


@pytest.mark.parametrize("output", ["indices", "points", "equalized", "llr"])
@pytest.mark.parametrize(("name", "snr_db"), [("qpsk", 16), ("16qam", 24)])
def test_staggered_frames(name, snr_db, output):
    rng, points = np.random.default_rng(2), POINTS[name]
    training, sent = rng.choice(points, 63), rng.integers(len(points), size=(3, 501))
    samples = staggered(np.c_[[training] * 3, points[sent]].ravel(), 2, snr_db, ECHO)
    options = {"sps": 4, "staggered": True, "payload_length": 501, "output": output}
    frames = mlse.receiver(points, training, **options).frames(samples)
    assert [frame.locked for frame in frames] == [True] * 3
    assert frames[0].snr_db == pytest.approx(snr_db, abs=1)
    got = np.concatenate([frame.symbols for frame in frames])
    if output == "llr":
        assert_array_equal(got > 0, bits_of(sent.ravel(), len(points).bit_length() - 1))
    else:
        indices = got if output == "indices" else np.abs(got[:, None] - points).argmin(1)
        assert_array_equal(indices, sent.ravel())


@pytest.mark.parametrize("seed", range(4))
def test_staggered_blind(seed):
    """Either rail may come out inverted, and a quarter turn pairs Q with the next I."""
    sent = np.random.default_rng(seed).choice(QPSK, 3000)
    block = mlse.receiver(QPSK, None, sps=4, staggered=True, output="points")
    got = block.equalize(staggered(sent, seed, 14, [(0, 1)]))
    for rail in (sent.real, sent.imag):
        assert min(blind_error_rate(rail, part, 2) for part in (got.real, got.imag)) < 1e-3


def modulated(constellation, octets):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    modulator = digital.generic_mod(constellation, differential=True, samples_per_symbol=4)
    top.connect(blocks.vector_source_b(octets), modulator, sink)
    top.run()
    return np.array(sink.data())


@pytest.mark.parametrize("output", ["indices", "llr"])
@pytest.mark.parametrize("trained", [False, True])
@pytest.mark.parametrize("name", ["bpsk", "dqpsk", "8psk_natural"])
def test_differential_gives_what_the_stock_modulator_was_given(name, trained, output):
    """The header comes back at whatever phase the data before it has left."""
    rng, constellation = np.random.default_rng(3), getattr(digital, f"constellation_{name}")()
    width, points = constellation.bits_per_symbol(), np.array(constellation.points())
    header, data = rng.integers(256, size=24), rng.integers(256, size=(6, 120))
    octets = np.c_[[header] * 6, data].ravel().astype(np.uint8)
    wave = np.pad(modulated(constellation, np.r_[octets, octets[-12:]]), 800)
    samples = wave * np.exp(0.02j * np.arange(len(wave)) + 2j) + 0.05 * gaussian(rng, len(wave))
    options = {"sps": 4, "differential": True, "output": output}
    if trained:
        values = np.unpackbits(octets[:24]).reshape(-1, width) @ (1 << np.arange(width)[::-1])
        mapped = constellation.pre_diff_code() if constellation.apply_pre_diff_code() else None
        training = points[np.cumsum(np.take(mapped, values) if mapped else values) % len(points)]
        block = mlse.receiver(constellation, training, payload_length=960 // width, **options)
        assert [frame.locked for frame in block.frames(samples)] == [True] * 6
    else:
        block = mlse.receiver(constellation, None, **options)
    got = block.equalize(samples)
    bits = (got > 0 if output == "llr" else bits_of(got, width)).astype(np.uint8)
    wanted = np.unpackbits(data.astype(np.uint8) if trained else octets[3:])
    assert wanted.tobytes() in bits.tobytes()


def test_differential_llrs_are_calibrated():
    made = bursts.make(4, "flat", 3, points=BPSK, payload=40_000)
    options = {"payload_length": 40_000, "differential": True, "output": "llr"}
    llrs = mlse.receiver(BPSK, made.training, **options).equalize(made.samples)[1:]
    wrong = (llrs > 0) != (np.diff(made.sent[0]) != 0)
    assert np.mean(special.expit(-np.abs(llrs))) == pytest.approx(wrong.mean(), rel=0.2)


def test_inmarsat_aero(recordings):
    """Each frame's word comes at another phase on each rail. Its code's parity is the truth."""
    audio = mlse.open_capture(recordings / "satellites" / "aero_10k5.wav").read()
    audio = audio + np.random.default_rng(0).normal(size=len(audio)) * np.sqrt(
        4.2 * np.var(audio) / 10**0.8
    )
    tuning = {"sample_rate": 44_100, "symbol_rate": 5250, "carrier_hz": 5750}
    block = mlse.receiver(QPSK, None, staggered=True, output="points", **tuning)
    rails = np.sign(block.equalize(audio).view(np.float32))
    word = np.kron(2.0 * bits_of([0xE15AE893], 32) - 1, [1, 0])
    matches = np.correlate(rails, word)
    good = 0
    for start in np.flatnonzero(np.abs(matches[:-5251]) + np.abs(matches[1:-5250]) > 54):
        signs = np.resize(np.sign(matches[start : start + 2]), 4992)
        coded = (rails[start + 258 : start + 5250] * signs > 0).reshape(64, 78)
        pairs = coded[27 * np.arange(64) % 64].T.reshape(-1, 2).astype(int)
        taps = [bits_of([polynomial], 7)[::-1] for polynomial in (79, 109)]
        checks = sum(np.convolve(pairs[:, i], taps[i], "valid") for i in range(2)) % 2
        good += checks.mean() < 0.15
    assert good >= 21
