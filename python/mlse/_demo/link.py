# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's flowgraph. examples/demo.grc is the same link."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, channels, filter, gr
from numpy.typing import NDArray

from .. import _simulate, _stock
from .._bench.timing import Effort, best_rates, time_chain
from .._receiver import receiver

SPS = _stock.SPS
POINTS = _simulate.points("qpsk")
TRAINING = np.random.RandomState(1).choice(POINTS, 256)
FRAMES, PAYLOAD_LENGTH = 25, 4000
PAYLOAD_BITS = 2 * FRAMES * PAYLOAD_LENGTH
PULSE = np.array(filter.firdes.root_raised_cosine(1, SPS, 1, 0.35, 16 * SPS + 1))
ECHOES = np.array([0.407, 0, 0.815, 0, 0.407])

_FRAME_LENGTH = len(TRAINING) + PAYLOAD_LENGTH
_SILENCE = 1200  # Symbols after the last frame, since the stock blocks keep the end of a stream.
_CFO, _CLOCK_PPM = 1e-3, 100
#: By whether the link has offsets: the outcome of a random search on it, with other seeds.
_STOCK_TUNINGS = {
    False: _stock.Tuning(10, 2, 5, 0.011, False, 0.49, 0.6),
    True: _stock.Tuning(12, 2, 6, 0.06, True, 1.7, 0.48, 0.0036, 0.011),
}


class Outcome(NamedTuple):
    """How one receiver did: the wrong bits in each payload symbol, and symbols per CPU-second."""

    receiver: str
    errors: NDArray[np.int64]
    rate: float


class Trial(NamedTuple):
    """One run of the flowgraph: what both receivers were given, and what they made of it."""

    name: str
    samples: NDArray[np.complex64]
    outcomes: tuple[Outcome, Outcome]


def run(offsets: bool, snr_db: float, seed: int) -> Trial:
    sent = np.random.default_rng(seed).integers(len(POINTS), size=(FRAMES, PAYLOAD_LENGTH))
    top, received, decided = gr.top_block(), blocks.vector_sink_c(), blocks.vector_sink_b()
    channel, stock = _channel(offsets, snr_db, seed), _stock_receiver(offsets)
    top.connect(*_transmitter(sent), channel, _our_receiver(), decided)
    top.connect(channel, received)
    stock.attach(top, channel)
    top.run()

    samples = np.array(received.data(), np.complex64)
    effort = Effort(runs=2, seconds=0.1)
    chains = (lambda: [_our_receiver()], lambda: _stock_receiver(offsets).stages)
    our_rate, stock_rate = best_rates([time_chain(c, samples, effort, SPS) for c in chains], effort)
    outcomes = (
        Outcome("mlse.receiver, at its defaults", _errors(sent, _frames(decided)), our_rate),
        Outcome("stock DFE, tuned", _errors(sent, stock.frames(PAYLOAD_LENGTH)), stock_rate),
    )
    apart = f"Offsets: {_CFO:g} cycles per symbol, {_CLOCK_PPM} ppm"
    return Trial(apart if offsets else "No carrier or clock offset", samples, outcomes)


def _transmitter(sent: NDArray[Any]) -> list[gr.basic_block]:
    frames = np.hstack([np.tile(TRAINING, (len(sent), 1)), POINTS[sent]])
    source = blocks.vector_source_c(np.pad(frames.ravel(), (0, _SILENCE)).astype(np.complex64))
    return [source, filter.interp_fir_filter_ccf(SPS, PULSE.tolist())]


def _channel(offsets: bool, snr_db: float, seed: int) -> gr.basic_block:
    return channels.channel_model(
        noise_voltage=10 ** (-snr_db / 20),
        frequency_offset=offsets * _CFO / SPS,
        epsilon=1 + offsets * _CLOCK_PPM * 1e-6,
        taps=(ECHOES / np.linalg.norm(np.convolve(ECHOES, PULSE))).tolist(),
        noise_seed=seed + 1,  # 0 would take the time of day.
    )


def _our_receiver() -> receiver:
    return receiver(POINTS, TRAINING, sps=SPS, payload_length=PAYLOAD_LENGTH)


def _stock_receiver(offsets: bool) -> _stock.Receiver:
    return _stock.Receiver(POINTS, TRAINING, _STOCK_TUNINGS[offsets])


def _frames(sink: Any) -> Iterator[tuple[float, NDArray[np.uint8]]]:
    """Yield what `_stock.Receiver.frames` gives, from our receiver's tagged stream."""
    decided = np.array(sink.data(), np.uint8)
    for tag in sink.tags():
        if str(tag.key) == "frame_start":
            yield pmt.to_python(tag.value)["start"] / SPS, decided[tag.offset :][:PAYLOAD_LENGTH]


def _errors(sent: NDArray[Any], frames: Iterable[tuple[float, NDArray[Any]]]) -> NDArray[np.int64]:
    """A frame that was not found counts as a guess, which gets half of the bits wrong."""
    found = {round(start / _FRAME_LENGTH): payload for start, payload in frames}
    return np.concatenate(
        [_simulate.bit_errors(payload, found.get(n, [])) for n, payload in enumerate(sent)]
    )
