"""`layout.packet` against a second transmitter, written from docs/packet-format.md."""

import binascii
import re
import zlib

import numpy as np
import pytest
from gnuradio import mlse
from snippets import ROOT

LEVELS = {2: [1, -1], 4: [1, 3, -1, -3], 6: [1, 3, 7, 5, -1, -3, -7, -5]}
WIDTHS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6}
PILOT_LABELS = {4: 0b0100, 6: 0b011011}
CODES = [None, "1/2", "3/4"]


def sequence(start, lags, length):
    bits = [int(bit) for bit in start]
    while len(bits) < length:
        bits.append(bits[-lags[0]] ^ bits[-lags[1]])
    return np.array(bits)


PREAMBLE = 1 - 2 * sequence("1111111", (6, 7), 127)
NOISE = sequence("100101010000000", (14, 15), 6000)[64:]


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def encoded(bits):
    taps = [1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]
    return np.column_stack([np.convolve(bits, each) % 2 for each in taps]).ravel()


def point(label, width):
    if width in (1, 3):
        return np.exp(0.25j * np.pi * ([0, 4] if width == 1 else [0, 1, 3, 2, 7, 6, 4, 5])[label])
    levels = LEVELS[width]
    scale = np.sqrt(2 * np.mean(np.square(levels)))
    return complex(levels[label // len(levels)], levels[label % len(levels)]) / scale


def specified(message, modulation, code, more=0, number=0):
    width = WIDTHS[modulation]
    fields = f"0001{list(WIDTHS).index(modulation):03b}{CODES.index(code):02b}{more}"
    header = int(f"{fields}{number:022b}{len(message):016b}", 2).to_bytes(6, "big")
    header += binascii.crc_hqx(header, 0xFFFF).to_bytes(2, "big")
    sent = encoded(bits_of(header))[27 * np.arange(140) % 140] ^ NOISE[:140]
    symbols = [*PREAMBLE, *(1 - 2 * sent), 1, 1, -1, 1]

    bits = bits_of(message + zlib.crc32(message).to_bytes(4, "little"))
    if code:
        bits = encoded(bits)
        if code == "3/4":
            bits = bits[np.isin(np.arange(len(bits)) % 6, [0, 1, 2, 5])]
        places = [i - i % 4096 + (31 * i + 64 * i * i) % 4096 for i in range(len(bits) + 4096)]
        bits = bits[[place for place in places if place < len(bits)]]
    bits = np.pad(bits, (0, -len(bits) % width))
    bits = bits ^ np.resize(NOISE[: 960 * width], len(bits))
    labels = bits.reshape(-1, width) @ (1 << np.arange(width)[::-1])
    for group, first in enumerate(range(0, len(labels), 60)):
        symbols += [point(label, width) for label in labels[first : first + 60]]
        signs = PREAMBLE[7 + 4 * (group % 16) :][:4]
        symbols += list(signs * point(PILOT_LABELS.get(width, 0), width))
    return np.array(symbols)


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("modulation", WIDTHS)
def test_the_transmitter_follows_the_specification(modulation, code):
    rng = np.random.default_rng(1)
    sender = mlse.transmitter(mlse.layout.packet(modulation, code))
    for length in (1, 11, 251, 252, 253, 1500, *rng.integers(1, 900, 4)):
        message, number = rng.bytes(length), int(rng.integers(1 << 22))
        got = sender.symbols((message, {"more": 1, "number": number}))
        assert got == pytest.approx(specified(message, modulation, code, 1, number), abs=1e-6)


def test_the_manuals_vectors():
    page = (ROOT / "docs" / "packet-format.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| `?([\w/]+)`? \| `(\w+)` \| `(\w+)` \|$", page, re.M)
    assert len(rows) == 5
    for modulation, code, header, payload in rows:
        width = WIDTHS[modulation]
        symbols = specified(b"gr-mlse", modulation, None if code == "none" else code)
        assert np.packbits(symbols[127:267].real < 0).tobytes().hex()[:35] == header
        points = np.array([point(label, width) for label in range(1 << width)])
        data = symbols[271:-4][np.arange(len(symbols) - 275) % 64 < 60]
        labels = "".join(f"{np.argmin(abs(points - x)):0{width}b}" for x in data)
        assert np.packbits(list(map(int, labels))).tobytes().hex() == payload


def test_the_longest_packet_and_one_more_byte():
    layout, message = mlse.layout.packet("16qam", "3/4"), np.random.default_rng(2).bytes(65535)
    [frame] = mlse.receiver(layout=layout).frames(mlse.transmitter(layout).modulate([message]))
    assert frame.valid and frame.data == message
    with pytest.raises(ValueError, match="65536 bytes, and the layout holds 65535"):
        mlse.transmitter(layout).modulate([message + b"!"])
