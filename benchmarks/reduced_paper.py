#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the tables of docs/figures.md on long channels, and beside Raphaeli and Kaitz (2000)."""

import argparse
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr, mlse, trellis
from gnuradio.mlse._simulate import bit_errors, noise
from gnuradio.mlse._simulate.raphaeli import (
    PAYLOAD,
    PSK8,
    QAM16,
    QAM_ON_B,
    QPSK,
    QPSK_ON_C,
    TCM_ON_A,
    TRAINING,
    FadedFrame,
    Link,
    faded_frames,
)

RSSE, EFDFA, M = mlse.rsse_equalizer, mlse.efdfa_equalizer, mlse.m_algorithm_equalizer
VITERBI = mlse.viterbi_equalizer
#: Telling a block that there is no noise gives it the paper's zero-forcing filter.
FILTERS: dict[str, dict[str, float]] = {"zero forcing": {"snr_db": 100}, "MMSE": {}}
SYMBOLS = 1 << 17
#: The SNRs of a curve are this far apart, in dB, and there are at most so many.
STEP_DB, MOST_POINTS = 0.5, 16
#: The runs of two values of --seed are this far apart, so that they share no noise.
SEED_SPACING = 1000

#: Takes a seed and an Es/N0, and returns the wrong bits and all the bits of one run.
Trial = Callable[[int, float], tuple[int, int]]
#: Each detector's Es/N0 in dB and bit error rate, at each point.
Curves = dict[str, list[tuple[float, float]]]


@dataclass(frozen=True)
class Comparison:
    title: str
    target: float
    first_snr_db: float
    trials: dict[str, Trial]


def hard(link: Link, block: Any, **settings: Any) -> Trial:
    data, clean = link.random(0, SYMBOLS, np.inf)

    def trial(seed: int, snr_db: float) -> tuple[int, int]:
        equalizer = block(link.points, link.taps, code=link.code, **{"snr_db": snr_db, **settings})
        got = equalizer.equalize(clean + unit_noise(seed) * 10 ** (-snr_db / 20))
        return np.unpackbits(data ^ got)[: -8 * 64].sum(), link.bits * (SYMBOLS - 64)

    return trial


@lru_cache(maxsize=128)
def unit_noise(seed: int) -> np.ndarray:
    """Every detector meets the same noise, so that the gaps are surer than the curves."""
    return noise(np.random.default_rng([1, seed]), SYMBOLS).astype(np.complex64)


def tcm() -> Iterator[Comparison]:
    on = partial(hard, TCM_ON_A)
    for name, front in FILTERS.items():
        trials = {f"RSSE-{states}": on(RSSE, states=states, **front) for states in (4, 16, 64)}
        trials |= {f"EFDFA-4, future={n}": on(EFDFA, future=n, **front) for n in (2, 4)}
        trials |= {"EFDFA-4": on(EFDFA, **front), "10 paths": on(M, paths=10, **front)}
        trials |= {"64 paths": on(M, paths=64, **front)}
        yield Comparison(f"TCM on channel A, {name}", 1e-4, 9.5, trials)


def qam() -> Iterator[Comparison]:
    on = partial(hard, QAM_ON_B)
    for name, front in FILTERS.items():
        trials = {"DFE": on(RSSE, states=1, **front), "RSSE-4": on(RSSE, partition=[2], **front)}
        trials |= {"RSSE-16": on(RSSE, **front), "EFDFA-1": on(EFDFA, **front)}
        trials |= {"8 paths": on(M, **front)}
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
    # At this SNR a scale of 1e-7 brings the LLRs back to about 1.
    for name, front in (("zero forcing", {"snr_db": 70, "llr_scale": 1e-7}), ("MMSE", {})):
        trials = {"EFDFA-4": decoded(QPSK_ON_C, EFDFA, **front)}
        yield Comparison(f"Coded QPSK on channel C, {name}", 1e-4, 4, trials)
    yield Comparison("Coded QPSK on channel C", 1e-4, 4, {"BCJR": decoded(QPSK_ON_C, VITERBI)})
    exact = {"Bahl": decoded(QPSK_ON_C, VITERBI, llr_algorithm="bahl")}
    yield Comparison("Coded QPSK on channel C, exact LLRs", 1e-4, 4, exact)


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
        trials |= {f"{paths} paths": on(M, paths=paths) for paths in (3, 8, 32)}
        yield Comparison(name, 1e-4, first, trials)


