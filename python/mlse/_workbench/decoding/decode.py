# SPDX-License-Identifier: GPL-3.0-or-later
"""From a capture to data, in one call."""

from __future__ import annotations

import contextlib
import math
import os
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments
from ..._files import PathLike, check_outputs, whole_file
from .. import figures, names
from .. import progress as _progress
from ..files.annotations import AnnotationWriter
from ..files.capture import open_capture
from ..files.samples import Capture
from ..files.training import read_training
from .chain import BLOCKS, DecodedFrame, Settings
from .diagnosis import diagnose
from .plot import draw
from .run import Run
from .tuner import Array, chunks

OUTPUTS = ("indices", "bits", "llr", "points", "equalized")


@dataclass(frozen=True)
class Decoding:
    """What `decode_capture` found.

    Attributes:
        data: What was decoded; None if it went to `path`.
        frames: Empty if they went to `on_frame`.
        samples, symbols: How many were read, and how many written.
        locked_frames, unlocked_frames: How many there were of each.
        advice: If nothing locked: what the capture holds, and what to try.
        figure: The Matplotlib figure, if a plot was asked for.
    """

    data: Array | None
    frames: list[DecodedFrame]
    samples: int
    symbols: int
    locked_frames: int
    unlocked_frames: int
    advice: list[str]
    figure: Any = field(repr=False)


def decode_capture(
    capture: PathLike | Capture,
    constellation: _arguments.Constellation,
    training_sequence: ArrayLike | PathLike | None = None,
    *,
    block: str = "receiver",
    sps: float | None = None,
    sample_rate: float | None = None,
    symbol_rate: float | None = None,
    shift: float = 0.0,
    swap_iq: bool = False,
    channel: int | None = None,
    output: str = "indices",
    path: PathLike | IO[bytes] | None = None,
    annotations: PathLike | None = None,
    plot: PathLike | bool = False,
    on_frame: Callable[[DecodedFrame], object] | None = None,
    progress: bool = False,
    **options: Any,
) -> Decoding:
    """Run `receiver`, `volterra_dfe` or `asa_detector` over a capture.

    With `path` and `on_frame`, memory does not grow with the capture. Other keywords go to the
    block. Ctrl-C ends a pipe as if it had closed; on a file it leaves no output.

    Args:
        capture: A file, "-" for standard input, or what `open_capture` returned.
        constellation: A name, a file, a constellation object or points.
        training_sequence: Symbols, or a file for `read_training`. None starts blind.
        sps: Samples a symbol; or give `symbol_rate`, and `sample_rate` unless the file has it.
        shift: Where the signal is, in hertz above the capture's centre.
        swap_iq: The signal's spectrum is inverted.
        channel: Which of several to use. None: `asa_detector` takes all, as antennas.
        output: As for the blocks, or "bits" for the indices' bits, packed into bytes.
        path: A file or binary stream for the output.
        annotations: A .sigmf-meta file to write, which marks the frames.
        plot: True for a figure, or a file to save it in as well.
    """
    picture = None if isinstance(plot, bool) else plot
    with contextlib.ExitStack() as files:
        if not isinstance(capture, Capture):
            capture = files.enter_context(open_capture(capture))
        inputs = [
            *capture._paths,
            *_paths(constellation, training_sequence, options.get("weights")),
        ]
        check_outputs(_paths(path, annotations, picture), inputs)
        if picture:
            figures.kind_of(picture)
        points = names.constellation(constellation)
        sps, rate = rates(sps, sample_rate or capture.sample_rate, symbol_rate, block, capture.name)
        rows = _rows(capture, channel, block)
        settings = Settings(
            block=_arguments.choice(block, "block", BLOCKS),
            points=points,
            training=_training(training_sequence, points, block),
            sps=sps,
            shift=_shift(shift, rate) * sps,
            swap_iq=bool(swap_iq),
            is_complex=capture.is_complex,
            channels=len(rows),
            output=_arguments.choice(output, "output", OUTPUTS),
            options=options,
        )
        run = Run(settings, draws=bool(plot))
        pieces: list[Array] = []
        frames: list[DecodedFrame] = []
        run.write = pieces.append if path is None else _writer(path, files)
        run.report = on_frame or frames.append
        if annotations is not None:
            stream = files.enter_context(whole_file(annotations, "w"))
            run.annotations = AnnotationWriter(stream, Path(annotations), capture, rate)
        _feed(run, capture, rows, progress)
    advice = [] if run.locked_frames else diagnose(run.monitor, settings, rate, run.frames)
    figure = run.scatter and figures.saved(draw(run.monitor, run.scatter, settings, rate), picture)
    data = np.concatenate(pieces) if path is None else None
    counts = run.monitor.samples, run.symbols, run.locked_frames, run.frames - run.locked_frames
    return Decoding(data, frames, *counts, advice, figure)


