# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures bit error rates over channels, detectors and Es/N0."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
import numbers
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments
from ..._arguments import within
from ..._files import PathLike
from .. import names
from .. import progress as _progress
from . import framing
from . import workers as pools
from .channels import named
from .detectors import KINDS, Point, is_untuned, parse
from .functions import Function
from .journal import Journal
from .multipath import Multipath
from .result import BerSweep, summarize
from .tally import Tally
from .trials import LINK_OPTIONS, Channel, Setup

MOST_SNRS = 1000
_USUAL_FRAME_ERRORS = 50
_BAR = "{l_bar}{bar}| {n:.1f} of {total} points, {elapsed}"

Detector = str | Callable[..., Any]


def sweep_ber(
    channels: Any,
    detectors: Detector | Sequence[Detector] | None = None,
    snr_db: ArrayLike | None = None,
    *,
    ebn0_db: ArrayLike | None = None,
    layout: Any = None,
    code: Any = None,
    passes: int | Sequence[int] | None = None,
    message_bytes: int | None = None,
    constellation: _arguments.Constellation = None,
    min_errors: int = 200,
    min_frame_errors: int | None = None,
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
        detectors: Such as "viterbi", "rsse:4" or "receiver:max_cfo=0", or functions of your own.
            None: the channel's own.
        snr_db, ebn0_db: The values of Es/N0, or else of Eb/N0.
        layout: A layout, its file, or a preset such as "stanag-4285:rate=2400". Each trial is then
            one frame, and frame errors are counted too.
        code: In its place, a `trellis.fsm`, a `layout.Code` or generators, such as (0o133, 0o171).
            A frame is a training and one interleaved message.
        passes: The receiver's most turbo passes. Each value gives a curve.
        message_bytes: In each frame. None: 256, or what a layout of fixed size holds.
        constellation: A name, a constellation object or points. None: the channel's own.
        min_errors: A point ends at this many wrong bits from enough trials, or at `max_bits`.
        min_frame_errors: With a layout or a code, how many frames are enough. None: 50.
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
    if (snr_db is None) == (ebn0_db is None):
        raise ValueError("give one of snr_db and ebn0_db")
    by_ebn0 = ebn0_db is not None
    levels = _levels(ebn0_db, "ebn0_db") if by_ebn0 else _levels(snr_db, "snr_db")
    if not links or not levels:
        raise ValueError("a sweep needs at least one channel and one value of snr_db or ebn0_db")
    coded = layout is not None or code is not None
    of_frames = {"passes": passes, "message_bytes": message_bytes}
    for key, value in (of_frames | {"min_frame_errors": min_frame_errors}).items():
        if value is not None and not coded:
            raise ValueError(f"{key} needs a layout or a code")
    errors, bits = (
        int(within(min_errors, "min_errors", 1, 1e15)),
        within(max_bits, "max_bits", 1, 1e18),
    )
    frames = _optional_count(min_frame_errors, "min_frame_errors", 1e15) or _USUAL_FRAME_ERRORS
    if scheduler and workers:
        raise ValueError("give workers or a scheduler, not both")
    count = _optional_count(workers, "workers", 4096)
    asked = _detectors(detectors, passes, coded)
    size = _optional_count(message_bytes, "message_bytes", framing.MOST_BYTES)
    setups = _setups(links, setup, layout, code, size)
    tallies = [
        Tally(point, errors, frames if coded else point.channel.erred_trials, bits, trial_bits)
        for point, trial_bits in _points(links, setups, asked, levels, by_ebn0)
    ]
    for name, function in asked.items():
        if function and journal is not None and function.digest is None:
            news = f"{name} holds what cannot be compared between runs, so it is never resumed"
            warnings.warn(news, stacklevel=2)
        if function and not scheduler and count != 1 and not function.can_be_sent():
            warnings.warn(f"{name} cannot be pickled, so the sweep has one worker", stacklevel=2)
            count = 1
    with contextlib.closing(Journal(journal, (tally.point for tally in tallies))) as record:
        for tally in tallies:
            for first, wrong in record.batches(tally.point):
                if max(wrong, default=0) <= tally.trial_bits:  # Or the line is damaged.
                    tally.add(first, wrong)
        if not all(tally.done for tally in tallies):
            with (
                pools.cluster(scheduler) if scheduler else pools.local(count) as pool,
                _progress.bar(progress, len(tallies), bar_format=_BAR) as show,
            ):
                pools.complete(
                    tallies, pool, record, lambda: show(sum(t.progress for t in tallies))
                )
    results = list(summarize(tallies))
    return BerSweep(results, lambda name: {} if coded else links[name].bounds(setup), by_ebn0)


def _levels(given: Any, name: str) -> list[float]:
    if np.size(given) > MOST_SNRS:
        raise ValueError(f"{name} takes at most {MOST_SNRS} values, not {np.size(given)}")
    return sorted({within(level, name, -30, 100) for level in np.ravel(given).tolist()})


def _detectors(given: Any, passes: Any, coded: bool) -> dict[str, Function | None]:
    """Return each curve's name, with its function if it is the user's own."""
    limits = [] if passes is None else np.ravel(passes).tolist()
    options = [f"passes={_optional_count(limit, 'passes')}" for limit in limits]
    found: dict[str, Function | None] = {}
    for detector in [given] if callable(given) else _listed(given or ["receiver"] * coded):
        if callable(detector):
            inner = getattr(detector, "func", detector)  # That of a functools.partial.
            stem = names.printable(getattr(inner, "__name__", type(inner).__name__))
            numbered = itertools.chain([stem], (f"{stem} ({k})" for k in itertools.count(2)))
            name = next(name for name in numbered if name not in {*found, *KINDS})
            found[name] = Function.of(detector, name, coded)
            continue
        if "passes" in parse(_arguments.text(detector, "detectors"))[1] and options:
            raise ValueError(f"passes is given twice: by itself, and in {detector}")
        stem = f"{detector}," if detector.partition(":")[2] else f"{detector.rstrip(':')}:"
        found |= dict.fromkeys([stem + option for option in options] or [detector])
    if options and all(found.values()):
        raise ValueError("passes is for the detector receiver, not for a function")
    return found


def _setups(
    links: dict[str, Channel], setup: Setup, layout: Any, code: Any, size: int | None
) -> dict[str, Setup]:
    """Return each channel's. A code's frame has the channel's constellation and training."""
    if layout is not None:
        if code is not None or setup.points is not None:
            other = "constellation" if code is None else "code"
            raise ValueError(f"a layout has its own {other}, so give only one of them")
        setup = dataclasses.replace(setup, framing=framing.of_layout(layout, size))
    setups = dict.fromkeys(links, setup)
    for name, channel in links.items() if code is not None else ():
        usual = channel if isinstance(channel, Multipath) else Multipath
        known = setup.training_length or usual.training_length
        frame = framing.of_code(code, size, Channel.points(channel, setup), known, setup.seed)
        setups[name] = dataclasses.replace(setup, framing=frame)
    return setups


def _points(
    links: dict[str, Channel],
    setups: dict[str, Setup],
    asked: dict[str, Function | None],
    levels: list[float],
    by_ebn0: bool,
) -> list[tuple[Point, int]]:
    """Return each point with the bits in its trials.

    Try each pair once, here, so that a mistake shows at once and not on a worker.
    """
    found: list[tuple[Point, int]] = []
    refused, pairs = [], []
    for name, channel in links.items():
        setup = setups[name]
        for detector, function in (asked or dict.fromkeys(channel.detectors)).items():
            try:
                shift = 10 * math.log10(channel.bits_per_symbol(setup)) if by_ebn0 else 0
                points = [
                    Point(detector, name, channel, x + shift, setup, function) for x in levels
                ]
                _, bits = points[-1].run(0)
            except ValueError as error:
                refused.append(f"{detector} cannot run on {name}: {error}")
                continue
            pairs.append(points[0])
            found += [(point, bits) for point in points]
    if not pairs:
        raise ValueError(refused[0])
    for reason in [*refused, *_without_options(pairs, setup), *_untuned(pairs)]:
        warnings.warn(reason, stacklevel=3)
    return found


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


def _optional_count(value: object, name: str, high: float = framing.LONGEST_FRAME) -> int | None:
    return None if value is None else int(within(_arguments.integer(value, name), name, 1, high))
