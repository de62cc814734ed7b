# SPDX-License-Identifier: GPL-3.0-or-later
"""Detection on channels that fade too fast to track."""

from .detector import asa_detector

__all__ = ["asa_detector"]
