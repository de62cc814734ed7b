# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop that takes chunks to the messages of a layout's frames."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._keywords import check_keywords
from ..._receiver import receiver
from ..._stream import Message
from ..._transmitter import transmitter
from ..files.annotations import AnnotationWriter
from ..framing import Framing
from .assembly import Arrivals, Transfers
from .chain import Settings, needs_whole_band
from .monitor import Monitor
from .tuner import Array

#: Up to here the receiver decimates by itself.
_MOST_SPS = 4096
#: A long message with a larger share of wrong bits has had a dropout: a 2 s one in 30 s gives 0.03.
_DAMAGED = 0.01


@dataclass(frozen=True)
class DecodedMessage:
    """A frame of a layout.

    Attributes:
        start: The capture's sample at which it starts.
        length: The bytes of its message, even if they were not written.
        cfo: The carrier offset left after the shift and the carrier, in cycles per symbol.
        valid: Whether its CRC holds. None if it has none.
        error_estimate: The expected share of wrong bits in it.
        choices: Its mode: the branch that each Choice took, and each header field.
    """

    start: int
    length: int
    locked: bool
    snr_db: float
    cfo: float
    valid: bool | None
    error_estimate: float
    choices: dict[str, str | int]


class MessageChain:
    """One stream through the tuner and a layout's receiver."""

    def __init__(self, settings: Settings) -> None:
        self._swap_iq, options = settings.swap_iq, dict(settings.options)
        check_keywords(receiver, options)
        # The receiver finds a signal at its layout's audio carrier only if it gets the whole band.
        at_audio = settings.layout and settings.layout.audio_carrier and not settings.shift
        keeps_rate = (at_audio or needs_whole_band(options)) and settings.sps <= _MOST_SPS
        self.tuner = settings.tuner(bool(keeps_rate))
        options |= settings.inputs()
        sps = settings.sps / self.tuner.step
        self.stream = receiver(layout=settings.layout, sps=sps, output="bytes", **options).stream()

    def push(self, chunk: Array, last: bool = False) -> tuple[bytes, list[Message], list[bool]]:
        """Return the bytes that streamed out, the PDUs, and the changes of lock."""
        chunk = self.tuner.push(chunk, last)
        found = self._reported(self.stream.push(chunk.conj() if self._swap_iq else chunk))
        if not last:
            return found
        items, pdus, locks = self._reported(self.stream.finish())
        return found[0] + items, found[1] + pdus, found[2] + locks

    def _reported(self, items: Array) -> tuple[bytes, list[Message], list[bool]]:
        tags = (tag for tag in self.stream.tags if tag.key in ("lock", "frame_start"))
        return (
            items.tobytes(),
            [message for message in self.stream.messages if message.port in ("pdus", "failed")],
            [bool(tag.value if tag.key == "lock" else tag.value["locked"]) for tag in tags],
        )


