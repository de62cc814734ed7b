# SPDX-License-Identifier: GPL-3.0-or-later
"""From a capture to data, in one call."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments
from ..._files import PathLike, check_outputs
from ...layout import Layout
from ...layout._segments import Segment
from ...layout._settings import as_layout
from .. import figures, names
from .. import progress as _progress
from ..files.annotations import AnnotationWriter, Band, metadata_for, warn_if_unusable
from ..files.capture import open_capture
from ..files.samples import Capture, warn
from ..files.training import read_training
from ..framing import usual_sps
from .chain import BLOCKS, Settings
from .diagnosis import belies_rate, diagnose
from .messages import MessageRun
from .outputs import Outputs
from .plot import draw
from .run import Run
from .signals import HeldSignals
from .tuner import Array, chunks

OUTPUTS = ("indices", "bits", "llr", "points", "equalized")
_DECODED = "what was decoded before the run stopped"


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


def decode_capture(
    capture: PathLike | Capture,
    constellation: _arguments.Constellation = None,
    training_sequence: ArrayLike | PathLike | None = None,
    *,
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
        layout: A layout, a preset's name or a layout's file, in place of those two. The data is
            then the messages' bytes, and packets are put in their order.
        transfer: Which of several files that were sent as packets, from 1.
        sps: Samples per symbol; or give `symbol_rate`, and `sample_rate` unless the file has it.
        shift: Where the signal is, in hertz above the capture's centre.
        swap_iq: The signal's spectrum is inverted.
        channel: Which of several to use. None: `asa_detector` takes all, as antennas.
        output: As for the blocks, or "bits" for the indices' bits, packed into bytes. None:
            "indices", or with a layout "bytes".
        keep_unlocked: False leaves out what was decoded out of lock, as the command does. None:
            False with a layout, and otherwise True.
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
            *_paths(constellation, training_sequence, layout, options.get("weights")),
        ]
        check_outputs(_paths(path, annotations, picture), inputs)
        check_outputs(_paths(path, picture), [capture._metadata])
        if picture:
            figures.kind_of(picture)
        points = np.zeros(0, complex)
        if layout is not None:
            layout = (
                names.layout(layout) if isinstance(layout, str | os.PathLike) else as_layout(layout)
            )
            _refuse_beside_layout(
                {
                    "a constellation": constellation is not None,
                    "a training": training_sequence is not None,
                    f"the block {block}": block != "receiver",
                    f"the output format {output}": output not in (None, "bytes"),
                    "annotations": annotations is not None,
                    "a plot": bool(plot),
                }
            )
        elif constellation is None:
            raise TypeError("give a constellation or a layout")
        elif transfer is not None:
            raise ValueError("transfer needs a layout")
        else:
            points, staggered = names.modulation(constellation)
            if staggered:
                options["staggered"] = True
        standard = layout and layout.symbol_rate and (sample_rate or capture.sample_rate)
        assumed = sps is None and symbol_rate is None and not standard
        hinted = not (sps or sample_rate)
        sps, rate = rates(sps, sample_rate, symbol_rate, block, capture, layout)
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
            output="bytes"
            if layout
            else _arguments.choice("indices" if output is None else output, "output", OUTPUTS),
            options=_at_rate(options, layout, rate / sps, capture.is_complex or bool(shift))
            if layout and rate
            else options,
            layout=layout,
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
            run = MessageRun(settings, keep, transfer, live=capture.length is None)
            files.callback(run.assembly.close)
        signals = files.enter_context(HeldSignals())
        outputs = Outputs(path, files)
        pieces: list[Array] = []
        frames: list[Any] = []
        writer = run.gate if isinstance(run, Run) else run
        writer.write = pieces.append if path is None else outputs.write
        run.report = on_frame or frames.append
        if annotations is not None and isinstance(run, Run):
            run.annotations = _annotator(capture, Path(annotations), outputs, run, settings, rate)
        if assumed:
            warn(f"no rate was given: assuming --sps {sps:g}")
        elif hinted and capture._rate_hint:
            warn(f"taking {capture.name} to be at {rate:g} Hz, from {capture._rate_hint}")
        try:
            _feed(run, capture, rows, signals, progress)
            figure = None
            if isinstance(run, MessageRun):
                _conclude_messages(run, outputs, signals.cut_short)
            else:
                if run.annotations:
                    run.annotations.finish()
                if assumed and settings.training is None and run.locked_frames:
                    _check_assumed_rate(run, sps, capture.name)
                figure = run.scatter and draw(run.monitor, run.scatter, settings, rate)
                if picture and not signals.cut_short:
                    figures.write(figure, outputs.open("plot", picture), picture)
                _conclude(run, outputs, signals.cut_short)
        except (OSError, KeyboardInterrupt):
            outputs.keep("data", True, _DECODED)
            raise
    advice, written = [], writer.written
    if not (run.locked_frames or writer.locked):
        advice = diagnose(run.monitor, settings, rate, run.frames, run.best_snr_db)
    data = np.concatenate(pieces or [np.zeros(0, np.uint8)]) if path is None else None
    gaps = (run.assembly.missing, run.assembly.faults) if isinstance(run, MessageRun) else ([], [])
    counts = run.monitor.samples, written, run.locked_frames, run.frames - run.locked_frames
    return Decoding(
        data, frames, *counts, advice, figure, written - writer.locked, writer.omitted, *gaps
    )


def rates(
    sps: float | None,
    sample_rate: float | None,
    symbol_rate: float | None,
    block: str,
    capture: Capture,
    layout: Layout | None = None,
) -> tuple[float, float | None]:
    """Return the samples per symbol, and the sample rate if it is known."""
    for key, value in {"sps": sps, "sample_rate": sample_rate, "symbol_rate": symbol_rate}.items():
        if value is not None and not 0 < _arguments.real(value, key) < math.inf:
            raise ValueError(f"{key} must be above 0, not {value}")
    if layout and not symbol_rate:
        known = sample_rate or capture.sample_rate
        symbol_rate = None if sps and known else layout.symbol_rate
        if not (sps or (known and symbol_rate)):
            sps = usual_sps(layout, capture.is_complex)
    if not (sps and symbol_rate and capture._rate_hint):
        sample_rate = sample_rate or capture.sample_rate
    if symbol_rate and sample_rate:
        if sps and not math.isclose(sps, sample_rate / symbol_rate, rel_tol=1e-4):
            raise ValueError(f"sps is {sps:g}, but the rates give {sample_rate / symbol_rate:g}")
        sps = sample_rate / symbol_rate
    elif symbol_rate:
        if not sps:
            raise ValueError(
                f"{capture.name} does not say its sample rate; give --sample-rate or --sps"
            )
        sample_rate = sps * symbol_rate
    sps = sps or (2 if block == "receiver" else 1)
    if not 1 <= sps <= 1e5:
        raise ValueError(f"a symbol must take from 1 to 100000 samples, not {sps:g}")
    return sps, sample_rate


def _refuse_beside_layout(given: dict[str, bool]) -> None:
    for name in filter(given.get, given):
        raise ValueError(f"a layout does not go with {name}: it gives messages, as bytes")


def _at_rate(
    options: dict[str, Any], layout: Layout, symbol_rate: float, is_complex: bool
) -> dict[str, Any]:
    """Add the symbol rate, and for the sake of the advice the carrier that the block will take."""
    if layout.audio_carrier and not is_complex and "carrier_hz" not in options:
        options = {"carrier": layout.audio_carrier / symbol_rate} | options
    return options | {"symbol_rate": symbol_rate}


def _check_assumed_rate(run: Run, sps: float, name: str) -> None:
    if belies_rate(run.monitor, sps):
        raise ValueError(
            f"the signal in {name} is not at the assumed --sps {sps:g}; give --sps or --symbol-rate"
        )


def _annotator(
    capture: Capture, path: Path, outputs: Outputs, run: Run, settings: Settings, rate: float | None
) -> AnnotationWriter:
    metadata, band = metadata_for(capture, path, rate), None
    if rate:
        symbol_rate, sign = rate / settings.sps, -1 if settings.swap_iq else 1
        centre = settings.shift + sign * settings.options.get("carrier", 0)
        band = Band(centre * symbol_rate, symbol_rate, sign)
    warn_if_unusable(capture, path, band)
    stream = outputs.open("annotations", path, "w")
    return AnnotationWriter(stream, metadata, capture.name, run.label, band)


def _feed(
    run: Run | MessageRun, capture: Capture, rows: list[int], signals: HeldSignals, progress: bool
) -> None:
    with _progress.bar(progress, capture.length, unit=" samples", unit_scale=True) as show:
        for chunk in chunks(signals.pieces(capture), capture.breaks):
            if chunk is None:
                run.end_stream()
            else:
                run.push(chunk[rows])
            show(run.monitor.samples)
    if run.monitor.samples == 0:
        raise ValueError(f"{capture.name} holds no samples")
    if not signals.cut_short:  # Or the symbols at the cut would be decided without what follows.
        run.end_stream()


def _conclude(run: Run, outputs: Outputs, cut_short: bool) -> None:
    if (run.locked_frames or (run.frames and run.gate.written)) and not cut_short:
        return outputs.commit()
    if cut_short:
        warn(f"interrupted at sample {run.monitor.samples}")
    outputs.keep("data", cut_short, _DECODED if cut_short else "what was decoded out of lock")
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
    if cut_short:
        warn(f"interrupted at sample {run.monitor.samples}")
    if cut_short or run.assembly.faults:
        outputs.keep("data", True, _DECODED if cut_short else "what was decoded")
    else:
        outputs.commit()


def _paths(*given: Any) -> list[PathLike]:
    return [item for item in given if isinstance(item, str | os.PathLike)]


def _rows(capture: Capture, channel: int | None, block: str) -> list[int]:
    last = capture.channels - 1
    if channel is None and (last == 0 or block == "asa_detector"):
        return list(range(capture.channels))
    if channel is None or not 0 <= _arguments.integer(channel, "channel") <= last:
        regroup = "--no-iq takes I and Q apart" if capture.is_complex else "--iq pairs them"
        hint = f" ({regroup})" if capture.is_complex or last % 2 else ""
        raise ValueError(f"{capture.name} has channels 0 to {last}; choose with --channel{hint}")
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
    """Return it in cycles per sample."""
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
