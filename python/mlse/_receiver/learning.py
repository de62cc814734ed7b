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
from .._training import training_symbols
from ..layout import Layout
from ..layout._settings import layout_settings
from .rates import cycles, rates

#: The keys that the port `cmd` takes. GNU Radio's own blocks send "freq".
COMMANDS = {"carrier": "carrier", "carrier_hz": "carrier_hz", "freq": "carrier_hz"}


class SignalOptions(TypedDict, total=False):
    sps: float | None
    sample_rate: float | None
    symbol_rate: float | None
    payload_length: int | None
    training_offset: int
    rotation: float
    rolloff: float | None
    pulse: ArrayLike | None
    staggered: bool
    max_cfo: float | None
    max_cfo_hz: float | None
    carrier: float
    carrier_hz: float | None
    code: Code | None
    symbols_per_step: int
    tracking: str
    step: float | None
    status_interval: int


class StreamOptions(SignalOptions, total=False):
    antennas: int
    training_start_tag: str
    gap_tags: Sequence[str]
    max_delay: int | None
    input_type: str


def refuse_beside_layout(**given: bool) -> None:
    for name in filter(given.get, given):
        raise ValueError(f"{name} does not go with layout, which describes the frame in its place")


def _plain_frame(
    constellation: Constellation,
    training_sequence: ArrayLike | None,
    code: Code | None,
    step: int,
    settings: dict[str, Any],
) -> dict[str, Any]:
    points, training = _arguments.points(constellation), None
    if training_sequence is not None:
        training = training_symbols(
            training_sequence,
            constellation,
            settings.get("labels") if code is None else None,
            settings.get("differential", False),
        )
        if len(training) == 0:
            raise ValueError("training_sequence is empty; give None to start blind")
    return {
        **code_settings(code, step, len(points)),
        "constellation": points,
        "training_sequence": training,
    }


