# SPDX-License-Identifier: GPL-3.0-or-later
"""The detectors that a sweep can run. Each takes a trial, and returns its decisions."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _simulate
from ..._fading import asa_detector
from ..._keywords import check_keywords
from ..._known_channel import viterbi_equalizer
from ..._receiver import receiver
from ..._reduced import efdfa_equalizer, ep_equalizer, m_algorithm_equalizer, rsse_equalizer
from ..._simulate import fading as fast
from ..._volterra import volterra_dfe
from .. import names
from .framing import Framing, split_options
from .functions import Function
from .trials import Array, Blind, Channel, Frames, Message, Setup, Told

Options = dict[str, Any]

#: The channels on which the stock chains were tuned, for QPSK.
_TUNED = ("proakis-b", "proakis-c", "two-ray")
#: The blocks' keywords that describe the signal, its stream or the output. The trial fixes those.
_OF_THE_TRIAL = {
    *("constellation", "taps", "autocorrelation", "training_sequence", "payload_length", "sps"),
    *("carrier", "rotation", "training_offset", "code", "symbols_per_step"),
    *("preamble", "postamble", "frame_length", "pilots", "pilot_spacing", "antennas"),
    *("sample_rate", "symbol_rate", "carrier_hz", "max_cfo_hz", "staggered", "differential"),
    *("output", "labels", "llr_scale", "llr_limit", "input_type", "layout"),
}


@dataclass(frozen=True)
class Point:
    """One detector on one channel at one Es/N0. It is all that a worker needs."""

    detector: str
    channel_name: str
    channel: Channel
    snr_db: float
    setup: Setup
    function: Function | None = None

    @property
    def trial(self) -> str:
        """The channel's method that makes its trials."""
        if self.function:
            return self.function.trial
        return "message" if self.setup.framing else parse(self.detector)[0].trial

    def link(self) -> dict[str, float]:
        """Return the options that shape its trials."""
        return self.channel.link(self.trial, self.setup)

    def run(self, index: int) -> tuple[int, int]:
        """Return the wrong bits and the bits of one trial, which depends on nothing else."""
        sent, decided = self.decisions(index)
        if self.setup.framing:
            return _message_errors(sent, decided), 8 * len(sent)
        sent, decided = sent.ravel(), np.ravel(decided)
        if self.trial == "blind":
            sent, decided = fast.gray(sent), fast.gray(decided)
        errors = _simulate.bit_errors(sent, decided).sum()
        return int(errors), round(len(sent) * self.channel.bits(self.setup))

    def decisions(self, index: int) -> tuple[Array, Any]:
        """Return what one trial sent, and what the detector made of it."""
        rng = np.random.default_rng([self.setup.seed, 1, index])
        trial = getattr(self.channel, self.trial)(self.setup, self.snr_db, rng)
        if self.function:
            return trial.data, self.function.decide(trial, self.snr_db)
        kind, options = parse(self.detector)
        if not self.setup.framing:
            return trial.data, kind.decide(trial, self, options)
        if kind is not KINDS["receiver"]:
            raise ValueError("a layout or a code is for receiver, or a function of your own")
        return trial.data, _message(trial, self.setup.framing, self.detector)


class _Failed(bytes):
    """A message whose CRC does not hold."""


@functools.lru_cache(maxsize=16)
def _layout_receiver(framing: Framing, detector: str) -> receiver:
    return receiver(layout=framing.layout, sps=2, **parse(detector)[1])


def _message(trial: Message, framing: Framing, detector: str) -> bytes | None:
    """The receiver searches. Its first frame counts, or its first whose CRC holds."""
    frames = _layout_receiver(framing, detector).frames(trial.samples)
    frame = min(frames, key=lambda frame: frame.valid is False, default=None)
    if frame is None:
        return None
    return _Failed(frame.data or b"") if frame.valid is False else frame.data


def _message_errors(sent: Array, received: bytes | None) -> int:
    """What is missing counts as zeros. A frame that is not delivered has at least one error."""
    decided = np.frombuffer((received or b"")[: len(sent)], np.uint8)
    missing = len(sent) - len(decided)
    wrong = int(_simulate.bit_errors(sent, decided).sum())
    return max(wrong, int(missing > 0 or isinstance(received, _Failed)))


def _told(block: Any, trial: Told, point: Point, options: Options) -> Array:
    settings = {"snr_db": point.snr_db, **trial.options, **options}
    fading, stream = len(trial.taps) > 1, block(trial.points, trial.taps[0], **settings).stream()
    decided = []
    for k, taps in enumerate(trial.taps):
        if fading:
            stream.set("taps", taps.astype(np.complex64))
        if fading and "snr_db" not in options:
            energy = np.sum(np.abs(taps) ** 2)
            stream.set("snr_db", float(np.clip(point.snr_db + 10 * np.log10(energy), -20, 70)))
        end = (k + 1) * trial.interval if k + 1 < len(trial.taps) else None
        decided.append(stream.push(trial.samples[k * trial.interval : end]))
    return np.concatenate([*decided, stream.finish()])


def _dfe(*arguments: Any, **options: Any) -> Any:
    code = options.get("code")
    return rsse_equalizer(*arguments, states=code.S() if code else 1, **options)


