# SPDX-License-Identifier: GPL-3.0-or-later
"""The functions behind `gr-mlse identify`, `decode`, `analyze` and `ber`.

Each name is loaded on its first use, so that a flowgraph does not pay for them at its start.
They load SciPy, Matplotlib and the other large libraries only when they need them.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.analyze import analyze_channel
    from .analysis.result import ChannelAnalysis, Prediction, Recommendation
    from .decoding.chain import DecodedFrame
    from .decoding.decode import Decoding, decode_capture
    from .decoding.messages import DecodedMessage
    from .decoding.reference import Comparison
    from .files.capture import open_capture
    from .files.samples import Capture
    from .files.training import read_training
    from .files.vectors import read_taps
    from .identification.identify import identify
    from .identification.result import Identification, Signal
    from .sweep.result import BerPoint, BerSweep
    from .sweep.sweep import sweep_ber

__all__ = [
    "BerPoint",
    "BerSweep",
    "Capture",
    "ChannelAnalysis",
    "Comparison",
    "DecodedFrame",
    "DecodedMessage",
    "Decoding",
    "Identification",
    "Prediction",
    "Recommendation",
    "Signal",
    "analyze_channel",
    "decode_capture",
    "identify",
    "open_capture",
    "read_taps",
    "read_training",
    "sweep_ber",
]
#: The modules that define them, the cheapest to load first.
_MODULES = (
    *("files.samples", "files.capture", "files.vectors", "files.training"),
    *("decoding.chain", "decoding.messages", "decoding.decode", "identification.identify"),
    *("analysis.result", "analysis.analyze", "sweep.result", "sweep.sweep"),
)


def __getattr__(name: str) -> Any:
    for module in _MODULES if name in __all__ else ():
        if found := getattr(importlib.import_module(f".{module}", __name__), name, None):
            globals()[name] = found
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
