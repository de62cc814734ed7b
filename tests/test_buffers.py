"""Blocks work within the buffers that GNU Radio gives them, and those that users ask for."""

import numpy as np
import pytest
from flowgraphs import finish, run
from gnuradio import blocks, gr, mlse
from gnuradio.filter import fir_filter_ccc
from links import POINTS, PROAKIS_B, send
from numpy.testing import assert_array_equal

QPSK = POINTS["qpsk"]
SENT, SAMPLES = send(np.random.default_rng(0), QPSK, [1, 0.4], 30_000, 25)
BLOCKS = {
    "viterbi": lambda **options: mlse.viterbi_equalizer(QPSK, [1, 0.4], **options),
    "rsse": lambda **options: mlse.rsse_equalizer(QPSK, [1, 0.4], **options),
    "efdfa": lambda **options: mlse.efdfa_equalizer(QPSK, [1, 0.4], **options),
    "m_algorithm": lambda **options: mlse.m_algorithm_equalizer(QPSK, [1, 0.4], **options),
    "volterra": lambda **options: mlse.volterra_dfe(QPSK, QPSK[SENT[:300]], terms="dfe", **options),
    "volterra, long training": lambda **options: mlse.volterra_dfe(
        QPSK, QPSK[SENT[:20_000]], terms="dfe", **options
    ),
    "asa": lambda **options: mlse.asa_detector(QPSK, **options),
}
LEARNING = {
    "receiver": lambda: mlse.receiver(QPSK, QPSK[SENT[:300]], sps=1),
    "front end": lambda: mlse.adaptive_front_end(QPSK, QPSK[SENT[:300]], sps=1),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_output_can_be_compared_with_its_source(simd_target, name):
    top, source = gr.top_block(), blocks.vector_source_c(QPSK[SENT])
    difference, sink = blocks.sub_cc(), blocks.vector_sink_c()
    top.connect(
        source, fir_filter_ccc(1, [1, 0.4]), BLOCKS[name](output="points"), difference, sink
    )
    top.connect(source, (difference, 1))
    finish(top, timeout=30)
    assert len(sink.data()) == len(SENT)
    assert name == "asa" or np.abs(sink.data()[10:]).max() < 1e-6


@pytest.mark.parametrize("output", ["indices", "llr"])
@pytest.mark.parametrize("taps", [[1], PROAKIS_B, np.r_[1, np.zeros(60), 0.99]], ids=len)
def test_no_default_delay_fills_a_buffer(simd_target, output, taps):
    kind = mlse.viterbi_equalizer if len(taps) < 4 else mlse.efdfa_equalizer
    assert kind([-1, 1], taps, output=output, snr_db=60).delay() < 8000


@pytest.mark.parametrize("sample_rate", [8000, 48_000, 96_000])
def test_the_telephone_line_can_be_compared_with_its_source(sample_rate):
    top, source = gr.top_block(), blocks.vector_source_f(np.ones(50_000))
    difference, sink = blocks.sub_ff(), blocks.vector_sink_f()
    top.connect(
        source, blocks.copy(4), mlse.telephone_channel(sample_rate=sample_rate), difference, sink
    )
    top.connect(source, (difference, 1))
    finish(top, timeout=30)
    assert len(sink.data()) == 50_000


@pytest.mark.parametrize("size", [1, 100, 4096, 5000, 65_536, 10**6])
@pytest.mark.parametrize("name", ["viterbi", "volterra", "asa", *LEARNING])
def test_any_limit_on_the_output_buffer_holds_as_for_a_stock_block(name, size):
    block = {**BLOCKS, **LEARNING}[name]()
    stock = blocks.copy(block.output_signature().sizeof_stream_item(0))
    for each in (block, stock):
        each.set_max_output_buffer(size)
    for _ in range(2):
        assert_array_equal(
            run(block, SAMPLES[:9000], after=[stock]).items, block.equalize(SAMPLES[:9000])
        )
    assert block.max_output_buffer(0) <= max(size, stock.max_output_buffer(0))


def test_a_least_size_of_the_output_buffer_holds():
    block = BLOCKS["viterbi"]()
    block.set_min_output_buffer(300_000)
    assert_array_equal(run(block, SAMPLES).items, SENT)
    assert block.max_output_buffer(0) >= 300_000
