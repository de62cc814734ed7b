# SPDX-License-Identifier: GPL-3.0-or-later
"""A matched filter and a symbol clock, which bring any rate to one sample per symbol."""

import math

import numpy as np

from ..._simulate import root_raised_cosine
from .tuner import Array

_SPAN, _PHASES = 6, 64
#: Symbols between corrections of the clock, and those that give its first setting.
_RUN, _FIRST_RUN = 256, 2048
_PHASE_GAIN, _RATE_GAIN = 0.25, 0.02


class SymbolSampler:
    """Follows the tone at the symbol rate in the filtered signal's power (Oerder and Meyr, 1988).

    That tone does not depend on the carrier's phase, so fading does not disturb it.
    """

    def __init__(self, sps: float, rolloff: float) -> None:
        if sps < 2:
            raise ValueError(f"asa_detector needs an sps of 1, or of 2 or more, not {sps:g}")
        if not 0 < rolloff <= 1:
            raise ValueError(f"rolloff must be above 0 and at most 1, not {rolloff:g}")
        self._sps, self._reach = sps, math.ceil(_SPAN * sps)
        offsets = np.arange(-self._reach, self._reach + 1) - np.arange(_PHASES)[:, None] / _PHASES
        self._bank = (root_raised_cosine(offsets / sps, rolloff) / sps).astype(np.complex64)
        self._held: Array | None = None
        self._time = float(self._reach + math.ceil(sps))  # Of the next symbol, in held samples.
        self._spacing, self._level = sps, 0.0

    def push(self, chunk: Array, last: bool = False) -> Array:
        """Return one sample per symbol, with a row for each antenna."""
        lead = np.zeros((len(chunk), int(self._time)), np.complex64)
        held = np.hstack([lead if self._held is None else self._held, chunk])
        end = held.shape[1] - (0 if last else self._reach + 2 * self._sps)
        if last:
            held = np.pad(held, ((0, 0), (0, self._reach + 3 * math.ceil(self._sps))))
        symbols = [lead[:, :0]]
        while (left := int((end - self._time) / self._spacing + last / 2)) > 0:
            wanted = _RUN if self._level else _FIRST_RUN
            if left < wanted and not last:
                break
            self._correct(held, min(wanted, left))
            symbols.append(self._at(held, np.arange(min(_RUN, left))))
            self._time += min(_RUN, left) * self._spacing
        used = max(0, int(self._time - self._sps) - self._reach - 1)
        self._held, self._time = held[:, used:], self._time - used
        return np.hstack(symbols)

    def _at(self, held: Array, symbols: Array) -> Array:
        ticks = np.rint((self._time + symbols * self._spacing) * _PHASES).astype(int)
        sample, phase = np.divmod(ticks, _PHASES)
        windows = np.lib.stride_tricks.sliding_window_view(held, self._bank.shape[1], axis=1)
        return np.einsum("ask,sk->as", windows[:, sample - self._reach], self._bank[phase])

    def _correct(self, held: Array, count: int) -> None:
        thirds = np.arange(3 * count) / 3
        power = np.nan_to_num(np.abs(self._at(held, thirds)).astype(float) ** 2, posinf=0).sum(
            axis=0
        )
        power = np.minimum(power, 100 * np.median(power))  # A spike must not move the clock.
        tone = np.mean(power * np.exp(2j * np.pi * thirds))
        if abs(tone) >= 4 * self._level:  # The signal begins.
            self._time += self._sps * np.angle(tone) / (2 * np.pi)
            self._spacing, self._level = self._sps, abs(tone)
            return
        self._level += (abs(tone) - self._level) / 16
        error = self._sps * np.clip(tone.imag / self._level, -1, 1) / (2 * np.pi)
        self._time += _PHASE_GAIN * error
        spacing = self._spacing + _RATE_GAIN * error / _RUN
        self._spacing = float(np.clip(spacing, 0.9995 * self._sps, 1.0005 * self._sps))
