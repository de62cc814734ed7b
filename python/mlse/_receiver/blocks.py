# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that learn their channel by Ungerboeck's adaptive receiver."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pmt
from numpy.typing import ArrayLike, NDArray

from .. import _arguments, _mlse, _output
from .._arguments import Constellation
from .._keywords import forwards
from ..layout._segments import Segment
from ..layout._settings import as_layout
from .frame import Frame, Time, clock, frames_of
from .learning import COMMANDS, LearningBlock, SignalOptions, StreamOptions, refuse_beside_layout

if TYPE_CHECKING:
    from typing import Unpack


class _BurstOptions(SignalOptions, total=False):
    layout: Sequence[Segment] | None
    passes: int | None
    detector: str
    memory: int | None
    states: int | None
    partition: ArrayLike | None
    paths: int | None
    future: int | None
    output: str
    differential: bool
    labels: ArrayLike | None
    llr_format: str
    llr_scale: float | None
    llr_limit: float | None


class _TimedBlock(LearningBlock):
    def status(self) -> dict[str, Any]:
        """Return the settings and measurements of the block as it runs in a flowgraph."""
        return {**super().status(), "rx_time": pmt.to_python(self._frame_time())}


@forwards(StreamOptions, to=LearningBlock)
class receiver(_TimedBlock):
    """From raw samples to frames of data, on a channel that it learns and follows.

    It finds the training, learns the channel, the clock and the carrier, and writes each frame's
    payload with a `frame_start` tag. Frames also leave on the port `pdus`, and reports on `status`.
    With no flowgraph, call `frames(samples)`.

    Args:
        layout: A preset of `mlse.layout`, or a list of segments, in place of the constellation and
            the training. A PDU then holds a message's bytes. If its CRC fails, it is on `failed`.
        passes: The most turbo passes of a coded layout. None: until the check holds, or nothing
            improves.
        detector: "auto", "viterbi", "rsse", "efdfa", "m_algorithm" or "adaptive_efdfa".
        memory: Symbols of interference for the detector. None: chosen from the channel.
        states: The most states of the detector's trellis. None: its own default.
        partition, paths, future: As for the known-channel block of the detector's name.
        output: "indices", "points", "equalized" or "llr"; with a layout, also "bytes".
        differential: Write the values that went into Constellation Modulator with differential
            encoding on, as indices or LLRs.
        labels: A value for each point, used in place of its index. None: LLRs follow a
            constellation object's symbol map.
        llr_format: "exact" LLRs, or "fec": scaled and clipped as gr-fec's decoders need.
        llr_scale, llr_limit: LLRs are multiplied by the first and clipped at the second. None: as
            `llr_format` says.
        length_tag: If not empty, each frame is also tagged with its length under this key.
    """

    def __init__(
        self,
        constellation: Constellation = None,
        training_sequence: ArrayLike | None = None,
        *,
        layout: Sequence[Segment] | None = None,
        passes: int | None = None,
        detector: str = "auto",
        memory: int | None = None,
        states: int | None = None,
        partition: ArrayLike | None = None,
        paths: int | None = None,
        future: int | None = None,
        output: str = "indices",
        differential: bool = False,
        labels: ArrayLike | None = None,
        llr_format: str = "exact",
        llr_scale: float | None = None,
        llr_limit: float | None = None,
        length_tag: str = "",
        **options: Unpack[StreamOptions],
    ) -> None:
        differential = _arguments.flag(differential, "differential")
        as_bytes = _arguments.text(output, "output") == "bytes"
        if layout is not None:
            layout = as_layout(layout)
            refuse_beside_layout(labels=labels is not None, differential=differential)
        elif constellation is None:
            raise TypeError("give a constellation and a training_sequence, or a layout")
        elif passes is not None or as_bytes:
            raise ValueError(f"""{"output='bytes'" if as_bytes else "passes"} needs a layout""")
        self._has_layout = layout is not None
        if labels is None and options.get("code") is None:
            labels = _output.point_labels(constellation, "llr" if differential else output)
        settings = {
            **_output.symbol_format(
                "indices" if as_bytes else output, labels, llr_format, llr_scale, llr_limit
            ),
            "bytes": as_bytes,
            "passes": _arguments.optional_count(passes, "passes"),
            "differential": differential,
            "detector": _arguments.text(detector, "detector"),
            "memory": _arguments.optional_count(memory, "memory"),
            **_arguments.trellis_size(states, partition),
            "paths": _arguments.optional_count(paths, "paths"),
            "future": _arguments.optional_count(future, "future"),
            "length_tag": _arguments.text(length_tag, "length_tag"),
        }
        super().__init__("receiver", settings, constellation, training_sequence, layout, **options)

    def frames(
        self,
        samples: ArrayLike,
        starts: ArrayLike | None = None,
        *,
        rx_time: Time | float | None = None,
        rx_rate: float | None = None,
    ) -> list[Frame]:
        """Return the frames in this whole stream, from a fresh state.

        Each of `starts` gives exactly one frame, in the order of the samples. Without them it
        searches, and returns the frames whose training locked. With `rx_time`, the time of the
        first sample, and `rx_rate` in hertz, each frame has its own time.
        """
        time_at = clock(rx_time, rx_rate)
        with self._whole_stream() as stream:
            if self._has_layout:
                stream.set("keep_bits", True)
            items = self._fed(stream, samples, starts).finish()
            return frames_of(stream, time_at, items.dtype)


