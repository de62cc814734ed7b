# SPDX-License-Identifier: GPL-3.0-or-later
"""Sequence-estimation equalizers for GNU Radio."""

from ._fading import *  # noqa: F403
from ._known_channel import viterbi_equalizer
from ._mlse import version as __version__
from ._receiver import Frame, adaptive_front_end, pdu_receiver, receiver
from ._reduced import *  # noqa: F403
from ._stream import Stream
from ._volterra import *  # noqa: F403
from ._workbench import *  # noqa: F403

__all__ = [
    "Frame",
    "Stream",
    "__version__",
    "adaptive_front_end",
    "pdu_receiver",
    "receiver",
    "viterbi_equalizer",
]
