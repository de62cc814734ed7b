# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the blind receiver on each proposed rate and modulation, and names the one that fits."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..._receiver import receiver
from ..._receiver.frame import frames_of
from .. import names
from ..decoding.tuner import Array
from . import pulse
from .baseband import Baseband
from .lines import SURE, Features, Proposal
from .repeats import hold_of

#: Each constellation's order of symmetry. The first three have real symbols.
SYMMETRY = {
    **{"bpsk": 2, "gmsk": 2, "4pam": 2},
    **{"qpsk": 4, "oqpsk": 4, "8psk": 8, "16qam": 4, "64qam-gray": 4},
}
#: A trial has up to this many pieces of this many symbols, with a margin for a burst's ends.
_PIECES, _SYMBOLS, _MARGIN = 3, 3000, 48
_REPORT_SYMBOLS = 128
#: How many rates are tried, and how many if no line is sure.
_MOST_PROPOSALS, _MOST_GUESSES = 3, 2
#: With fewer errors than this on this share of the signal, no other constellation would fit better.
_CLEAN, _MOST_OF_IT = 5e-3, 0.6
#: A lock on a smaller share of the signal, or with more errors, may be chance.
_LEAST_SHARE, _MOST_ERRORS = 0.15, 0.08
#: Few transmitters turn their symbols, so that must fit better by this many nats.
_RARE = 0.3
_HARMONICS = range(2, 7)
#: A multiple of the true rate can model some distortion too, so it must leave this much less noise.
_FASTER_GAIN = 2.0
#: At this rate or more a sample is a symbol, and no pulse can be seen.
_SYMBOL_SPACED = 0.999
#: Only real symbols can come faster than this many widths of their band.
_FASTEST = 1.2
#: The odds of a name that has no rival among the best fits.
_UNRIVALLED = 1.0
#: Offsets in cycles per symbol: as far as a band's centre is off, and a measured carrier.
_NEAR_BAND, _NEAR_CARRIER = 0.05, 0.02
#: The final mode is tried on this many bursts, and this share of them in lock needs no hint.
_REHEARSED, _WHOLE = 8, 0.96


@dataclass(frozen=True)
class Mode:
    """`rate` and `centre` are in cycles per sample of the baseband. The last two are hints."""

    modulation: str
    rate: float
    centre: float = 0.0
    rotation: float = 0.0
    max_cfo: float | None = None
    rolloff: float | None = None

    def receiver(self, output: str = "indices") -> receiver:
        points, options = names.modulation(self.modulation)
        if self.rotation:
            options["rotation"] = self.rotation
        sps = 1 / self.rate
        return receiver(
            points,
            sps=sps,
            carrier=self.centre * sps,
            max_cfo=self.max_cfo,
            rolloff=self.rolloff,
            output=output,
            status_interval=_REPORT_SYMBOLS,
            **options,
        )


@dataclass(frozen=True)
class Lock:
    """What a trial gave. `mode` is as measured, and `share` of the signal was in lock.

    Its decisions change only once in `hold`.
    """

    mode: Mode
    taps: Array
    share: float
    snr_db: float
    errors: float
    hold: int

    def merit(self, width: float) -> float:
        """Return the log-likelihood of a sample, in a band of this width, up to a constant.

        The symbols' own information counts against a fit. Otherwise 16QAM would always win, since
        QPSK with an echo, or a piece of noise, can be laid on its points.
        """
        rate, size = self.mode.rate, len(names.modulation(self.mode.modulation)[0])
        fit = width * math.log(self.share * rate * 10 ** (self.snr_db / 10))
        return fit - rate * math.log(size)


