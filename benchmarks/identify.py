#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure `mlse.identify` on random captures, and on signals that it must not name.

Each capture has one signal, up to 10 dB stronger than a bit error rate of 1e-4 needs. The signals
are made here, and not by the package's simulator. It exits with 1 if a limit is missed.
"""

import argparse
import contextlib
import io
import shlex
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio import mlse
from gnuradio.mlse._cli import main as command
from gnuradio.mlse._workbench import names
from gnuradio.mlse._workbench.identification.result import summary
from numpy.typing import NDArray
from scipy import fft, signal

Samples = NDArray[np.complex128]

SAMPLE_RATE, FINE = 1e6, 8
#: The Es/N0 for a bit error rate of 1e-4 with no echo.
NEEDED_DB = {"bpsk": 8.4, "qpsk": 11.4, "oqpsk": 11.4, "8psk": 16.5, "16qam": 18.2, "gmsk": 9.4}
DECOYS = ("noise", "speech", "tones", "ofdm", "fsk", "filtered noise")
HIGH = 0.8


@dataclass
class Truth:
    """Frequencies are in hertz. `echo` is a delay in symbols and a gain."""

    modulation: str
    symbol_rate: float
    centre: float
    snr_db: float
    shape: float
    echo: tuple[float, complex] | None
    bursts: list[NDArray[np.int64]]

    def __str__(self) -> str:
        echo = f"echo {abs(self.echo[1]):.2f} at {self.echo[0]:.2f}" if self.echo else "no echo"
        return (
            f"{self.modulation} ({self.shape:.2f}), {self.symbol_rate:.1f} Bd at "
            f"{self.centre:.0f} Hz, {self.snr_db:.1f} dB, {echo}, "
            f"{len(self.bursts)} x {len(self.bursts[0])} symbols"
        )


def waveform(modulation: str, indices: NDArray[np.int64], shape: float) -> Samples:
    """Return a burst at `FINE` samples per symbol. `shape` is the roll-off, or GMSK's BT."""
    symbols = names.modulation(modulation)[0][indices]
    if modulation == "gmsk":
        steps = np.repeat((symbols * np.roll(symbols, 1)).real, FINE)
        bell = signal.windows.gaussian(4 * FINE + 1, FINE * np.log(2) ** 0.5 / (2 * np.pi * shape))
        phase = np.cumsum(np.convolve(steps, bell / bell.sum(), "same")) * np.pi / 2 / FINE
        return np.pad(np.exp(1j * phase), 12 * FINE)
    train = np.pad(np.kron(symbols, np.arange(FINE) == 0), 12 * FINE)
    if modulation == "oqpsk":
        train = train.real + 1j * np.roll(train.imag, FINE // 2)
    return shaped(train, shape)


def shaped(train: Samples, rolloff: float) -> Samples:
    edge = np.clip((np.abs(fft.fftfreq(len(train), 1 / FINE)) - (1 - rolloff) / 2) / rolloff, 0, 1)
    return fft.ifft(fft.fft(train) * np.cos(np.pi / 2 * edge)) * FINE


def placed(rng: np.random.Generator, wave: Samples, centre: float, noise: float) -> Samples:
    """Move a wave to `centre` cycles per sample, and add white noise of this power."""
    moved = wave * np.exp(2j * np.pi * (centre * np.arange(len(wave)) + rng.random()))
    return moved + rng.normal(0, (noise / 2) ** 0.5, 2 * len(wave)).view(complex)


def random_capture(seed: int) -> tuple[Samples, Truth]:
    rng = np.random.default_rng(seed)
    modulation = list(NEEDED_DB)[seed % len(NEEDED_DB)]
    shape = rng.choice([0.3, 0.5]) if modulation == "gmsk" else rng.uniform(0.15, 0.6)
    count, length = (1, rng.integers(3000, 8000))
    if rng.random() < 0.5:
        count, length = rng.integers(2, 7), rng.integers(400, 2000)
    size = len(names.modulation(modulation)[0])
    bursts = [rng.integers(size, size=length) for _ in range(count)]
    gaps = rng.integers(200 * FINE, 1500 * FINE, count + 1) * (count > 1)
    parts = [np.pad(waveform(modulation, b, shape), (0, gaps[k])) for k, b in enumerate(bursts)]
    wave = np.pad(np.concatenate(parts), (gaps[-1], 0))
    spectrum, echo = fft.fft(wave, fft.next_fast_len(len(wave))), None
    if rng.random() < 0.5:
        echo = rng.uniform(0.3, 4), rng.uniform(0.2, 0.7) * np.exp(2j * np.pi * rng.random())
        frequencies = fft.fftfreq(len(spectrum), 1 / FINE)
        spectrum *= 1 + echo[1] * np.exp(-2j * np.pi * frequencies * echo[0])
    total = fft.next_fast_len(int(len(spectrum) / FINE * 2.5 * 40 ** rng.random()) + 1)
    sps = total / len(spectrum) * FINE
    wave = signal.resample(spectrum, total, domain="freq")
    energy = np.sum(np.abs(wave) ** 2) / (count * length)
    snr_db = NEEDED_DB[modulation] + rng.uniform(0, 10) + 2 * bool(echo)
    centre = rng.uniform(-1, 1) * (0.5 - 0.8 / sps)
    samples = placed(rng, wave, centre, energy / 10 ** (snr_db / 10))
    rates = SAMPLE_RATE / sps, centre * SAMPLE_RATE
    return samples, Truth(modulation, *rates, snr_db, shape, echo, bursts)


def decoy(seed: int) -> Samples:
    rng, size = np.random.default_rng(seed), 100_000
    kind, width = DECOYS[seed % len(DECOYS)], 0.01 * 30 ** rng.random()
    wave, times = np.zeros(size, complex), np.arange(size)
    if kind == "speech":  # A voice's harmonics, with a wandering pitch and syllables, as FM.
        slow = signal.resample(rng.normal(size=(2, 12)), size, axis=1)
        pitch = np.cumsum(width / 60 * (1 + 0.15 * slow[0]))
        voice = sum(rng.random() / k * np.cos(2 * np.pi * k * pitch + k * k) for k in range(1, 16))
        voice *= np.maximum(slow[1] + 0.5, 0)
        wave = np.exp(1j * np.pi * width * np.cumsum(voice / np.abs(voice).max()))
    elif kind == "tones":
        tones = rng.uniform(0, width, rng.integers(1, 5))
        wave = np.exp(2j * np.pi * np.outer(times, tones)).sum(axis=1)
    elif kind == "ofdm":
        carriers = np.pad(
            1j ** rng.integers(4, size=(int(size * width / 64), 52)), ((0, 0), (6, 6))
        )
        blocks = fft.ifft(fft.fftshift(carriers, axes=1))
        wave = signal.resample(np.hstack([blocks[:, -16:], blocks]).ravel(), size)
    elif kind == "fsk":
        levels, sps = rng.choice([2, 4]), int(2 / width)
        steps = np.repeat(2 * rng.integers(levels, size=size // sps) - levels + 1, sps)
        wave = np.exp(1j * np.pi * rng.choice([0.7, 1, 1.6]) / sps * np.cumsum(steps))
    elif kind == "filtered noise":
        wave = signal.resample(rng.normal(size=2 * int(size * width)).view(complex), size)
    noise = (np.mean(np.abs(wave) ** 2) or 1) / width / 10 ** rng.uniform(1, 3)
    return placed(rng, wave, rng.uniform(-0.3, 0.3), noise)


def is_right(found: mlse.Signal, truth: Truth) -> bool:
    return (
        found.modulation == truth.modulation
        and abs(found.symbol_rate / truth.symbol_rate - 1) < 1e-3
        and abs(found.centre_hz - truth.centre) < 0.02 * truth.symbol_rate
    )


def share_decoded(typed: str, truth: Truth, folder: Path) -> float:
    """Run the command. Return the share of the symbols that it wrote right, at any phase."""
    output = folder / "decoded.u8"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        if command([*shlex.split(typed)[1:], "-o", str(output)]) != 0:
            return 0
    points = names.modulation(truth.modulation)[0]
    decided, right = points.take(np.fromfile(output, np.uint8), mode="clip"), 0
    # Offset QPSK's ambiguity also pairs each Q with the next I, so its rails are taken in turn.
    rails = truth.modulation == "oqpsk"
    for sent in (points[burst] for burst in truth.bursts):
        ours, sent = (
            x.view(float) * (-1) ** (np.arange(2 * len(x)) // 2) if rails else x
            for x in (decided, sent)
        )
        shares = []
        for got in (ours, ours * (-1) ** np.arange(len(ours)))[: 1 + rails]:
            matches = signal.correlate(got, sent, method="fft")
            at = int(np.argmax(np.abs(matches)))
            part = np.pad(got, len(sent))[at + 1 :][: len(sent)]
            shares.append(np.mean(np.abs(part - sent * np.exp(1j * np.angle(matches[at]))) < 0.2))
        right += max(shares)
    return right / len(truth.bursts)


def identified(samples: Samples, folder: Path) -> list[mlse.Signal]:
    samples.astype(np.complex64).tofile(folder / "capture.cf32")
    return mlse.identify(folder / "capture.cf32", sample_rate=SAMPLE_RATE).signals


def measure(seeds: list[int], decoys: list[int], folder: Path) -> tuple[float, float, float]:
    """Return the shares that were right, were decoded, and were wrong with high confidence."""
    right = decoded = misled = 0
    for seed in seeds:
        samples, truth = random_capture(seed)
        found = identified(samples, folder)
        named = bool(found) and is_right(found[0], truth)
        share = share_decoded(found[0].command, truth, folder) if found and found[0].command else 0
        right, decoded = right + named, decoded + (share > 0.95)
        misled += any(each.confidence > HIGH and not is_right(each, truth) for each in found)
        if not named or share <= 0.95 or len(found) > 1:
            print(f"{seed}: {truth}: {share:.0%} decoded")
            for each in found:
                print("   ", summary(each, SAMPLE_RATE))
    for seed in decoys:
        found = identified(decoy(seed), folder)
        misled += any(each.confidence > HIGH for each in found)
        for each in (each for each in found if each.modulation):
            print(
                f"{seed}: {DECOYS[seed % len(DECOYS)]} as {each.modulation}, {each.confidence:.2f}"
            )
    return right / max(1, len(seeds)), decoded / max(1, len(seeds)), misled / len(seeds + decoys)


def seconds_for_ten_million(seed: int, folder: Path) -> float:
    samples = np.resize(random_capture(seed)[0], 10_000_000)
    samples.astype(np.complex64).tofile(folder / "long.cf32")
    start = time.process_time()
    mlse.identify(folder / "long.cf32", sample_rate=SAMPLE_RATE)
    return time.process_time() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="that of the first capture")
    options = parser.parse_args()
    seeds = list(range(options.seed, options.seed + options.captures))
    with tempfile.TemporaryDirectory() as name:
        right, decoded, misled = measure(seeds, seeds[: len(seeds) // 2], Path(name))
        seconds = max(seconds_for_ten_million(seed, Path(name)) for seed in seeds[:3])
    print(f"rate, centre and modulation right   {right:.1%}  (at least 95%)")
    print(f"the command decodes the data        {decoded:.1%}  (at least 90%)")
    print(f"wrong, with a confidence over {HIGH}   {misled:.1%}  (at most 1%)")
    print(f"CPU-seconds for 10 million samples  {seconds:.1f}  (about 5)")
    return int(right < 0.95 or decoded < 0.9 or misled > 0.01)


if __name__ == "__main__":
    sys.exit(main())
