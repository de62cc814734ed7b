"""Counters past 2^32: that many samples of silence go through a flowgraph, and then a signal."""

import dataclasses

import flowgraphs
import numpy as np
import pmt
import pytest
import runs
import signals
from gnuradio import blocks, gr
from subjects import BY_NAME

#: A whole number of every subject's symbols and pilot periods.
LEAD = 2**32 + 2**16
RATE = 1e6


def variant(name, **changes):
    return dataclasses.replace(BY_NAME[name], arguments={**BY_NAME[name].arguments, **changes})


def after_silence(subject, samples, tags, lead):
    """Return the output from the signal's start on, with tags that count from the stream's."""
    block, top = subject.make(), gr.top_block()
    size = block.input_signature().sizeof_stream_item(0)
    source = blocks.vector_source_f if size == 4 else blocks.vector_source_c
    lengths = [lead // 4] * 4
    joiner = blocks.stream_mux(size, [*lengths, len(samples)])
    joiner.set_min_output_buffer(1 << 17)
    for port in range(4):
        silence = blocks.null_source(size)
        silence.set_min_output_buffer(1 << 17)
        top.connect(silence, (joiner, port))
    top.connect(source(samples, False, 1, [flowgraphs.make_tag(*tag) for tag in tags]), (joiner, 4))
    head = blocks.head(size, lead + len(samples))
    head.set_min_output_buffer(1 << 17)
    item = block.output_signature().sizeof_stream_item(0)
    skipped = round(lead * block.relative_rate()) if subject.fixed_rate else 0
    sink, marks = flowgraphs.SINKS[item](), blocks.tag_debug(item, "")
    marks.set_display(False)
    marks.set_save_all(True)
    top.connect(joiner, head, block, blocks.skiphead(item, skipped), sink)
    top.connect(block, marks)
    flowgraphs.finish(top, timeout=3000)
    found = [(t.offset, pmt.to_python(t.key), pmt.to_python(t.value)) for t in marks.current_tags()]
    return runs.Result(np.array(sink.data(), flowgraphs.TYPES[item]), found, {}), block.status()


WIDE = {"sps": 64, "taps": np.repeat([0.1, 0.07j], 64)}
FIXED_RATE = {
    "viterbi": variant("viterbi-float", taps=[0.9, 0.4]),
    "rsse": variant("rsse", **WIDE),
    "efdfa": variant("efdfa-llr", **WIDE, snr_db=20),
    "m_algorithm": variant("m_algorithm", **WIDE),
    "volterra": variant("volterra", training_start_tag="go", carrier=0.001),
    "asa": variant("asa", sps=64, pulse=np.ones(64), pilots=[1], output="indices"),
}


@pytest.mark.parametrize("name", FIXED_RATE)
def test_symbols_and_tags(name):
    subject = FIXED_RATE[name]
    signal, sps = subject.signal(), subject.arguments.get("sps", 1)
    tags = [(0, "go", True), (1000 * sps, "mark", 7)]
    result, status = after_silence(subject, signal.samples, tags, LEAD)
    decided, width = subject.decisions(result), len(result.items) // len(signal.sent)
    assert len(decided) == len(signal.sent)
    assert subject.errors(decided, signal.sent, 600, -100) <= 30
    assert ((LEAD // sps + 1000) * width, "mark", 7) in result.tags
    if subject.learns:
        assert status["symbols"] == LEAD // sps + len(signal.sent)
        gained = next(offset for offset, *tag in result.tags if tag == ["lock", True])
        assert 0 <= gained - LEAD // sps <= 512


@pytest.mark.parametrize("name", ["receiver-float", "front_end"])
def test_starts_and_times(name):
    """Beside the same signal after a short silence."""
    subject = variant(name, training_start_tag="go", gap_tags=[])
    signal, sps = subject.signal(0, 1500), subject.arguments.get("sps", 2)
    start = sps * (75 if subject.source is signals.bursts else 40)
    time = pmt.make_tuple(pmt.from_uint64(2**33), pmt.from_double(0.25))
    tags = [(0, "rx_rate", RATE), (start, "go", True), (900 * sps + 1, "rx_time", time)]
    # A start is measured to a part of a sample, which depends on where the decimator's samples lie.
    short = LEAD % 2**32 + 2**32 % sps
    near, far = (after_silence(subject, signal.samples, tags, n)[0] for n in (short, LEAD))
    assert subject.errors(subject.decisions(far), signal.sent, 400, -100) == 0
    (near_at, near_time), (far_at, far_time) = (
        next((at, value) for at, key, value in each.tags if key == "rx_time")
        for each in (near, far)
    )
    assert far_at == near_at and far_time == pytest.approx(near_time, abs=0.2 / RATE, rel=0)
    starts = [
        [v["start"] for _, key, v in each.tags if key == "frame_start"] for each in (near, far)
    ]
    assert len(starts[0]) == 1 and abs(starts[1][0] - starts[0][0] - (LEAD - short)) <= 1


def test_the_phase_of_a_telephone_line():
    """A jitter and an offset that have gone round a whole number of times are as at the start."""
    rate = 2**14
    line = {"sample_rate": rate, "snr_db": np.inf, "offset_hz": 7, "jitter_hz": 120}
    subject = variant("telephone-analytic", **line, jitter_deg=40)
    samples = subject.signal().samples
    near, far = (after_silence(subject, samples, [], n)[0] for n in (LEAD % 2**32, LEAD))
    np.testing.assert_allclose(far.items, near.items, atol=1e-4)
    assert np.std(far.items) > 0.1  # Not silence. At this rate only a sideband gets through.
