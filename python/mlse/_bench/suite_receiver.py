# SPDX-License-Identifier: GPL-3.0-or-later
"""The receivers beside the stock chain: symbol sync, a DFE and a Costas loop."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr
from numpy.typing import NDArray

from .. import _simulate, _stock
from .._receiver import adaptive_front_end, pdu_receiver, receiver
from .peers import stock_dfe
from .rows import Entrant, Row, compare
from .timing import Call, Effort, Timer, time_chain

_POINTS = _simulate.points("qpsk")
_TRAINING = np.random.default_rng(0).choice(_POINTS, 256)
_LINK = _simulate.Link(_simulate.CHANNELS["proakis-b"], snr_db=12, cfo=1e-3, clock_ppm=100)
_TUNING = _stock.TUNINGS["dfe", "proakis-b", True]
_SYMBOLS, _FRAME = 200_000, 4000
_RTL_SDR_RATE = 2.4e6


def measure(effort: Effort) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    sent = rng.integers(len(_POINTS), size=_SYMBOLS)
    timed = partial(compare, effort=effort, sps=_LINK.sps)

    def send(symbols: NDArray[Any], length: int) -> NDArray[np.complex64]:
        payloads = _POINTS[symbols].reshape(-1, length)
        return _LINK.send(
            np.hstack([np.tile(_TRAINING, (len(payloads), 1)), payloads]).ravel(), rng
        )

    def ber(symbols: NDArray[Any], decided: NDArray[Any]) -> float:
        """A rate means nothing unless the data came through."""
        return float(_simulate.bit_errors(symbols, decided).mean() / 2)

    stream = send(sent, _SYMBOLS)
    peer = Entrant("symbol sync, DFE, Costas loop", time_chain(_loops, stream, effort, _LINK.sps))
    for job, length, samples in (
        ("one stream", _SYMBOLS, stream),
        (f"{_FRAME}-symbol frames", _FRAME, send(sent, _FRAME)),
    ):
        make = partial(receiver, _POINTS, _TRAINING, payload_length=length)
        errors = ber(sent, make().equalize(samples))
        yield timed(f"QPSK, Proakis B, {job}", make, samples, peer=peer, ber=errors)

    burst = send(sent[:_FRAME], _FRAME)
    as_pdus, errors = _time_pdus(burst, effort), ber(sent[:_FRAME], make().equalize(burst))
    yield timed("pdu_receiver, a frame each", make, burst, peer=peer, as_block=as_pdus, ber=errors)
    front_end = partial(adaptive_front_end, _POINTS, _TRAINING, payload_length=_SYMBOLS)
    yield timed("adaptive_front_end, one stream", front_end, stream, peer=peer)

    noise = _simulate.noise(rng, _stock.SPS * _SYMBOLS)
    peer = Entrant("digital.corr_est_cc", time_chain(_correlator, noise, effort, _LINK.sps))
    row = timed("searching noise", make, noise, peer=peer)
    if row.block_rate:
        row.notes["rtl_sdr_cores"] = _RTL_SDR_RATE / (row.block_rate * _LINK.sps)
    yield row


def _time_pdus(burst: NDArray[np.complex64], effort: Effort) -> Timer:
    pdu = pmt.cons(pmt.make_dict(), pmt.init_c32vector(len(burst), burst.tolist()))

    def prepare(repeats: int) -> Call:
        top, sink = gr.top_block(), blocks.message_debug()
        block = pdu_receiver(_POINTS, _TRAINING, payload_length=_FRAME)
        top.msg_connect(block, "pdus", sink, "store")
        for _ in range(repeats):
            block._post(pmt.intern("bursts"), pdu)
        block._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))

        def run() -> None:
            top.run()
            if sink.num_messages() != repeats:
                raise RuntimeError(f"{repeats} bursts gave {sink.num_messages()} frames")

        return run

    return Timer(prepare, len(burst) / _LINK.sps, effort)


def _loops() -> list[gr.basic_block]:
    """The stock chain is spared its matched filter, its correlator and its slicer."""
    return [
        *_stock.timing_loop(_TUNING),
        stock_dfe(_POINTS, _TUNING.forward, _TUNING.feedback, _stock.SPS),
        digital.costas_loop_cc(_TUNING.carrier_bandwidth, len(_POINTS)),
    ]


def _correlator() -> list[gr.basic_block]:
    """It tries one carrier offset, where the receiver tries its whole range."""
    return [_stock.Receiver(_POINTS, _TRAINING, _TUNING).correlator]
