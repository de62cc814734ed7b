# SPDX-License-Identifier: GPL-3.0-or-later
"""The Volterra decision-feedback equalizer, and the telephone line that it was made for."""

from .equalizer import volterra_dfe
from .telephone import apply_telephone_channel, telephone_channel
from .terms import volterra_terms
from .weights import VolterraWeights

__all__ = [
    "VolterraWeights",
    "apply_telephone_channel",
    "telephone_channel",
    "volterra_dfe",
    "volterra_terms",
]