def _stock_trellis(trial: Told, point: Point, options: Options) -> Array:
    from gnuradio import blocks, digital, gr, trellis

    taps, size = trial.taps[0], len(trial.points)
    if trial.options["sps"] != 1 or trial.options["code"] or size ** len(taps) > 1 << 14:
        raise ValueError("it needs an uncoded link on a few fixed, symbol-spaced taps")
    table = functools.reduce(np.add.outer, np.outer(taps, trial.points)).ravel().tolist()
    machine, count = trellis.fsm(size, len(taps)), len(trial.samples)
    search = trellis.viterbi_combined_cb(
        machine, count, -1, -1, 1, table, digital.TRELLIS_EUCLIDEAN
    )
    source, sink = blocks.vector_source_c(trial.samples.tolist()), blocks.vector_sink_b()
    top = gr.top_block()
    top.connect(source, search, sink)
    top.run()
    return np.array(sink.data())


def _placed(trial: Frames, found: Iterable[tuple[float, Array]]) -> Array:
    """Put each payload in the place of the frame sent nearest. One that is missed stays zero."""
    decided = np.zeros_like(trial.data)
    for start, payload in found:
        row = decided[np.argmin(np.abs(trial.starts - start))]
        if np.min(np.abs(trial.starts - start)) < len(trial.training) + len(row):
            row[: len(payload)] = payload[: len(row)]
    return decided


def _receiver(trial: Frames, point: Point, options: Options) -> Array:
    length = trial.data.shape[1]
    block = receiver(trial.points, trial.training, sps=2, payload_length=length, **options)
    return _placed(
        trial, ((frame.start, frame.symbols) for frame in block.frames(trial.baseband()))
    )


def _volterra(trial: Frames, point: Point, options: Options) -> Array:
    check_keywords(volterra_dfe, options)
    block = volterra_dfe(trial.points, trial.training, sps=2, carrier=trial.carrier, **options)
    starts = trial.starts // 2 * 2
    decided = block.equalize(trial.samples, starts)
    return _placed(trial, ((at, decided[at // 2 + len(trial.training) :]) for at in starts))


def _stock_chain(equalizer: str, trial: Frames, point: Point, options: Options) -> Array:
    from ... import _stock

    check_keywords(_stock.Tuning, options, f"stock-{equalizer}")
    moving = bool(point.setup.cfo or point.setup.clock_ppm) or not hasattr(point.channel, "taps")
    tuned_for = point.channel_name if point.channel_name in _TUNED else "two-ray"
    tuning = dataclasses.replace(_stock.TUNINGS[equalizer, tuned_for, moving], **options)
    length = trial.data.shape[1]
    found = _stock.receive(trial.baseband(), trial.points, trial.training, length, tuning)
    return _placed(trial, ((2 * start, payload) for start, payload in found))


def is_untuned(point: Point) -> bool:
    """Whether it is a stock chain with the settings for another link."""
    if point.function:
        return False
    kind, options = parse(point.detector)
    tuned = point.channel_name in _TUNED and len(point.channel.points(point.setup)) == 4
    return kind in (KINDS["stock-linear"], KINDS["stock-dfe"]) and not (tuned or options)


def _asa(trial: Blind, point: Point, options: Options) -> Array:
    check_keywords(asa_detector, options)
    return asa_detector(trial.points, **trial.options | options).equalize(trial.samples)


def _differential(trial: Blind, point: Point, options: Options) -> Array:
    if trial.options:
        raise ValueError("it is for the channel rayleigh")
    return fast.differential_detector(trial.samples, len(trial.points))


@dataclass(frozen=True)
class Kind:
    """`trial` names the channel's method, and `size` the option that a bare number sets.

    The options in `fixed` are not the user's to give.
    """

    trial: str
    decide: Callable[[Any, Point, Options], Array]
    size: str = ""
    fixed: tuple[str, ...] = ()


KINDS = {
    "viterbi": Kind("told", functools.partial(_told, viterbi_equalizer), "memory"),
    "dfe": Kind("told", functools.partial(_told, _dfe), fixed=("states",)),
    "rsse": Kind("told", functools.partial(_told, rsse_equalizer), "states"),
    "efdfa": Kind("told", functools.partial(_told, efdfa_equalizer), "states"),
    "m_algorithm": Kind("told", functools.partial(_told, m_algorithm_equalizer), "paths"),
    "ep": Kind("told", functools.partial(_told, ep_equalizer)),
    "stock-trellis": Kind("told", _stock_trellis),
    "receiver": Kind("frames", _receiver),
    "volterra": Kind("frames", _volterra),
    "stock-linear": Kind("frames", functools.partial(_stock_chain, "linear")),
    "stock-dfe": Kind("frames", functools.partial(_stock_chain, "dfe")),
    "asa": Kind("blind", _asa),
    "differential": Kind("blind", _differential),
}


def files_of(detector: str) -> list[str]:
    """Return the files that its options name."""
    return [v for v in parse(detector)[1].values() if isinstance(v, str) and os.path.isfile(v)]


def parse(detector: str) -> tuple[Kind, Options]:
    """Read "name", "name:size" or "name:option=value,option=value"."""
    name, _, rest = detector.partition(":")
    spellings = (name.lower().replace(a, b) for a, b in (("_", "-"), ("-", "_")))
    kind = next((KINDS[spelling] for spelling in spellings if spelling in KINDS), None)
    if kind is None:
        raise ValueError(f"there is no detector '{name:.40}'; choose from {', '.join(KINDS)}")
    parts = split_options(rest)
    sized = (f"{kind.size}={part}" if kind.size and part.isdigit() else part for part in parts)
    options = dict(names.keyword(part, name) for part in sized)
    if options and kind.decide in (_stock_trellis, _differential):
        raise ValueError(f"{name} takes no options")
    if fixed := options.keys() & {*_OF_THE_TRIAL, *kind.fixed}:
        raise ValueError(f"the sweep itself sets {fixed.pop()}, so {name} cannot")
    return kind, options
