# SPDX-License-Identifier: GPL-3.0-or-later
"""`receiver` beside the stock chain: symbol sync, a decision-feedback equalizer, a Costas loop."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio import digital, gr

from .. import _simulate, _stock
from .._receiver import receiver
from .timing import Effort, Row, compare, flowgraph_rate, stock_dfe

_POINTS = _simulate.points("qpsk")
_TRAINING = np.random.default_rng(0).choice(_POINTS, 256)
_LINK = _simulate.Link(_simulate.CHANNELS["proakis-b"], snr_db=12, cfo=1e-3, clock_ppm=100)
_TUNING = _stock.TUNINGS["dfe", "proakis-b", True]
_SYMBOLS = 200_000


def measure(effort: Effort) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    sent = rng.integers(len(_POINTS), size=_SYMBOLS)
    for job, length in (("one stream", _SYMBOLS), ("4000-symbol frames", 4000)):
        payloads = _POINTS[sent].reshape(-1, length)
        frames = np.hstack([np.tile(_TRAINING, (len(payloads), 1)), payloads])
        samples = _LINK.send(frames.ravel(), rng)
        make = partial(receiver, _POINTS, _TRAINING, payload_length=length)
        peer = "symbol sync, DFE, Costas loop", flowgraph_rate(_loops, samples, effort, _LINK.sps)
        # A rate means nothing unless the data came through.
        ber = float(_simulate.bit_errors(sent, make().equalize(samples)).mean() / 2)
        yield compare(f"QPSK, Proakis B, {job}", make, samples, effort, peer, _LINK.sps, ber=ber)

    noise = _simulate.noise(rng, _stock.SPS * _SYMBOLS).astype(np.complex64)
    peer = "digital.corr_est_cc", flowgraph_rate(_correlator, noise, effort, _LINK.sps)
    yield compare("searching noise", make, noise, effort, peer, _LINK.sps)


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
