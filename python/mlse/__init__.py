# SPDX-License-Identifier: GPL-3.0-or-later
"""Sequence-estimation equalizers for GNU Radio.

Start with `receiver`, which takes raw samples, a constellation and a training sequence. Every block
also runs on NumPy arrays, by `equalize(samples)`. Frequencies are in cycles per symbol.
"""

import typing as _typing

from . import _workbench, layout
from ._fading import asa_detector
from ._known_channel import viterbi_equalizer
from ._mlse import version as __version__
from ._monitor import monitor
from ._receiver import Frame, adaptive_front_end, pdu_receiver, receiver
from ._reduced import (
    efdfa_equalizer,
    ep_equalizer,
    m_algorithm_equalizer,
    rsse_equalizer,
    run_length_code,
    stuff_runs,
    tcm_8psk_code,
    trellis_encode,
    unstuff_runs,
)
from ._stream import Message, Stream, Tag
from ._transmitter import transmitter
from ._volterra import (
    VolterraWeights,
    apply_telephone_channel,
    telephone_channel,
    volterra_dfe,
    volterra_terms,
)
from ._watterson import apply_watterson_channel, watterson_channel

if _typing.TYPE_CHECKING:
    from ._workbench import (
        BerPoint,
        BerSweep,
        Capture,
        ChannelAnalysis,
        Comparison,
        DecodedFrame,
        DecodedMessage,
        Decoding,
        Identification,
        Prediction,
        Recommendation,
        Signal,
        analyze_channel,
        decode_capture,
        identify,
        open_capture,
        read_taps,
        read_training,
        sweep_ber,
    )
else:

    def __getattr__(name):
        """The workbench loads on its first use."""
        if name in _workbench.__all__:
            return getattr(_workbench, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})


__all__ = [
    "BerPoint",
    "BerSweep",
    "Capture",
    "ChannelAnalysis",
    "Comparison",
    "DecodedFrame",
    "DecodedMessage",
    "Decoding",
    "Frame",
    "Identification",
    "Message",
    "Prediction",
    "Recommendation",
    "Signal",
    "Stream",
    "Tag",
    "VolterraWeights",
    "__version__",
    "adaptive_front_end",
    "analyze_channel",
    "apply_telephone_channel",
    "apply_watterson_channel",
    "asa_detector",
    "decode_capture",
    "efdfa_equalizer",
    "ep_equalizer",
    "identify",
    "layout",
    "m_algorithm_equalizer",
    "monitor",
    "open_capture",
    "pdu_receiver",
    "read_taps",
    "read_training",
    "receiver",
    "rsse_equalizer",
    "run_length_code",
    "stuff_runs",
    "sweep_ber",
    "tcm_8psk_code",
    "telephone_channel",
    "transmitter",
    "trellis_encode",
    "unstuff_runs",
    "viterbi_equalizer",
    "volterra_dfe",
    "volterra_terms",
    "watterson_channel",
]
