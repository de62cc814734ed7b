# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets delivered, for docs/layouts.md. Run it with the names of some cases, or none for all."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, fec, gr, mlse
from gnuradio.filter import firdes
from gnuradio.mlse import _simulate
from numpy.typing import NDArray

PACKET_TX = Path(gr.prefix(), "share/gnuradio/examples/digital/packet/packet_tx.grc")
MODULATIONS = ("bpsk", "qpsk", "8psk", "16qam", "64qam")


def stock_transmitter() -> Callable[..., Any]:
    """Compile GNU Radio's own example, and return its block's class."""
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "HOME": folder, "GRC_HIER_PATH": folder}
        subprocess.run(["grcc", "-u", PACKET_TX], env=env, check=True, capture_output=True)
        spec = importlib.util.spec_from_file_location("packet_tx", Path(folder, "packet_tx.py"))
        assert spec
        assert spec.loader
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return module.packet_tx  # type: ignore[no-any-return]


def stock_samples(block: Callable[..., Any], messages: list[bytes], **changed: Any) -> NDArray[Any]:
    """Return what `packet_tx` sends with the parameters of `packet_loopback_hier`."""
    parameters = {
        "hdr_const": digital.constellation_calcdist(*digital.psk_2(), 2, 1).base(),
        "pld_const": digital.constellation_calcdist(*digital.psk_4(), 4, 1).base(),
        "hdr_enc": fec.repetition_encoder_make(8000, 3),
        "pld_enc": fec.cc_encoder_make(8000, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False),
        "hdr_format": digital.header_format_counter(digital.packet_utils.default_access_code, 3, 2),
        "psf_taps": firdes.root_raised_cosine(32, 32, 1.0, 0.22, 5 * 2 * 32),
        **changed,
    }
    top, sender, sink = gr.top_block(), block(sps=2, **parameters), blocks.vector_sink_c()
    top.connect(sender, sink)
    for port in (1, 2):
        top.connect((sender, port), blocks.null_sink(gr.sizeof_gr_complex))
    messages = [*messages, messages[-1]]  # It holds the end of each packet until the next.
    for message in messages:
        pdu = pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(message), list(message)))
        sender.digital_crc32_async_bb_1.to_basic_block()._post(pmt.intern("in"), pdu)
    top.start()
    deadline, written = time.monotonic() + 30, -1
    while written < (written := sink.nitems_read(0)) or sum(
        str(tag.key) == "packet_len" for tag in sink.tags()
    ) < len(messages):
        assert time.monotonic() < deadline, f"packet_tx stopped after {written} samples"
        time.sleep(0.2)
    top.stop()
    top.wait()
    return np.array(sink.data())


def through(samples: NDArray[Any], snr_db: float, rng: np.random.Generator) -> NDArray[Any]:
    """Proakis B and noise, for samples at 2 a symbol with no long gaps."""
    echoed = np.convolve(samples, [0.407, 0, 0.815, 0, 0.407])
    return echoed + _simulate.noise(
        rng, len(echoed), 2 * float(np.mean(abs(echoed) ** 2)) / 10 ** (snr_db / 10)
    )


def tally(frames: list[mlse.Frame], messages: list[bytes]) -> NDArray[np.int64]:
    """Return the messages sent, those delivered, and the wrong frames that are called valid."""
    valid = [frame.data for frame in frames if frame.valid]
    return np.array(
        [
            len(messages),
            len(set(valid) & set(messages)),
            sum(data not in messages for data in valid),
        ]
    )


def lone_packets(
    channel: str, snr_db: float, count: int, rng: np.random.Generator, **options: Any
) -> NDArray[np.int64]:
    """200 bytes each, with offsets of up to 0.02 cycles a symbol and 100 ppm."""
    layout = mlse.layout.packet("qpsk", "1/2")
    sender, receiver = mlse.transmitter(layout), mlse.receiver(layout=layout, **options)
    total = np.zeros(3, np.int64)
    for _ in range(count):
        message = rng.bytes(200)
        link = _simulate.Link(
            _simulate.CHANNELS[channel],
            snr_db,
            cfo=rng.uniform(-0.02, 0.02),
            phase=rng.uniform(0, 7),
            clock_ppm=rng.uniform(-100, 100),
            lead=rng.uniform(50, 500),
            tail=100,
        )
        total += tally(receiver.frames(link.send(sender.symbols(message), rng)), [message])
    return total


def mixed_packets(links: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """Ten coded packets on each of some random three-path channels at 35 dB."""
    layout = mlse.layout.packet()
    sender, receiver = mlse.transmitter(layout), mlse.receiver(layout=layout)
    total = np.zeros(3, np.int64)
    for _ in range(links):
        messages = [rng.bytes(rng.integers(4, 1501)) for _ in range(10)]
        symbols = []
        for message in messages:
            choices = {
                "modulation": str(rng.choice(MODULATIONS)),
                "code": str(rng.choice(["1/2", "3/4"])),
            }
            symbols += [
                sender.symbols((message, choices)),
                np.zeros(rng.integers(2) * rng.integers(500)),
            ]
        paths = list(zip([0, *rng.uniform(0, 5, 2)], _simulate.noise(rng, 3), strict=True))
        link = _simulate.Link(
            paths,
            35,
            cfo=rng.uniform(-0.02, 0.02),
            clock_ppm=rng.uniform(-100, 100),
            lead=rng.uniform(10, 300),
        )
        total += tally(receiver.frames(link.send(np.concatenate(symbols), rng)), messages)
    return total


def show(case: str, run: Callable[..., NDArray[np.int64]], *arguments: Any, **options: Any) -> None:
    sent, delivered, wrong = run(*arguments, **options)
    print(f"| {case} | {delivered} of {sent} | {wrong} |", flush=True)


def main(cases: list[str]) -> None:
    rng = np.random.default_rng(int(os.environ.get("SEED", "1")))
    print("| Case | Delivered | Wrong but valid |\n|---|---|---|")
    if "lone" in cases:
        for channel, snr_db in (
            ("flat", 3),
            ("flat", 3.5),
            ("flat", 4),
            ("proakis-b", 4.5),
            ("proakis-b", 5),
            ("proakis-b", 5.5),
        ):
            show(f"{channel}, {snr_db} dB", lone_packets, channel, snr_db, 400, rng)
        show("proakis-b, 7.5 dB, `passes=1`", lone_packets, "proakis-b", 7.5, 400, rng, passes=1)
    if "mixed" in cases:
        show("mixed modulations, three paths, 35 dB", mixed_packets, 100, rng)
    if "stock" in cases:
        messages = [rng.bytes(2 * rng.integers(10, 101)) for _ in range(109)]
        samples = stock_samples(stock_transmitter(), messages)
        receiver = mlse.receiver(layout=mlse.layout.gnuradio_packet())
        for snr_db in (12, 10, 8):
            show(
                f"`packet_tx`, proakis-b, {snr_db} dB",
                tally,
                receiver.frames(through(samples, snr_db, rng)),
                messages,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or ["lone", "mixed", "stock"])
