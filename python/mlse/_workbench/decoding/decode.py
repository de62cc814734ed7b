# SPDX-License-Identifier: GPL-3.0-or-later
"""From a capture to data, in one call."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments
from ..._files import PathLike, check_outputs
from ..._volterra import VolterraWeights
from ...layout._segments import Segment
from ...layout._settings import as_layout
from .. import figures, names
from .. import progress as _progress
from ..files.annotations import AnnotationWriter, Band, metadata_for, warn_if_unusable
from ..files.capture import open_capture
from ..files.samples import Capture, warn
from ..files.vectors import file_of
from .arguments import (
    at_rate,
    cycles_per_sample,
    points_and_options,
    rates,
    refuse_beside_layout,
    rows_for,
)
from .chain import BLOCKS, Settings
from .diagnosis import belies_rate, diagnose
from .messages import MessageRun
from .monitor import Monitor
from .outputs import Outputs
from .plot import draw, draw_messages
from .reference import Comparer, Comparison
from .run import Run
from .signals import HeldSignals
from .symbols import settled
from .tuner import Array, chunk_size, chunks

OUTPUTS = ("indices", "bits", "llr", "points", "equalized")
_DECODED = "what was decoded before the run stopped"
#: An error rate over less of a capture than this could hide an outage.
_MOSTLY = 0.7


@dataclass(frozen=True)
class Decoding:
    """What `decode_capture` found.

    Attributes:
        data: What was decoded; None if it went to `path`.
        frames: Empty if they went to `on_frame`.
        samples, symbols: How many were read, and how many written.
        unlocked_symbols: How many of those written were out of lock.
        omitted_symbols: How many more were decoded out of lock, and left out.
        locked_frames, unlocked_frames: How many there were of each.
        advice: If nothing locked: what the capture holds, and what to try.
        figure: The Matplotlib figure, if a plot was asked for.
        missing: With a layout that has a counter: the numbers of the packets that did not come.
        faults: With a layout: each reason why the data is not one whole file.
        comparison: With a reference: the errors, and the EVM.

    With a layout, the frames are `DecodedMessage`s, and the counts of symbols count bytes.
    """

    data: Array | None
    frames: list[Any]
    samples: int
    symbols: int
    locked_frames: int
    unlocked_frames: int
    advice: list[str]
    figure: Any = field(repr=False)
    unlocked_symbols: int
    omitted_symbols: int
    missing: list[range] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    comparison: Comparison | None = None


def decode_capture(
    capture: PathLike | Capture,
    constellation: _arguments.Constellation = None,
    training_sequence: ArrayLike | PathLike | None = None,
    *,
    training_format: str = "auto",
    reference: ArrayLike | PathLike | None = None,
    layout: Sequence[Segment] | PathLike | None = None,
    transfer: int | None = None,
    block: str = "receiver",
    sps: float | None = None,
    sample_rate: float | None = None,
    symbol_rate: float | None = None,
    shift: float = 0.0,
    swap_iq: bool = False,
    channel: int | None = None,
    output: str | None = None,
    keep_unlocked: bool | None = None,
    path: PathLike | IO[bytes] | None = None,
    annotations: PathLike | None = None,
    plot: PathLike | bool = False,
    save_weights: PathLike | None = None,
    on_frame: Callable[[Any], object] | None = None,
    progress: bool = False,
    **options: Any,
) -> Decoding:
    """Run `receiver`, `volterra_dfe` or `asa_detector` over a capture.

    With `path` and `on_frame`, memory does not grow with the capture. Other keywords go to the
    block. A run that finds nothing, fails or is interrupted replaces no file, and a warning says
    where what it had decoded is. Ctrl-C, SIGTERM and SIGHUP end a pipe as if it had closed.

    Args:
        capture: A file, "-" for standard input, or what `open_capture` returned.
        constellation: A name, a file, a constellation object or points.
        training_sequence: Symbols, or a file for `read_training`. None starts blind.
        training_format: What that file, and the reference's, holds: see `read_training`.
        reference: The pattern that was sent, perhaps in a loop, given as the training is. Errors
            are counted against it. A block that needs a training, and has none, gets a part of it.
        layout: A layout, a preset's name or a layout's file, in place of all those. The data is
            then the messages' bytes, and packets are put in their order.
        transfer: Which of several files that were sent as packets, from 1.
        sps: Samples per symbol; or give `symbol_rate`, and `sample_rate` unless the file has it.
        shift: Where the signal is, in hertz above the capture's centre; or with no sample rate, in
            cycles per sample.
        swap_iq: The signal's spectrum is inverted.
        channel: Which of several to use. None: all, as antennas, but not for `volterra_dfe`.
        output: As for the blocks, or "bits" for the indices' bits, packed into bytes. None:
            "indices", or with a layout "bytes".
        keep_unlocked: False leaves out what was decoded out of lock, as the command does. None:
            False with a layout, and otherwise True.
        path: A file or binary stream for the output.
        annotations: A .sigmf-meta file to write, which marks the frames.
        plot: True for a figure, or a file to save it in as well.
        save_weights: A file for the weights that `volterra_dfe` ends with.
    """
    picture = None if isinstance(plot, bool) else plot
    with contextlib.ExitStack() as files:
        if not isinstance(capture, Capture):
            capture = files.enter_context(open_capture(capture))
        lists = _paths(constellation, training_sequence, reference, layout, options.get("weights"))
        check_outputs(
            _paths(path, annotations, picture, save_weights),
            [*capture._paths, *map(file_of, lists)],
        )
        check_outputs(_paths(path, picture, save_weights), [capture._metadata])
        if picture:
            figures.kind_of(picture)
        block = _arguments.choice(block, "block", BLOCKS)
        if save_weights is not None and block != "volterra_dfe":
            raise ValueError(f"only volterra_dfe has weights to save, and {block} has none")
        points = np.zeros(0, complex)
        if layout is not None:
            layout = (
                names.layout(layout) if isinstance(layout, str | os.PathLike) else as_layout(layout)
            )
            refuse_beside_layout(
                {
                    "a constellation": constellation is not None,
                    "a training": training_sequence is not None,
                    "a reference": reference is not None,
                    f"the block {block}": block != "receiver",
                    f"the output format {output}": output not in (None, "bytes"),
                }
            )
        elif transfer is not None:
            raise ValueError("transfer needs a layout")
        else:
            points, options = points_and_options(
                constellation, reference, training_format, block, options
            )
        standard = layout and layout.symbol_rate and (sample_rate or capture.sample_rate)
        assumed = sps is None and symbol_rate is None and not standard and not capture._sps
        hinted = not (sps or sample_rate)
        sps, rate = rates(sps, sample_rate, symbol_rate, block, capture, layout)
        rows = rows_for(capture, channel, block)
        settings = Settings(
            block=block,
            points=points,
            training=None,
            sps=sps,
            shift=cycles_per_sample(shift, rate) * sps,
            swap_iq=bool(swap_iq),
            is_complex=capture.is_complex,
            channels=rows.stop - rows.start,
            output="bytes"
            if layout
            else _arguments.choice("indices" if output is None else output, "output", OUTPUTS),
            options=at_rate(options, layout, rate / sps, capture.is_complex or bool(shift))
            if layout and rate
            else options,
            layout=layout,
        )
        settings, sent = settled(
            settings, capture, rows.start, training_sequence, reference, training_format
        )
        keep = (
            not layout if keep_unlocked is None else _arguments.flag(keep_unlocked, "keep_unlocked")
        )
        run: Run | MessageRun
        if layout is None:
            run = Run(settings, bool(plot), keep)
        else:
            if transfer is not None and _arguments.integer(transfer, "transfer") < 1:
                raise ValueError(f"transfer counts from 1, so it cannot be {transfer}")
            run = MessageRun(settings, keep, transfer, capture.length is None, bool(plot))
            files.callback(run.assembly.close)
        comparer = None if sent is None else Comparer(settings, sent)
        signals = files.enter_context(HeldSignals())
        outputs = Outputs(path, files)
        pieces: list[Array] = []
        frames: list[Any] = []
        writer = run.gate if isinstance(run, Run) else run
        writer.write = pieces.append if path is None else outputs.write
        run.report = on_frame or frames.append
        if annotations is not None:
            run.annotations = _annotator(capture, Path(annotations), outputs, run, settings, rate)
        if assumed:
            warn(f"no rate was given: assuming --sps {sps:g}")
        elif hinted and rate and capture._rate_hint:
            warn(f"taking {capture.name} to be at {rate:g} Hz, from {capture._rate_hint}")
        try:
            _feed(run, comparer, capture, rows, sps, signals, progress)
            if run.annotations:
                run.annotations.finish()
            if assumed and not layout and settings.training is None and run.locked_frames:
                _check_assumed_rate(run.monitor, sps, capture.name)
            figure = _figure(run, settings, rate) if plot else None
            if picture and not signals.cut_short:
                figures.write(figure, outputs.open("plot", picture), picture)
            if isinstance(run, MessageRun):
                _conclude_messages(run, outputs, signals.cut_short)
            else:
                _conclude(run, outputs, signals.cut_short, save_weights)
        except (OSError, KeyboardInterrupt):
            outputs.keep("data", True, _DECODED)
            raise
    advice, written = [], writer.written
    if not (run.locked_frames or writer.locked):
        advice = diagnose(run.monitor, settings, rate, run.frames, run.best_snr_db)
    data = np.concatenate(pieces or [np.zeros(0, np.uint8)]) if path is None else None
    gaps = (run.assembly.missing, run.assembly.faults) if isinstance(run, MessageRun) else ([], [])
    counts = run.monitor.samples, written, run.locked_frames, run.frames - run.locked_frames
    unlocked = written - writer.locked, writer.omitted
    comparison = comparer.result() if comparer else None
    if comparison and 0 < (share := writer.locked * sps / run.monitor.samples) < _MOSTLY:
        warn(f"only {share:.0%} of the capture gave symbols in lock, and only those were compared")
    return Decoding(data, frames, *counts, advice, figure, *unlocked, *gaps, comparison)


def _figure(run: Run | MessageRun, settings: Settings, rate: float | None) -> Any:
    if isinstance(run, MessageRun):
        return draw_messages(run, settings, rate)
    return run.scatter and draw(run.monitor, run.scatter, settings, rate)


def _check_assumed_rate(monitor: Monitor, sps: float, name: str) -> None:
    if belies_rate(monitor, sps):
        raise ValueError(
            f"the signal in {name} is not at the assumed --sps {sps:g}; give --sps or --symbol-rate"
        )


def _annotator(
    capture: Capture,
    path: Path,
    outputs: Outputs,
    run: Run | MessageRun,
    settings: Settings,
    rate: float | None,
) -> AnnotationWriter:
    metadata, band = metadata_for(capture, path, rate), None
    if rate:
        symbol_rate, sign = rate / settings.sps, -1 if settings.swap_iq else 1
        centre = settings.shift + sign * settings.options.get("carrier", 0)
        band = Band(centre * symbol_rate, symbol_rate, sign)
    warn_if_unusable(capture, path, has_rate=bool(rate))
    stream = outputs.open("annotations", path, "w")
    return AnnotationWriter(stream, metadata, capture.name, run.label, band)


def _feed(
    run: Run | MessageRun,
    comparer: Comparer | None,
    capture: Capture,
    rows: slice,
    sps: float,
    signals: HeldSignals,
    progress: bool,
) -> None:
    def push(chunk: Array | None) -> None:
        if chunk is None:
            run.end_stream()
        else:
            run.push(chunk)
        if comparer:
            comparer.push(chunk)

    with _progress.bar(progress, capture.length, unit=" samples", unit_scale=True) as show:
        for chunk in chunks(signals.pieces(capture), capture.breaks, chunk_size(sps)):
            push(None if chunk is None else chunk[rows])
            show(run.monitor.samples)
    if run.monitor.samples == 0:
        raise ValueError(f"{capture.name} holds no samples")
    if not signals.cut_short:  # Or the symbols at the cut would be decided without what follows.
        push(None)


def _conclude(run: Run, outputs: Outputs, cut_short: bool, weights: PathLike | None) -> None:
    if (run.locked_frames or (run.frames and run.gate.written)) and not cut_short:
        if weights is not None:
            VolterraWeights.from_status(run.trained).save(weights)
        return outputs.commit()
    outputs.keep("data", cut_short, _DECODED if cut_short else "what was decoded out of lock")
    _keep_marks(run, outputs, cut_short)


def _keep_marks(run: Run | MessageRun, outputs: Outputs, cut_short: bool) -> None:
    """Save the picture and the annotations of a run that failed."""
    if cut_short:
        warn(f"interrupted at sample {run.monitor.samples}")
    outputs.keep("plot", True)
    if run.frames:  # Or nothing has confirmed the type and rate that they would record.
        outputs.keep("annotations", False)


def _conclude_messages(run: MessageRun, outputs: Outputs, cut_short: bool) -> None:
    """Data with a hole in it replaces no file."""
    run.finish()
    for note in run.assembly.notes:
        warn(note)
    if run.wrong_bits >= 0.5:
        warn(f"the layout has no check, and some {run.wrong_bits:.0f} bits are likely to be wrong")
    if cut_short or run.assembly.faults:
        outputs.keep("data", True, _DECODED if cut_short else "what was decoded")
    if cut_short or not (run.locked_frames or run.written):
        _keep_marks(run, outputs, cut_short)
    else:
        outputs.commit()


def _paths(*given: Any) -> list[PathLike]:
    return [item for item in given if isinstance(item, str | os.PathLike)]
