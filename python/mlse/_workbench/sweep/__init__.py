# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures bit error rates over detectors, channels and Es/N0."""
