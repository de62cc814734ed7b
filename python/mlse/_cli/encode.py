# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn a file or a pipe into samples.

The output's extension says what is written: bare samples, WAV or SigMF. `decode` gives the file
back. Example: gr-mlse encode letter.txt --layout stanag-4285 -o letter.wav
"""

import argparse
import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from typing import Any

from .._arguments import within
from .._files import check_outputs
from .._receiver.rates import rates
from .._transmitter import transmitter
from .._workbench import progress
from .._workbench.files import writers
from .._workbench.files.samples import warn
from .._workbench.framing import Framing, usual_sps
from .._workbench.sending import Sender
from ..layout import Layout
from . import _common, _layouts

#: The sample rates of a WAV file that is given none: for a layout of audio, and for any other.
_AUDIO_RATE, _WAV_RATE = 9600, 48000
#: Symbols of silence. With no length, only a longer silence shows the receiver a frame's end.
_GAP, _STREAM_GAP = 100, 2400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _common.allow_negative_values(parser)
    parser.add_argument("file", help="what to send; - is standard input")
    count = {"type": _common.count, "metavar": "N"}
    hertz = {"type": _common.hertz, "metavar": "HZ"}
    add: Any = parser.add_argument_group("the frames").add_argument
    add("--layout", default="packet", help=f"{_layouts.HELP} (default: packet)")
    _layouts.add_modes(add)
    add("--packet-size", **count, help="bytes in a frame (default: 1024, or what suits the layout)")
    add("--gap", **count, help=f"symbols after each frame (default: {_GAP}; shortwave: more)")
    add = parser.add_argument_group("the samples").add_argument
    add("-o", "--output", required=True, metavar="FILE", help="such as .cf32, .wav or .sigmf-meta")
    add("--format", help="such as cf32, cu8, cs16, s16 or wav (default: by the name; for -, cf32)")
    add("--iq", action=argparse.BooleanOptionalAction, help="complex samples, or real ones")
    add("--sps", type=float, help="samples per symbol, in place of the rates (default: 2)")
    add("--sample-rate", **hertz, help="such as 48k")
    add("--symbol-rate", **hertz, help="such as 9600 (default: the layout's)")
    add("--rolloff", type=float, help="of the pulse (default: the layout's, or 0.35)")
    add("--carrier", type=_common.frequency, metavar="F", help="cycles per symbol, or as 1700Hz")
    add = parser.add_argument_group("a simulated channel").add_argument
    add("--taps", help="echoes: a preset such as proakis-b, or a list or file, a symbol apart")
    add("--snr-db", type=float, metavar="DB", help="add white noise, for this Es/N0")


def run(options: argparse.Namespace) -> int:
    layout = _layouts.layout(options)
    target = writers.target(options.output, options.format, options.iq, bool(layout.audio_carrier))
    if not target.paths and sys.stdout.isatty():
        raise ValueError("standard output is a terminal; pipe it, or name a file with -o")
    piped = options.file == "-"
    inputs = ["/dev/stdin" if piped else options.file, options.layout, options.taps]
    check_outputs(target.paths, inputs)
    sps, symbol_rate = _rates(options, layout, target)
    rate, framing = symbol_rate and sps * symbol_rate, Framing.of(layout)
    carrier = options.carrier and _common.cycles(
        options.carrier, "--carrier", symbol_rate, "--symbol-rate or --sample-rate"
    )
    if not (target.encoding.is_complex or carrier or layout.audio_carrier):
        raise ValueError("real samples of this layout need a --carrier, and room for it: see --sps")
    block = transmitter(
        layout,
        sps=sps,
        symbol_rate=symbol_rate,
        rolloff=options.rolloff,
        carrier=carrier or 0.0,
        output_type="complex" if target.encoding.is_complex else "float",
    )
    gap = (_STREAM_GAP if framing.streams else _GAP) if options.gap is None else options.gap
    sender = Sender(block, framing, sps, options.packet_size, gap)
    channel, samples = _channel(options, sps, target.encoding.is_complex), 0
    with (
        open(sys.stdin.fileno() if piped else options.file, "rb", closefd=not piped) as source,
        _signals_as_exits(),
        writers.writing(target, rate) as write,
        progress.bar(not options.json, None, unit="B", unit_scale=True) as show,
    ):
        for piece in channel(sender.pieces(source, "standard input" if piped else options.file)):
            write(piece)
            samples += len(piece)
            show(sender.bytes)
    if framing.pads:
        warn("this layout sends no length, so decode returns each frame filled up with zeros")
    counts: dict[str, Any] = {"bytes": sender.bytes, "frames": sender.frames, "samples": samples}
    timing = f" at {rate:.10g} Hz ({samples / rate:.4g} s)" if rate else ""
    text = (
        f"{sender.bytes} bytes in {sender.frames} frame{'s' * (sender.frames > 1)}; "
        f"{samples} samples{timing}, {sps:.6g} per symbol, written to {options.output}"
    )
    _common.tell(options.json, "summary", text, **counts, sps=sps, sample_rate=rate)
    return 0


def _rates(
    options: argparse.Namespace, layout: Layout, target: writers.Target
) -> tuple[float, float | None]:
    """Return the samples per symbol, and the symbol rate if it is known."""
    sps, rate, symbol_rate = options.sps, options.sample_rate, options.symbol_rate
    known, is_wav = symbol_rate or layout.symbol_rate, target.kind == "wav"
    if is_wav and rate is None and not known:
        rate = _WAV_RATE
    elif is_wav and rate is None and sps is None and layout.audio_carrier:
        rate = _AUDIO_RATE
    if sps is None and (rate is None or not known):
        sps = usual_sps(layout, target.encoding.is_complex)
    sps, symbol_rate = rates(sps, rate, symbol_rate, layout.symbol_rate)
    if is_wav and symbol_rate:  # Its header holds whole hertz.
        sps = round(sps * symbol_rate) / symbol_rate
    return sps, symbol_rate


def _channel(
    options: argparse.Namespace, sps: float, is_complex: bool
) -> Callable[[Iterator[Any]], Iterator[Any]]:
    """Return what the simulated channel makes of a signal's pieces."""
    if options.taps is None and options.snr_db is None:
        return iter
    from .._workbench.impairment import echoes, impaired

    snr_db = options.snr_db and within(options.snr_db, "--snr-db", -60, 200)
    taps = echoes(options.taps, sps, is_complex)
    return lambda pieces: impaired(pieces, taps, snr_db, sps)


@contextlib.contextmanager
def _signals_as_exits() -> Iterator[None]:
    """Then the unfinished output is removed, as after Ctrl-C."""
    fatal = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, lambda caught, frame: sys.exit(128 + caught))
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
