"""The transmitter, and the receivers with a layout, whatever they are given."""

import inspect

import numpy as np
import pmt
import pytest
import runs
from arguments import ODD, TRANSMITTER
from gnuradio import blocks, gr, mlse
from junk import spoiled
from subjects import pick, seeds
from test_any_arguments import assert_named
from test_while_running import odd_messages

pytestmark = pytest.mark.filterwarnings("error")
PACKETS = mlse.layout.packet()


def test_the_table_has_every_argument():
    assert set(inspect.signature(mlse.transmitter).parameters) == set(TRANSMITTER)


@pytest.mark.parametrize("name", TRANSMITTER)
def test_one_odd_argument_of_the_transmitter(name):
    for value in ODD:
        try:
            block = mlse.transmitter(**{"layout": PACKETS, name: value})
        except (ValueError, TypeError) as error:
            assert_named(error, [name])
        else:
            assert np.abs(block.modulate([b"one"])).max() < 1


@seeds(20)
def test_the_transmitter_s_arguments_in_odd_company(seed):
    rng = np.random.default_rng(seed)
    changes = {name: pick(rng, *values) for name, values in TRANSMITTER.items()}
    while True:
        try:
            block = mlse.transmitter(**{"layout": PACKETS, **changes})
            break
        except (ValueError, TypeError) as error:
            assert_named(error, TRANSMITTER)
            del changes[pick(rng, *changes)]
    assert 0 < np.abs(block.modulate([b"one"])).max() < 1


def test_odd_messages():
    for value in ODD:
        try:
            runs.assert_finite(mlse.transmitter(PACKETS).modulate([value]))
        except (ValueError, TypeError) as error:
            assert_named(error, ["messages?"])


def test_odd_pdus_and_a_lock_leave_no_trace_in_the_transmitter():
    block, top, sink = mlse.transmitter(PACKETS), gr.top_block(), blocks.vector_sink_c()
    length = len(block.modulate([b"\1\2"]))
    top.connect(block, sink)
    top.start()
    for count in (1, 2):
        for message in [*odd_messages(), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(2, [1, 2]))]:
            runs.post(block, "pdus", message)
        runs.wait_until(lambda due=count * length: len(sink.data()) >= due)
        top.lock()
        top.unlock()
    top.stop()
    top.wait()
    frames = mlse.receiver(layout=PACKETS).frames(sink.data())
    assert [(each.data, each.choices["number"]) for each in frames] == [(b"\1\2", 0), (b"\1\2", 1)]


@seeds(6)
def test_spoiled_packets_in_any_pieces(seed):
    rng = np.random.default_rng(seed)
    messages = [rng.bytes(size) for size in rng.integers(1, 200, size=6)]
    samples = mlse.transmitter(PACKETS).modulate(messages, gap=pick(rng, 0, 50))
    samples = spoiled(rng, samples[None])
    block = mlse.receiver(layout=PACKETS, output=pick(rng, "bytes", "indices", "llr"))
    result = runs.on_arrays(block.stream(), samples)
    runs.assert_finite(result)
    cuts = np.sort(rng.integers(samples.shape[1], size=20))
    runs.assert_same(runs.on_arrays(block.stream(), samples, cuts), result)
    runs.assert_same(runs.in_flowgraph(block, samples, chunk=97), result)
    assert {frame.data for frame in block.frames(samples[0]) if frame.valid} <= set(messages)
