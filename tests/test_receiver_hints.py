# SPDX-License-Identifier: GPL-3.0-or-later
"""What a hint gains, and what `frames` makes of a frame that comes in parts."""

import bursts
import numpy as np
import pytest
from gnuradio import mlse


@pytest.mark.parametrize("rolloff", [0.1, 1])
def test_the_right_rolloff_brings_a_short_burst_s_taps_nearer_the_pulse(rolloff):
    link = {"rolloff": rolloff, "cfo": 0, "clock_ppm": 200}
    made = bursts.make(1, "flat", 15, training=16, payload=20, frames=60, gap=60, **link)

    def shape(taps):
        spectrum = np.abs(np.fft.fft(taps, 256))
        return spectrum / np.linalg.norm(spectrum)

    def misfit(hint):
        block = mlse.receiver(made.points, made.training, payload_length=20, rolloff=hint)
        frames = block.frames(made.samples, made.starts)
        return np.median([1 - shape(frame.taps) @ shape(made.link.taps()) for frame in frames])

    assert misfit(rolloff) < misfit(None) / 2


def test_a_frame_of_two_pdus_is_locked_only_if_both_parts_held():
    made = bursts.make(0, "flat", 20, payload=600_000)
    block = mlse.receiver(made.points, made.training, payload_length=600_000, output="llr")
    for dropout in (None, 200_000, 1_150_000):  # The second PDU starts near sample 2**20.
        samples = made.samples.copy()
        if dropout:
            samples[dropout:] *= 1j
            samples[dropout : dropout + 600] = 0
        [frame] = block.frames(samples)
        assert frame.locked == (dropout is None)
