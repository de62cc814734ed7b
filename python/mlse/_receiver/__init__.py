# SPDX-License-Identifier: GPL-3.0-or-later
"""Reception on a channel that is learned from training, or blind."""

from .blocks import adaptive_front_end, pdu_receiver, receiver
from .frame import Frame

__all__ = ["Frame", "adaptive_front_end", "pdu_receiver", "receiver"]
