# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that learn their channel by Ungerboeck's adaptive receiver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _mlse
from ._arguments import Constellation
from ._block import Block
from ._fsm import Code, code_settings
from ._keywords import forwards
from ._stream import Stream

if TYPE_CHECKING:
    from typing import Unpack


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame's payload, and what the receiver measured on it.

    Attributes:
        symbols: The payload, as `output` says.
        start: The sample of the first training symbol's strongest path.
        locked: The training matched, and the signal held to the end.
        snr_db: Es/N0 at the channel's output.
        cfo: The carrier offset in cycles a symbol, not counting `rotation` or `carrier`.
        taps: The pulse response at `sps` samples a symbol, up to a delay and a phase.
        clock_ppm: How much faster than nominal the transmitter's symbol clock runs.
        detector: The detector that decided it.
    """

    symbols: NDArray[Any]
    start: int
    locked: bool
    snr_db: float
    cfo: float
    taps: NDArray[np.complex64]
    clock_ppm: float
    detector: str


class _SignalOptions(TypedDict, total=False):
    sps: float
    payload_length: int | None
    training_offset: int
    rotation: float
    rolloff: float | None
    max_cfo: float
    carrier: float
    code: Code | None
    symbols_per_step: int
    tracking: str
    status_interval: int


class _StreamOptions(_SignalOptions, total=False):
    training_start_tag: str
    gap_tags: Sequence[str]
    input_type: str


class _BurstOptions(_SignalOptions, total=False):
    detector: str
    memory: int | None
    states: int | None
    partition: ArrayLike | None
    paths: int
    future: int | None
    output: str
    labels: ArrayLike | None
    llr_scale: float
    llr_limit: float


class _LearningBlock(Block):
    """The arguments and methods that the receiver and its front end share.

    Args:
        constellation: A constellation object, or 2 to 256 points at any scale.
        training_sequence: Known symbols on the points' scale. None starts blind.
        sps: Samples a symbol: 1, or any number from 2 to 64.
        payload_length: Data symbols in a frame. None: until the signal ends or training recurs.
        training_offset: How many of them come before the training.
        rotation: Radians that the transmitter adds at each symbol: π/2 for GMSK.
        rolloff: The transmitter's root-raised-cosine roll-off, as a hint. None: it is learned.
        max_cfo: The largest carrier offset, in cycles a symbol. 0: it is already removed.
        carrier: A known centre frequency in cycles a symbol, mixed down first.
        code, symbols_per_step: A `trellis.fsm` over each payload, from state 0, and the points
            that each of its outputs stands for.
        tracking: "kalman", or "lms" for Ungerboeck's own recursions.
        training_start_tag: The key of a tag within 8 symbols of each training. Empty: it searches.
        gap_tags: The keys of tags that mean lost samples or a retune.
        status_interval: Symbols between reports on the port `status`.
        input_type: "complex" or "float", for the stream input.
    """

    def __init__(
        self,
        kind: str,
        settings: dict[str, Any],
        constellation: Constellation,
        training_sequence: ArrayLike | None,
        *,
        sps: float = 2,
        payload_length: int | None = None,
        training_offset: int = 0,
        rotation: float = 0.0,
        rolloff: float | None = None,
        max_cfo: float = 0.02,
        carrier: float = 0.0,
        code: Code | None = None,
        symbols_per_step: int = 1,
        tracking: str = "kalman",
        training_start_tag: str = "",
        gap_tags: Sequence[str] = ("rx_time", "rx_freq"),
        status_interval: int = 8192,
        input_type: str = "complex",
    ) -> None:
        points = _arguments.points(constellation)
        training = None
        if training_sequence is not None:
            training = _arguments.complex_vector(training_sequence, "training_sequence")
            if len(training) == 0:
                raise ValueError("training_sequence is empty; give None to start blind")
        if isinstance(gap_tags, str) or not isinstance(gap_tags, Sequence):
            raise TypeError("gap_tags must be a list of tag keys")
        tags = {_arguments.text(key, "each of gap_tags"): "gap" for key in gap_tags}
        tags[_arguments.text(training_start_tag, "training_start_tag")] = "start_tag"
        settings = {
            **settings,
            **code_settings(code, symbols_per_step, len(points)),
            "constellation": points,
            "training_sequence": training,
            "sps": _arguments.real(sps, "sps"),
            "payload_length": _arguments.optional_count(payload_length, "payload_length"),
            "training_offset": _arguments.count(training_offset, "training_offset"),
            "rotation": _arguments.real(rotation, "rotation"),
            "rolloff": _arguments.optional_real(rolloff, "rolloff"),
            "max_cfo": _arguments.real(max_cfo, "max_cfo"),
            "carrier": _arguments.real(carrier, "carrier"),
            "tracking": _arguments.choice(tracking, "tracking", ("kalman", "lms")),
            "expect_starts": bool(training_start_tag),
            "status_interval": _arguments.count(status_interval, "status_interval"),
        }
        super().__init__(kind, settings, input_type=input_type, tags=tags)

    def equalize(self, samples: ArrayLike, starts: ArrayLike | None = None) -> NDArray[Any]:
        """Return what the block would write for this whole stream, from a fresh state.

        `starts` are sample indices, each within 8 symbols of where a training starts. Without
        them it searches.
        """
        return self._fed(samples, starts).finish()

    def _fed(self, samples: ArrayLike, starts: ArrayLike | None) -> Stream:
        stream = self.stream()
        stream.set("expect_starts", starts is not None)
        stream._feed(samples, "start", starts)
        return stream


@forwards(_StreamOptions, to=_LearningBlock)
class receiver(_LearningBlock):
    """From raw samples to frames of data, on a channel that it learns and follows.

    It finds the training, learns the channel, the clock and the carrier, and writes each frame's
    payload with a `frame_start` tag. Frames also leave on the port `pdus`, and reports on `status`.
    With no flowgraph, call `frames(samples)`.

    Args:
        detector: "auto", "viterbi", "rsse", "efdfa", "m_algorithm" or "adaptive_efdfa".
        memory: Symbols of interference for the detector. None: chosen from the channel.
        states: The most states of the detector's trellis. None: its own default.
        partition, paths, future: As for the known-channel block of the detector's name.
        output: "indices", "points", "equalized" or "llr".
        labels: A value for each point, used in place of its index.
        llr_scale, llr_limit: LLRs are multiplied by the first and clipped at the second.
        length_tag: If not empty, each frame is also tagged with its length under this key.
    """

    def __init__(
        self,
        constellation: Constellation,
        training_sequence: ArrayLike | None,
        *,
        detector: str = "auto",
        memory: int | None = None,
        states: int | None = None,
        partition: ArrayLike | None = None,
        paths: int = 8,
        future: int | None = None,
        output: str = "indices",
        labels: ArrayLike | None = None,
        llr_scale: float = 1.0,
        llr_limit: float = 100.0,
        length_tag: str = "",
        **options: Unpack[_StreamOptions],
    ) -> None:
        settings = {
            **_arguments.symbol_format(output, labels, llr_scale, llr_limit),
            "detector": _arguments.text(detector, "detector"),
            "memory": _arguments.optional_count(memory, "memory"),
            **_arguments.trellis_size(states, partition),
            "paths": _arguments.count(paths, "paths"),
            "future": _arguments.optional_count(future, "future"),
            "length_tag": _arguments.text(length_tag, "length_tag"),
        }
        super().__init__("receiver", settings, constellation, training_sequence, **options)

    def frames(self, samples: ArrayLike, starts: ArrayLike | None = None) -> list[Frame]:
        """Return the frames in this whole stream, from a fresh state.

        Each of `starts` gives exactly one frame, in the order of the samples. Without them it
        searches, and returns the frames whose training locked.
        """
        stream = self._fed(samples, starts)
        stream.finish()
        parts: list[list[Any]] = []
        for message in stream.messages:
            if message.port == "pdus":
                if message.details["part"] == 0:
                    parts.append([])
                parts[-1].append(message)
        return [_frame(frame) for frame in parts]


def _frame(parts: list[Any]) -> Frame:
    measured = {
        name: parts[-1].details[name] for name in Frame.__annotations__ if name != "symbols"
    }
    return Frame(np.concatenate([part.payload for part in parts]), **measured)


@forwards(_BurstOptions, to=receiver)
class pdu_receiver(_mlse.PduBlock):
    """`receiver` for bursts that arrive as PDUs of samples, on the port `bursts`.

    If a PDU's metadata has `start`, the training starts near that sample; otherwise it searches.
    Frames leave on `pdus` with the burst's metadata kept, and reports on `status`.
    """

    def __init__(
        self,
        constellation: Constellation,
        training_sequence: ArrayLike | None,
        **options: Unpack[_BurstOptions],
    ) -> None:
        """Build the block. A bad argument raises ValueError or TypeError, naming it."""
        self._model = receiver(constellation, training_sequence, **options)
        super().__init__("pdu_receiver", self._model, "start")

    def equalize(self, samples: ArrayLike, starts: ArrayLike | None = None) -> NDArray[Any]:
        """Return the payloads of one burst, joined."""
        return self._model.equalize(samples, starts)

    def frames(self, samples: ArrayLike, starts: ArrayLike | None = None) -> list[Frame]:
        """Return the frames of one burst."""
        return self._model.frames(samples, starts)

    def delay(self) -> int:
        """Return the longest that a decision waits within a burst, in symbols."""
        return self._model.delay()


@forwards(_StreamOptions, to=_LearningBlock)
class adaptive_front_end(_LearningBlock):
    """The receiver up to its detector: one whitened sample a symbol, training included.

    `taps` tags of `memory + 1` values give the channel that is left, and any known-channel block
    follows them. Interference beyond that memory is cancelled by tentative decisions.

    Args:
        memory: Symbols of interference to leave for the block that follows.
    """

    def __init__(
        self,
        constellation: Constellation,
        training_sequence: ArrayLike | None,
        *,
        memory: int = 2,
        **options: Unpack[_StreamOptions],
    ) -> None:
        settings = {"detector": "auto", "memory": _arguments.count(memory, "memory")}
        super().__init__(
            "adaptive_front_end", settings, constellation, training_sequence, **options
        )
