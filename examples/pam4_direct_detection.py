#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive 100 GBd PAM-4 from a photodiode, as on an optical test bench.

The link is simulated. A generator loops a PRBS and then sends random data, and an oscilloscope with
a clock of its own starts to capture somewhere in the pattern. Three equalizers find their place in
it and train, and their errors are counted on the data.
"""

import argparse
from typing import Any

import numpy as np
from gnuradio import mlse
from numpy.typing import NDArray
from scipy import constants, signal

BAUD = 100e9
#: The level of each pair of bits, in Gray order, so that an index is also its bits.
LEVELS = np.array([-3.0, -1.0, 3.0, 1.0])
#: The simulation's samples per symbol, and the oscilloscope's.
FINE, SPS = 10, 2.56
CLOCK_PPM = 50
RECEIVERS: dict[str, dict[str, Any]] = {
    "Plain DFE": {"terms": "dfe"},
    "Volterra DFE": {"detector": "dfe"},
    "Volterra filter and sequence detector": {},
}


def prbs_pattern() -> NDArray[np.int64]:
    """Return two periods of a PRBS13, as one period of symbols."""
    bits = np.tile(signal.max_len_seq(13)[0], 2)
    return bits.reshape(-1, 2) @ np.array([2, 1])


def capture(sent: NDArray[np.int64], km: float, snr_db: float) -> NDArray[np.float64]:
    """Return what the oscilloscope records after a modulator, the fibre and a photodiode."""
    drive = np.roll(np.repeat(LEVELS[sent], FINE), -FINE // 2)
    spectrum = np.fft.fft(np.cos(np.pi / 4 - 0.1 * drive))
    detuning = np.fft.fftfreq(len(drive), 1 / (BAUD * FINE))
    seconds_per_hertz = 17e-3 * km * 1550e-9**2 / constants.c  # 17 ps/nm/km at 1550 nm.
    field = np.fft.ifft(spectrum * np.exp(1j * np.pi * seconds_per_hertz * detuning**2))
    # The photodiode sees only the power, which is what makes dispersion nonlinear.
    volts = signal.resample(np.abs(field) ** 2, round(len(sent) * SPS * (1 + CLOCK_PPM * 1e-6)))
    hiss = np.random.default_rng(1).normal(scale=10 ** (-snr_db / 20), size=len(volts))
    return (volts - volts.mean()) / volts.std() + hiss


def bit_error_rates(km: float, snr_db: float) -> dict[str, float]:
    pattern = prbs_pattern()
    looped = np.tile(pattern, 2)[3000:]
    data = np.random.default_rng(2).integers(4, size=100_000)
    volts = capture(np.r_[looped, data], km, snr_db)
    rates = {}
    for name, settings in RECEIVERS.items():
        block = mlse.volterra_dfe(LEVELS, LEVELS[pattern], sps=SPS, training_start=None, **settings)
        stream = block.stream()
        decided = stream.push(volts)
        starts = [tag.offset for tag in stream.tags if tag.key == "training"]
        if not starts:
            raise SystemExit("the pattern was not found; try a shorter fibre or less noise")
        # The data follow the pattern's last period.
        decided = np.r_[decided, stream.finish()][starts[-1] + len(pattern) :][: len(data) - 100]
        wrong = decided ^ data[:-100].astype(np.uint8)
        rates[name] = float(np.unpackbits(wrong).sum() / (2 * len(wrong)))
    return rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--km", type=float, default=4.25, help="of fibre (default: 4.25)")
    parser.add_argument("--snr-db", type=float, default=17, help="in each sample (default: 17)")
    for receiver, rate in bit_error_rates(**vars(parser.parse_args())).items():
        print(f"{receiver}: BER {rate:.1e}")
