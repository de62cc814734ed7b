# SPDX-License-Identifier: GPL-3.0-or-later
"""What users run, beside the fastest peers. This is the table of docs/speed.md."""

from collections.abc import Iterator

from .rows import Row
from .timing import Effort
from .workloads_growth import growth
from .workloads_pipe import pipe
from .workloads_receiver import blind_stream, bursts, idle_air, packets
from .workloads_trellis import code, known_channel


def measure(effort: Effort) -> Iterator[Row]:
    for rows in (bursts, idle_air, blind_stream, packets, pipe, code, known_channel, growth):
        yield from rows(effort)
