# SPDX-License-Identifier: GPL-3.0-or-later
"""Coded errors on the Watterson channel, for docs/shortwave.md.

Run it with "limits", "fading" or "noise", or with none for all three.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import mlse
from gnuradio.mlse.layout import Layout, mil_std_188_110a, stanag_4285, stanag_4539

RATE = 9600
Preset = Callable[..., Layout]
#: The preset, its bit rate, the delay in ms, the spread in Hz, and the SNR in 3 kHz.
LIMITS = [
    (mil_std_188_110a, 2400, 2, 1, 8.5),
    (stanag_4285, 2400, 2, 1, 10.5),
    (stanag_4285, 1200, 2, 1, 3.5),
]
FADING = [
    (mil_std_188_110a, 2400, 0, 0, 9),
    (mil_std_188_110a, 2400, 2, 5, 13),
    (mil_std_188_110a, 2400, 5, 1, 12),
    (mil_std_188_110a, 2400, 6, 10, 18),
    (mil_std_188_110a, 1200, 2, 1, 8),
    (mil_std_188_110a, 600, 2, 1, 5),
    (mil_std_188_110a, 600, 7, 30, 16),
    (mil_std_188_110a, 300, 5, 5, 3),
    (mil_std_188_110a, 150, 5, 5, 1),
    (mil_std_188_110a, 75, 5, 5, 0),
    (stanag_4539, 4800, 2, 1, 16),
    (stanag_4539, 9600, 2, 1, 24),
]


def trial(
    preset: Preset, rate: int, seconds: float, seed: int, **channel: Any
) -> tuple[int, int, float]:
    """Return the wrong bits, the bits sent and the CPU time for a minute. The mode is not told."""
    rng = np.random.default_rng(seed)
    message = rng.bytes(int(rate * seconds / 8))
    layout = preset(rate, 72 if preset is stanag_4539 else "long")
    audio = mlse.transmitter(layout, sample_rate=RATE, output_type="float").modulate([message])
    channel = {
        "offset_hz": rng.uniform(-75, 75),
        "input_power": float(np.mean(audio**2)),
        **channel,
    }
    heard = mlse.watterson_channel(
        sample_rate=RATE, sample_type="float", seed=seed, **channel
    ).apply(np.pad(audio, 2000))
    receiver = mlse.receiver(layout=preset(), sample_rate=RATE, input_type="float")
    began = time.process_time()
    frames = receiver.frames(heard)
    spent = (time.process_time() - began) * 60 * RATE / len(heard)
    data = max((frame.data or b"" for frame in frames), key=len, default=b"")[: len(message)]
    wrong = (int.from_bytes(data, "big") ^ int.from_bytes(message[: len(data)], "big")).bit_count()
    return wrong + 8 * (len(message) - len(data)), 8 * len(message), spent


def table(rows: list[Any], seconds: float, seeds: range) -> None:
    print("| Preset | bit/s | Channel | SNR | Wrong bits | BER | CPU-seconds a minute |")
    print("|---|---|---|---|---|---|---|")
    for preset, rate, delay, spread, snr_db in rows:
        channel = {"delay_ms": delay, "spread_hz": spread, "snr_db": snr_db}
        wrong, bits, spent = np.sum(
            [trial(preset, rate, seconds, seed, **channel) for seed in seeds], 0
        )
        paths = f"{delay} ms, {spread} Hz" if delay else "White noise"
        figures = f"{wrong:.0f} in {bits:,.0f} | {wrong / bits:.1e} | {spent / len(seeds):.2f}"
        print(f"| `{preset.__name__}` | {rate} | {paths} | {snr_db} dB | {figures} |", flush=True)


def messages_in_noise(preset: Preset, minutes: int) -> int:
    rng = np.random.default_rng(0)
    stream = mlse.receiver(layout=preset(), sample_rate=RATE, input_type="float").stream()
    found = 0
    for _ in range(minutes):
        stream.push(rng.standard_normal(60 * RATE, np.float32))
        found += sum(message.port != "status" for message in stream.messages)
    stream.finish()
    return found + sum(message.port != "status" for message in stream.messages)


def main(parts: list[str]) -> None:
    if "limits" in parts:
        table(LIMITS, 60, range(1, 11))
    if "fading" in parts:
        table(FADING, 25, range(1, 6))
    if "noise" in parts:
        for preset in (stanag_4285, mil_std_188_110a, stanag_4539, mlse.layout.hfdl):
            print(
                f"{preset.__name__}: {messages_in_noise(preset, 60)} messages in an hour of noise"
            )


if __name__ == "__main__":
    main(sys.argv[1:] or ["limits", "fading", "noise"])
