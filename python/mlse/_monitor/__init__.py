# SPDX-License-Identifier: GPL-3.0-or-later
"""A window on a block's reports. Qt is imported only when one is built."""

from .block import monitor

__all__ = ["monitor"]
