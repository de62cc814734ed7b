"""Faults that users have met with other soft outputs: lost gain, wrapped values, mixed labels."""

import time

import bursts
import numpy as np
import pmt
import pytest
from flowgraphs import finish
from gnuradio import blocks, digital, fec, gr, mlse
from links import POINTS, PROAKIS_B, gaussian, through
from numpy.testing import assert_array_equal

FOR_FEC = {"output": "llr", "llr_scale": 0.25, "llr_limit": 2.6}
FRAME = 1000


def by_viterbi(constellation, points, symbols, snr_db, **settings):
    noise = gaussian(np.random.default_rng(1), len(symbols) + 2) * 10 ** (-snr_db / 20)
    samples = through(np.r_[symbols, points[:2]], PROAKIS_B) + noise * np.std(points)
    items = mlse.viterbi_equalizer(constellation, PROAKIS_B, **settings).equalize(samples)
    return items[: len(items) // len(samples) * len(symbols)]


def by_receiver(constellation, points, symbols, snr_db, **settings):
    link = bursts.make(1, snr_db=snr_db, points=points, payload=1)
    sent = np.r_[link.training, symbols] / np.std(points)
    samples = link.link.send(sent, np.random.default_rng(1))
    block = mlse.receiver(constellation, link.training, payload_length=len(symbols), **settings)
    return block.equalize(samples)


@pytest.fixture(params=[by_viterbi, by_receiver])
def receive(request):
    return request.param


def code(side):
    ends = (0, 0) if side is fec.cc_decoder else (0,)
    return side.make(FRAME, 7, 2, [109, 79], *ends, fec.CC_TERMINATED, False)


def streamed(source, block):
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(source, block, sink)
    finish(top)
    return np.array(sink.data())


def encoded(data):
    encoder = fec.extended_encoder(code(fec.cc_encoder), None, "11")
    return streamed(blocks.vector_source_b(data.tolist()), encoder)


def over_qpsk(receive, bits, snr_db):
    points = POINTS["qpsk"]
    return receive(points, points, points[bits.reshape(-1, 2) @ [2, 1]], snr_db, **FOR_FEC)


def test_soft_bits_beat_their_own_signs(receive):
    rng = np.random.default_rng(2)
    data = rng.integers(2, size=60 * FRAME)
    bits = encoded(data)
    order, llrs = rng.permutation(len(bits)), np.empty(len(bits))
    llrs[order] = over_qpsk(receive, bits[order], 8)

    def errors(values):
        decoder = fec.extended_decoder(code(fec.cc_decoder), None)
        got = streamed(blocks.vector_source_f(np.r_[values, values]), decoder)
        return np.sum(got[: len(data)] != data)

    assert errors(np.sign(llrs)) > 10 and errors(llrs) < errors(np.sign(llrs)) / 10


def test_label_2_is_plus_then_minus(receive):
    bits = np.r_[1, 0, np.random.default_rng(3).integers(2, size=398)]
    assert_array_equal(np.sign(over_qpsk(receive, bits, 60)), 2 * bits - 1)


def test_confident_bits_do_not_wrap_in_the_pdu_decoder(receive):
    data = np.random.default_rng(4).integers(2, size=FRAME)
    llrs = over_qpsk(receive, encoded(data), 30)
    assert_array_equal(np.abs(llrs), np.float32(2.6))
    decoder, store = fec.async_decoder(code(fec.cc_decoder), False, False), blocks.message_debug()
    top = gr.top_block()
    top.msg_connect(decoder, "out", store, "store")
    decoder.to_basic_block()._post(pmt.intern("in"), pmt.cons(pmt.make_dict(), pmt.to_pmt(llrs)))
    top.start()
    deadline = time.monotonic() + 30
    while store.num_messages() == 0 and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    assert_array_equal(pmt.u8vector_elements(pmt.cdr(store.get_message(0))), data)


@pytest.mark.parametrize(
    ("constellation", "mapping"),
    [
        (digital.constellation_calcdist(POINTS["qpsk"].tolist(), [0, 2, 3, 1], 4, 1), [0, 2, 3, 1]),
        (digital.constellation_qpsk(), range(4)),
        (digital.qam_constellation(16), range(16)),
    ],
)
def test_hard_and_soft_outputs_give_the_transmitter_s_values(receive, constellation, mapping):
    """The transmitter sends `points[mapping[value]]`, as the Constellation Modulator does."""
    points = np.array(constellation.points())
    values = np.arange(800) % len(points)
    link = constellation, points, points[np.array(mapping)[values]], 32
    labels = np.argsort(mapping)
    assert_array_equal(receive(*link, labels=labels), values)
    bits = receive(*link, labels=labels, output="llr").reshape(len(values), -1) > 0
    assert_array_equal(bits @ 2 ** np.arange(bits.shape[1])[::-1], values)