def rates(
    sps: float | None, sample_rate: float | None, symbol_rate: float | None, block: str, name: str
) -> tuple[float, float | None]:
    """Return the samples a symbol, and the sample rate if it is known."""
    for key, value in {"sps": sps, "sample_rate": sample_rate, "symbol_rate": symbol_rate}.items():
        if value is not None and not 0 < _arguments.real(value, key) < math.inf:
            raise ValueError(f"{key} must be above 0, not {value}")
    if symbol_rate and sample_rate:
        if sps and not math.isclose(sps, sample_rate / symbol_rate, rel_tol=1e-4):
            raise ValueError(f"sps is {sps:g}, but the rates give {sample_rate / symbol_rate:g}")
        sps = sample_rate / symbol_rate
    elif symbol_rate:
        if not sps:
            raise ValueError(f"{name} does not say its sample rate; give --sample-rate or --sps")
        sample_rate = sps * symbol_rate
    sps = sps or (2 if block == "receiver" else 1)
    if not 1 <= sps <= 1e5:
        raise ValueError(f"a symbol must take from 1 to 100000 samples, not {sps:g}")
    return sps, sample_rate


def _feed(run: Run, capture: Capture, rows: list[int], progress: bool) -> None:
    with _progress.bar(progress, capture.length, unit=" samples", unit_scale=True) as show:
        for chunk in chunks(_until_interrupted(capture), capture.breaks):
            if chunk is None:
                run.end_stream()
            else:
                run.push(chunk[rows])
            show(run.monitor.samples)
    if run.monitor.samples == 0:
        raise ValueError(f"{capture.name} holds no samples")
    run.end_stream()
    if run.annotations:
        run.annotations.finish()


def _until_interrupted(capture: Capture) -> Iterator[Array]:
    """Ctrl-C is how a live pipe ends. It is held back while a chunk is half done."""
    if capture.length is not None or threading.current_thread() is not threading.main_thread():
        yield from capture.pieces()
        return
    interrupts: list[object] = []
    pieces, usual = capture.pieces(), signal.getsignal(signal.SIGINT)
    with contextlib.suppress(KeyboardInterrupt):
        while not interrupts and (piece := next(pieces, None)) is not None:
            signal.signal(signal.SIGINT, lambda *details: interrupts.append(details))
            try:
                yield piece
            finally:
                signal.signal(signal.SIGINT, usual)


def _paths(*given: Any) -> list[PathLike]:
    return [item for item in given if isinstance(item, str | os.PathLike)]


def _writer(path: PathLike | IO[bytes], files: contextlib.ExitStack) -> Callable[[Array], None]:
    """A file is made with the first item, so that a run which finds nothing replaces nothing."""
    stream = None if isinstance(path, str | os.PathLike) else path

    def write(items: Array) -> None:
        nonlocal stream
        if len(items):
            stream = stream or files.enter_context(whole_file(_paths(path)[0]))
            stream.write(items.tobytes())
            stream.flush()

    return write


def _rows(capture: Capture, channel: int | None, block: str) -> list[int]:
    last = capture.channels - 1
    if channel is None and (last == 0 or block == "asa_detector"):
        return list(range(capture.channels))
    if channel is None or not 0 <= _arguments.integer(channel, "channel") <= last:
        raise ValueError(f"{capture.name} has channels 0 to {last}; choose one with --channel")
    return [int(channel)]


def _training(given: Any, points: Array, block: str) -> Array | None:
    if given is None:
        return None
    if block == "asa_detector":
        raise ValueError("asa_detector takes no training; for pilots, give its option 'pilots'")
    if _paths(given):
        return read_training(given, points)
    return _arguments.complex_vector(given, "training_sequence")


def _shift(shift: float, rate: float | None) -> float:
    """Return it in cycles a sample."""
    if _arguments.real(shift, "shift") == 0:
        return 0.0
    if rate is None:
        raise ValueError("a shift in hertz needs the sample rate; give --sample-rate")
    if not abs(shift) <= rate / 2:
        raise ValueError(
            f"shift is measured from the capture's centre, so it must be within {rate / 2:g} Hz "
            f"of 0, not {shift:g}"
        )
    return shift / rate
