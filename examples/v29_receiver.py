#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive V.29 at 9600 bit/s from a WAV file, through a line with harmonic distortion.

Only the standard's preamble is known. It has too few points to show the distortion, so the
equalizer learns that from its own decisions, in the first few seconds of the payload.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio import mlse
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

BAUD, CARRIER_HZ = 2400, 1700

#: Point 8 * Q1 + k has the phase k * 45 degrees; the bit Q1 chooses the outer ring.
POINTS = np.exp(1j * np.pi / 4 * np.arange(16)) * np.r_[[3, 2**0.5] * 4, [5, 3 * 2**0.5] * 4]
A, B, C, D = 4, 15, 0, 11
#: The slower rates have fewer points, and others in place of B and D.
SLOWER_RATES = {7200: (POINTS[:8], 7, 3), 4800: (POINTS[:8:2], 6, 2)}
#: The bits Q2 Q3 Q4 for each change of phase.
TRIBITS = np.array([0b001, 0b000, 0b010, 0b011, 0b111, 0b110, 0b100, 0b101])
#: The last segment of the preamble is scrambled ones, coded as the payload is.
SCRAMBLED_SYMBOLS = 48


@dataclass
class Reception:
    bits: NDArray[np.uint8]
    snr_db: float
    clock_ppm: float
    locked: bool


