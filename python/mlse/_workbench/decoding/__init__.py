# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a block over a capture, piece by piece."""
