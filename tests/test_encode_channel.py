# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel that `gr-mlse encode` simulates."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_encode import SENT, folder, run  # noqa: F401

KINDS = [("cf32", np.complex64, "--sps 4"), ("f32", np.float32, "--sps 4 --carrier 1")]


@pytest.mark.parametrize(("kind", "dtype", "options"), KINDS)
def test_echoes_and_noise_are_as_asked(kind, dtype, options):
    def sent(channel):
        assert run(f"encode f.bin -o s.{kind} --gap 0 {options} {channel}") == 0
        return np.fromfile(f"s.{kind}", dtype)

    echoed, noisy = sent("--taps 2,0,-1"), sent("--taps 2,0,-1 --snr-db 0")
    assert_allclose(echoed, np.convolve(sent(""), np.r_[2, np.zeros(7), -1] / 3), atol=1e-6)
    signal = echoed * np.vdot(echoed, noisy) / np.vdot(echoed, echoed)
    density = np.var(noisy - signal) * (2 if kind == "f32" else 1)
    assert 10 * np.log10(4 * np.var(signal) / density) == pytest.approx(0, abs=0.3)
    assert np.abs(noisy.view(np.float32)).max() < 1


def test_a_file_comes_back_through_a_null():
    assert run("encode f.bin -o s.cs16 --taps proakis-b --snr-db 6") == 0
    assert run("decode s.cs16 --layout packet -o back.bin") == 0
    assert Path("back.bin").read_bytes() == SENT


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--taps 0,0", "zero"),
        ("--taps 1,0.5j", "real"),
        ("--taps hf-poor", "proakis-b"),
        ("--snr-db nan", "--snr-db"),
    ],
)
def test_a_bad_channel_is_refused(options, cause, capsys):
    assert run(f"encode f.bin -o s.f32 --sps 4 --carrier 1 {options}") == 1
    assert cause in capsys.readouterr().err and not Path("s.f32").exists()
