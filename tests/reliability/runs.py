"""Runs a subject on arrays or in a flowgraph, and gives the result in one form."""

from dataclasses import dataclass

import flowgraphs
import numpy as np
import pmt
from flowgraphs import wait_until
from gnuradio import blocks, gr


@dataclass
class Result:
    """Tags are (offset, key, value), and each port has a list of (details, payload)."""

    items: np.ndarray
    tags: list
    messages: dict


def on_arrays(stream, samples, cuts=(), finish=True, events=()):
    """Push the samples in pieces that end at `cuts`. `events` are (sample, setting, value)."""
    pieces, tags, messages = [], [], {}

    def keep(items):
        pieces.append(items)
        tags.extend(map(tuple, stream.tags))
        for port, details, payload in stream.messages:
            messages.setdefault(port, []).append((details, payload))

    done = 0
    for cut, *event in sorted([*events, *zip(cuts)], key=lambda entry: entry[0]):
        keep(stream.push(samples[..., done:cut]))
        done = cut
        try:
            if event:
                stream.set(*event)
        except ValueError as error:
            assert "no setting" not in str(error)
            messages.setdefault("refused", []).append(str(error))
    keep(stream.push(samples[..., done:]))
    if finish:
        keep(stream.finish())
    return Result(np.concatenate(pieces), tags, messages)


def ports(listed):
    """Return the names in a block's `message_ports_in()` or `message_ports_out()`."""
    return [name for name in pmt.to_python(listed) if name != "system"]


def in_flowgraph(block, samples, **options):
    got = flowgraphs.run(block, samples, ports=ports(block.message_ports_out()), **options)
    return Result(got.items, got.tags, _by_port(got.messages))


def sources(samples):
    source = blocks.vector_source_c if np.iscomplexobj(samples) else blocks.vector_source_f
    return [source(row) for row in np.atleast_2d(samples)]


def as_sink(block, samples, chunk):
    """Return the messages of a block whose stream output is not connected."""
    top = gr.top_block()
    for port, source in enumerate(sources(samples)):
        top.connect(source, (block, port))
    stores = {port: blocks.message_debug() for port in ports(block.message_ports_out())}
    for port, store in stores.items():
        top.msg_connect(block, port, store, "store")
    flowgraphs.finish(top, chunk)
    return _by_port({port: _stored(store) for port, store in stores.items()})


def _stored(store):
    return [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]


def as_pdu(samples, metadata=None):
    vector = pmt.init_c32vector(len(samples), np.asarray(samples, np.complex64))
    return pmt.cons(pmt.to_pmt(metadata or {}), vector)


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


def as_messages(block, messages, frames):
    """Post messages to a `pdu_receiver`, and wait for this many frames."""
    top, store = gr.top_block(), blocks.message_debug()
    top.msg_connect(block, "pdus", store, "store")
    top.start()
    for message in messages:
        post(block, "bursts", message)
    try:
        wait_until(lambda: store.num_messages() >= frames)
    finally:
        top.stop()
        top.wait()
    return _by_port({"pdus": _stored(store)})["pdus"]


def _by_port(messages):
    return {
        port: [(each, None) if isinstance(each, dict) else each for each in listed]
        for port, listed in messages.items()
        if listed
    }


def assert_same(got, expected):
    np.testing.assert_equal(vars(got), vars(expected))


def assert_finite(value):
    """Look through a result, a status or any part of one."""
    if isinstance(value, Result):
        assert_finite(vars(value))
    elif isinstance(value, dict):
        for key, part in value.items():
            try:
                assert_finite(part)
            except AssertionError as error:
                raise AssertionError(f"{key}: {error}") from None
    elif isinstance(value, list | tuple):
        for part in value:
            assert_finite(part)
    elif isinstance(value, float | complex | np.ndarray) and not np.isfinite(value).all():
        raise AssertionError("not finite")
