# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr-mlse decode` on what an RTL-SDR writes to a pipe, beside a stock tuner and liquid-dsp."""

import contextlib
import ctypes
import io
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, filter, gr
from numpy.typing import NDArray

from .. import _cli, _mlse, _simulate
from . import liquid, scenes
from .rows import Entrant, Row, race
from .scenes import NARROW_CFO, QPSK
from .timing import Effort, time_call

_SAMPLE_RATE, _SYMBOL_RATE, _SHIFT = 2_400_000, 9600, 120_000
_SPS = _SAMPLE_RATE // _SYMBOL_RATE
_TRAINING, _PAYLOAD = 64, 600
#: One second, which holds one burst, is sent this many times.
_SECONDS = 10


def _one_second(symbols: NDArray[Any], rng: np.random.Generator) -> NDArray[np.uint8]:
    link = _simulate.Link(sps=_SPS, cfo=_SHIFT / _SYMBOL_RATE)
    samples = _simulate.noise(rng, _SAMPLE_RATE, 10**-1.5)
    burst = link.send(symbols, rng)
    samples[_SAMPLE_RATE // 2 :][: len(burst)] += burst
    return np.rint(127.5 + 64 * samples.view(float)).astype(np.uint8)


def _decode(folder: Path) -> NDArray[np.uint8]:
    """The command runs in this process, so that its start is not timed, and nor is `cat`."""
    output, said = folder / "decided.u8", io.StringIO()
    options = {
        "--format": "cu8",
        "--sample-rate": _SAMPLE_RATE,
        "--symbol-rate": _SYMBOL_RATE,
        "--shift": _SHIFT,
        "--constellation": "qpsk",
        "--training": folder / "training.txt",
        "--payload-length": _PAYLOAD,
        "--output": output,
    }
    radio = subprocess.Popen(["cat", *[folder / "second"] * _SECONDS], stdout=subprocess.PIPE)
    with radio, contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        assert radio.stdout
        pipe = f"/dev/fd/{radio.stdout.fileno()}"
        status = _cli.main(["decode", pipe, *(f"{key}={value}" for key, value in options.items())])
    if status == 128 + signal.SIGINT:
        raise KeyboardInterrupt
    if status:
        raise OSError(f"decode failed: {said.getvalue().strip()}")
    decided = np.fromfile(output, np.uint8)
    output.unlink()
    return decided


def _stock(loaded: ctypes.CDLL, second: NDArray[Any], training: NDArray[Any]) -> NDArray[Any]:
    """`second` holds signed bytes."""
    taps = filter.firdes.low_pass(1, _SAMPLE_RATE, _SYMBOL_RATE, _SYMBOL_RATE / 1.5)
    tuner = filter.freq_xlating_fir_filter_ccf(_SPS // 2, taps, _SHIFT, _SAMPLE_RATE)
    top, widen, sink = gr.top_block(), blocks.interleaved_char_to_complex(), blocks.vector_sink_c()
    top.connect(_mlse.ReplaySource(second, _SECONDS), widen, tuner, sink)
    top.run()
    peer = liquid.BurstReceiver(loaded, training, _PAYLOAD, NARROW_CFO)
    return scenes.nearest(peer.receive(np.array(sink.data(), np.complex64))[1], QPSK).ravel()


def pipe(effort: Effort) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    known, sent = rng.integers(len(QPSK), size=_TRAINING), rng.integers(len(QPSK), size=_PAYLOAD)
    second, wanted = _one_second(QPSK[np.r_[known, sent]], rng), np.tile(sent, _SECONDS)

    def entrant(name: str, call: Any) -> Entrant:
        decided = call()
        errors = np.mean(decided != wanted) if len(decided) == len(wanted) else 1
        return Entrant(name, time_call(call, _SECONDS * _SAMPLE_RATE, effort), float(errors))

    peer = None
    if loaded := liquid.library():
        peer = entrant(
            "stock tuner, liquid-dsp", partial(_stock, loaded, second ^ 128, QPSK[known])
        )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        second.tofile(folder / "second")
        np.savetxt(folder / "training.txt", known, "%d")
        ours = entrant("", partial(_decode, folder))
        yield race("`decode` on an RTL-SDR's pipe, in samples", ours, peer, effort)
