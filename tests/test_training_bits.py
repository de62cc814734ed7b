# SPDX-License-Identifier: GPL-3.0-or-later
"""A training sequence given as bits or hex."""

import flowgraphs
import numpy as np
import pytest
from gnuradio import blocks, digital, gr, mlse
from gnuradio.mlse._training import training_symbols

WORD = bytes.fromhex("009A3F61C7E2058BD4736EF109AC52B8E4D17C3096F5A248")
BITS = "".join(f"{byte:08b}" for byte in WORD)


def modulated(constellation, content, differential=False):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    modulator = digital.generic_mod(constellation, differential, 2, True, 0.35, False, False)
    top.connect(blocks.vector_source_b(list(content)), modulator, sink)
    flowgraphs.finish(top)
    return np.pad(sink.data(), 400)


@pytest.mark.parametrize(
    ("constellation", "differential"),
    [
        (digital.constellation_bpsk(), False),
        (digital.constellation_dqpsk(), False),
        (digital.constellation_dqpsk(), True),
        (digital.constellation_8psk(), False),
        (digital.constellation_calcdist([1, 1j, -1, -1j], [2, 0, 3, 1], 4, 1), False),
    ],
)
def test_hex_is_what_the_stock_modulator_sends(constellation, differential):
    payload = np.random.default_rng(0).bytes(60)
    samples = modulated(constellation, bytes(30) + WORD + payload + bytes(30), differential)
    receiver = mlse.receiver(
        constellation,
        f"0x{WORD.hex()}",
        payload_length=8 * len(payload) // constellation.bits_per_symbol(),
        differential=differential,
        output="llr",
    )
    [frame] = receiver.frames(samples)
    assert frame.locked and np.packbits(frame.symbols > 0).tobytes() == payload


@pytest.mark.parametrize("given", [BITS, f"0b{BITS}", WORD, f"0X{WORD.hex('_').upper()}"])
def test_each_spelling_keeps_its_leading_zeros(given):
    np.testing.assert_array_equal(training_symbols(given, [0, 1]), list(map(int, BITS)))


def test_labels_name_the_points():
    symbols = training_symbols("00 01 11", [5, 6, 7, 8], labels=[1, 3, 0, 2])
    np.testing.assert_array_equal(symbols, [7, 5, 6])


def test_the_volterra_equalizer_takes_hex():
    sent = np.r_[list(map(int, BITS)), np.random.default_rng(0).integers(2, size=500)]
    samples = np.convolve(2.0 * sent - 1, [1, 0.4])[: len(sent)]
    np.testing.assert_array_equal(mlse.volterra_dfe([-1, 1], WORD).equalize(samples), sent)


@pytest.mark.parametrize(
    ("points", "given", "cause"),
    [
        ([-1, 1], "1ACF", "must be bits"),
        ([-1, 1], "", "must be bits"),
        ([-1, 1], 0x1ACFFC1D, "in quotes"),
        ([-1, 0, 1], "0x1ACF", "3 points"),
        (range(8), "0x1ACFFC1D", "32 bits"),
    ],
)
def test_a_bad_training_is_refused(points, given, cause):
    with pytest.raises((ValueError, TypeError), match=f"training_sequence.*{cause}|{cause}.*train"):
        mlse.receiver(points, given)
