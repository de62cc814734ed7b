"""The transmitter in a flowgraph."""

import numpy as np
import pmt
import pytest
from flowgraphs import make_pdu, run, transmit
from gnuradio import mlse

PACKETS = mlse.layout.packet()
MESSAGES = [np.random.default_rng(size).bytes(size) for size in (1, 3000, 40)]


@pytest.mark.parametrize("chunk", [97, 10_000_000])
@pytest.mark.parametrize(
    "options", [{}, {"sps": 2.5, "carrier": 0.3}, {"sps": 6, "carrier": 1, "output_type": "float"}]
)
def test_a_burst_is_what_modulate_gives(options, chunk):
    block = mlse.transmitter(PACKETS, gap=30, **options)
    sent = transmit(block, [make_pdu(MESSAGES[1])], chunk)
    np.testing.assert_array_equal(sent.items, block.modulate([MESSAGES[1]], gap=30))


@pytest.mark.parametrize("chunk", [97, 10_000_000])
def test_tags_tile_the_stream_as_radio_sinks_need(chunk):
    """The USRP and Soapy sinks drop samples that no length tag covers."""
    messages = [make_pdu(MESSAGES[0]), make_pdu(MESSAGES[1], tx_time=(5, 0.25)), make_pdu(b"end")]
    sent = transmit(mlse.transmitter(PACKETS, gap=7, length_tag="size"), messages, chunk)
    lengths = [value for _, key, value in sent.tags if key == "size"]
    edges = np.cumsum([0, *lengths])
    assert len(lengths) == 3 and edges[-1] == len(sent.items)
    wanted = [(edges[1], "tx_time", (5, 0.25))]
    for first, size in zip(edges[:-1], lengths, strict=True):
        wanted += [
            (first, "tx_sob", True),
            (first, "size", size),
            (first + size - 1, "tx_eob", True),
        ]
    assert sorted(sent.tags) == sorted(wanted)


def test_an_empty_length_tag_is_left_out():
    sent = transmit(mlse.transmitter(PACKETS, length_tag=""), [make_pdu(b"one")])
    assert [key for _, key, _ in sent.tags] == ["tx_sob", "tx_eob"]


@pytest.mark.parametrize("tagged", [False, True])
def test_the_receiver_gets_each_message_with_its_choices(tagged):
    messages = list(map(make_pdu, MESSAGES))
    messages[1] = make_pdu(MESSAGES[1], tx_choices={"modulation": "16qam", "code": "3/4"})
    sent = transmit(mlse.transmitter(PACKETS), messages)
    receiver = mlse.receiver(layout=PACKETS, output="bytes")
    got = run(receiver, sent.items, tags=sent.tags * tagged, ports=("pdus", "failed"))
    assert got.items.tobytes() == b"".join(MESSAGES) and got.messages["failed"] == []
    assert [data.tobytes() for _, data in got.messages["pdus"]] == MESSAGES
    said = [(d["choices"]["number"], d["choices"]["modulation"]) for d, _ in got.messages["pdus"]]
    assert said == [(0, "qpsk"), (1, "16qam"), (2, "qpsk")]


def test_a_spoiled_packet_leaves_on_failed():
    samples = transmit(mlse.transmitter(PACKETS), list(map(make_pdu, MESSAGES))).items
    samples[20_000:26_000] = samples[10_000:16_000]
    got = run(mlse.receiver(layout=PACKETS, output="bytes"), samples, ports=("pdus", "failed"))
    assert got.items.tobytes() == MESSAGES[0] + MESSAGES[2]
    assert [details["valid"] for details, _ in got.messages["failed"]] == [False]


def test_an_empty_message_is_a_packet():
    sent = transmit(mlse.transmitter(PACKETS), [make_pdu(b"")])
    [frame] = mlse.receiver(layout=PACKETS).frames(sent.items)
    assert frame.valid and frame.data == b""


BAD = {
    "no pair": pmt.intern("text"),
    "no vector": pmt.cons(pmt.make_dict(), pmt.from_long(1)),
    "no dictionary": pmt.cons(pmt.from_long(1), pmt.make_u8vector(3, 0)),
    "floats": pmt.cons(pmt.make_dict(), pmt.make_f32vector(3, 0)),
    "too long": make_pdu(bytes(65_536)),
    "choices of the wrong type": make_pdu(b"a", tx_choices=3),
    "no such branch": make_pdu(b"a", tx_choices={"modulation": "morse"}),
    "no such choice": make_pdu(b"a", tx_choices={"colour": 1}),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_message_is_dropped_without_trace(name):
    first, last = make_pdu(b"one"), make_pdu(b"two")
    sent = transmit(mlse.transmitter(PACKETS), [first, BAD[name], last])
    wanted = transmit(mlse.transmitter(PACKETS), [first, last])
    np.testing.assert_array_equal(sent.items, wanted.items)
    assert sent.tags == wanted.tags and len(sent.tags) == 6