def trial(base: Baseband, mode: Mode, pieces: int = _PIECES) -> Lock | None:
    if mode.rate * (1 + (mode.modulation == "oqpsk")) > 1:
        return None
    margin, stream = round(_MARGIN / mode.rate), mode.receiver().stream()
    parts = base.pieces(round(_SYMBOLS / mode.rate), pieces, margin)
    frames, reports = [], []
    for part in parts:
        stream._feed(part)
        stream.finish()
        frames += [frame for frame in frames_of(stream) if frame.locked]
        reports += [m.details for m in stream.messages if m.port == "status"]
    reports = [report for report in reports if report["locked"]]
    offered = mode.rate * sum(max(len(part) - 2 * margin, len(part) / 2) for part in parts)
    share = min(1, sum(len(frame.symbols) for frame in frames) / offered)
    if share < _LEAST_SHARE or not reports:
        return None
    keys = ("clock_ppm", "cfo", "snr_db", "error_estimate")
    ppm, cfo, snr_db, errors = np.median(
        [[r[key] for key in keys] for r in reports], axis=0
    ).tolist()
    # The carrier of one burst may be an alias of another's, and the taps turn with it.
    near = [report for report in reports if abs(report["cfo"] - cfo) < 0.02] or reports
    typical = sorted(near, key=lambda report: report["snr_db"])[len(near) * 2 // 3]
    cfo = cfo if abs(typical["cfo"] - cfo) < 0.02 else typical["cfo"]
    measured = replace(
        mode, rate=min(1, mode.rate * (1 + 1e-6 * ppm)), centre=mode.centre + mode.rate * cfo
    )
    hold = hold_of(max((frame.symbols for frame in frames), key=len))
    return (
        Lock(measured, typical["taps"], share, snr_db, errors, hold)
        if errors < _MOST_ERRORS
        else None
    )


def best_lock(base: Baseband, found: Features, sure_only: bool) -> Lock | None:
    """Try the proposals in turn, until one of them gives a clean lock."""
    proposals = [each for each in found.proposals if each.evidence >= SURE][:_MOST_PROPOSALS]
    if not (proposals or sure_only or found.is_constant or found.is_gaussian):
        proposals = found.proposals[:_MOST_GUESSES]
    locks: list[Lock] = []
    for group in (group for proposal in proposals for group in _modes(proposal, found, base)):
        locks += filter(None, (trial(base, mode) for mode in group))
        locks.sort(key=lambda lock: -lock.merit(base.width))
        if locks and locks[0].errors < _CLEAN and locks[0].share > _MOST_OF_IT:
            break
    if not (locks or base.is_real) and proposals and proposals[0].evidence >= SURE:
        locks += filter(None, (trial(base, mode) for mode in _hinted(base, proposals[0])))
    best = max(locks, key=lambda lock: lock.merit(base.width), default=None)
    if best and best.hold > 1:  # Square pulses also lock at a multiple of their rate.
        best = trial(base, replace(best.mode, rate=best.mode.rate / best.hold)) or best
    elif best:
        slower = [replace(best.mode, rate=best.mode.rate / times) for times in _HARMONICS]
        tried = (trial(base, mode) for mode in slower if found.evidence_for(mode.rate) >= SURE)
        rival = max(filter(None, tried), key=lambda lock: lock.merit(base.width), default=None)
        handicap = base.width * math.log(_FASTER_GAIN)
        if rival and rival.merit(base.width) > best.merit(base.width) - handicap:
            best = rival
    if best and best.mode.modulation == "oqpsk":
        as_real = replace(best.mode, modulation="gmsk", rate=min(1, 2 * best.mode.rate))
        return replace(best, mode=as_real, snr_db=best.snr_db - 10 * math.log10(2))
    return best


def _hinted(base: Baseband, proposal: Proposal) -> list[Mode]:
    """Where the plain search fails, one near the band's centre may not."""
    rate = proposal.rate
    plain = ("bpsk", "gmsk") if proposal.real else ("qpsk", "8psk", "16qam")
    modes = [Mode(name, rate, max_cfo=_NEAR_BAND) for name in plain]
    rolloffs = (None, float(np.clip(2 * base.width / rate - 1, 0.1, 1))) if proposal.real else ()
    return modes + [Mode("oqpsk", rate / 2, max_cfo=_NEAR_BAND, rolloff=each) for each in rolloffs]


def rehearsed(base: Baseband, mode: Mode, rolloff: float | None) -> Mode:
    """Return the mode with the hints, if any, with which the receiver locks on most bursts.

    A narrow search is no default, since it misses a burst whose carrier has drifted.
    """
    best, most = mode, -1.0
    for shape, reach in itertools.product(dict.fromkeys([None, rolloff]), (None, _NEAR_CARRIER)):
        hinted = replace(mode, rolloff=shape, max_cfo=reach)
        lock = trial(base, hinted, _PIECES if base.is_steady else _REHEARSED)
        is_right = lock and abs(lock.mode.centre - mode.centre) < _NEAR_BAND * mode.rate
        if (share := lock.share if lock and is_right else 0) > most + 1 - _WHOLE:
            best, most = hinted, share
        if most > _WHOLE:
            break
    return best


def _modes(proposal: Proposal, found: Features, base: Baseband) -> list[list[Mode]]:
    """Return groups of rivals, the likeliest first.

    Offset QPSK is tried as GMSK is: as real symbols at twice its rate, which turn by π/2.
    """
    real, usual = [["bpsk", "gmsk"], ["4pam"]], [["qpsk", "8psk", "16qam"], ["64qam-gray"]]
    if base.is_real:
        return [[Mode(name, proposal.rate) for name in ("bpsk", "4pam")]]
    if found.is_constant:
        real, usual = real[:1], [["qpsk", "8psk"]]
    # A carrier that drifts smears the square's lines, and a real preamble gives them to any signal.
    groups = [usual[0], real[0], *usual[1:]]
    if found.squares > SURE:
        groups = [real[0], *usual[: proposal.rate < _FASTEST * base.width], *real[1:]]
    return [[Mode(name, proposal.rate) for name in group] for group in groups]


def named(lock: Lock) -> tuple[Mode, pulse.Fit, float]:
    """Return the mode with its true centre and name, its pulse, and the odds of that in nats.

    A centre that is half a symmetry per symbol away means that the transmitter turns its symbols.
    """
    mode, order = lock.mode, SYMMETRY[lock.mode.modulation]
    if mode.rate > _SYMBOL_SPACED:
        return replace(mode, rate=1), pulse.Fit(pulse.Pulse(), 0, [(0, 1)], 0, 0), _UNRIVALLED
    name = "bpsk" if mode.modulation == "gmsk" else mode.modulation
    turns = {
        step / (2 * order): (mode.modulation == "gmsk") != bool(step % 2)
        for step in range(-order // 2 - 1, order // 2 + 2)
    }
    guesses = [(each, centre) for centre in turns for each in pulse.PLAIN]
    if name == "bpsk":
        guesses += [(p, c) for c in turns if turns[c] for p in pulse.STAGGERED + pulse.GAUSSIAN]
    rivals = []
    for fit in pulse.fits(lock.taps, 1 / mode.rate, guesses):
        own = "gmsk" if fit.pulse.bt else "oqpsk" if fit.pulse.period == 2 else name
        rotation = math.pi / order * (turns[fit.centre] and own == name)
        rival = Mode(
            own, mode.rate / fit.pulse.period, mode.centre + fit.centre * mode.rate, rotation
        )
        rivals.append((fit.cost + _RARE * bool(rotation), rival, fit))
    cost, best, fit = min(rivals, key=lambda rival: rival[0])
    return best, fit, min([_UNRIVALLED, *(c - cost for c, other, _ in rivals if other != best)])


def decided(base: Baseband, mode: Mode, output: str, most: int) -> list[Array]:
    """Return the symbols of each lock, in the first bursts that hold about `most` of them."""
    block, margin, left = mode.receiver(output), round(_MARGIN / mode.rate), round(most / mode.rate)
    found = []
    for first, end in base.bursts.tolist():
        # Of several bursts only the heads are taken, since a preamble lies there.
        length = min(end - first, left, round(most / mode.rate / min(len(base.bursts), 8)))
        part = base.samples[max(0, first - margin) : first + length + margin]
        found += [frame.symbols for frame in block.frames(part) if frame.locked]
        if (left := left - length) <= margin:
            break
    return found
