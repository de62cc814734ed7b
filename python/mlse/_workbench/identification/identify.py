# SPDX-License-Identifier: GPL-3.0-or-later
"""From a capture to its signals, their commands, a picture and annotations, in one call."""

import contextlib
import itertools
import math
import os
import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import _arguments
from ..._files import PathLike, check_outputs, whole_file
from .. import figures, names
from ..decoding.tuner import Array, chunks
from ..files.annotations import AnnotationWriter, Band, metadata_for, warn_if_unusable
from ..files.capture import open_capture
from ..files.samples import Capture, Metadata, warn
from .plot import draw
from .result import Identification, Signal, angle, title
from .survey import Survey

#: The samples that are examined at once. They take about 500 MB meanwhile.
_WINDOW = 1 << 24
#: A pipe may be live, so less of it is awaited: this many samples, or seconds if they are fewer.
_PIPE_WINDOW, _PIPE_SECONDS = 1 << 23, 10
#: `decode --carrier` reaches this many cycles, and the receiver this many samples, per symbol.
_MOST_CYCLES, _MOST_SPS = 100, 4096


def identify(
    capture: PathLike | Capture,
    *,
    sample_rate: float | None = None,
    channel: int | None = None,
    annotations: PathLike | None = None,
    plot: PathLike | bool = False,
) -> Identification:
    """Say what signals a capture holds, and how to decode each.

    A long file is examined in parts of 16.8 million samples, up to the first that holds a signal
    on which the receiver locks. Of a pipe, only the start is.

    Args:
        capture: A file, "-" for standard input, or what `open_capture` returned.
        sample_rate: In hertz. None: the file's; with neither, frequencies are per sample.
        channel: Which of several to examine. None: the first.
        annotations: A .sigmf-meta file to write, which marks each burst.
        plot: True for a figure, or a file to save it in as well.
    """
    picture = None if isinstance(plot, bool) else plot
    if sample_rate is not None:
        _arguments.within(sample_rate, "sample_rate", 1e-9, 1e15)
    with contextlib.ExitStack() as files:
        if not isinstance(capture, Capture):
            capture = files.enter_context(open_capture(capture))
        check_outputs([annotations, picture], capture._paths)
        check_outputs([picture], [capture._metadata])
        if picture:
            figures.kind_of(picture)
        row = capture._row(0 if channel is None else channel)
        rate = sample_rate or capture.sample_rate
        metadata = annotations and metadata_for(capture, Path(annotations), rate)
        if not sample_rate and rate and capture._rate_hint:
            warn(f"taking {capture.name} to be at {rate:g} Hz, from {capture._rate_hint}")
        survey, start, count = _first_finding(capture, row, rate, bool(plot))
    words = [*capture._words, *["--sample-rate", f"{sample_rate or 0:.12g}"] * bool(sample_rate)]
    words += ["--channel", str(row)] * (capture.channels > 1)
    signals = [
        replace(
            signal,
            bursts=[(start + first, length) for first, length in signal.bursts],
            command=_command(words, signal, capture, rate, number),
        )
        for number, signal in enumerate(survey.signals, 1)
    ]
    found = Identification(signals, rate, start, count)
    if plot:
        found = replace(found, figure=figures.saved(draw(found, survey.spectrogram), picture))
    if annotations and metadata:
        _annotate(found, capture, Path(annotations), metadata)
    return found


def _first_finding(
    capture: Capture, row: int, rate: float | None, draws: bool
) -> tuple[Survey, int, int]:
    """Return the first part's survey that has a lock, or else a signal, with its start and size."""
    best, start = None, 0
    for samples in _windows(capture, row, rate):
        survey = Survey(samples, rate, draws)
        locks = any(signal.kind == "linear" for signal in survey.signals)
        if best is None or locks or (survey.signals and not best[0].signals):
            best = survey, start, len(samples)
        if locks:
            break
        start += len(samples)
    if best is None:
        raise ValueError(f"{capture.name} holds no samples")
    return best


def _windows(capture: Capture, row: int, rate: float | None) -> Iterator[Array]:
    """What is read of a pipe is put back, for `decode`."""
    if capture.length is not None:
        size = math.ceil(capture.length / math.ceil(capture.length / _WINDOW or 1)) or 1
        rows = (piece[row] for piece in capture._pieces)
        yield from (chunk[0] for chunk in chunks(rows, (), size) if chunk is not None)
        return
    held = capture._peek(min(_PIPE_WINDOW, _PIPE_SECONDS * (rate or math.inf)))
    if held.size:
        yield held[row]


def signal_options(signal: Signal, is_complex: bool, rate: float | None) -> dict[str, str]:
    """Return the options of `decode` that describe a signal. A flag's value is empty."""
    assert signal.symbol_rate
    sps, cycles = (rate or 1) / signal.symbol_rate, signal.centre_hz / signal.symbol_rate
    options = {"--layout": signal.layout} if signal.layout else {}
    if not signal.layout and signal.modulation:
        options["--constellation"] = signal.modulation
        if signal.rotation and signal.modulation != "gmsk":
            options["--rotation"] = angle(signal.rotation)
        options |= {flag: f"{value:g}" for flag, value in signal._hints.items() if value}
    if not rate:
        options["--sps"] = f"{sps:.6g}"
    elif not signal.layout or names.LAYOUTS[signal.layout]().symbol_rate is None:
        options["--symbol-rate"] = _plain(signal.symbol_rate, signal.symbol_rate * 1e-5)
    centre = _plain(signal.centre_hz, signal.symbol_rate * 1e-3)
    if is_complex or signal.inverted or cycles > _MOST_CYCLES or sps > _MOST_SPS:
        options |= {"--shift": centre} if float(centre) else {}
    elif float(centre):
        options["--carrier"] = f"{centre}Hz" if rate else _plain(cycles, 1e-3)
    return options | ({"--swap-iq": ""} if signal.inverted else {})


def _plain(value: float, precision: float) -> str:
    return np.format_float_positional(
        round(value, -math.floor(math.log10(precision))) + 0.0, trim="-"
    )


def _command(
    words: list[str], signal: Signal, capture: Capture, rate: float | None, number: int
) -> str | None:
    """Its output has a name that is free, so that pasting it replaces nothing."""
    if signal.kind != "linear":
        return None
    options = signal_options(signal, capture.is_complex, rate)
    stem = "signal" if words[0] == "-" else f"{Path(words[0]).stem.lstrip('-')}-"
    outputs = (f"{stem}{number}{f'-{k}' * (k > 1)}.bin" for k in itertools.count(1))
    output = next(name for name in outputs if not os.path.lexists(name))
    typed = filter(None, itertools.chain(*options.items()))
    return shlex.join(["gr-mlse", "decode", *words, *typed, "-o", output])


def _annotate(found: Identification, capture: Capture, path: Path, metadata: Metadata) -> None:
    rate = found.sample_rate
    warn_if_unusable(capture, path, has_rate=bool(rate))
    marks = [(burst, k) for k, signal in enumerate(found.signals) for burst in signal.bursts]
    with whole_file(path, "w") as stream:
        writer = AnnotationWriter(stream, metadata, capture.name, "signal", None)
        for (first, count), k in sorted(marks):
            signal = found.signals[k]
            writer.add(
                first,
                count,
                Band(signal.centre_hz, signal.bandwidth_hz, 1) if rate else None,
                f" {k + 1}: {title(signal, rate)}",
                snr_db=signal.snr_db if signal.command else None,
                confidence=signal.confidence,
            )
        writer.finish()
