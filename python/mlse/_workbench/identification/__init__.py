# SPDX-License-Identifier: GPL-3.0-or-later
"""Says what an unknown capture holds.

Spectra and their lines only propose what a signal may be. The receiver is the judge.
"""
