# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads captures, taps and training sequences, and writes results safely."""
