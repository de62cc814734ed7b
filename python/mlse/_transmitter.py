# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter of a layout."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _arguments, _mlse
from ._receiver.rates import cycles, rates
from .layout._segments import Segment
from .layout._settings import as_layout, choice_value, layout_settings

Choices = Mapping[str, str | int | None]


class transmitter(_mlse.BurstSource):
    """From messages to samples, by a layout.

    Each PDU on the port `pdus` becomes a burst, with the tags `tx_sob`, `tx_eob` and its length.
    No sample reaches a magnitude of 1. With no flowgraph, call `modulate(messages)`.

    Args:
        layout: A preset of `mlse.layout`, or a list of segments.
        sps: Samples per symbol: 1, or any number from 1 + rolloff. None: from the rates, or else 2.
        sample_rate, symbol_rate: In hertz, in place of `sps`; or one of them with it.
        rolloff: Of the root-raised-cosine pulse. None: the layout's, or else 0.35.
        carrier, carrier_hz: Where to put the signal, in cycles per symbol or in hertz. Real output
            is at the layout's audio carrier unless one is given.
        choices: The branch for a Choice, or the value for a header field, by its name.
        gap: Symbols of silence at the end of each burst of the block.
        length_tag: The key of the tag that holds a burst's length. Empty: none.
        output_type: "complex" or "float".
    """

    def __init__(
        self,
        layout: Sequence[Segment],
        *,
        sps: float | None = None,
        sample_rate: float | None = None,
        symbol_rate: float | None = None,
        rolloff: float | None = None,
        carrier: float = 0.0,
        carrier_hz: float | None = None,
        choices: Choices | None = None,
        gap: int = 0,
        length_tag: str = "packet_len",
        output_type: str = "complex",
    ) -> None:
        """Build the block. A bad argument raises ValueError or TypeError, naming it."""
        layout = as_layout(layout)
        settings = layout_settings(layout)
        self._real = _arguments.choice(output_type, "output_type", ("complex", "float")) == "float"
        sps, symbol_rate = rates(sps, sample_rate, symbol_rate, layout.symbol_rate)
        rolloff = _arguments.real(
            (layout.rolloff or 0.35) if rolloff is None else rolloff, "rolloff"
        )
        centre = cycles("carrier", carrier, carrier_hz, sps, symbol_rate, signed=True) or 0.0
        if self._real and not centre and layout.audio_carrier and symbol_rate:
            centre = layout.audio_carrier / symbol_rate
        if self._real and abs(centre) < (1 + rolloff) / 2:
            raise ValueError(
                "real output needs a carrier of at least (1 + rolloff) / 2 cycles per symbol"
            )
        settings.update({f"choose {name}": value for name, value in _choices(choices).items()})
        settings.update(sps=sps, rolloff=rolloff, carrier=centre)
        gap = int(_arguments.within(_arguments.count(gap, "gap"), "gap", 0, (2**27 - 1) // sps))
        super().__init__(
            "transmitter", settings, self._real, gap, _arguments.text(length_tag, "length_tag")
        )

    def modulate(self, messages: Iterable[Any], gap: int = 0) -> NDArray[Any]:
        """Return the samples of these messages, from a fresh state, with `gap` symbols after each.

        A message is bytes, or a pair of bytes and the `choices` for that frame alone.
        """
        gap, engine = _arguments.count(gap, "gap"), self._fresh()
        if isinstance(messages, str | bytes | bytearray | memoryview):
            messages = [messages]
        pieces = []
        for message in messages:
            pieces += [engine.send(*_frame(message)), engine.pause(gap)]
        samples = np.concatenate([*pieces, engine.end_burst()])
        return samples.real.copy() if self._real else samples

    def symbols(self, message: Any) -> NDArray[np.complex64]:
        """Return the symbols of one message's frame, from a fresh state."""
        return self._fresh().symbols(*_frame(message))


def _choices(given: object) -> dict[str, str | int]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"choices must be a dictionary, not this {type(given).__name__}")
    return {
        _arguments.text(name, "each key of choices"): choice_value(
            "none" if value is None else value, f"choices[{name!r}]"
        )
        for name, value in (given or {}).items()
    }


def _frame(message: Any) -> tuple[NDArray[np.uint8], dict[str, str | int]]:
    choices = None
    if isinstance(message, tuple) and len(message) == 2 and isinstance(message[1], Mapping):
        message, choices = message
    if isinstance(message, bytes | bytearray | memoryview):
        return np.frombuffer(bytes(message), np.uint8), _choices(choices)
    if isinstance(message, str) or not hasattr(message, "__len__"):
        raise TypeError(f"each of messages must be bytes, not this {type(message).__name__}")
    return _arguments.integer_vector(message, "a message", 0, 255).astype(np.uint8), _choices(
        choices
    )
