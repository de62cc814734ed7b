# SPDX-License-Identifier: GPL-3.0-or-later
"""One stream through the tuner and a block, with the block's tags turned into frames."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._block import Block
from ..._fading import asa_detector
from ..._keywords import check_keywords
from ..._receiver import receiver
from ..._stream import Message, Tag
from ..._volterra import volterra_dfe
from ...layout import Layout
from .timing import SymbolSampler
from .tuner import Array, Tuner

BLOCKS = {block.__name__: block for block in (receiver, volterra_dfe, asa_detector)}
_REPORT_SYMBOLS = 1024
#: `volterra_dfe` may not report on a short stretch, so it is asked after this many symbols.
_POLL_SYMBOLS = 64


@dataclass(frozen=True)
class Settings:
    """`sps` is the capture's, `shift` is in cycles per symbol, and `options` go to the block.

    With `starts_trained`, the training is at the capture's first sample and is not sought again.
    """

    block: str
    points: Array
    training: Array | None
    sps: float
    shift: float
    swap_iq: bool
    is_complex: bool
    channels: int
    output: str
    options: dict[str, Any]
    layout: Layout | None = None
    starts_trained: bool = False

    def tuner(self, keep_rate: bool) -> Tuner:
        return Tuner(self.sps, self.shift, self.is_complex, keep_rate, self.channels)

    def inputs(self) -> dict[str, Any]:
        """Return the arguments that say what `receiver` or `volterra_dfe` is fed."""
        real = {"input_type": "float"} if not (self.is_complex or self.shift) else {}
        return real | ({"antennas": self.channels} if self.channels > 1 else {})


@dataclass(frozen=True)
class DecodedFrame:
    """A frame of `receiver`, or a stretch in lock where there are no frames.

    Attributes:
        start: The capture's sample at which its training, or the stretch, starts.
        first_symbol: How many symbols were written before it.
        length: How many symbols it holds, even if it was not written for want of lock.
        cfo: The carrier offset left after the shift, in cycles per symbol.
    """

    start: int
    first_symbol: int
    length: int
    locked: bool
    snr_db: float | None
    cfo: float | None


@dataclass
class Step:
    """What one chunk gave. `first` counts the symbols before it, and so do `locks`."""

    first: int
    items: Array
    frames: list[DecodedFrame] = field(default_factory=list)
    snrs: list[float] = field(default_factory=list)
    locks: list[tuple[int, bool]] = field(default_factory=list)


class Chain:
    """It starts at the capture's sample `origin`, when `written` symbols are already out."""

    def __init__(self, settings: Settings, origin: int = 0, written: int = 0) -> None:
        self.settings, self._origin, self._before = settings, origin, written
        options = dict(settings.options)
        keeps_rate = needs_whole_band(options)
        self._tuner = settings.tuner(keeps_rate)
        self.sps = settings.sps / self._tuner.step
        self._sampler = None
        if settings.block == "asa_detector" and not keeps_rate and self.sps != 1:
            self._sampler = SymbolSampler(self.sps, options.pop("rolloff", 0.35))
        elif settings.block == "asa_detector" and "rolloff" in options:
            raise ValueError("asa_detector takes a rolloff only with an sps above 1 and no pulse")
        self.stream = self._block(options).stream()
        if settings.starts_trained and not origin:
            self.stream.set("expect_starts", True)
            self.stream.set("start")
        self.framed = settings.block == "receiver" and settings.training is not None
        self._polls = settings.block == "volterra_dfe"
        self.width = (len(settings.points) - 1).bit_length() if settings.output == "llr" else 1
        self.taps: Array = np.zeros(0, np.complex64)
        self._sums = np.zeros(3)  # The stretch's reports in lock, their SNRs and their offsets.
        self.symbols = 0
        self._open: DecodedFrame | None = None
        self._verdicts: dict[int, Message] = {}  # The latest PDU of each frame, by its start.

    def push(self, chunk: Array, last: bool = False) -> Step:
        chunk = self._tuner.push(chunk, last)
        if self.settings.swap_iq:
            chunk = chunk.conj()
        if self._sampler:
            chunk = self._sampler.push(chunk, last)
        # Reports do not say where they belong, so short slices keep them with their stretch.
        symbols = _POLL_SYMBOLS if self._polls else _REPORT_SYMBOLS
        size = chunk.shape[1] if self.framed else round(symbols * self.sps)
        step, parts = Step(self.symbols, chunk[0, :0]), []
        for first in range(0, max(1, chunk.shape[1]), max(1, size)):
            parts.append(self._take(self.stream.push(chunk[:, first : first + size]), step))
        if last:
            parts.append(self._take(self.stream.finish(), step))
            self._close(self.symbols, step)
        step.items = np.concatenate(parts)
        return step

    def unfinished(self) -> list[DecodedFrame]:
        """Return the frame that is under way, as far as it has come, if there is one."""
        frame = self._open
        return [replace(frame, length=self._length(frame, self.symbols))] if frame else []

    def _block(self, options: dict[str, Any]) -> Block:
        given = self.settings
        check_keywords(BLOCKS[given.block], options)
        options["output"] = "indices" if given.output == "bits" else given.output
        if given.block == "asa_detector":
            if given.output == "bits" and is_differential(given.points, options):
                options.setdefault("labels", [k ^ k >> 1 for k in range(len(given.points))])
            sps: Any = 1 if self._sampler else self.sps
            return asa_detector(given.points, antennas=given.channels, sps=sps, **options)
        options |= given.inputs()
        if given.block == "volterra_dfe":
            if start := options.get("training_start"):
                options["training_start"] = round(start / self._tuner.step)
            return volterra_dfe(given.points, given.training, sps=self.sps, **options)
        options.setdefault("status_interval", _REPORT_SYMBOLS)
        return receiver(given.points, given.training, sps=self.sps, **options)

    def _take(self, items: Array, step: Step) -> Array:
        reports = [m.details for m in self.stream.messages if m.port == "status"]
        for pdu in (m for m in self.stream.messages if self.framed and m.port == "pdus"):
            self._verdicts[self._position(pdu.details["start"])] = pdu
        for report in (report for report in reports if report["locked"]):
            self.taps = report.get("taps", self.taps)
            self._sums += (1, report["snr_db"], report["cfo"])
            step.snrs.append(report["snr_db"])
        for tag in self.stream.tags:
            self._follow(tag, step)
        unmeasured = self._polls and self._open and not self._sums[0]
        if unmeasured and (now := self.stream.status())["locked"]:
            self._sums += (1, now["snr_db"], now["cfo"])
        self.symbols += len(items) // self.width
        verdict = self._open and self._verdicts.get(self._open.start)
        if verdict and verdict.details["last"]:
            self._close(self.symbols, step)
        return items

    def _follow(self, tag: Tag, step: Step) -> None:
        symbol = tag.offset // self.width
        first = self._before + symbol
        if tag.key == "lock":
            step.locks.append((symbol, bool(tag.value)))
        if self.framed and tag.key == "frame_start":
            self._close(symbol, step)
            found = tag.value
            step.locks.append((symbol, found["locked"]))
            self.taps = found["taps"]
            start = self._position(found["start"])
            self._open = DecodedFrame(
                start, first, 0, found["locked"], found["snr_db"], found["cfo"]
            )
        elif not self.framed and tag.key == "lock":
            self._close(symbol, step)
            if tag.value:
                start = self._origin + round(symbol * self.settings.sps)
                self._open = DecodedFrame(start, first, 0, True, None, None)

    def _position(self, sample: int) -> int:
        return self._origin + sample * self._tuner.step

    def _length(self, frame: DecodedFrame, end: int) -> int:
        return self._before + end - frame.first_symbol

    def _close(self, end: int, step: Step) -> None:
        if self._open is None:
            return
        frame = replace(self._open, length=self._length(self._open, end))
        if verdict := self._verdicts.get(frame.start):
            frame = replace(frame, **{k: verdict.details[k] for k in ("locked", "snr_db", "cfo")})
        elif not self.framed and self._sums[0]:
            snr_db, cfo = (self._sums[1:] / self._sums[0]).tolist()
            frame = replace(frame, snr_db=snr_db, cfo=cfo)
        self._sums[:] = 0
        step.frames.append(frame)
        self._verdicts = {
            start: pdu for start, pdu in self._verdicts.items() if start > frame.start
        }
        self._open = None


def needs_whole_band(options: dict[str, Any]) -> bool:
    """Whether a block's arguments reach beyond what the tuner keeps, or speak of its input."""
    wide = (options.get("max_cfo") or 0) > 0.5 or options.get("max_cfo_hz")
    tuned = options.get("carrier") or options.get("carrier_hz") or options.get("sample_rate")
    return bool(wide or tuned or options.get("pulse") is not None)


def is_differential(points: Array, options: dict[str, Any]) -> bool:
    """Then the detector writes phase steps, and their bits are Gray labels, as its LLRs are."""
    turned = (points / points[0]) ** len(points)
    return options.get("pilots") is None and bool(np.allclose(turned, 1, atol=1e-3))
