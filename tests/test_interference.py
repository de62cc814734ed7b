# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver at its defaults, with interference, several antennas and long channels."""

import numpy as np
import programs
import pytest
import spoilers
from gnuradio import mlse
from links import qam
from numpy.testing import assert_array_equal
from spoilers import CASES, rival, scene


@pytest.mark.parametrize("name", CASES)
def test_a_frame_keeps_its_bits(name):
    """Theory gives 4e-6 with nothing in the way. Most of these cost a plain receiver over 0.1."""
    scenes = [scene(seed, **CASES[name]) for seed in range(4)]
    found = [each.receiver().frames(each.samples) for each in scenes]
    assert [len(frames) for frames in found] == [1] * 4
    assert np.mean([each.ber(frames) for each, frames in zip(scenes, found, strict=True)]) < 2e-3


@pytest.mark.parametrize("name", CASES)
def test_the_pieces_of_a_stream_change_nothing(name):
    made, rng = scene(10, **CASES[name], snr_db=9), np.random.default_rng(0)
    stream, cuts = made.receiver().stream(), np.sort(rng.integers(made.samples.shape[1], size=30))
    pieces = [stream.push(piece) for piece in np.split(made.samples, cuts, axis=1)]
    whole = made.receiver().equalize(made.samples)
    assert len(whole) == len(made.sent)
    assert_array_equal(np.concatenate([*pieces, stream.finish()]), whole)


def test_each_doubling_of_the_antennas_gains_3_db():
    for antennas in (1, 2, 4, 8):
        made = scene(antennas, antennas=antennas, snr_db=10)
        [frame] = made.receiver().frames(made.samples)
        assert frame.snr_db == pytest.approx(10 + 10 * np.log10(antennas), abs=0.8)


def test_one_antenna_cancels_a_rival_with_real_symbols():
    bpsk = np.array([-1, 1])
    for seed in range(4):
        made = scene(seed, rival(3, bpsk), points=bpsk, snr_db=20, cfo=0)
        assert made.ber(made.receiver().frames(made.samples)) < 1e-3


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_a_rival_alone_gives_no_lock(antennas):
    rng = np.random.default_rng(antennas)
    samples = rival(20)(rng, spoilers.noise(rng, 40_000 * antennas).reshape(antennas, -1))
    assert not any(f.locked for f in scene(0, antennas=antennas).receiver().frames(samples))


def test_a_frame_of_unknown_length_ends_with_its_signal_behind_a_long_echo():
    for seed in range(4):
        made = scene(seed, paths=((0, 1), (200, 0.8j)), snr_db=20, size=2000)
        [frame] = made.receiver(payload_length=None).frames(made.samples)
        assert len(frame.symbols) == 2000 and made.ber([frame]) < 1e-3


@pytest.mark.parametrize("size", [5000, 9000])
def test_a_long_frame_keeps_its_lock_to_its_end_behind_a_long_echo(size):
    made = scene(size, paths=((0, 1), (200, 0.8j)), snr_db=20, size=size)
    [frame] = made.receiver().frames(made.samples)
    assert frame.locked and made.ber([frame]) < 1e-3


@pytest.mark.parametrize("gap", [0, 4])
@pytest.mark.parametrize("seed", range(4))
def test_close_frames_of_unknown_length_come_through_a_long_channel(seed, gap):
    rng = np.random.default_rng(seed)
    training, sent = rng.choice(spoilers.QPSK, 512), rng.integers(4, size=(3, 1500))
    symbols = np.concatenate([np.r_[training, spoilers.QPSK[row], np.zeros(gap)] for row in sent])
    link = spoilers.Link([(0, 1), (20.3, -0.6), (45.3, 0.7), (55, 0.6j)], 20, lead=700, tail=700)
    frames = mlse.receiver(spoilers.QPSK, training).frames(link.send(symbols, rng))
    assert len(frames) == 3
    assert np.mean([frame.symbols[:1400] for frame in frames] != sent[:, :1400]) < 1e-3


def test_frames_with_no_gap_all_come_through_a_diffuse_channel():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        training, sent = rng.choice(spoilers.QPSK, 512), rng.integers(4, size=(4, 1500))
        paths = [(0, 1), *enumerate(rng.normal(size=(199, 2)) @ [0.1, 0.1j], 1)]
        symbols = np.concatenate([np.r_[training, spoilers.QPSK[row]] for row in sent])
        samples = spoilers.Link(paths, 14, lead=700, tail=700).send(symbols, rng)
        frames = mlse.receiver(spoilers.QPSK, training, payload_length=1500).frames(samples)
        assert [frame.locked for frame in frames] == [True] * 4
        assert np.mean([frame.symbols for frame in frames] != sent) < 1e-3


@pytest.mark.parametrize("delay", [215, 257, 285.4])
def test_16qam_comes_through_a_far_echo_as_strong_as_the_first_path(delay):
    rng, points = np.random.default_rng(0), qam(16)
    training, sent = rng.choice(points, 512), rng.integers(16, size=3000)
    link = spoilers.Link([(0, 1), (delay, 1j)], 26, lead=700, tail=700)
    samples = link.send(np.r_[training, points[sent]], rng)
    [frame] = mlse.receiver(points, training, payload_length=3000).frames(samples)
    assert frame.locked and frame.snr_db == pytest.approx(26, abs=1)
    assert_array_equal(frame.symbols, sent)


@pytest.mark.parametrize(("size", "gap"), [(45, 11), (60, 0), (170, 5), (120, 220)])
def test_the_next_frame_is_not_taken_for_an_echo(size, gap):
    rng = np.random.default_rng(size)
    training, sent = rng.choice(spoilers.QPSK, 200), rng.integers(4, size=(5, size))
    symbols = np.concatenate([np.r_[training, spoilers.QPSK[row], np.zeros(gap)] for row in sent])
    samples = spoilers.Link(spoilers.ECHO, 20, lead=400, tail=400).send(symbols, rng)
    frames = mlse.receiver(spoilers.QPSK, training).frames(samples)
    assert [frame.symbols.tolist() for frame in frames] == sent.tolist()


def test_the_example_separates_both_polarizations(capsys):
    programs.load("examples/polarization_demultiplexing.py").main()
    lines = capsys.readouterr().out.splitlines()
    assert [line[:9] for line in lines] == ["X: locked", "Y: locked"]
    assert all(float(line.split("with ")[1].split()[0]) < 0.01 for line in lines)
