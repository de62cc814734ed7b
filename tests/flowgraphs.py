"""Runs a block in a real flowgraph."""

import ctypes
import threading
import time
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu

SINKS = {1: blocks.vector_sink_b, 4: blocks.vector_sink_f, 8: blocks.vector_sink_c}
TYPES = {1: np.uint8, 4: np.float32, 8: np.complex64}

#: AddressSanitizer reserves terabytes of addresses, and makes everything slow.
SANITIZED = hasattr(ctypes.CDLL(None), "__asan_init")


def make_tag(offset, key, value=True):
    tag = gr.tag_t()
    tag.offset, tag.key = int(offset), pmt.intern(key)
    tag.value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return tag


def finish(top, chunk=10_000_000, timeout=120):
    """Run to the end, and fail rather than hang."""
    top.start(chunk)
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(timeout * (20 if SANITIZED else 1))
    if waiter.is_alive():
        top.stop()
        raise AssertionError("the flowgraph did not end")


def run(block, samples, *, tags=(), chunk=10_000_000, ports=(), after=(), convert=pmt.to_python):
    """Return .items, .tags as (offset, key, value), and .messages by port.

    `samples` has a row for each input if there are several; `tags` are (offset, key, value) on the
    first. `after` are more blocks, between this one and the sink. `convert` reads a tag's value.
    """
    top = gr.top_block()
    real = block.input_signature().sizeof_stream_item(0) == 4
    source = blocks.vector_source_f if real else blocks.vector_source_c
    for port, row in enumerate(np.atleast_2d(samples)):
        marks = [make_tag(*tag) for tag in tags] if port == 0 else []
        top.connect(source(row.astype(TYPES[4 if real else 8]), False, 1, marks), (block, port))
    size = [block, *after][-1].output_signature().sizeof_stream_item(0)
    sink = SINKS[size]()
    top.connect(block, *after, sink)
    stores = {port: blocks.message_debug() for port in ports}
    for port, store in stores.items():
        top.msg_connect(block, port, store, "store")
    finish(top, chunk)
    return SimpleNamespace(
        items=np.array(sink.data(), TYPES[size]),
        tags=[(t.offset, pmt.to_python(t.key), convert(t.value)) for t in sink.tags()],
        messages={
            port: [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]
            for port, store in stores.items()
        },
    )


def passed_on(tags):
    """Leave out the block's own lock tags."""
    return [tag for tag in tags if tag[1] != "lock"]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph has stalled"
        time.sleep(0.002)


def live(block, packets, port=None):
    """Send each packet as a tagged stream, and wait for its PDU before the next is sent.

    The PDUs come from the block's `port`, or else from Tagged Stream to PDU.
    """
    kinds = {1: gr.types.byte_t, 4: gr.types.float_t, 8: gr.types.complex_t}
    size = block.input_signature().sizeof_stream_item(0)
    top, store = gr.top_block(), blocks.message_debug()
    first, last = pdu.pdu_to_tagged_stream(kinds[size], "packet_len"), block
    top.connect(first, block)
    if port is None:
        last = pdu.tagged_stream_to_pdu(
            kinds[block.output_signature().sizeof_stream_item(0)], "packet_len"
        )
        top.connect(block, last)
    top.msg_connect(last, port or "pdus", store, "store")
    top.start()
    try:
        for count, samples in enumerate(packets):
            message = pmt.cons(pmt.make_dict(), pmt.to_pmt(samples.astype(TYPES[size])))
            first.to_basic_block()._post(pmt.intern("pdus"), message)
            wait_until(lambda count=count: store.num_messages() > count, 30)
    finally:
        top.stop()
        top.wait()
    return [pmt.to_python(pmt.cdr(store.get_message(k))) for k in range(store.num_messages())]


def make_pdu(content, **metadata):
    """A time is a pair of whole seconds and a fraction, as UHD has it."""
    details = pmt.make_dict()
    for key, value in metadata.items():
        if key == "tx_time":
            item = pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
        else:
            item = pmt.to_pmt(value)
        details = pmt.dict_add(details, pmt.intern(key), item)
    return pmt.cons(details, pmt.init_u8vector(len(content), list(content)))


def transmit(block, messages, chunk=10_000_000):
    """Give a transmitter these messages and then the end, and return .items and .tags."""
    size = block.output_signature().sizeof_stream_item(0)
    top, sink = gr.top_block(), SINKS[size]()
    top.connect(block, sink)
    for message in messages:
        block._post(pmt.intern("pdus"), message)
    block._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    finish(top, chunk, 30)
    return SimpleNamespace(
        items=np.array(sink.data(), TYPES[size]),
        tags=[(t.offset, pmt.to_python(t.key), pmt.to_python(t.value)) for t in sink.tags()],
    )
