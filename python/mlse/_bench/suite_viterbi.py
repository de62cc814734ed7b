# SPDX-License-Identifier: GPL-3.0-or-later
"""`viterbi_equalizer` beside gr-trellis."""

from collections.abc import Iterator
from functools import partial

from .._known_channel import viterbi_equalizer
from .._simulate.raphaeli import Link
from . import peers
from .links import named_link, random_link, states
from .rows import Row, Work, compare
from .timing import Effort, cpu_seconds

_TRELLISES = [("BPSK", 4), ("QPSK", 2), ("QPSK", 3), ("QPSK", 4), ("8PSK", 2), ("16QAM", 2)]
_SYMBOLS, _SNR_DB = 1 << 18, 15


def measure(effort: Effort) -> Iterator[Row]:
    for name, memory in _TRELLISES:
        link = random_link(name, memory)
        yield from _rows(f"{name}, {states(link)} states", link, effort, max_delay=256)
    for letter in "BC":
        link = named_link("QPSK", f"proakis-{letter.lower()}")
        yield from _rows(f"QPSK, Proakis {letter}", link, effort)
    brief = Effort((effort.runs + 2) // 3, effort.seconds)  # The peer takes seconds to set up.
    yield from _rows("QPSK, 4096 states", random_link("QPSK", 6), brief)


def _rows(job: str, link: Link, effort: Effort, max_delay: int | None = None) -> Iterator[Row]:
    """A row at the defaults, and another if there is a `max_delay`."""
    _, samples = link.random(0, _SYMBOLS, _SNR_DB)
    make = partial(viterbi_equalizer, link.points, link.taps)
    peer, branches = peers.viterbi(link, samples, effort), states(link) * len(link.points)
    work = Work("int16" if make().status()["metric_bits"] == 16 else "int32", branches)
    row = compare(job, make, samples, effort, peer, work=work)
    if states(link) > 1024:
        row.notes["setup_ms"] = 1e3 * cpu_seconds(make)
        row.notes["peer_setup_ms"] = 1e3 * peer.timer.setup_seconds
    yield row
    if max_delay:  # Short windows always have 32-bit metrics.
        make, work = partial(make, max_delay=max_delay), Work("int32", branches)
        yield compare(f"{job}, max_delay={max_delay}", make, samples, effort, peer, work=work)
