#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Pipe a random file through `gr-mlse encode`, Proakis B with noise, and `gr-mlse decode`.

It prints whether the file came back, and each command's peak memory and CPU time.
"""

import argparse
import filecmp
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO

import numpy as np

COMMAND = [sys.executable, "-m", "gnuradio.mlse"]
SPS, PIECE = 2, 1 << 16
#: The paths are a symbol apart.
TAPS = np.array([0.407, 0, 0.815, 0, 0.407], np.float32)


def channel(source: IO[bytes], sink: IO[bytes], snr_db: float, rng: np.random.Generator) -> None:
    """Es is measured at the channel's output, over the samples of the first piece's frames."""
    held, deviation = np.zeros(len(TAPS) - 1, np.complex64), None
    while raw := source.read(8 * PIECE):
        sent = np.frombuffer(raw, np.complex64)
        samples = np.concatenate([held, sent])
        held, faded = samples[len(sent) :], np.convolve(samples, TAPS, "valid")
        if deviation is None:
            energy = SPS * np.mean(abs(faded[sent != 0]) ** 2)
            deviation = float(np.sqrt(energy / 10 ** (snr_db / 10) / 2))
        noise = deviation * rng.standard_normal(2 * len(faded), np.float32)
        sink.write((faded + noise.view(np.complex64)).tobytes())
    sink.close()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=10)
    parser.add_argument("--snr", type=float, default=15, help="Es/N0 in decibels")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    with tempfile.TemporaryDirectory() as folder:
        sent, received = Path(folder, "sent.bin"), Path(folder, "received.bin")
        sent.write_bytes(rng.bytes(round(options.megabytes * 1e6)))
        encode = subprocess.Popen(
            [*COMMAND, "encode", str(sent), "-o", "-"], stdout=subprocess.PIPE
        )
        arguments = f"decode - --format cf32 --sps {SPS} --layout packet -o".split()
        decode = subprocess.Popen(
            [*COMMAND, *arguments, str(received)], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
        )
        assert encode.stdout and decode.stdin
        channel(encode.stdout, decode.stdin, options.snr, rng)
        for name, process in {"encode": encode, "decode": decode}.items():
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            print(
                f"{name}: status {process.returncode}, peak {usage.ru_maxrss / 1024:.0f} MiB, "
                f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU"
            )
        identical = received.exists() and filecmp.cmp(sent, received, shallow=False)
    print("identical" if identical else "DIFFERENT")
    return 0 if identical else 1


if __name__ == "__main__":
    sys.exit(main())
