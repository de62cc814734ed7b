# SPDX-License-Identifier: GPL-3.0-or-later
"""Codes for `code=`, as gr-trellis state machines, and what it takes to send them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _arguments
from .._arguments import Constellation
from .._fsm import Code, code_settings

# Ungerboeck's parity-check polynomials h0, h1 and h2, for the three bits of a point's index.
_PARITY_CHECKS = {4: (0o5, 0o2, 0), 8: (0o11, 0o2, 0o4)}


def tcm_8psk_code(states: int = 4) -> Code:
    """Return Ungerboeck's trellis code for 8PSK with 4 or 8 states. It takes two bits per symbol.

    Its outputs count round the circle, as in `digital.constellation_8psk_natural()`.
    """
    states = _arguments.integer(states, "states")
    if states not in _PARITY_CHECKS:
        raise ValueError(f"states must be 4 or 8, not {states}")
    h0, h1, h2 = _PARITY_CHECKS[states]
    steps = [(state, data) for state in range(states) for data in range(4)]
    return _machine(
        inputs=4,
        outputs=8,
        next_states=[(s ^ (s & 1) * h0 ^ (d & 1) * h1 ^ (d >> 1) * h2) >> 1 for s, d in steps],
        sent=[2 * data + (state & 1) for state, data in steps],
    )


def run_length_code() -> Code:
    """Return Ungerboeck's binary code in which no symbol comes three times in a row.

    Its output is its input, unless that would make a third. `stuff_runs` turns any bits into a
    sequence that passes unchanged.
    """
    # The states follow 0, 1, 00 and 11, and the code starts as if after a single 0.
    return _machine(2, 2, next_states=[2, 1, 0, 3, 1, 1, 0, 0], sent=[0, 1, 0, 1, 1, 1, 0, 0])


def stuff_runs(bits: ArrayLike) -> NDArray[np.uint8]:
    """Return the bits as a sequence of `run_length_code`: the opposite follows each run of two."""
    sent = [0]
    for bit in _arguments.integer_vector(bits, "bits", 0, 1).tolist():
        sent += [bit, 1 - bit] if bit == sent[-1] else [bit]
    return np.array(sent[1:], np.uint8)


def unstuff_runs(symbols: ArrayLike) -> NDArray[np.uint8]:
    """Undo `stuff_runs`. A wrong symbol can add or drop a bit."""
    sent = np.r_[1, 0, _arguments.integer_vector(symbols, "symbols", 0, 1)].astype(np.uint8)
    return sent[2:][sent[1:-1] != sent[:-2]]


def trellis_encode(
    code: Code, data: ArrayLike, constellation: Constellation, *, symbols_per_step: int = 1
) -> NDArray[np.complex64]:
    """Return the points that send these inputs of a `trellis.fsm`, from its state 0.

    It is `trellis.encoder_bb` and `digital.chunks_to_symbols_bc`, for arrays.
    """
    if code is None:
        raise TypeError("code must be a gnuradio.trellis.fsm, not None")
    points = _arguments.points(constellation)
    tables = code_settings(code, symbols_per_step, len(points))
    inputs, next_states = tables["code_inputs"], tables["code_next_state"].tolist()
    state, entries = 0, []
    for value in _arguments.integer_vector(data, "data", 0, inputs - 1).tolist():
        entries.append(state * inputs + value)
        state = next_states[entries[-1]]
    return points[tables["code_symbols"].reshape(len(next_states), -1)[entries].ravel()]


def _machine(inputs: int, outputs: int, next_states: list[int], sent: list[int]) -> Code:
    from gnuradio import trellis

    return trellis.fsm(inputs, len(sent) // inputs, outputs, next_states, sent)
