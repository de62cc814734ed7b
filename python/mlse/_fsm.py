# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns a gr-trellis state machine into the tables that the detectors take."""

from typing import Any

import numpy as np

from . import _arguments

#: A `gnuradio.trellis.fsm`.
Code = Any


def code_settings(code: Code | None, symbols_per_step: int, points: int) -> dict[str, Any]:
    """An output of the machine is a number in base `points`; its highest digit is sent first."""
    step = _arguments.integer(symbols_per_step, "symbols_per_step")
    if code is None:
        if step != 1:
            raise ValueError("symbols_per_step describes a code, so it needs code=")
        return {}
    if not all(hasattr(code, name) for name in ("I", "NS", "OS")):
        raise TypeError(f"code must be a gnuradio.trellis.fsm, not this {type(code).__name__}")
    if not 1 <= step <= 16:
        raise ValueError(f"symbols_per_step must be from 1 to 16, not {step}")
    outputs = [int(output) for output in code.OS()]
    if not all(0 <= output < points**step for output in outputs):
        raise ValueError(
            f"code has {code.O()} outputs, but {step} of the constellation's {points} points can "
            f"stand for only {points**step}; set symbols_per_step or use a larger constellation"
        )
    digits = [output // points**place % points for output in outputs for place in range(step)[::-1]]
    return {
        "code_inputs": int(code.I()),
        "code_next_state": np.array(code.NS(), np.int32),
        "code_symbols": np.array(digits, np.int32),
        "symbols_per_step": step,
    }