def scrambled(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Divide by 1 + x^-18 + x^-23, from a register of zeros."""
    line = np.concatenate([np.zeros(23, np.uint8), bits])
    for n in range(23, len(line)):
        line[n] ^= line[n - 18] ^ line[n - 23]
    return line[23:]


def descrambled(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
    line = np.concatenate([np.zeros(23, np.uint8), bits])
    return line[23:] ^ line[5:-18] ^ line[:-23]


def encoded(bits: NDArray[np.uint8], previous: int) -> NDArray[np.int64]:
    quads = bits.reshape(-1, 4).astype(np.int64)
    changes = np.argsort(TRIBITS)[quads[:, 1:] @ [4, 2, 1]]
    return 8 * quads[:, 0] + (previous + np.cumsum(changes)) % 8


def decoded(indices: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return the bits of every symbol but the first, which is the phase reference."""
    quads = (indices[1:] & 8) | TRIBITS[np.diff(indices) % 8]
    return (quads[:, None] >> [3, 2, 1, 0] & 1).astype(np.uint8).ravel()


def preamble() -> NDArray[np.int64]:
    """Return segments 2 to 4 of the synchronizing signal. Segment 1 is silence."""
    pattern = [0, 1, 0, 1, 0, 1, 0]
    while len(pattern) < 384:
        pattern.append(pattern[-6] ^ pattern[-7])
    two_point = np.where(pattern, D, C)
    ones = scrambled(np.ones(4 * SCRAMBLED_SYMBOLS, np.uint8))
    return np.concatenate([[A, B] * 64, two_point, encoded(ones, two_point[-1])])


def symbol_rate(audio: NDArray[np.float64], rate: float) -> float:
    """Measure the sender's clock, within 500 ppm, by the line in the envelope's spectrum."""
    size = fft.next_fast_len(len(audio))
    envelope = np.abs(signal.hilbert(audio, size)) ** 2
    hertz = BAUD * (1 + np.linspace(-5e-4, 5e-4, 4001))
    line = np.abs(
        signal.zoom_fft(
            envelope - envelope.mean(), hertz[[0, -1]], len(hertz), fs=rate, endpoint=True
        )
    )
    return float(hertz[np.argmax(line)])


def receive(audio: NDArray[np.float64], rate: float) -> Reception:
    """Return the payload of the first transmission in the audio."""
    known = preamble()
    if len(audio) < len(known) * rate / BAUD:
        raise ValueError("the recording is shorter than a V.29 preamble")
    audio = audio - audio.mean()
    baud = symbol_rate(audio, rate)
    sps = rate / baud
    equalizer = mlse.volterra_dfe(
        POINTS, POINTS[known], sps=sps, carrier=CARRIER_HZ / BAUD, training_start=None
    )
    stream = equalizer.stream()
    indices, tags, reports = stream.push(audio), stream.tags, stream.messages
    indices = np.concatenate([indices, stream.finish()])
    tags, reports = tags + stream.tags, reports + stream.messages
    starts = [tag.offset for tag in tags if tag.key == "training"]
    if not starts:
        raise ValueError("found no preamble of V.29 at 9600 bit/s")
    first = starts[0] + len(known)
    last = min([int(end_of_signal(audio, round(first * sps), rate) / sps), *starts[1:]])
    # The descrambler settles on the end of the preamble.
    line_bits = decoded(indices[first - SCRAMBLED_SYMBOLS - 1 : max(first, last)])
    locks = [tag for tag in tags if tag.key == "lock" and tag.offset < last - 128]
    during = [r.details["snr_db"] for r in reports if first <= r.details["symbols"] <= last]
    locked = bool(locks) and locks[-1].value and locks[-1].offset <= first
    if not locked:
        refuse_slower_rates(audio[: round(min(last, first + BAUD) * sps)], sps)
    return Reception(
        bits=descrambled(line_bits)[4 * SCRAMBLED_SYMBOLS :],
        snr_db=during[-1] if during else float("nan"),
        clock_ppm=(baud / BAUD - 1) * 1e6,
        locked=locked,
    )


def refuse_slower_rates(audio: NDArray[np.float64], sps: float) -> None:
    """Their preambles pass for that of 9600 bit/s, but their data fit only their own points."""
    head, snrs = preamble()[:-SCRAMBLED_SYMBOLS], {}
    for bit_rate, (points, b, d) in SLOWER_RATES.items():
        known = POINTS[np.select([head == B, head == D], [b, d], head)]
        stream = mlse.volterra_dfe(
            points, known, sps=sps, carrier=CARRIER_HZ / BAUD, training_start=None, terms="dfe"
        ).stream()
        stream.push(audio)
        if [tag.value for tag in stream.tags if tag.key == "lock"][-2:] == [False, True]:
            snrs[stream.status()["snr_db"]] = bit_rate
    if snrs:
        raise ValueError(f"this is V.29 at {snrs[max(snrs)]} bit/s, and only 9600 is decoded")


def end_of_signal(audio: NDArray[np.float64], start: int, rate: float) -> int:
    """Return the first sample after `start` from which a tenth of a second is 10 dB down."""
    window = round(rate / 10)
    power = np.concatenate([audio[start:] ** 2, np.zeros(2 * window)])
    usual = np.mean(audio[max(0, start - window) : start] ** 2)
    brief = ndimage.uniform_filter1d(power, round(rate / 200))
    ahead = ndimage.maximum_filter1d(brief, window, origin=-(window // 2))
    return min(len(audio), start + int(np.argmax(ahead < usual / 10)))


def read_wav(path: Path) -> tuple[NDArray[np.float64], int]:
    with mlse.open_capture(path, format="wav") as capture:
        rate, rows = round(capture.sample_rate), np.atleast_2d(capture.read())
    if rate < 6400:
        raise ValueError(f"{path} has {rate} samples per second, and V.29 needs at least 6400")
    # Stereo is read as I and Q.
    channels = np.nan_to_num(np.r_[rows.real, rows.imag].astype(np.float64), posinf=0, neginf=0)
    return channels[np.argmax(channels.std(axis=1))], rate


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wav", type=Path, help="the received audio; the loudest channel is used")
    parser.add_argument("-o", "--output", type=Path, required=True, help="where the payload goes")
    parser.add_argument(
        "--unpacked",
        action="store_true",
        help="write a byte for each bit (default: eight bits to a byte, the first bit lowest)",
    )
    options = parser.parse_args()
    try:
        if options.output.exists() and options.output.samefile(options.wav):
            raise ValueError(f"cannot write {options.output}: it is also the input")
        got = receive(*read_wav(options.wav))
        payload = got.bits if options.unpacked else np.packbits(got.bits, bitorder="little")
        options.output.write_bytes(payload.tobytes())
    except (OSError, ValueError) as error:
        print(f"v29_receiver: {error}", file=sys.stderr)
        return 1
    lock = "locked throughout" if got.locked else "NOT LOCKED throughout, so expect errors"
    print(f"{len(got.bits)} bits, SNR {got.snr_db:.1f} dB, clock {got.clock_ppm:+.0f} ppm, {lock}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
