# SPDX-License-Identifier: GPL-3.0-or-later
"""Speed and memory beside a peer, measured in the same run.

Each module named `suite_<name>` here has a function `measure(effort)` that yields `Row`s.
"""
