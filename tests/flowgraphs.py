"""Runs a block in a real flowgraph."""

import ctypes
import threading
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import blocks, gr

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