class LearningBlock(TrainedBlock):
    """The arguments and methods that the receiver and its front end share.

    Args:
        constellation: A constellation object, or 2 to 256 points at any scale.
        training_sequence: Known symbols on the points' scale, or their bits, such as "0110" or
            "0x1ACFFC1D". None starts blind.
        sps: Samples per symbol, from 1 to 4096. None: from the rates, or else 2.
        sample_rate, symbol_rate: In hertz, in place of `sps`; or one of them with it.
        payload_length: Data symbols in a frame. None: until the signal ends or training recurs.
        training_offset: How many of them come before the training.
        rotation: Radians that the transmitter adds at each symbol: π/2 for GMSK.
        rolloff: The transmitter's root-raised-cosine roll-off, as a hint. None: it is learned.
        pulse: The transmitter's pulse at `sps`, such as biphase, as a hint.
        staggered: Offset modulation, such as OQPSK: Q lags I by half a symbol.
        max_cfo, max_cfo_hz: The largest carrier offset, in cycles per symbol or in hertz.
            None: half the symbol rate. 0: it is already removed.
        carrier, carrier_hz: Where the signal is, in cycles per symbol or in hertz.
        code, symbols_per_step: A `trellis.fsm` over each payload, from state 0, and the points
            that each of its outputs stands for.
        tracking: "kalman", or "lms" for Ungerboeck's own recursions.
        antennas: The number of inputs, up to 8, which must share one clock and one oscillator.
            Arrays then have the shape `(antennas, samples)`.
        step: The LMS steps, as a multiple of the usual ones. None: they follow the channel.
        training_start_tag: The key of a tag within 8 symbols of each training. Empty: it searches.
        gap_tags: The keys of tags that mean lost samples or a retune.
        max_delay: The longest that output may wait after its samples came, in symbols.
        status_interval: Symbols between reports on the port `status`.
        input_type: "complex" or "float", for the stream input.
    """

    def __init__(
        self,
        kind: str,
        settings: dict[str, Any],
        constellation: Constellation,
        training_sequence: ArrayLike | None,
        layout: Layout | None = None,
        *,
        sps: float | None = None,
        sample_rate: float | None = None,
        symbol_rate: float | None = None,
        payload_length: int | None = None,
        training_offset: int = 0,
        rotation: float = 0.0,
        rolloff: float | None = None,
        pulse: ArrayLike | None = None,
        staggered: bool = False,
        max_cfo: float | None = None,
        max_cfo_hz: float | None = None,
        carrier: float = 0.0,
        carrier_hz: float | None = None,
        code: Code | None = None,
        symbols_per_step: int = 1,
        tracking: str = "kalman",
        antennas: int = 1,
        step: float | None = None,
        training_start_tag: str = "",
        gap_tags: Sequence[str] = ("rx_time", "rx_freq"),
        max_delay: int | None = None,
        status_interval: int = 8192,
        input_type: str = "complex",
    ) -> None:
        if layout is None:
            frame = _plain_frame(constellation, training_sequence, code, symbols_per_step, settings)
        else:
            refuse_beside_layout(
                constellation=constellation is not None,
                training_sequence=training_sequence is not None,
                payload_length=payload_length is not None,
                training_offset=training_offset != 0,
                code=code is not None or symbols_per_step != 1,
            )
            frame = {**layout_settings(layout), "usual_cfo": layout.usual_cfo}
            rotation = rotation or layout.rotation
        sps, symbol_rate = rates(
            sps, sample_rate, symbol_rate, layout.symbol_rate if layout else None
        )
        tags = _arguments.gap_settings(gap_tags)
        tags[_arguments.text(training_start_tag, "training_start_tag")] = "start_tag"
        settings = {
            **settings,
            **frame,
            "sps": sps,
            "symbol_rate": symbol_rate,
            "antennas": _arguments.count(antennas, "antennas"),
            "payload_length": _arguments.optional_count(payload_length, "payload_length"),
            "training_offset": _arguments.count(training_offset, "training_offset"),
            "rotation": _arguments.real(rotation, "rotation"),
            "rolloff": _arguments.optional_real(rolloff, "rolloff"),
            "pulse": None if pulse is None else _arguments.real_vector(pulse, "pulse"),
            "staggered": _arguments.flag(staggered, "staggered"),
            "max_cfo": cycles("max_cfo", max_cfo, max_cfo_hz, sps, symbol_rate, signed=False),
            "carrier": cycles("carrier", carrier, carrier_hz, sps, symbol_rate, signed=True),
            "tracking": _arguments.choice(tracking, "tracking", ("kalman", "lms")),
            "step": _arguments.optional_real(step, "step"),
            "expect_starts": bool(training_start_tag),
            "max_delay": _arguments.optional_count(max_delay, "max_delay"),
            "status_interval": _arguments.count(status_interval, "status_interval"),
        }
        if layout and layout.audio_carrier and symbol_rate and not carrier and carrier_hz is None:
            audio = layout.audio_carrier / symbol_rate
            if input_type == "float" or audio + 0.5 <= sps / 2:
                settings["carrier" if input_type == "float" else "other_carrier"] = audio
        super().__init__(kind, settings, input_type=input_type, tags=tags, commands=COMMANDS)
        self._idle: list[Stream] = []

    def set_carrier(self, carrier: float) -> None:
        """Retune, in cycles per symbol. A lock holds if its signal is still within `max_cfo`."""
        self._set("carrier", _arguments.real(carrier, "carrier"))

    def set_carrier_hz(self, carrier_hz: float) -> None:
        """Retune, in hertz."""
        self._set("carrier_hz", _arguments.real(carrier_hz, "carrier_hz"))

    @contextmanager
    def _whole_stream(self) -> Iterator[Stream]:
        """A finished stream is as good as new, and building one costs more than a short burst."""
        try:
            stream = self._idle.pop()
            stream.set("carrier", self._status()["carrier"])
        except IndexError:
            stream = self.stream()
        yield stream
        stream._take()  # Lets go of its messages.
        self._idle = [stream]
