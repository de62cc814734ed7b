# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures bit error rates over channels, detectors and Es/N0."""

from __future__ import annotations

import contextlib
import numbers
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments
from ..._arguments import within
from ..._files import PathLike
from .. import names
from .. import progress as _progress
from . import workers as pools
from .channels import named
from .detectors import Point, is_untuned, parse
from .journal import Journal
from .result import BerSweep, summarize
from .tally import Tally
from .trials import LINK_OPTIONS, Channel, Setup

MOST_SNRS = 1000
#: A trial holds a whole frame, at up to 1 kB for each symbol.
_LONGEST_FRAME = 1 << 18
_BAR = "{l_bar}{bar}| {n:.1f} of {total} points, {elapsed}"


def sweep_ber(
    channels: Any,
    detectors: str | Sequence[str] | None,
    snr_db: ArrayLike,
    *,
    constellation: _arguments.Constellation = None,
    min_errors: int = 200,
    max_bits: float = 1e7,
    seed: int = 0,
    training_length: int | None = None,
    payload_length: int | None = None,
    cfo: float = 0.0,
    clock_ppm: float = 0.0,
    symbol_rate: float | None = None,
    doppler: float | None = None,
    journal: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> BerSweep:
    """Measure each detector on each channel at each Es/N0. docs/ber.md lists them.

    An option that applies to no curve is refused, and a warning names the curves that lack one.

    Args:
        channels: A list of presets' names, files of symbol-spaced taps, or sequences of taps.
        detectors: Such as "viterbi", "rsse:4" or "receiver:max_cfo=0". None: the channel's own.
        constellation: A name, a constellation object or points. None: the channel's own.
        min_errors: A point ends at this many wrong bits from enough trials, or at `max_bits`.
        seed: The counts depend on it, and not on the workers or on interruptions.
        training_length: With `payload_length`, the frame for detectors that learn the channel.
        cfo: Their carrier offset in cycles per symbol, and `clock_ppm` their clock offset.
        symbol_rate: In hertz, for the COST 207 and HF channels.
        doppler: In cycles per symbol, for those channels and "rayleigh".
        journal: A file that keeps finished work. A later call with it does only what is missing.
        workers: Local processes. None: one for each core.
        scheduler: A Dask scheduler's address, cluster or `Client`, to use its workers instead.
    """
    points = None if constellation is None else tuple(names.constellation(constellation).tolist())
    setup = Setup(
        points=points,
        training_length=_optional_count(training_length, "training_length"),
        payload_length=_optional_count(payload_length, "payload_length"),
        cfo=within(cfo, "cfo", -0.5, 0.5),
        clock_ppm=within(clock_ppm, "clock_ppm", -1e4, 1e4),
        symbol_rate=None if symbol_rate is None else within(symbol_rate, "symbol_rate", 1, 1e12),
        doppler=None if doppler is None else within(doppler, "doppler", 0, 0.5),
        seed=_arguments.count(seed, "seed"),
    )
    links = named(_listed(channels))
    if np.size(snr_db) > MOST_SNRS:
        raise ValueError(f"snr_db takes at most {MOST_SNRS} values, not {np.size(snr_db)}")
    snrs = sorted({within(snr, "snr_db", -30, 100) for snr in np.ravel(snr_db).tolist()})
    if not links or not snrs:
        raise ValueError("a sweep needs at least one channel and one value of snr_db")
    limits = int(within(min_errors, "min_errors", 1, 1e15)), within(max_bits, "max_bits", 1, 1e18)
    if scheduler and workers:
        raise ValueError("give workers or a scheduler, not both")
    count = _optional_count(workers, "workers", 4096)
    tallies = list(_tallies(links, detectors, snrs, setup, limits))
    with contextlib.closing(Journal(journal, (tally.point for tally in tallies))) as record:
        for tally in tallies:
            for first, errors in record.batches(tally.point):
                if max(errors, default=0) <= tally.trial_bits:  # Or the line is damaged.
                    tally.add(first, errors)
        if not all(tally.done for tally in tallies):
            with (
                pools.cluster(scheduler) if scheduler else pools.local(count) as pool,
                _progress.bar(progress, len(tallies), bar_format=_BAR) as show,
            ):
                pools.complete(
                    tallies, pool, record, lambda: show(sum(t.progress for t in tallies))
                )
    return BerSweep(list(summarize(tallies)), lambda name: links[name].bounds(setup))


def _tallies(
    links: dict[str, Channel],
    detectors: str | Sequence[str] | None,
    snrs: list[float],
    setup: Setup,
    limits: tuple[int, float],
) -> Iterator[Tally]:
    """Try each pair once, here, so that a mistake shows at once and not on a worker."""
    asked = [_arguments.text(name, "detectors") for name in _listed(detectors or [])]
    for detector in asked:
        parse(detector)
    refused, pairs = [], []
    for name, channel in links.items():
        for detector in dict.fromkeys(asked or channel.detectors):
            points = [Point(detector, name, channel, snr, setup) for snr in snrs]
            try:
                _, bits = points[-1].run(0)
            except ValueError as error:
                refused.append(f"{detector} cannot run on {name}: {error}")
                continue
            pairs.append(points[0])
            yield from (Tally(point, *limits, bits) for point in points)
    if not pairs:
        raise ValueError(refused[0])
    for reason in [*refused, *_without_options(pairs, setup), *_untuned(pairs)]:
        warnings.warn(reason, stacklevel=3)


def _without_options(pairs: list[Point], setup: Setup) -> Iterator[str]:
    given = [key for key in LINK_OPTIONS if getattr(setup, key) != getattr(Setup, key)]
    if "symbol_rate" in given and {"cfo", "doppler"} & {*given}:  # It turned hertz into cycles.
        given.remove("symbol_rate")
    for key in given:
        without = [f"{p.detector} on {p.channel_name}" for p in pairs if key not in p.link()]
        if len(without) == len(pairs):
            raise ValueError(f"{key} does not apply to {', '.join(without)}; leave it out")
        if without:
            yield f"{key} does not apply to {', '.join(without)}, measured without it"


def _untuned(pairs: list[Point]) -> Iterator[str]:
    if listed := [f"{p.detector} on {p.channel_name}" for p in pairs if is_untuned(p)]:
        yield f"{', '.join(listed)}: tuned for another link, so perhaps far from its best"


def _listed(given: Any) -> list[Any]:
    """One name, file or sequence of taps stands for a list of one."""
    if isinstance(given, str | os.PathLike):
        return [given]
    items = list(given)
    return [items] if items and isinstance(items[0], numbers.Number) else items


def _optional_count(value: object, name: str, high: float = _LONGEST_FRAME) -> int | None:
    return None if value is None else int(within(_arguments.integer(value, name), name, 1, high))
