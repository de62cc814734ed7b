# SPDX-License-Identifier: GPL-3.0-or-later
"""The four comparisons of Raphaeli and Kaitz (2000), and the table of docs/choosing.md.

Prints the Es/N0 that each detector needs for a bit error rate, and can draw the curves.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr, mlse, trellis
from gnuradio.mlse._simulate import bit_errors, noise
from gnuradio.mlse._simulate.raphaeli import PSK8, QAM16, QAM_ON_B, QPSK, QPSK_ON_C, TCM_ON_A, Link
from scipy import interpolate, signal

RSSE, EFDFA, M = mlse.rsse_equalizer, mlse.efdfa_equalizer, mlse.m_algorithm_equalizer
VITERBI = mlse.viterbi_equalizer
#: Telling a block that there is no noise gives it the paper's zero-forcing filter.
ZF = {"snr_db": 100}
SYMBOLS = 1 << 17

#: Takes a seed and an Es/N0, and returns the wrong bits and all the bits of one run.
Trial = Callable[[int, float], tuple[int, int]]


@dataclass(frozen=True)
class Comparison:
    title: str
    target: float
    first_snr_db: float
    trials: dict[str, Trial]
    step_db: float = 0.5
    least_runs: int = 1
    most_points: int = 16


def hard(link: Link, block: Any, **settings: Any) -> Trial:
    data, clean = link.random(0, SYMBOLS, np.inf)

    def trial(seed: int, snr_db: float) -> tuple[int, int]:
        equalizer = block(link.points, link.taps, code=link.code, **{"snr_db": snr_db, **settings})
        got = equalizer.equalize(clean + unit_noise(seed) * 10 ** (-snr_db / 20))
        return np.unpackbits(data ^ got)[: -8 * 64].sum(), link.bits * (SYMBOLS - 64)

    return trial


@cache
def unit_noise(seed: int) -> np.ndarray:
    """Every detector meets the same noise, so that the gaps are surer than the curves."""
    return noise(np.random.default_rng([1, seed]), SYMBOLS).astype(np.complex64)


def tcm() -> Iterator[Comparison]:
    on = partial(hard, TCM_ON_A)
    for name, front in (("zero forcing", ZF), ("MMSE", {})):
        trials = {f"RSSE-{states}": on(RSSE, states=states, **front) for states in (4, 16, 64)}
        trials |= {f"EFDFA-4, future={n}": on(EFDFA, future=n, **front) for n in (2, 4)}
        trials |= {"EFDFA-4": on(EFDFA, **front), "M=10": on(M, paths=10, **front)}
        trials |= {"M=64": on(M, paths=64, **front)}
        yield Comparison(f"TCM on channel A, {name}", 1e-4, 9.5, trials)


def qam() -> Iterator[Comparison]:
    on = partial(hard, QAM_ON_B)
    for name, front in (("zero forcing", ZF), ("MMSE", {})):
        trials = {"DFE": on(RSSE, states=1, **front), "RSSE-4": on(RSSE, partition=[2], **front)}
        trials |= {"RSSE-16": on(RSSE, **front), "EFDFA-1": on(EFDFA, **front)}
        trials |= {"M=8": on(M, **front)}
        yield Comparison(f"16QAM on channel B, {name}", 1e-5, 18, trials)


def decoded(link: Link, block: Any, **settings: Any) -> Trial:
    """The rate-1/2 code (23, 35), interleaved, into gr-trellis's soft-input Viterbi decoder."""
    code, frame = trellis.fsm(1, 2, [0o23, 0o35]), 4096
    rng = np.random.default_rng(0)
    data = rng.integers(2, size=(SYMBOLS // frame, frame))
    data[:, -4:] = 0
    coded = mlse.trellis_encode(code, data.ravel(), [0, 1], symbols_per_step=2).real.astype(int)
    order = rng.permuted(np.arange(len(coded)).reshape(len(data), -1), axis=1).ravel()
    clean = link.send(rng, coded[order].reshape(-1, 2) @ [2, 1], np.inf)

    def trial(seed: int, snr_db: float) -> tuple[int, int]:
        equalizer = block(link.points, link.taps, output="llr", **{"snr_db": snr_db, **settings})
        llrs = np.empty(len(order), np.float32)
        llrs[order] = equalizer.equalize(clean + unit_noise(seed) * 10 ** (-snr_db / 20))
        table = [-1, -1, -1, 1, 1, -1, 1, 1]
        decoder = trellis.viterbi_combined_fb(
            code, frame, 0, 0, 2, table, digital.TRELLIS_EUCLIDEAN
        )
        top, sink = gr.top_block(), blocks.vector_sink_b()
        top.connect(blocks.vector_source_f(llrs), decoder, sink)
        top.run()
        return np.sum(sink.data() != data.ravel()), data.size

    return trial


def soft() -> Iterator[Comparison]:
    trials = {
        "No interference": decoded(Link(QPSK, np.ones(1)), VITERBI),
        "Max-log BCJR, 64 states": decoded(QPSK_ON_C, VITERBI),
        "EFDFA-4, MMSE": decoded(QPSK_ON_C, EFDFA),
        # At this SNR a scale of 1e-7 brings the LLRs back to about 1.
        "EFDFA-4, zero forcing": decoded(QPSK_ON_C, EFDFA, snr_db=70, llr_scale=1e-7),
    }
    yield Comparison("Coded QPSK on channel C", 1e-4, 3, trials)


TRAINING = np.random.default_rng(2).choice(PSK8, 128)
PAYLOAD, FRAMES = 1920, 32


@cache
def faded(seed: int, bandwidth: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return frames of TCM data, six rays at each symbol, and the noiseless samples.

    Each frame has rays of its own: noise through a Butterworth filter of the second order.
    """
    rng, length, hop = np.random.default_rng([2, seed]), len(TRAINING) + PAYLOAD, 32
    lowpass, settling = signal.butter(2, bandwidth * hop, fs=1, output="sos"), 4000
    gain = np.linalg.norm(signal.sosfilt(lowpass, signal.unit_impulse(settling))) * np.sqrt(6)
    white = noise(rng, FRAMES * 6 * settling).reshape(FRAMES, 6, -1)
    coarse = signal.sosfilt(lowpass, white)[..., -length // hop - 1 :] / gain
    rays = interpolate.interp1d(np.arange(0, length + 1, hop), coarse)(np.arange(length))
    data = rng.integers(4, size=(FRAMES, PAYLOAD), dtype=np.uint8)
    sent = [np.r_[TRAINING, mlse.trellis_encode(TCM_ON_A.code, row, PSK8)] for row in data]
    delayed = np.stack([np.pad(sent, ((0, 0), (lag, 0)))[:, :length] for lag in range(6)], axis=1)
    return data, rays.astype(np.complex64), np.sum(rays * delayed, axis=1)


def fading(bandwidth: float, receive: Callable[..., np.ndarray], **settings: Any) -> Trial:
    def trial(seed: int, snr_db: float) -> tuple[int, int]:
        data, rays, clean = faded(seed, bandwidth)
        added = unit_noise(seed)[: clean.size].reshape(clean.shape) * 10 ** (-snr_db / 20)
        got = [
            receive(*frame, snr_db, **settings) for frame in zip(clean + added, rays, strict=True)
        ]
        counted = data[:, :-32]  # A frame's samples end without the channel's tail.
        return sum(
            bit_errors(*pair).sum() for pair in zip(counted, got, strict=True)
        ), 2 * counted.size

    return trial


def tracked(samples: np.ndarray, _rays: np.ndarray, _snr_db: float, **settings: Any) -> np.ndarray:
    link = {"sps": 1, "payload_length": PAYLOAD, "code": TCM_ON_A.code, "max_cfo": 0}
    return mlse.receiver(PSK8, TRAINING, **link, **settings).equalize(samples, starts=[2])


def told(samples: np.ndarray, rays: np.ndarray, snr_db: float, block: Any) -> np.ndarray:
    """The block is given the true rays every 32 symbols, and the frame without its training."""
    payload, rays = samples[len(TRAINING) :].copy(), rays[:, len(TRAINING) :]
    for n in range(5):
        payload[n] -= rays[n + 1 :, n] @ TRAINING[::-1][: 5 - n]
    snr_db += 10 * np.log10(np.sum(np.abs(rays[:, PAYLOAD // 2]) ** 2))
    stream = block(PSK8, rays[:, 0], code=TCM_ON_A.code, memory=5, snr_db=snr_db).stream()
    pieces = []
    for n in range(0, PAYLOAD, 32):
        stream.set("taps", rays[:, n + 16].copy())
        pieces.append(stream.push(payload[n : n + 32]))
    return np.concatenate([*pieces, stream.finish()])


def adaptive() -> Iterator[Comparison]:
    """The paper gives the rays' bandwidth as 2e-4, with no unit."""
    for unit, bandwidth in (("radians", 2e-4 / (2 * np.pi)), ("cycles", 2e-4)):
        on = partial(fading, bandwidth)
        trials = {
            f"RSSE-{states}, LMS": on(tracked, detector="rsse", states=states, tracking="lms")
            for states in (4, 16)
        }
        trials["Adaptive EFDFA-4"] = on(tracked, detector="adaptive_efdfa")
        trials["RSSE-16, Kalman"] = on(tracked, detector="rsse", states=16)
        trials["EFDFA-4, Kalman"] = on(tracked, detector="efdfa")
        trials["RSSE-16, channel known"] = on(told, block=RSSE)
        trials["EFDFA-4, channel known"] = on(told, block=EFDFA)
        title = f"TCM on six rays, fading at 2e-4 {unit} a symbol"
        yield Comparison(title, 1e-3, 12, trials, step_db=2, least_runs=8, most_points=7)


def channels() -> Iterator[Comparison]:
    rayleigh = noise(np.random.default_rng(16), 16)
    for name, points, taps, first in (
        ("16QAM on channel B", QAM16, QAM_ON_B.taps, 18),
        ("16QAM on 16 random taps", QAM16, rayleigh, 17),
        ("QPSK on 1 + 0.9j z^-16", QPSK, np.r_[1, np.zeros(15), 0.9j], 11),
        ("QPSK on 1, 2, 3, 2, 1", QPSK, np.array([1, 2, 3, 2, 1]), 15),
    ):
        on = partial(hard, Link(points, taps / np.linalg.norm(taps)))
        trials = {"DFE": on(RSSE, states=1), "RSSE-16": on(RSSE), "EFDFA": on(EFDFA)}
        trials |= {f"M={paths}": on(M, paths=paths) for paths in (3, 8, 32)}
        yield Comparison(name, 1e-4, first, trials)


def curve(comparison: Comparison, trial: Trial, errors: float) -> list[tuple[float, float]]:
    """Climbs in SNR until the target is passed. A point stops at `errors`, or at as many bits as
    would give that many at the target."""
    points: list[tuple[float, float]] = []
    while len(points) < comparison.most_points and (
        not points or points[-1][1] > comparison.target
    ):
        snr_db = comparison.first_snr_db + comparison.step_db * len(points)
        runs = wrong = bits = 0
        while (
            runs == 0
            or runs < comparison.least_runs * errors / 500
            or max(wrong, bits * comparison.target) < errors
        ):
            more_wrong, more_bits = trial(runs, snr_db)
            runs, wrong, bits = runs + 1, wrong + int(more_wrong), bits + more_bits
        points.append((snr_db, max(wrong, 0.5) / bits))
    return points


def needed(points: list[tuple[float, float]], target: float) -> str:
    if points[-1][1] > target:
        return f"not reached: {points[-1][1]:.1e} at {points[-1][0]} dB"
    if len(points) == 1:
        return f"under {points[0][0]}"
    (low, above), (high, below) = points[-2:]
    return f"{np.interp(np.log(target), np.log([below, above]), [high, low]):.2f}"


def draw(results: dict[str, dict[str, list[tuple[float, float]]]], path: str) -> None:
    from matplotlib.figure import Figure

    rows = (len(results) + 1) // 2
    figure = Figure(figsize=(11, 4 * rows), layout="constrained")
    for place, (title, curves) in enumerate(results.items(), start=1):
        axes = figure.add_subplot(rows, 2, place)
        for label, points in curves.items():
            axes.semilogy(*zip(*points, strict=True), marker=".", label=label)
        axes.set(title=title, xlabel="Es/N0 (dB)", ylabel="Bit error rate")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.savefig(path, dpi=80)


def main() -> None:
    groups = {group.__name__: group for group in (tcm, qam, soft, adaptive, channels)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=groups, help="default: the paper's four")
    parser.add_argument("--errors", type=float, default=500, help="bit errors to count at a point")
    parser.add_argument("--plot", metavar="IMAGE", help="draw the curves to this file")
    options = parser.parse_args()

    results: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for name in options.only or ["tcm", "qam", "soft", "adaptive"]:
        for comparison in groups[name]():
            print(f"\n| {comparison.title} | Es/N0 for BER {comparison.target:.0e} |\n|---|---|")
            curves = results[comparison.title] = {}
            for label, trial in comparison.trials.items():
                curves[label] = curve(comparison, trial, options.errors)
                print(f"| {label} | {needed(curves[label], comparison.target)} |", flush=True)
    if options.plot:
        draw(results, options.plot)


if __name__ == "__main__":
    main()
