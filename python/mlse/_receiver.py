# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that learn their channel by Ungerboeck's adaptive receiver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _mlse
from ._arguments import Constellation
from ._block import Block
from ._fsm import Code, code_settings
from ._stream import Stream


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame's payload, and what the receiver measured on it."""

    #: The payload, as `output` says.
    symbols: NDArray[Any]
    #: The sample of the first training symbol's strongest path.
    start: int
    #: The training matched, and the signal held to the end.
    locked: bool
    #: Es/N0 at the channel's output.
    snr_db: float
    #: The carrier offset in cycles a symbol, not counting `rotation` or `carrier`.
    cfo: float
    #: The pulse response at `sps` samples a symbol, up to a delay and a phase.
    taps: NDArray[np.complex64]
    #: How much faster than nominal the transmitter's symbol clock runs.
    clock_ppm: float
    #: The detector that decided it.
    detector: str


class _LearningBlock(Block):
    """The arguments and methods that the receiver and its front end share."""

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


class receiver(_LearningBlock):
    """From raw samples to frames of data, on a channel that it learns and follows.

    It finds `training_sequence` (symbols on the points' scale; None starts blind), learns the
    channel, the clock and the carrier, and writes each frame's payload with a `frame_start` tag.
    Frames also leave on the port `pdus`, and reports on `status`. docs/receiver.md has every
    keyword.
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
        **options: Any,
    ) -> None:
        if partition is not None:
            partition = _arguments.integer_vector(partition, "partition", 0, 256)
        settings = {
            **_arguments.symbol_format(output, labels, llr_scale, llr_limit),
            "detector": _arguments.text(detector, "detector"),
            "memory": _arguments.optional_count(memory, "memory"),
            "states": _arguments.optional_count(states, "states"),
            "partition": partition,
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


class pdu_receiver(_mlse.PduBlock):
    """`receiver` for bursts that arrive as PDUs of samples, on the port `bursts`.

    It takes the same arguments. If a PDU's metadata has `start`, the training starts near that
    sample; otherwise it searches. Frames leave on `pdus` with the burst's metadata kept.
    """

    def __init__(
        self, constellation: Constellation, training_sequence: ArrayLike | None, **options: Any
    ) -> None:
        self._model = receiver(constellation, training_sequence, **options)
        super().__init__("pdu_receiver", self._model, "start")

    def equalize(self, samples: ArrayLike, starts: ArrayLike | None = None) -> NDArray[Any]:
        """Return the payloads of one burst, joined."""
        return self._model.equalize(samples, starts)

    def frames(self, samples: ArrayLike, starts: ArrayLike | None = None) -> list[Frame]:
        """Return the frames of one burst."""
        return self._model.frames(samples, starts)


class adaptive_front_end(_LearningBlock):
    """The receiver up to its detector: one whitened sample a symbol, training included.

    `taps` tags of `memory + 1` values give the channel that is left, and any known-channel block
    follows them. Interference beyond that memory is cancelled by tentative decisions.
    """

    def __init__(
        self,
        constellation: Constellation,
        training_sequence: ArrayLike | None,
        *,
        memory: int = 2,
        **options: Any,
    ) -> None:
        settings = {"detector": "auto", "memory": _arguments.count(memory, "memory")}
        super().__init__(
            "adaptive_front_end", settings, constellation, training_sequence, **options
        )
