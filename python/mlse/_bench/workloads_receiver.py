# SPDX-License-Identifier: GPL-3.0-or-later
"""`receiver` on bursts, on idle air and on a blind stream, beside liquid-dsp."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _simulate, layout
from .._receiver import receiver
from .._transmitter import transmitter
from . import liquid, scenes
from .rows import Entrant, Row, race
from .scenes import ECHO, FLAT, NARROW_CFO, QPSK
from .timing import Effort, time_call

_NARROW = f"`max_cfo={NARROW_CFO}`"
_PACKET_BYTES = 200


def _ours(scene: scenes.Bursts, effort: Effort, name: str = "", **options: Any) -> Entrant:
    block = receiver(scene.points, scene.training, payload_length=scene.sent.shape[1], **options)
    frames = block.frames(scene.samples)
    errors = scene.errors([frame.start for frame in frames], [frame.symbols for frame in frames])
    call = partial(block.equalize, scene.samples)
    return Entrant(name, time_call(call, len(scene.samples) / 2, effort), errors)


def _theirs(scene: scenes.Bursts, effort: Effort, **tuning: Any) -> Entrant | None:
    if not (loaded := liquid.library()):
        return None
    peer = liquid.BurstReceiver(loaded, scene.training, scene.sent.shape[1], NARROW_CFO, **tuning)
    starts, payloads = peer.receive(scene.samples)
    errors = scene.errors(starts, scenes.nearest(payloads, scene.points))
    call = partial(peer.receive, scene.samples)
    return Entrant("liquid-dsp", time_call(call, len(scene.samples) / 2, effort), errors)


def bursts(effort: Effort) -> Iterator[Row]:
    for known, length in ((32, 128), (64, 600), (256, 4000)):
        for channel, link, taps in (("flat", FLAT, 0), ("echo", ECHO, 7)):
            job, scene = (
                f"Bursts of {known} + {length}, {channel}",
                scenes.bursts(known, length, link),
            )
            narrow = _ours(scene, effort, _NARROW, max_cfo=NARROW_CFO)
            yield race(job, narrow, _theirs(scene, effort, taps=taps), effort)
            yield race(f"{job}, default `max_cfo`", _ours(scene, effort), narrow, effort)
    link = _simulate.Link(_simulate.CHANNELS["proakis-a"], snr_db=20)
    scene = scenes.bursts(256, 4000, link, _simulate.points("16qam-gray"))
    peer = _theirs(scene, effort, taps=31, levels=4, threshold=0.5, step=0.3)
    ours = _ours(scene, effort, max_cfo=NARROW_CFO)
    yield race("Bursts of 256 + 4000, 16QAM, 11 paths", ours, peer, effort)


def idle_air(effort: Effort) -> Iterator[Row]:
    rng, symbols = np.random.default_rng(0), 200_000
    training, noise = rng.choice(QPSK, 64), _simulate.noise(rng, 2 * symbols).astype(np.complex64)

    def ours(**options: Any) -> Entrant:
        search = partial(receiver(QPSK, training, payload_length=128, **options).equalize, noise)
        return Entrant(_NARROW, time_call(search, symbols, effort), len(search()) / symbols)

    narrow, peer = ours(max_cfo=NARROW_CFO), None
    if loaded := liquid.library():
        search = partial(liquid.BurstReceiver(loaded, training, 128, NARROW_CFO).receive, noise)
        peer = Entrant("liquid-dsp", time_call(search, symbols, effort), search()[1].size / symbols)
    yield race("Searching noise for 64 symbols", narrow, peer, effort)
    yield race("Searching noise for 64 symbols, default `max_cfo`", ours(), narrow, effort)


def blind_stream(effort: Effort) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    sent = rng.integers(len(QPSK), size=1 << 17)
    samples = replace(ECHO, cfo=1e-3, clock_ppm=20).send(QPSK[sent], rng)

    def entrant(name: str, receive: Any) -> Entrant:
        errors = scenes.blind_errors(sent, receive(samples))
        return Entrant(name, time_call(partial(receive, samples), len(sent), effort), errors)

    loaded = liquid.library()
    peer = entrant("liquid-dsp", partial(liquid.receive_stream, loaded)) if loaded else None
    ours = entrant("", receiver(QPSK, None, output="points").equalize)
    yield race("A blind stream, echo", ours, peer, effort)


def packets(effort: Effort) -> Iterator[Row]:
    """The uncoded bursts have the packets' length, and as many known symbols at their start."""
    rng, format = np.random.default_rng(0), layout.packet("qpsk", "1/2")
    sender, block = transmitter(format), receiver(layout=format)
    length, known = len(sender.symbols(bytes(_PACKET_BYTES))), 127
    messages = [rng.bytes(_PACKET_BYTES) for _ in range(scenes.burst_count(length))]
    samples = scenes.as_bursts(np.array([*map(sender.symbols, messages)]), FLAT, rng)
    lost = set(messages) - {frame.data for frame in block.frames(samples) if frame.valid}
    timer = time_call(partial(block.equalize, samples), len(samples) / 2, effort)
    uncoded = _ours(scenes.bursts(known, length - known, FLAT), effort, "uncoded bursts")
    ours = Entrant("", timer, len(lost) / len(messages))
    yield race(f"Packets of {_PACKET_BYTES} bytes, rate 1/2, flat", ours, uncoded, effort)
