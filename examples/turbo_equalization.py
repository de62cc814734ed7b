#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Turbo equalization: an equalizer and a decoder take turns, each improving the other's priors.

Sends convolutionally coded, interleaved QPSK through a channel with a deep notch, and prints the
bit error rate after each turn.
"""

import argparse

import numpy as np
from gnuradio import blocks, gr, mlse, trellis

QPSK = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / np.sqrt(2)
NOTCH = np.array([0.407, 0.815, 0.407]) / np.linalg.norm([0.407, 0.815, 0.407])
CODE = trellis.fsm(1, 2, [0o23, 0o35])
#: The two coded bits of each of the code's outputs.
OUTPUT_BITS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
FRAME = 1024


def decode(llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the data, and what the code alone says of each coded bit, as LLRs."""
    costs = -llrs.reshape(-1, 2) @ OUTPUT_BITS.T  # gr-trellis wants a cost for each output.
    siso = trellis.siso_f(CODE, FRAME, 0, -1, True, True, trellis.TRELLIS_MIN_SUM)
    top, sink = gr.top_block(), blocks.vector_sink_f()
    for port, values in enumerate((np.zeros(len(llrs)), costs.ravel())):
        top.connect(blocks.vector_source_f(values), (siso, port))
    top.connect(siso, sink)
    top.run()

    # At each step it writes the costs of the two inputs, then those of the four outputs.
    inputs, outputs = np.hsplit(np.reshape(sink.data(), (-1, 6)), [2])
    totals = (outputs + costs).reshape(-1, 2, 2)
    by_bit = np.stack([totals.min(axis=2), totals.min(axis=1)], axis=1)
    return inputs.argmin(axis=1), (by_bit[..., 0] - by_bit[..., 1]).ravel() - llrs


def encode(data: np.ndarray) -> np.ndarray:
    frames = data.reshape(-1, FRAME)
    coded = [mlse.trellis_encode(CODE, frame, [0, 1], symbols_per_step=2) for frame in frames]
    return np.concatenate(coded).real.astype(int)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr-db", type=float, default=4.0, help="Es/N0, which is Eb/N0 here")
    parser.add_argument("--frames", type=int, default=200, help=f"of {FRAME} data bits each")
    parser.add_argument("--iterations", type=int, default=6)
    parser.add_argument("--detector", choices=["viterbi", "efdfa"], default="viterbi")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    rng = np.random.default_rng(options.seed)
    data = rng.integers(2, size=options.frames * FRAME)
    order = rng.permuted(np.arange(2 * len(data)).reshape(options.frames, -1), axis=1).ravel()
    symbols = QPSK[encode(data)[order].reshape(-1, 2) @ [2, 1]]
    noise = rng.normal(scale=np.sqrt(0.5 / 10 ** (options.snr_db / 10)), size=2 * len(symbols))

    block = mlse.efdfa_equalizer if options.detector == "efdfa" else mlse.viterbi_equalizer

    def receive(taps: np.ndarray, iterations: int) -> list[float]:
        samples = np.convolve(symbols, taps)[: len(symbols)] + noise.view(complex)
        equalizer = block(QPSK, taps, snr_db=options.snr_db, output="llr")
        rates, llrs, priors = [], np.zeros(len(order)), np.zeros(len(order))
        for _ in range(iterations):
            llrs[order] = equalizer.equalize(samples, prior_llrs=priors[order])
            decided, priors = decode(llrs)
            rates.append(float(np.mean(decided != data)))
        return rates

    for turn, rate in enumerate(receive(NOTCH, options.iterations), start=1):
        print(f"iteration {turn}: BER {rate:.2e}")
    print(f"with no interference: BER {receive(np.ones(1), 1)[0]:.2e}")


if __name__ == "__main__":
    main()
