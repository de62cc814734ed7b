"""Setters, messages and tags while a flowgraph runs; stopping, locking, and an empty stream."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import flowgraphs
import numpy as np
import pmt
import pytest
import runs
from arguments import ODD, VALID
from gnuradio import blocks, gr
from subjects import BY_NAME, PLAIN, each, generator, pick, seeds


def in_stream(subject):
    return not subject.takes_pdus


def odd_messages():
    """Whatever a port or a tag may be handed."""
    vectors = [
        pmt.init_c32vector(len(values), values)
        for values in ([], [0], [np.nan], [1e38], [1, 0.5j], [1] * 600, [1] * 40)
    ]
    scalars = [*map(pmt.to_pmt, (None, True, -1, 2**62, np.nan, 1j, "junk", {"start": "junk"}))]
    scalars += [pmt.from_uint64(2**64 - 1), pmt.PMT_EOF, pmt.from_double(-1e300)]
    nested = [
        pmt.make_tuple(*scalars[2:4]),
        pmt.make_vector(3, pmt.PMT_NIL),
        pmt.list2(*vectors[:2]),
    ]
    nested += [pmt.make_tuple(pmt.from_uint64(2**64 - 1), pmt.from_double(np.inf))]
    nested += [pmt.init_u16vector(2, [1, 2]), pmt.init_f64vector(1, [1e300])]
    pdus = [
        pmt.cons(meta, each) for meta in (pmt.PMT_NIL, scalars[7]) for each in vectors + scalars
    ]
    return vectors + scalars + nested + pdus


class Tap(gr.sync_block):
    """A source that sends its samples only as far as `allowed`, and then waits."""

    def __init__(self, samples):
        super().__init__("tap", None, [samples.dtype])
        self.samples, self.sent, self.allowed = samples, 0, 0

    def work(self, _, outputs):
        if self.sent == len(self.samples):
            return -1
        part = self.samples[self.sent : self.allowed][: len(outputs[0])]
        outputs[0][: len(part)] = part
        self.sent += len(part)
        time.sleep(0 if len(part) else 0.002)
        return len(part)


class Running:
    """A flowgraph that runs within `with`. Its source repeats the signal, unless one is given."""

    def __init__(self, subject, source=None):
        self.block, self.top = subject.make(), gr.top_block()
        # An unlock empties the buffers, so sources of their own would put the antennas out of step.
        rows = np.atleast_2d(subject.signal().samples)
        kind = blocks.vector_source_c if np.iscomplexobj(rows) else blocks.vector_source_f
        self.source = source or kind(rows.T.ravel(), True, len(rows))
        size = self.block.input_signature().sizeof_stream_item(0)
        split = blocks.vector_to_streams(size, len(rows)) if len(rows) > 1 else self.source
        if split is not self.source:
            self.top.connect(self.source, split)
        for port in range(len(rows)):
            self.top.connect((split, port), (self.block, port))
        self.size = self.block.output_signature().sizeof_stream_item(0)
        self.sink = flowgraphs.SINKS[self.size]()
        self.top.connect(self.block, self.sink)

    def __enter__(self):
        self.top.start()
        return self

    def __exit__(self, *_):
        self.top.stop()
        self.top.wait()

    def wait_for(self, count):
        """Wait for this many more items."""
        goal = self.sink.nitems_read(0) + count
        runs.wait_until(lambda: self.sink.nitems_read(0) >= goal)

    def items(self):
        return np.array(self.sink.data(), flowgraphs.TYPES[self.size])


def meddle(subject, block, rng):
    """Call every setter and getter, with good and bad values, and post to every port."""
    messages, valid = odd_messages(), VALID[subject.block]
    settings = [name for name in valid if hasattr(block, f"set_{name}")]
    for _ in range(6):
        for name in settings:
            try:
                getattr(block, f"set_{name}")(pick(rng, *pick(rng, valid[name], ODD)))
            except (ValueError, TypeError) as error:
                assert re.search(f"{name}|this channel", str(error))
            except OSError:
                assert name == "weights"
        for port in runs.ports(block.message_ports_in()):
            runs.post(block, port, pick(rng, *messages))
        runs.assert_finite(block.status())
        runs.assert_finite(block.equalize(subject.signal().samples[..., :100]))


@seeds(1)
@each(where=in_stream)
def test_setters_messages_and_locks_from_other_threads(subject, seed):
    with Running(subject) as graph, ThreadPoolExecutor() as pool:
        graph.wait_for(1)
        jobs = [
            pool.submit(meddle, subject, graph.block, generator(subject, 2 * seed + i))
            for i in (0, 1)
        ]
        graph.top.lock()
        graph.top.unlock()
        for job in jobs:
            job.result()
        if hasattr(graph.block, "set_carrier"):  # It may have been tuned away from the signal.
            graph.block.set_carrier(subject.arguments.get("carrier", 0))
        graph.wait_for(3000)
    runs.assert_finite(graph.items())


@seeds(1)
@each(where=in_stream)
def test_odd_tags(subject, seed):
    rng, samples, messages = generator(subject, seed), subject.signal().samples, odd_messages()
    named = {name: name for name in VALID[subject.block] if name.endswith("_tag")}
    if "pilots" not in subject.arguments:
        named.pop("pilot_tag", None)
    if subject.arguments.get("training_sequence", True) is None:
        del named["training_start_tag"]
    if not subject.fixed_rate:
        named.pop("length_tag", None)
    keys = [*named, "taps", "prior_llrs", "rx_time", "rx_rate", "rx_freq", "packet_len"]
    places = np.sort(rng.integers(samples.shape[-1], size=40))
    tags = [(at, pick(rng, *keys), pick(rng, *messages)) for at in places]
    first, second = (
        flowgraphs.run(subject.make(**named), samples, tags=tags, chunk=chunk, convert=str)
        for chunk in (10**7, 211)
    )
    runs.assert_finite(first.items)
    np.testing.assert_equal(vars(first), vars(second))
    assert len(first.items) >= 5900 or not subject.fixed_rate


@each(where=lambda subject: subject.takes_pdus)
def test_odd_bursts_leave_no_trace(subject):
    samples = subject.signal().samples
    odd = [runs.as_pdu(samples, {"start": start}) for start in (-1, 10**9, np.nan, "junk", None)]
    expected = runs.on_arrays(subject.stream(), samples).messages["pdus"]
    messages = [*odd_messages(), *odd, runs.as_pdu(samples)]
    np.testing.assert_equal(runs.as_messages(subject.make(), messages, len(expected)), expected)


@each(PLAIN, where=in_stream)
def test_a_stopped_flowgraph_starts_afresh(subject):
    graph = Running(subject)
    expected = graph.block.equalize(np.tile(subject.signal().samples, 8))[:3000]
    for _ in range(2):
        with graph:
            runs.wait_until(lambda: graph.sink.nitems_read(0) >= 3000)
        np.testing.assert_array_equal(graph.items()[:3000], expected)
        graph.sink.reset()
        graph.source.rewind()


@each(PLAIN, where=in_stream)
def test_lock_and_unlock_keep_the_stream(subject):
    """GNU Radio empties its buffers at an unlock, so this waits until they are empty."""
    samples = subject.signal(0, 30_000, subject.soak_snr_db).samples
    tap, half = Tap(samples), len(samples) * 2 // 3
    with Running(subject, tap) as graph:
        due = len(graph.block.stream().push(samples[:half]))
        tap.allowed = half
        runs.wait_until(
            lambda: (graph.block.nitems_read(0), graph.sink.nitems_read(0)) == (half, due)
        )
        graph.top.lock()
        graph.top.unlock()
        tap.allowed = len(samples)
        graph.top.wait()
    np.testing.assert_array_equal(graph.items(), subject.make().equalize(samples))


@each()
def test_an_empty_stream(subject):
    empty = subject.signal().samples[..., :0]
    assert len(subject.make().equalize(empty)) == 0
    nothing = runs.Result(np.zeros(0), [], {})
    runs.assert_same(runs.on_arrays(subject.stream(), empty, [0, 0]), nothing)
    if in_stream(subject):
        runs.assert_same(runs.in_flowgraph(subject.make(), empty), nothing)


@pytest.mark.parametrize("rate", [3_000_000, 3e6])
def test_a_rate_tag_may_be_whole_or_real(rate):
    subject = BY_NAME["viterbi-sps"]
    result = runs.in_flowgraph(subject.make(), np.ones(30), tags=[(0, "rx_rate", rate)])
    assert [tag for tag in result.tags if tag[1] != "lock"] == [(0, "rx_rate", 1e6)]