class MessageRun:
    """Building it checks the settings; give it `write` and `report` after. It counts bytes.

    From a `live` capture, a message that streams is written while it lasts and is in lock.
    """

    def __init__(
        self, settings: Settings, keep_unlocked: bool, transfer: int | None, live: bool, draws: bool
    ) -> None:
        assert settings.layout is not None
        self.monitor, self._chain = Monitor(draws), MessageChain(settings)
        self.write: Callable[[Array], object] = lambda items: None
        self.report: Callable[[DecodedMessage], Any] = lambda frame: None
        self.frames = self.locked_frames = self.written = self.unlocked = self.omitted = 0
        self.best_snr_db, self.wrong_bits = -np.inf, 0.0
        self._settings, self._keep, self._live, self._origin = settings, keep_unlocked, live, 0
        self._framing = framing = Framing.of(settings.layout)
        sorts = framing.marks_end and not keep_unlocked
        if transfer is not None and not sorts:
            raise ValueError("--transfer needs a layout such as packet, and no --keep-unlocked")
        self.assembly = (
            Transfers(framing, self._write, transfer) if sorts else Arrivals(framing, self._write)
        )
        # What has streamed out ahead of its PDU, and how much of that is written.
        self._ahead, self._early, self._in_lock = bytearray(), 0, False
        self._length = self._sent = 0  # Of the present frame.
        self._damaged = self._cut_short = 0
        self.annotations: AnnotationWriter | None = None
        self.label, self._draws = "frame", draws
        #: Of the latest frame in lock.
        self.taps: Array = np.zeros(0, np.complex64)

    @property
    def locked(self) -> int:
        return self.written - self.unlocked

    def push(self, chunk: Array) -> None:
        self.monitor.hear(chunk)
        self._advance(chunk, last=False)

    def end_stream(self) -> None:
        """Take what is held back. A chunk pushed after this starts from a fresh state."""
        kind = np.complex64 if self._settings.is_complex else np.float32
        self._advance(np.zeros((self._settings.channels, 0), kind), last=True)
        self._chain, self._origin = MessageChain(self._settings), self.monitor.samples

    def finish(self) -> None:
        """Write what waits for its turn, or for the end of a message that was interrupted."""
        self._write_ahead()
        self.assembly.finish()
        if self._cut_short:
            self.assembly.faults.append(
                f"messages that stop before their end word: {self._cut_short}"
            )
        if self._damaged:
            self.assembly.faults.append(
                f"messages with over {_DAMAGED:.0%} of bits likely to be wrong: {self._damaged}"
            )

    def _advance(self, chunk: Array, last: bool) -> None:
        items, pdus, locks = self._chain.push(chunk, last)
        if self._framing.streams and not self._framing.counter:
            self._ahead += items
            self._in_lock = locks[-1] if locks else self._in_lock
        for pdu in pdus:
            self._take(pdu)
        if self._live:
            self._write_ahead()

    def _write_ahead(self) -> None:
        if self._in_lock or self._keep:
            self._write(bytes(self._ahead[self._early :]))
            self._early = len(self._ahead)

    def _write(self, data: bytes) -> None:
        self.written += len(data)
        self.write(np.frombuffer(data, np.uint8))

    def _take(self, pdu: Message) -> None:
        """A long message comes in parts, and the last has the verdict."""
        assert pdu.payload is not None
        data, details = pdu.payload.tobytes(), pdu.details
        wanted, choices = details["locked"] or self._keep, details.get("choices", {})
        if wanted:
            self.assembly.add(data[self._early :], {} if details["part"] else choices)
        elif len(data) > self._early or not data:
            self.assembly.lose(choices)
        self._length += len(data)
        self._sent += len(data) if wanted else self._early
        del self._ahead[: len(data)]
        self._early = 0
        if details["last"]:
            # A broadcast that was joined has no end either.
            self._cut_short += bool(wanted and details.get("cut_short") and not details["joined"])
            start = self._origin + details["start"] * self._chain.tuner.step
            measured = ("locked", "snr_db", "cfo", "valid", "error_estimate")
            known = {key: details[key] for key in measured}
            self.taps = details["taps"] if details["locked"] else self.taps
            self._finished(DecodedMessage(start, self._length, **known, choices=choices))

    def _finished(self, frame: DecodedMessage) -> None:
        self.frames += 1
        self.locked_frames += frame.locked
        self.best_snr_db = max(self.best_snr_db, frame.snr_db)
        self.omitted += frame.length - self._sent
        if frame.locked:
            self.wrong_bits += 8 * frame.length * frame.error_estimate
            self._damaged += self._framing.streams and frame.error_estimate > _DAMAGED
        else:
            self.unlocked += self._sent
        self._length = self._sent = 0
        if self.annotations or self._draws:
            self._mark(frame)
        self.report(frame)

    def _mark(self, frame: DecodedMessage) -> None:
        first = max(0, frame.start)
        end = min(first + round(self._symbols_in(frame) * self._settings.sps), self.monitor.samples)
        if frame.locked:
            self.monitor.note_lock(first, end)
        self.monitor.note_snr(end, frame.snr_db, frame.error_estimate)
        if self.annotations:
            measured: dict[str, Any] = {
                "locked": frame.locked,
                "snr_db": frame.snr_db,
                "cfo": frame.cfo,
            }
            self.annotations.add(first, max(1, end - first), **measured)

    def _symbols_in(self, frame: DecodedMessage) -> int:
        """A frame is as long as the one that a transmitter makes of such a message."""
        assert self._settings.layout is not None
        sender = transmitter(self._settings.layout)
        mode = {key: value for key, value in frame.choices.items() if key != "length"}
        for choices in (mode, {}):  # A frame that failed may have a header that none would send.
            with contextlib.suppress(ValueError):
                return len(sender.symbols((bytes(frame.length), choices)))
        return 1
