# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's output of symbols, its reports in Message Debug, and the monitor."""

import os
import subprocess
import sys
from types import SimpleNamespace

import flowgraphs
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mlse
from gnuradio.mlse._simulate import noise
from numpy.testing import assert_allclose, assert_array_equal

QPSK = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j])
TRAINING = np.random.default_rng(0).choice(QPSK, 128)


def signal(frames=3, length=3000, gap=300, staggered=False):
    rng = np.random.default_rng(1)
    parts = [np.r_[TRAINING, rng.choice(QPSK, length), np.zeros(gap)] for _ in range(frames)]
    held = np.repeat(np.pad(np.concatenate(parts), (200, 0)), 2)
    if staggered:
        held = held.real + 1j * np.roll(held.imag, 1)
    return np.convolve(held, [1, 0, 0.6j]) + noise(rng, len(held) + 2, 0.05)


def run(block, samples, *, symbols=True, listeners=(), tags=(), chunk=10_000_000):
    """Return the first output's .items, and the second's .symbols and frames' .starts."""
    top, second = gr.top_block(), blocks.vector_sink_c()
    size = block.output_signature().sizeof_stream_item(0)
    first, marks = flowgraphs.SINKS[size](), [flowgraphs.make_tag(*tag) for tag in tags]
    top.connect(blocks.vector_source_c(samples.astype(np.complex64), False, 1, marks), block, first)
    if symbols:
        top.connect((block, 1), second)
    for listener, port in listeners:
        top.msg_connect(block, "status", listener, port)
    flowgraphs.finish(top, chunk)
    starts = [tag.offset for tag in second.tags() if str(tag.key) == "frame_start"]
    return SimpleNamespace(
        items=np.array(first.data()), symbols=np.array(second.data()), starts=starts
    )


@pytest.mark.parametrize(
    ("settings", "chunk"),
    [
        ({"payload_length": 3000}, 10_000_000),
        ({"payload_length": 3000, "staggered": True}, 1000),
        ({}, 1000),
        ({"training_sequence": None}, 1000),
    ],
)
def test_the_second_output_is_the_equalized_one_and_changes_nothing(settings, chunk):
    samples = signal(staggered=settings.get("staggered", False))
    settings = {"constellation": QPSK, "training_sequence": TRAINING, **settings}
    got = run(mlse.receiver(**settings), samples, chunk=chunk)
    assert_array_equal(got.items, mlse.receiver(**settings).equalize(samples))
    alone = mlse.receiver(**{**settings, "output": "equalized"})
    assert_allclose(got.symbols, alone.equalize(samples), atol=1e-3)
    lengths = [len(frame.symbols) for frame in alone.frames(samples)]
    blind = settings["training_sequence"] is None
    assert got.starts == ([] if blind else np.cumsum([0, *lengths[:-1]]).tolist())


def test_the_outputs_keep_their_own_rates_at_any_buffer_size():
    settings = {"payload_length": 3000, "output": "llr"}
    small, large = (
        run(mlse.receiver(QPSK, TRAINING, **settings), signal(), chunk=n) for n in (97, 100_000)
    )
    assert_array_equal(small.symbols, large.symbols)
    assert small.starts == large.starts == [0, 3000, 6000]
    assert_array_equal(small.items > 0, np.c_[small.symbols.imag, small.symbols.real].ravel() > 0)


def test_a_frame_that_outlasts_its_packet_gives_each_symbol_once():
    tags = [(at, "packet_len", 4000) for at in range(0, 24_000, 4000)]
    got = run(mlse.receiver(QPSK, TRAINING), signal(1, 12_000), tags=tags)
    assert len(got.items) > 11_900
    assert_array_equal(np.abs(got.symbols[:, None] - QPSK).argmin(axis=1), got.items)


