# SPDX-License-Identifier: GPL-3.0-or-later
"""The functions behind `gr-mlse decode`, `analyze` and `ber`.

They load SciPy, Matplotlib and the other large libraries only when they need them.
"""

from .analysis.analyze import analyze_channel
from .analysis.result import ChannelAnalysis, Prediction, Recommendation
from .decoding.chain import DecodedFrame
from .decoding.decode import Decoding, decode_capture
from .decoding.messages import DecodedMessage
from .files.capture import open_capture
from .files.samples import Capture
from .files.training import read_training
from .files.vectors import read_taps
from .sweep.result import BerPoint, BerSweep
from .sweep.sweep import sweep_ber

__all__ = [
    "BerPoint",
    "BerSweep",
    "Capture",
    "ChannelAnalysis",
    "DecodedFrame",
    "DecodedMessage",
    "Decoding",
    "Prediction",
    "Recommendation",
    "analyze_channel",
    "decode_capture",
    "open_capture",
    "read_taps",
    "read_training",
    "sweep_ber",
]
