# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own function as a detector."""

import inspect
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import _arguments
from .fingerprint import fingerprint
from .trials import Array, Frames, Message, Told

#: What a function may ask for, by the kind of trial.
_OFFERED = {
    "told": ("points", "taps", "sps", "snr_db"),
    "frames": ("points", "training", "starts", "payload_length", "sps", "snr_db"),
    "message": ("layout", "message_bytes", "sps", "snr_db"),
}


@dataclass(frozen=True)
class Function:
    """It takes the samples, and by keyword those of `wanted`. `digest` is None if it has none."""

    trial: str
    wanted: tuple[str, ...]
    digest: str | None
    call: Callable[..., Any] = field(repr=False, compare=False)

    @classmethod
    def of(cls, call: Callable[..., Any], name: str, coded: bool) -> "Function":
        signature = inspect.signature(call)
        asked = list(signature.parameters)[1:]
        learns = {*asked} & {*_OFFERED["frames"]} - {*_OFFERED["told"]}
        trial = "message" if coded else "frames" if learns else "told"
        wanted = tuple(key for key in asked if key in _OFFERED[trial])
        try:
            signature.bind(None, **dict.fromkeys(wanted))
        except TypeError as error:
            raise TypeError(
                f"the detector {name} must take samples, then any of "
                f"{', '.join(_OFFERED[trial])}: {error}"
            ) from None
        return cls(trial, wanted, fingerprint(call), call)

    def can_be_sent(self) -> bool:
        try:
            pickle.loads(pickle.dumps(self.call))
        except Exception:  # An object may refuse in any way that it likes.
            return False
        return True

    def decide(self, trial: Told | Frames | Message, snr_db: float) -> Array | bytes | None:
        samples, known = trial.samples, dict[str, Any](snr_db=snr_db, sps=2)
        if isinstance(trial, Message):
            known.update(layout=trial.layout, message_bytes=len(trial.data))
        elif isinstance(trial, Frames):
            samples = trial.baseband()
            known.update(points=trial.points.copy(), training=trial.training, starts=trial.starts)
            known.update(payload_length=trial.data.shape[1])
        elif len(trial.taps) > 1 or trial.options["code"]:
            raise ValueError(
                "a function is told the taps only of a fixed, uncoded link; on a fading one, let "
                "it take training"
            )
        else:
            known.update(points=trial.points.copy(), taps=trial.taps[0], sps=trial.options["sps"])
        result = self.call(samples.astype(np.complex64), **{k: known[k] for k in self.wanted})
        if isinstance(trial, Message):
            if not isinstance(result, bytes | bytearray | None):
                kind = type(result).__name__
                raise TypeError(f"a detector must return bytes or None, not this {kind}")
            return None if result is None else bytes(result)
        about, count = "a detector's result", trial.data.size
        flat = _arguments.numeric(result, about).ravel()
        if len(flat) < count:
            raise ValueError(f"it returned {len(flat)} indices of points, and {count} are counted")
        return _arguments.integer_vector(flat[:count], about, 0, len(trial.points) - 1)