@pytest.mark.parametrize(
    ("layout", "order"),
    [(mlse.layout.packet("qpsk"), 4), (mlse.layout.stanag_4285(600, "short"), 2)],
)
def test_a_layout_s_symbols_show_its_constellation_at_its_snr(layout, order):
    rng = np.random.default_rng(2)
    message = rng.bytes(400)
    sent = mlse.transmitter(layout, sps=2).modulate([message])
    echoed = np.convolve(sent, [1, 0, 0, 0.6j])
    samples = np.pad(echoed, 2000)
    samples += noise(rng, len(samples), 2 * np.mean(np.abs(echoed) ** 2) / 100)
    receiver = mlse.receiver(layout=layout, sps=2, output="bytes")
    got = run(receiver, samples)
    assert bytes(got.items.tolist()) == message and got.starts == [0]
    payload = got.symbols[len(got.symbols) // 4 : -len(got.symbols) // 4]
    points = np.exp(1j * (np.angle(np.mean(payload**order)) + 2 * np.pi * np.arange(order)) / order)
    errors = np.abs(payload[:, None] - points).min(axis=1) ** 2
    assert -10 * np.log10(np.mean(errors)) == pytest.approx(20, abs=1.5)
    soft = mlse.receiver(layout=layout, sps=2, output="llr", llr_limit=1e6)
    assert_array_equal(run(soft, samples).items, soft.equalize(samples))


def test_each_listener_gets_the_report_that_it_can_use(capfd):
    debug, monitor = blocks.message_debug(), mlse.monitor()
    listeners = [(debug, "print"), (debug, "store"), (monitor, "status")]
    receiver = mlse.receiver(QPSK, TRAINING, payload_length=3000, status_interval=2000)
    run(receiver, signal(), symbols=False, listeners=listeners)
    lines = [line for line in capfd.readouterr().out.splitlines() if "locked" in line]
    stored = [pmt.to_python(debug.get_message(i)) for i in range(debug.num_messages())]
    assert len(lines) == len(stored) == len(monitor._readings.past) == 3
    assert max(map(len, lines)) < 250 and lines[0].startswith("((locked . #t) (snr_db . ")
    assert len(stored[-1]["taps"]) > 6 and "constellation" not in stored[-1]
    assert_array_equal(monitor._readings.taps, stored[-1]["taps"])
    symbols = monitor._readings.symbols
    assert len(symbols) == 1024 and np.abs(symbols[:, None] - QPSK).min(axis=1).max() < 0.7


def test_a_monitor_shows_another_block_s_complex_output():
    monitor, block = mlse.monitor(), mlse.volterra_dfe(QPSK, TRAINING, sps=2, output="equalized")
    got = run(block, signal(1, gap=0)[400:], symbols=False, listeners=[(monitor, "status")])
    assert monitor._readings.locked
    assert_array_equal(monitor._readings.symbols[-100:], got.items[-100:])


def test_a_monitor_watches_the_pdu_receiver():
    top, monitor = gr.top_block(), mlse.monitor()
    receiver = mlse.pdu_receiver(QPSK, TRAINING, payload_length=3000, status_interval=1000)
    top.msg_connect(receiver, "status", monitor, "status")
    top.start()
    burst = pmt.cons(pmt.make_dict(), pmt.to_pmt(signal(1).astype(np.complex64)))
    receiver._post(pmt.intern("bursts"), burst)
    try:
        flowgraphs.wait_until(lambda: len(monitor._readings.symbols), 30)
    finally:
        top.stop()
        top.wait()
    assert np.abs(monitor._readings.symbols[:, None] - QPSK).min(axis=1).max() < 0.7


WINDOW = """
import numpy as np, pmt
from PyQt5 import QtWidgets
from gnuradio import mlse

application = QtWidgets.QApplication([])
monitor = mlse.monitor("Uplink", symbol_rate=1000)
window = monitor.qwidget()
window.show()
for report in (
    7,
    {"locked": True, "snr_db": 12.34, "cfo": -0.02, "taps": np.ones(4, np.complex64)},
    {"locked": False, "snr_db": None, "cfo": "x", "constellation": np.zeros(9, np.complex64)},
):
    monitor._take(pmt.to_pmt(report))
    monitor._redraw()
    window.grab()
    plots = window.channel.isVisible(), window.constellation.isVisible()
    print("shown:", window.lamp.text(), *plots, window.text.text())
"""


def test_the_window_shows_each_report():
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    printed = subprocess.check_output([sys.executable, "-c", WINDOW], env=environment, text=True)
    assert [line[7:] for line in printed.splitlines() if line.startswith("shown")] == [
        "NO REPORT YET False False Uplink",
        "LOCKED True False Uplink  |  SNR 12.3 dB  |  Carrier -20.0 Hz",
        "NO LOCK True True Uplink",
    ]
