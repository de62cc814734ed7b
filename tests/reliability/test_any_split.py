"""Output, tags and messages do not depend on how the input is cut."""

import numpy as np
import pmt
import runs
from gnuradio import mlse
from subjects import SUBJECTS, each, generator, pick, seeds


def test_every_block_is_a_subject():
    exported = (getattr(mlse, name) for name in mlse.__all__)
    blocks = {one for one in exported if isinstance(one, type) and hasattr(one, "to_basic_block")}
    # In test_links.py, test_watching.py and test_watterson.py.
    tested_apart = {mlse.transmitter, mlse.monitor, mlse.watterson_channel}
    assert blocks == {subject.block for subject in SUBJECTS} | tested_apart


@each()
def test_the_signal_is_decoded(subject):
    signal = subject.signal()
    result = runs.on_arrays(subject.stream(), signal.samples)
    np.testing.assert_array_equal(subject.make().equalize(signal.samples), result.items)
    decided = subject.decisions(result)
    assert subject.errors(decided, signal.sent, 400, -100) <= 10
    assert len(decided) == len(signal.sent) or not subject.fixed_rate


def some_samples(subject, rng):
    """A noisy signal, whose close decisions show any change of rounding, cut off anywhere."""
    samples = subject.signal(0, 20_000, subject.soak_snr_db).samples
    return samples[..., : rng.integers(1, pick(rng, 30, 3000, *[samples.shape[-1]] * 3))]


@seeds(3)
@each()
def test_pieces(subject, seed):
    rng = generator(subject, seed)
    samples, stream = some_samples(subject, rng), subject.stream()
    expected = runs.on_arrays(stream, samples)
    cuts = rng.integers(samples.shape[-1], size=pick(rng, 1, 10, 100))
    one_by_one = cuts[0] + np.arange(100)
    # The same stream again, since a finished one starts afresh.
    again = runs.on_arrays(stream, samples, np.sort(np.r_[cuts, one_by_one]))
    runs.assert_same(again, expected)


def some_tags(rng, count):
    tags = [(at, f"mark {rng.integers(3)}", int(at)) for at in rng.integers(count, size=30)]
    return [(0, "rx_rate", 1e6), *sorted(tags), (count - 1, "last", pmt.PMT_T)]


@seeds(1)
@each(where=lambda subject: not subject.takes_pdus)
def test_buffers(subject, seed):
    rng = generator(subject, seed)
    samples = some_samples(subject, rng)
    tags = some_tags(rng, samples.shape[-1])
    whole = runs.in_flowgraph(subject.make(), samples, tags=tags)
    chunk = pick(rng, 1, 2, 3) if samples.size < 3000 else pick(rng, 61, 257, 1021)
    runs.assert_same(runs.in_flowgraph(subject.make(), samples, tags=tags, chunk=chunk), whole)

    keys = {key for _, key, _ in tags}
    if subject.fixed_rate:
        assert [key for _, key, _ in whole.tags if key in keys] == [key for _, key, _ in tags]
    whole.tags = [tag for tag in whole.tags if tag[1] not in keys]
    runs.assert_same(whole, runs.on_arrays(subject.stream(), samples))


@each(where=lambda subject: subject.block in (mlse.receiver, mlse.volterra_dfe, mlse.asa_detector))
def test_the_stream_output_may_be_left_open(subject):
    samples = subject.signal().samples
    expected = runs.on_arrays(subject.stream(), samples).messages
    np.testing.assert_equal(runs.as_sink(subject.make(), samples, chunk=333), expected)


@each(where=lambda subject: subject.takes_pdus)
def test_bursts_as_messages(subject):
    bursts = [subject.signal(seed).samples for seed in (0, 1, 0)]
    expected = [
        frame
        for burst in bursts
        for frame in runs.on_arrays(subject.stream(), burst).messages["pdus"]
    ]
    got = runs.as_messages(subject.make(), map(runs.as_pdu, bursts), len(expected))
    np.testing.assert_equal(got, expected)
