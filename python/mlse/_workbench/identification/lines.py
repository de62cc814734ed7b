# SPDX-License-Identifier: GPL-3.0-or-later
"""Proposes symbol rates from the spectral lines of a signal's powers (Gardner, 1988).

The squared magnitude of a linear modulation has a line at the symbol rate. The square of one with
real symbols, which GMSK and offset QPSK are too, has lines that are a symbol rate apart. So has
the fourth power of QPSK and QAM.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..decoding.tuner import Array
from .baseband import Baseband
from .spectrogram import smooth

#: The spectra of up to this many pieces are added, each about 2000 symbols long. Bursts have
#: phases of their own, and a carrier drifts, so longer ones would gain little.
_PIECES, _PIECE_WIDTHS = 16, 2400
#: The symbol rate, in widths of the band. It is lowest if that holds a square pulse's sidelobes,
#: and highest for GMSK behind a notch.
_LOWEST_RATE, _HIGHEST_RATE = 0.12, 2.2
#: The logarithm of how rarely noise gives a line: one that is sure, and one that is worth a trial.
SURE, _WEAKEST = 22, 7
_LINES = 5
#: Filtered PSK has a kurtosis of 1.15 or more, and QAM behind a strong echo one of up to 1.8.
_CONSTANT, _GAUSSIAN = 1.1, 1.88
#: A tone stands this far above the band's median, which no bin of a random signal does. A
#: few tones take this many bins, and a signal that repeats takes more.
_TONE_HEIGHT, _TONE_BINS = 30, 24
#: Whitening lifts the band's edges, where the lines arise, by at most this much.
_MOST_LIFT = 100


@dataclass(frozen=True)
class Proposal:
    """`rate` is in cycles per sample of the baseband. `real` says that the square shows it."""

    rate: float
    evidence: float
    real: bool


@dataclass(frozen=True)
class Features:
    """`kurtosis` is 1 for a constant envelope and 2 for Gaussian noise, after the noise's share.

    `squares` is the evidence for a line in its square, and `tones` the share of its power that
    lies in a few lines of its own.
    """

    proposals: list[Proposal]
    kurtosis: float
    squares: float
    tones: float

    def evidence_for(self, rate: float) -> float:
        near = (each for each in self.proposals if math.isclose(each.rate, rate, rel_tol=0.01))
        return max((each.evidence for each in near), default=0)

    @property
    def is_constant(self) -> bool:
        return self.kurtosis < _CONSTANT

    @property
    def is_gaussian(self) -> bool:
        return self.kurtosis > _GAUSSIAN


def features(base: Baseband) -> Features:
    from scipy import fft

    pieces = base.pieces(round(_PIECE_WIDTHS / base.width), _PIECES)
    size = fft.next_fast_len(len(pieces[0]))
    spectra = fft.fft(np.array([np.pad(piece, (0, size - len(piece))) for piece in pieces]))
    total = sum(map(len, pieces))
    inside = np.abs(fft.fftfreq(size)) < 0.75 * base.width
    noise = base.band.floor / base.step
    level = np.sum(np.abs(spectra) ** 2, axis=0) / total
    peaks = np.sort(level[inside])[-_TONE_BINS:]
    tones = np.sum(peaks[peaks > _TONE_HEIGHT * np.median(level[inside])])
    tones /= np.sum(np.maximum(level[inside] - noise, 0)) + 1e-300
    level = fft.ifftshift(
        smooth(fft.fftshift(level), max(32 / len(pieces), base.width * size / 32))
    )
    # The weights of the locally optimal detector. They fall to 0 outside the signal.
    least = max(noise, np.quantile(level[inside], 0.75) / _MOST_LIFT)
    weights = inside * np.sqrt(np.maximum(level - noise, level / _MOST_LIFT)) / (level + least)
    # Powers of the signal need room, so a wide one is interpolated.
    factor = 1 + (base.width > 0.2)
    white, plain = (_interpolated(spectra * w.astype("f"), factor) for w in (weights, inside))
    white /= np.sqrt(np.mean(np.abs(white) ** 2)) + 1e-30
    low, high = (share * base.width / factor for share in (_LOWEST_RATE, _HIGHEST_RATE))
    power = np.abs(white) ** 2
    for row, piece in zip(power, pieces, strict=True):
        row[: factor * len(piece)] -= row[: factor * len(piece)].mean()
    count = total / size
    proposals = [Proposal(f, e, False) for f, e in _lines(power, count, low, high)]
    strongest = []
    for order in (2, 4):
        lines = _lines(np.square(white if order == 2 else white**2), count, -0.5, 0.5)
        strongest.append(lines[0][1] if lines else 0)
        proposals += [
            Proposal(abs(a - b), min(first, second) - _WEAKEST / 2, order == 2)
            for (a, first), (b, second) in itertools.combinations(lines, 2)
            if low < abs(a - b) < high and first > SURE
        ]
    kurtosis = _kurtosis(plain, factor * total, noise * inside.mean())
    if base.is_real:  # Real Gaussian noise has 3.
        kurtosis = (kurtosis + 1) / 2
    return Features(_merged(proposals, factor), kurtosis, strongest[0], float(tones))


def power_lines(samples: Array) -> list[float]:
    """Return the strongest lines in the power of some samples, in cycles per sample."""
    power = np.abs(np.diff(samples.astype(complex))) ** 2  # The difference lifts the band's edge.
    return [line for line, _ in _lines(power[None] - power.mean(), 1, 0, 0.5)]


def _interpolated(spectra: Array, factor: int) -> Array:
    from scipy import fft

    half = spectra.shape[1] // 2
    room = np.zeros((len(spectra), (factor - 1) * spectra.shape[1]), spectra.dtype)
    return fft.ifft(np.hstack([spectra[:, :half], room, spectra[:, half:]])) * factor


def _kurtosis(rows: Array, count: int, noise: float) -> float:
    power = np.abs(rows).astype(float) ** 2
    second, fourth = power.sum() / count, np.sum(power**2) / count
    signal = max(second - noise, second / 4, 1e-300)
    return float(2 + (fourth - 2 * second**2) / signal**2)


def _lines(rows: Array, count: float, low: float, high: float) -> list[tuple[float, float]]:
    """Return the frequency and the evidence of the strongest lines in `count` whole rows' worth."""
    from scipy import fft

    size = 2 * rows.shape[1]
    power = fft.fftshift(np.sum(np.abs(fft.fft(rows, size)) ** 2, axis=0, dtype=float))
    frequencies = fft.fftshift(fft.fftfreq(size))
    # Each line is weighed against its neighbours, since the level slopes. Lines are left out of it.
    reach = min(size / 8, 400)
    usual = smooth(np.minimum(power, 4 * smooth(power, reach)), reach)
    usual = smooth(np.minimum(power, 6 * usual), reach) + 1e-4 * np.median(usual) + 1e-300
    heights = power / np.maximum(usual, 1e-3 * np.quantile(usual, 0.9))
    heights *= (frequencies > low) & (frequencies < high)
    found = []
    for _ in range(_LINES):
        at = int(np.argmax(heights[1:-1])) + 1
        height = max(float(heights[at]), 1)
        evidence = count * (height - 1 - math.log(height)) + math.log(height)
        if evidence < _WEAKEST:
            break
        before, peak, after = np.sqrt(power[at - 1 : at + 2])
        offset = np.clip((after - before) / (2 * (2 * peak - before - after) + 1e-300), -1, 1)
        found.append((float(frequencies[at] + offset / size), evidence))
        heights[max(0, at - int(reach) // 16 - 4) : at + int(reach) // 16 + 5] = 0
    return found


def _merged(proposals: list[Proposal], factor: int) -> list[Proposal]:
    """Add up the evidence for each rate. Return the best first."""
    merged: list[Proposal] = []
    for new in sorted(proposals, key=lambda proposal: -proposal.evidence):
        rate = new.rate * factor
        for k, old in enumerate(merged):
            if math.isclose(old.rate, rate, rel_tol=2e-3):
                merged[k] = Proposal(old.rate, old.evidence + new.evidence, old.real or new.real)
                break
        else:
            merged.append(Proposal(rate, new.evidence, new.real))
    return sorted(merged, key=lambda proposal: -proposal.evidence)
