"""Files as the first release writes them. Every later one must read them, so never edit them."""

import functools
from pathlib import Path

import companion
import pmt

VERSION_1 = Path(__file__).parent / "formats" / "v1"
RECEIVER = "file_receiver_rtlsdr.grc"

#: What `sweep_ber` was given for ber.csv and ber.journal.
SWEEP = {
    "channels": "proakis-b",
    "detectors": "viterbi",
    "snr_db": 8,
    "max_bits": 50_000,
    "min_errors": 10_000,
    "workers": 1,
}


def packets():
    """What the file transmitter makes of packets.txt, before it adds each packet's CRC."""
    content = (VERSION_1 / "packets.bin").read_bytes()
    return [content[at : at + 256] for at in range(0, len(content), 256)]


@functools.cache
def file_writer():
    """The block of the file receiver that puts packets together."""
    sources = [b["parameters"].get("_source_code", "") for b in companion.load(RECEIVER)["blocks"]]
    scope = {}
    exec(next(source for source in sources if "class FileWriter" in source), scope)
    return scope["FileWriter"]


def deliver(received, path):
    """Return the file that the receiver saves from these packets."""
    path.unlink(missing_ok=True)
    writer = file_writer()(path)
    for packet in received:
        writer.on_packet(pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(packet), list(packet))))
    return path.read_bytes()
