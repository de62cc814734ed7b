# SPDX-License-Identifier: GPL-3.0-or-later
"""How long the receiver keeps its output waiting."""

import bursts
import numpy as np
import pmt
import pytest
from flowgraphs import make_tag, wait_until
from gnuradio import blocks, gr, mlse, pdu
from numpy.testing import assert_array_equal


def waits(made, **options):
    """The symbols from a frame's end to its PDU, the longest that an item waited, and the PDU."""
    sps, length = made.link.sps, made.sent.shape[1]
    stream = mlse.receiver(made.points, made.training, sps=sps, **options).stream()
    written = longest = 0
    for first in range(0, len(made.samples), 2 * sps):
        items = stream.push(made.samples[first : first + 2 * sps])
        now = (first + 2 * sps - made.starts[0]) / sps - len(made.training)
        if len(items) and written < length - (options.get("max_delay") or 0):
            longest = max(longest, now - written)
        written += len(items)
        for message in stream.messages:
            if message.port == "pdus":
                return now - length, longest, message.payload
    raise AssertionError("no frame came")


@pytest.mark.parametrize("payload", [32, 128, 1000])
@pytest.mark.parametrize(("channel", "sps"), [("flat", 2), ("proakis-b", 4), ("two-ray", 24)])
def test_a_frame_is_written_when_its_tail_is_in(channel, sps, payload):
    late = []
    for seed in range(12):
        made = bursts.make(seed, channel, 20, training=64, payload=payload, sps=sps, tail=900)
        wait, _, symbols = waits(made, payload_length=payload)
        assert_array_equal(symbols, made.sent[0])
        late.append(wait)
    assert sorted(late)[-2] <= 64


@pytest.mark.parametrize("payload_length", [3000, None])
@pytest.mark.parametrize("max_delay", [64, 200, 1000])
def test_max_delay_holds_and_costs_few_errors(max_delay, payload_length):
    errors = 0
    for seed in range(5):
        made = bursts.make(seed, "proakis-b", 13, training=64, payload=3000, tail=1500)
        _, longest, symbols = waits(made, payload_length=payload_length, max_delay=max_delay)
        assert longest <= max_delay
        errors += bursts.wrong_bits(made.sent[0], symbols)
    assert errors < 30_000 * 2e-3  # Told the channel, the rate is 5e-4.
    assert mlse.receiver(made.points, made.training, max_delay=max_delay).delay() == max_delay


@pytest.mark.parametrize("payload_length", [100, 6144, 6145, 16_384, None])
def test_a_comparison_with_the_source_has_room(payload_length):
    made = bursts.make(0, payload=10)
    assert mlse.receiver(made.points, made.training, payload_length=payload_length).delay() < 8191


@pytest.mark.parametrize("keys", [("tx_sob", "tx_eob"), ("tx_eob",)], ids="+".join)
def test_a_frame_is_written_at_once_on_tx_eob(keys):
    """A message source never ends, so nothing else flushes the burst."""
    made = bursts.make(0, "flat", training=64, payload=200, tail=0)
    made.samples = np.pad(made.samples, (-len(made.samples) % 64, 0))  # Add works in vectors.
    count, top, sink = len(made.samples), gr.top_block(), blocks.message_debug()
    source = pdu.pdu_to_tagged_stream(gr.types.complex_t, "unheeded")
    tags = [make_tag((count - 1) * (key == "tx_eob"), key) for key in keys]
    marks, add = blocks.vector_source_c(np.zeros(2 * count), False, 1, tags), blocks.add_cc()
    receiver = mlse.receiver(made.points, made.training, payload_length=200)
    top.connect(source, add, receiver)
    top.connect(marks, (add, 1))
    top.msg_connect(receiver, "pdus", sink, "store")
    source.to_basic_block()._post(
        pmt.intern("pdus"), pmt.cons(pmt.make_dict(), pmt.to_pmt(made.samples))
    )
    top.start()
    try:
        wait_until(lambda: sink.num_messages() == 1, 30)
    finally:
        top.stop()
        top.wait()
    assert_array_equal(pmt.u8vector_elements(pmt.cdr(sink.get_message(0))), made.sent[0])
