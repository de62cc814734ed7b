# SPDX-License-Identifier: GPL-3.0-or-later
"""The signal's description, which the receiver and its front end both take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from .. import _arguments
from .._arguments import Constellation
from .._block import TrainedBlock
from .._fsm import Code, code_settings
from .._stream import Stream


class SignalOptions(TypedDict, total=False):
    sps: float
    payload_length: int | None
    training_offset: int
    rotation: float
    rolloff: float | None
    max_cfo: float | None
    carrier: float
    code: Code | None
    symbols_per_step: int
    tracking: str
    status_interval: int


class StreamOptions(SignalOptions, total=False):
    training_start_tag: str
    gap_tags: Sequence[str]
    input_type: str


class LearningBlock(TrainedBlock):
    """The arguments and methods that the receiver and its front end share.

    Args:
        constellation: A constellation object, or 2 to 256 points at any scale.
        training_sequence: Known symbols on the points' scale. None starts blind.
        sps: Samples per symbol: 1, or any number from 2 to 64.
        payload_length: Data symbols in a frame. None: until the signal ends or training recurs.
        training_offset: How many of them come before the training.
        rotation: Radians that the transmitter adds at each symbol: π/2 for GMSK.
        rolloff: The transmitter's root-raised-cosine roll-off, as a hint. None: it is learned.
        max_cfo: The largest carrier offset, in cycles per symbol. 0: it is already removed.
        carrier: A known centre frequency in cycles per symbol, mixed down first.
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
        max_cfo: float | None = None,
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
            "max_cfo": _arguments.optional_real(max_cfo, "max_cfo"),
            "carrier": _arguments.real(carrier, "carrier"),
            "tracking": _arguments.choice(tracking, "tracking", ("kalman", "lms")),
            "expect_starts": bool(training_start_tag),
            "status_interval": _arguments.count(status_interval, "status_interval"),
        }
        super().__init__(kind, settings, input_type=input_type, tags=tags)
        self._idle: list[Stream] = []

    @contextmanager
    def _whole_stream(self) -> Iterator[Stream]:
        """A finished stream is as good as new, and building one costs more than a short burst."""
        try:
            stream = self._idle.pop()
        except IndexError:
            stream = self.stream()
        yield stream
        stream._take()  # Lets go of its messages.
        self._idle = [stream]
