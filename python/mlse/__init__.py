# SPDX-License-Identifier: GPL-3.0-or-later
"""Sequence-estimation equalizers for GNU Radio."""

from ._mlse import version as __version__
from ._stream import Stream

__all__ = ["Stream", "__version__"]
