# SPDX-License-Identifier: GPL-3.0-or-later
"""The work of `gr-mlse demo`: its flowgraph and its picture."""
