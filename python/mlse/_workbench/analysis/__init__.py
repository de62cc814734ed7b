# SPDX-License-Identifier: GPL-3.0-or-later
"""Predicts how each equalizer fares on a channel."""