@forwards(_BurstOptions, to=receiver)
class pdu_receiver(_mlse.PduBlock):
    """`receiver` for bursts that arrive as PDUs of samples, on the port `bursts`.

    If a PDU's metadata has `start`, the training starts near that sample; otherwise it searches.
    Frames leave on `pdus` with the burst's metadata kept, and reports on `status`.
    """

    def __init__(
        self,
        constellation: Constellation = None,
        training_sequence: ArrayLike | None = None,
        **options: Unpack[_BurstOptions],
    ) -> None:
        """Build the block. A bad argument raises ValueError or TypeError, naming it."""
        self._model = receiver(constellation, training_sequence, **options)
        super().__init__("pdu_receiver", self._model, "start", COMMANDS)

    def set_carrier(self, carrier: float) -> None:
        """Retune from the next burst on, in cycles per symbol."""
        self._model.set_carrier(carrier)
        self._set("carrier", float(carrier))

    def set_carrier_hz(self, carrier_hz: float) -> None:
        """Retune from the next burst on, in hertz."""
        self._model.set_carrier_hz(carrier_hz)
        self._set("carrier_hz", float(carrier_hz))

    def equalize(self, samples: ArrayLike, starts: ArrayLike | None = None) -> NDArray[Any]:
        """Return the payloads of one burst, joined."""
        return self._model.equalize(samples, starts)

    def frames(
        self,
        samples: ArrayLike,
        starts: ArrayLike | None = None,
        *,
        rx_time: Time | float | None = None,
        rx_rate: float | None = None,
    ) -> list[Frame]:
        """Return the frames of one burst."""
        return self._model.frames(samples, starts, rx_time=rx_time, rx_rate=rx_rate)

    def delay(self) -> int:
        """Return the longest that a decision waits within a burst, in symbols."""
        return self._model.delay()


@forwards(StreamOptions, to=LearningBlock)
class adaptive_front_end(_TimedBlock):
    """The receiver up to its detector: one sample per symbol, training included.

    Tags of `memory + 1` values give the channel that is left, and any known-channel block
    follows them. Interference beyond that memory is cancelled by tentative decisions.

    Args:
        memory: Symbols of interference to leave for the block that follows. None: chosen from
            the channel.
        form: "whitened" samples with `taps` tags, or "matched" ones with `autocorrelation` tags.
    """

    def __init__(
        self,
        constellation: Constellation,
        training_sequence: ArrayLike | None,
        *,
        memory: int | None = None,
        form: str = "whitened",
        **options: Unpack[StreamOptions],
    ) -> None:
        settings = {
            "detector": "auto",
            "memory": _arguments.optional_count(memory, "memory"),
            "form": _arguments.choice(form, "form", ("whitened", "matched")),
        }
        super().__init__(
            "adaptive_front_end", settings, constellation, training_sequence, **options
        )
