"""Real oscillators and real rates: drift, phase noise, wide offsets, tuning and retuning."""

import time

import bursts
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mlse
from links import POINTS
from numpy.testing import assert_array_equal
from scipy import signal

QPSK = POINTS["qpsk"]
ECHO = [(0, 1), (1.3, 0.5j)]


def receiver_for(made, **options):
    return mlse.receiver(made.points, made.training, payload_length=made.sent.shape[1], **options)


def assert_received(frames, made):
    assert [frame.locked for frame in frames] == [True] * len(made.sent)
    assert_array_equal([frame.symbols for frame in frames], made.sent)


def error_rates(seeds, drift=0.0, walk=0.0, clock_ppm=20):
    rates = []
    for seed in seeds:
        rng, sign = np.random.default_rng([seed, 1]), (-1) ** seed
        made = bursts.make(seed, "proakis-b", 12, clock_ppm=sign * clock_ppm)
        symbols = (np.arange(len(made.samples)) - made.starts[0]) / 2
        phase = (-1) ** (seed // 2) * np.pi * drift * symbols**2
        phase += np.cumsum(rng.normal(scale=walk / np.sqrt(2), size=len(symbols)))
        got = receiver_for(made).equalize(made.samples * np.exp(1j * phase))
        rates.append(bursts.wrong_bits(made.sent[0], got[:4000]) / 8000)
    return np.array(rates)


@pytest.mark.parametrize(
    ("oscillator", "factor"),
    [
        ({"drift": 1e-4}, 1.3),
        ({"clock_ppm": 10_000}, 1.3),
        ({"drift": 1e-4, "clock_ppm": 10_000, "walk": 0.02}, 2),
    ],
    ids=str,
)
def test_a_deep_notch_with_a_poor_oscillator(oscillator, factor):
    """A detector that is told everything has a BER of 1.6e-3."""
    rates = error_rates(range(60), **oscillator)
    assert np.sum(rates > 0.03) <= 2
    assert rates[rates <= 0.03].mean() < factor * 1.6e-3


def test_the_drift_is_reported():
    made = bursts.make(0, ECHO, cfo=0)
    symbols = (np.arange(len(made.samples)) - made.starts[0]) / 2
    [frame] = receiver_for(made).frames(made.samples * np.exp(-1j * np.pi * 2e-5 * symbols**2))
    assert frame.cfo_rate == pytest.approx(-2e-5, rel=0.05)


@pytest.mark.parametrize("training", [32, 256])
@pytest.mark.parametrize("cfo", np.linspace(-0.49, 0.49, 8).round(2))
def test_any_offset_at_the_defaults(cfo, training):
    made = bursts.make(1, ECHO, cfo=cfo, sps=4, training=training, payload=400, frames=3, gap=99)
    frames = receiver_for(made, sps=4).frames(made.samples)
    assert_received(frames, made)
    assert [frame.cfo for frame in frames] == pytest.approx([cfo] * 3, abs=1e-3)


@pytest.mark.parametrize("cfo", [-3.2, -1.45, 0.7, 2.6])
def test_max_cfo_may_reach_the_edge_of_the_band(cfo):
    made = bursts.make(2, ECHO, cfo=cfo, sps=8, training=64, payload=500)
    frames = receiver_for(made, sps=8, max_cfo=4).frames(made.samples)
    assert_received(frames, made)
    assert frames[0].cfo == pytest.approx(cfo, abs=1e-3)


@pytest.mark.parametrize("sps", [1.4, 1.94, 100, 280.7, 4096])
def test_any_rate(sps):
    made = bursts.make(3, ECHO, sps=sps, training=64, payload=200, lead=30, tail=20)
    [frame] = receiver_for(made, sps=sps).frames(made.samples)
    assert_received([frame], made)
    assert frame.start == pytest.approx(made.starts[0], abs=max(1, sps / 2))


@pytest.mark.parametrize(
    "rates",
    [
        {"sample_rate": 48e3, "symbol_rate": 4800},
        {"sample_rate": 48e3, "sps": 10},
        {"symbol_rate": 4800, "sps": 10},
    ],
    ids=str,
)
def test_tuning_in_hertz(rates):
    made = bursts.make(4, ECHO, sps=10, cfo=-2.5 + 0.1, payload=500)
    assert receiver_for(made, **rates, carrier_hz=-12e3, max_cfo_hz=100).frames(made.samples) == []
    frames = receiver_for(made, **rates, carrier_hz=-12e3, max_cfo_hz=600).frames(made.samples)
    assert_received(frames, made)
    assert frames[0].cfo == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("kind", [mlse.receiver, mlse.pdu_receiver])
def test_set_carrier(kind):
    made = bursts.make(5, ECHO, sps=8, cfo=2.0, payload=300)
    block = kind(QPSK, made.training, payload_length=300, sps=8, symbol_rate=1000)
    assert block.frames(made.samples) == []
    block.set_carrier(2)
    assert_received(block.frames(made.samples), made)
    block.set_carrier_hz(-2000)
    assert block.frames(made.samples) == []
    with pytest.raises(ValueError, match="carrier_hz"):
        block.set_carrier_hz(4001)


def test_a_small_retune_disturbs_nothing_and_a_large_one_finds_the_new_signal():
    first = bursts.make(6, ECHO, sps=8, cfo=1.0)
    second = bursts.make(7, ECHO, sps=8, cfo=-2.0, training=first.training)
    stream, got = receiver_for(first, sps=8, carrier=1).stream(), []
    for step, piece in enumerate(np.array_split(first.samples, 20)):
        stream.set("carrier", 1 + 0.01 * step)
        got.append(stream.push(piece))
    stream.set("carrier", -2.0)
    got += [stream.push(second.samples), stream.finish()]
    assert_array_equal(np.concatenate(got), np.r_[first.sent[0], second.sent[0]])


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(
    "command",
    [
        pmt.to_pmt({"carrier": 2.0}),
        pmt.to_pmt({"gain": 3, "carrier_hz": 2000}),
        pmt.cons(pmt.intern("freq"), pmt.from_double(2e3)),
    ],
    ids=["cycles", "hertz", "pair"],
)
def test_the_cmd_port_retunes_a_running_block(command):
    made = bursts.make(8, ECHO, sps=8, cfo=2.0, payload=300)
    block, sink = receiver_for(made, sps=8, symbol_rate=1000), blocks.vector_sink_b()
    top = gr.top_block()
    top.connect(blocks.vector_source_c(made.samples, True), block, sink)
    top.start()
    try:
        for bad in (pmt.PMT_T, pmt.to_pmt({"freq": "high"}), pmt.to_pmt({"freq": 1e9}), command):
            block.to_basic_block()._post(pmt.intern("cmd"), bad)
        wait_for(lambda: len(sink.data()) >= 900)
    finally:
        top.stop()
        top.wait()
    assert made.sent[0].astype(np.uint8).tobytes() in bytes(sink.data())
    assert block.status()["carrier"] == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_strong_neighbouring_channel(seed):
    made = bursts.make(seed, "flat", 17, sps=8, training=64, payload=1500)
    other = bursts.make(99, "flat", None, sps=8, payload=2500, lead=0, cfo=1.36 * (-1) ** seed)
    samples = made.samples + 10 * other.samples[: len(made.samples)]
    assert_received(receiver_for(made, sps=8).frames(samples), made)


@pytest.mark.parametrize(("training", "least_right"), [(64, 36), (256, 43)])
def test_an_echo_that_moves(training, least_right):
    """It turns at 30 Hz against the direct path, at 4800 Bd: 19 fades of 12 dB, 48 times."""
    right = misleading = 0
    for seed in range(48):
        made = bursts.make(seed, "flat", None, sps=4, training=training, payload=3000)
        turning = np.exp(2j * np.pi * 30 / 19200 * np.arange(len(made.samples)))
        samples = made.samples + 0.6 * turning * signal.lfilter([0, 1], 1, made.samples)
        samples += 0.06 * bursts.gaussian(np.random.default_rng(seed), len(samples))
        [frame] = receiver_for(made, sps=4).frames(samples)
        errors = bursts.wrong_bits(made.sent[0], frame.symbols)
        misleading += errors >= 60 and frame.locked
        right += errors < 20 and frame.locked
    assert right >= least_right and misleading <= 1