def curve(
    comparison: Comparison, trial: Trial, errors: float, seed: int
) -> list[tuple[float, float]]:
    """Climbs in SNR until the target is passed. A point stops at `errors`, or at as many bits as
    would give that many at the target."""
    points: list[tuple[float, float]] = []
    while len(points) < MOST_POINTS and (not points or points[-1][1] > comparison.target):
        snr_db = comparison.first_snr_db + STEP_DB * len(points)
        runs = wrong = bits = 0
        while not runs or max(wrong, bits * comparison.target) < errors:
            more_wrong, more_bits = trial(SEED_SPACING * seed + runs, snr_db)
            runs, wrong, bits = runs + 1, wrong + int(more_wrong), bits + more_bits
        points.append((snr_db, max(wrong, 0.5) / bits))
    return points


def needed(points: list[tuple[float, float]], target: float) -> float:
    """Return the Es/N0 at which a curve first falls to the target, or NaN if it is not seen to."""
    for (low, above), (high, below) in itertools.pairwise(points):
        if above > target >= below:
            rates = np.log([max(below, target / 100), above])
            return float(np.interp(np.log(target), rates, [high, low]))
    return math.nan


def show(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    titles = list(header)
    print(f"\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def tenths(values: Iterable[float]) -> list[str]:
    return [f"{value:.1f}" for value in values]


#: For each link its EFDFA, and for each row a title, the paper's figure and two detectors. The row
#: is how much more the first needs than the second.
PUBLISHED = {
    ("TCM on channel A", "BER 1e-4", "EFDFA-4"): [
        ("Gain over RSSE-16", "1.0", "RSSE-16", "EFDFA-4"),
        ("Gain over RSSE-64", "0.7", "RSSE-64", "EFDFA-4"),
        ("Loss to maximum likelihood, taken as 64 paths", "under 0.3", "EFDFA-4", "64 paths"),
        ("`future=2`: gain over RSSE-16", "slight", "RSSE-16", "EFDFA-4, future=2"),
        ("`future=4`: gain over RSSE-64", "slight", "RSSE-64", "EFDFA-4, future=4"),
    ],
    ("16QAM on channel B", "BER 1e-5", "EFDFA-1"): [
        ("Gain over a DFE", "2.1", "DFE", "EFDFA-1"),
        ("Gain over RSSE-4", "1.5", "RSSE-4", "EFDFA-1"),
        ("Gain over RSSE-16", "0.8", "RSSE-16", "EFDFA-1"),
        ("Loss to 8 paths", "", "EFDFA-1", "8 paths"),
    ],
    ("Coded QPSK on channel C", "decoded BER 1e-4", "EFDFA-4"): [
        ("Loss to the 64-state BCJR", "about 0.5", "EFDFA-4", "BCJR"),
    ],
}


def beside_the_paper(needs: dict[str, dict[str, float]]) -> Iterator[list[str]]:
    for (link, rate, efdfa), rows in PUBLISHED.items():
        if f"{link}, MMSE" not in needs:
            continue
        both = [needs.get(link, {}) | needs[f"{link}, {name}"] for name in FILTERS]
        yield [f"**{link}, {rate}:** Es/N0 for {efdfa}", "", *tenths(n[efdfa] for n in both)]
        for title, published, first, second in rows:
            yield [title, published, *tenths(n[first] - n[second] for n in both)]


def tracked(_frame: FadedFrame, samples: np.ndarray, _snr_db: float, receiver: Any) -> np.ndarray:
    return receiver.equalize(samples, starts=[2])


def told(frame: FadedFrame, samples: np.ndarray, snr_db: float, block: Any) -> np.ndarray:
    """The block is given the true rays every 32 symbols, and the frame without its training."""
    payload, rays = samples[len(TRAINING) :].copy(), frame.rays[:, len(TRAINING) :]
    for n in range(5):
        payload[n] -= rays[n + 1 :, n] @ TRAINING[::-1][: 5 - n]
    snr_db += 10 * np.log10(np.sum(np.abs(rays[:, PAYLOAD // 2]) ** 2))
    stream = block(PSK8, rays[:, 0], code=TCM_ON_A.code, memory=5, snr_db=snr_db).stream()
    pieces = []
    for n in range(0, PAYLOAD, 32):
        stream.set("taps", rays[:, n + 16].copy())
        pieces.append(stream.push(payload[n : n + 32]))
    return np.concatenate([*pieces, stream.finish()])


def adaptive_receivers() -> dict[str, Callable[..., np.ndarray]]:
    link = {"sps": 1, "payload_length": PAYLOAD, "code": TCM_ON_A.code, "max_cfo": 0}
    learning: dict[str, dict[str, Any]] = {
        "LMS, RSSE-4": {"detector": "rsse", "states": 4, "tracking": "lms"},
        "LMS, RSSE-16": {"detector": "rsse", "states": 16, "tracking": "lms"},
        "LMS, `adaptive_efdfa`": {"detector": "adaptive_efdfa"},
        "Default tracking, RSSE-16": {"detector": "rsse", "states": 16},
        "Default tracking, EFDFA-4": {"detector": "efdfa"},
    }
    return {
        name: partial(tracked, receiver=mlse.receiver(PSK8, TRAINING, **link, **settings))
        for name, settings in learning.items()
    } | {
        "Channel known, RSSE-16": partial(told, block=RSSE),
        "Channel known, EFDFA-4": partial(told, block=EFDFA),
    }


def faded_rate(
    receive: Callable[..., np.ndarray], frames: list[FadedFrame], snr_db: float, seed: int
) -> float:
    rng, rate = np.random.default_rng([3, seed]), 0.0
    for frame in frames:
        samples = frame.clean + noise(rng, len(frame.clean), 10 ** (-snr_db / 10))
        counted = frame.data[:-32]  # A frame's samples end without the channel's tail.
        rate += frame.weight * bit_errors(counted, receive(frame, samples, snr_db)).mean() / 2
    return rate


def adaptive(count: int, bandwidth: float, seed: int) -> Curves:
    frames, snrs = list(faded_frames(seed, count, bandwidth)), (12, 14, 16, 18, 24)
    curves: Curves = {}

    def rows() -> Iterator[list[str]]:
        for name, receive in adaptive_receivers().items():
            curves[name] = [(snr_db, faded_rate(receive, frames, snr_db, seed)) for snr_db in snrs]
            cells = [
                f"{rate:.1e}".replace("e-0", "e-") if rate else "0" for _, rate in curves[name]
            ]
            crossing = needed(curves[name], 1e-3)
            yield [name, *cells, "Not reached" if math.isnan(crossing) else f"{crossing:.1f}"]

    show(["Receiver", *(f"{snr_db} dB" for snr_db in snrs), "Es/N0 for 1e-3"], rows())
    return curves


def draw(results: dict[str, Curves], path: str) -> None:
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
    groups = {group.__name__: group for group in (channels, tcm, qam, soft)}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", action="append", choices=[*groups, "adaptive"], help="default: the paper's four")
    add("--seed", type=int, default=0, help="of the noise, and of the fading")
    add("--errors", type=float, default=500, help="bit errors to count at a point")
    add("--frames", type=int, default=512, help="of the adaptive receivers' link")
    add("--bandwidth", type=float, default=2e-4, help="of its fading, in radians per symbol")
    add("--plot", metavar="IMAGE", help="draw the curves to this file")
    options = parser.parse_args()
    chosen = options.only or ["tcm", "qam", "soft", "adaptive"]

    results: dict[str, Curves] = {}
    needs: dict[str, dict[str, float]] = {}
    for name in filter(chosen.count, groups):
        for each in groups[name]():
            curves = results[each.title] = {
                label: curve(each, trial, options.errors, options.seed)
                for label, trial in each.trials.items()
            }
            needs[each.title] = {label: needed(curves[label], each.target) for label in curves}
        if name in ("channels", "tcm"):
            show(
                ["Link", *curves], ([title, *tenths(row.values())] for title, row in needs.items())
            )
        if name == "channels":
            needs.clear()
    if needs:
        show(["In dB", "Published", "Zero forcing", "MMSE"], beside_the_paper(needs))
    if "adaptive" in chosen:
        results["TCM on six fading rays"] = adaptive(
            options.frames, options.bandwidth, options.seed
        )
    if options.plot:
        draw(results, options.plot)


if __name__ == "__main__":
    main()
