# SPDX-License-Identifier: GPL-3.0-or-later
"""Searches for channels too long for the Viterbi algorithm, and codes to use with any search."""

from .codes import run_length_code, stuff_runs, tcm_8psk_code, trellis_encode, unstuff_runs
from .equalizers import efdfa_equalizer, ep_equalizer, m_algorithm_equalizer, rsse_equalizer

__all__ = [
    "efdfa_equalizer",
    "ep_equalizer",
    "m_algorithm_equalizer",
    "rsse_equalizer",
    "run_length_code",
    "stuff_runs",
    "tcm_8psk_code",
    "trellis_encode",
    "unstuff_runs",
]
