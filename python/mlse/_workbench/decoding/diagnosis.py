# SPDX-License-Identifier: GPL-3.0-or-later
"""Says what a capture holds when the block found nothing in it, and what to try."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import names
from ..identification.result import Signal, angle, frequency, summary
from ..identification.survey import Survey
from .chain import Chain, Settings
from .messages import MessageChain
from .monitor import Monitor
from .tuner import Array, chunks

#: Neighbouring samples of random symbols are uncorrelated at 1 sample per symbol. At 2 or more,
#: their correlation is at least 0.5 without noise.
_ALIKE = 0.3
#: A signal is wider than its symbol rate. Proakis B's notch leaves 0.7 of that.
_NARROWEST = 0.6
#: At this SNR, noise is not why a frame lost its lock.
_STRONG_DB = 15


#: Of the signals in the capture, this many are tried.
_MOST_TRIED = 3
#: How many usual rates are tried where nothing shows one.
_USUAL_RATES = 6
#: Every block follows a clock that is this far off, and a carrier this share of the band away.
_SAME_RATE, _SAME_CENTRE = 2e-4, 0.08

#: Options as they are typed, and the settings that they change.
Change = tuple[str, dict[str, Any]]


def diagnose(
    monitor: Monitor, settings: Settings, rate: float | None, frames: int, snr_db: float
) -> list[str]:
    """`frames` were found, though none of them kept its lock. `snr_db` is the best one's."""
    if monitor.peak == 0:
        kind = "NaN or infinite" if monitor.not_finite else "zero"
        return [f"all {monitor.samples} samples are {kind}; check the recorder and --format"]
    needed = 256 if settings.training is None else len(settings.training)
    if monitor.samples < needed * settings.sps:
        return [*_levels(monitor, settings), f"that is too short: a lock takes {needed} symbols"]
    excerpt = monitor.excerpt()
    signals = sorted(Survey(excerpt, rate).signals, key=lambda signal: signal.kind == "tone")
    lines = [*_levels(monitor, settings), _described(signals, settings, rate)]
    if frames and not settings.layout:
        times = "once" if frames == 1 else f"{frames} times"
        causes = "check --payload-length and the symbol rate; the signal may also "
        causes += "be too weak" if snr_db < _STRONG_DB else "drop out, or be cut off"
        return [*lines, f"the training was found {times}, but no frame held: {causes}"]
    for advice, changed in _alternatives(settings, signals, rate):
        if locks(changed, excerpt):
            return [*lines, f"try {advice}: with that, the loudest part of the capture locks"]
    if frames:
        causes = "be too weak" if snr_db < _STRONG_DB else "drop out, or be cut off"
        found = f"{frames} found, at an SNR of up to {snr_db:.0f} dB"
        return [*lines, f"each frame failed ({found}): check the mode; the signal may {causes}"]
    return [*lines, _last_advice(settings, signals, rate)]


def belies_rate(monitor: Monitor, sps: float) -> bool:
    """Whether the signal is plainly at another rate. With no training, a lock does not show it."""
    excerpt = monitor.excerpt()
    if sps == 1:
        wide = excerpt - excerpt.mean(dtype=complex)
        return bool(abs(np.vdot(wide[1:], wide[:-1])) > _ALIKE * np.sum(np.abs(wide) ** 2))
    for signal in Survey(excerpt, None).signals[:1]:
        if signal.symbol_rate:
            return not math.isclose(signal.symbol_rate * sps, 1, rel_tol=0.02)
        return signal.bandwidth_hz * sps * (1 + np.isrealobj(excerpt)) < _NARROWEST
    return False


def _levels(monitor: Monitor, settings: Settings) -> Iterator[str]:
    symbols = monitor.samples / settings.sps
    yield f"read {monitor.samples} samples ({symbols:.0f} symbols), peaking at {monitor.peak:.3g}"
    if monitor.not_finite:
        yield f"{monitor.not_finite} samples are NaN or infinite; check --format"
    if monitor.peak <= 1 and monitor.clipped > 0.02 * monitor.samples:
        yield "many samples are at full scale; lower the radio's gain, or check --format"


def _centre(settings: Settings) -> float:
    """Where the user said that the signal is, in cycles per sample."""
    return (settings.shift + settings.options.get("carrier", 0)) / settings.sps


def _described(signals: list[Signal], settings: Settings, rate: float | None) -> str:
    if not signals:
        return "the spectrum is flat: noise, or a signal that is weak or fills the band"
    strongest, unit = signals[0], rate or 1
    return (
        f"the strongest signal is {summary(strongest, rate)}, about "
        f"{frequency(strongest.bandwidth_hz, rate, digits=3)} wide; you gave a symbol rate of "
        f"{frequency(unit / settings.sps, rate, 'Bd')} "
        f"at {frequency(_centre(settings) * unit, rate)}"
    )


def _alternatives(
    settings: Settings, signals: list[Signal], rate: float | None
) -> Iterator[tuple[str, Settings]]:
    """Yield changes to the options, the smallest first.

    With no known symbols a lock proves little, so then they only follow an identified signal.
    """
    is_blind = settings.layout is None and settings.training is None
    tried: list[Signal | None] = [s for s in signals if s.kind == "linear" or not is_blind]
    for signal in tried[:_MOST_TRIED] if tried or is_blind else [None]:
        axes = [
            _rates(settings, signal, rate),
            _tunings(settings, signal, rate),
            _waveforms(settings, signal),
            _details(settings),
        ]
        if is_blind:
            axes = [axis[:1] or [("", {})] for axis in axes[:3]]
        else:
            axes = [[("", {}), *axis] for axis in axes]
        for choice in sorted(itertools.product(*axes), key=lambda c: sum(bool(t) for t, _ in c)):
            if advice := " ".join(text for text, _ in choice if text):
                yield advice, _changed(settings, {k: v for _, c in choice for k, v in c.items()})


def _changed(settings: Settings, changes: dict[str, Any]) -> Settings:
    """Frequencies among the changes are in cycles per sample, and hold at a new rate."""
    sps, options = changes.get("sps", settings.sps), dict(settings.options)
    if "layout" in changes:
        options = {}
    if carrier := changes.pop("carrier", options.get("carrier", 0) / settings.sps):
        options["carrier"] = carrier * sps
    options |= changes.pop("options", {}) | changes.pop("range", {})
    shift = changes.pop("shift", settings.shift / settings.sps) * sps
    return replace(settings, shift=shift, options=options, **changes)


def _rates(settings: Settings, signal: Signal | None, rate: float | None) -> list[Change]:
    """A notch at the band's edge hides the rate, and leaves the usual ones that fit the width."""
    likely: list[float] = [1, 2]
    if signal:
        likely = [(rate or 1) / signal.symbol_rate] if signal.symbol_rate else []
    if signal and signal.kind != "linear":
        width = signal.bandwidth_hz / (rate or 1)
        usual = {*range(1, 17), *(rate / (300 << k) for k in range(10) if rate)}
        likely += sorted(usual, key=lambda sps: abs(math.log(sps * width)))[:_USUAL_RATES]
    # Where a standard fixes the symbol rate, it is the capture's rate that may be wrong.
    standard = settings.layout and settings.layout.symbol_rate and not (signal and signal.layout)

    def text(sps: float) -> str:
        if standard and settings.layout and settings.layout.symbol_rate:
            return f"--sample-rate {sps * settings.layout.symbol_rate:.5g}"
        return f"--symbol-rate {rate / sps:.5g}" if rate else f"--sps {sps:.5g}"

    return [(text(sps), {"sps": sps}) for sps in likely if abs(sps / settings.sps - 1) > _SAME_RATE]


def _tunings(settings: Settings, signal: Signal | None, rate: float | None) -> list[Change]:
    if signal is None:
        return []
    centre = signal.centre_hz / (rate or 1)
    if abs(centre - _centre(settings)) < _SAME_CENTRE * signal.bandwidth_hz / (rate or 1):
        return []
    if rate and not (settings.is_complex or settings.shift) and settings.block != "asa_detector":
        return [(f"--carrier {signal.centre_hz:.5g}Hz", {"carrier": centre})]
    shift = centre - settings.options.get("carrier", 0) / settings.sps
    return [(f"--shift {shift * (rate or 1):.6g}", {"shift": shift})]


def _waveforms(settings: Settings, signal: Signal | None) -> list[Change]:
    """Return the signal's own layout; or with no known symbols, its constellation."""
    if settings.layout and signal and signal.layout:
        return [(f"--layout {signal.layout}", {"layout": names.layout(signal.layout)})]
    if settings.layout or settings.block != "receiver" or not (signal and signal.modulation):
        return []
    points, implied = names.modulation(signal.modulation)
    options = {"rotation": signal.rotation, "staggered": signal.staggered}
    same = all(settings.options.get(key, 0) == value for key, value in options.items())
    if settings.training is not None:
        turned = f"--rotation {angle(signal.rotation)}" if signal.rotation else ""
        return [(turned, {"options": options})] if turned and not same else []
    if same and len(points) == len(settings.points):
        return []
    text = f"--constellation {signal.modulation}"
    if signal.rotation and not implied:
        text += f" --rotation {angle(signal.rotation)}"
    return [(text, {"points": points, "options": options})]


def _details(settings: Settings) -> list[Change]:
    """Return what only known symbols can show: an inverted spectrum, or too narrow a search."""
    found: list[Change] = []
    usual = 0.5 if settings.block == "receiver" else 0
    if (settings.options.get("max_cfo", usual) or 0) < 0.2 and settings.block != "asa_detector":
        found.append(("--max-cfo 0.2", {"range": {"max_cfo": 0.2}}))
    if settings.is_complex or settings.shift:
        swap = (
            "no --swap-iq" if settings.swap_iq else "--swap-iq",
            {"swap_iq": not settings.swap_iq},
        )
        found += [swap, *((f"{text} {swap[0]}", change | swap[1]) for text, change in found)]
    return found


def locks(settings: Settings, excerpt: Array) -> bool:
    """Whether these settings lock on these samples of one channel."""
    alone = replace(settings, channels=1, starts_trained=False)
    try:
        trial = (MessageChain if settings.layout else Chain)(alone)
    except ValueError:
        return False
    # A search is slow at a wide offset range, so this looks at some 30,000 symbols.
    for chunk in chunks([excerpt[: int(max(6 << 14, 30_000 * settings.sps))]], ()):
        assert chunk is not None
        if _gives_lock(trial, chunk, last=False):
            return True
    return _gives_lock(trial, excerpt[None, :0], last=True)


def _gives_lock(trial: Chain | MessageChain, chunk: Array, last: bool) -> bool:
    if isinstance(trial, MessageChain):
        return any(pdu.details["locked"] for pdu in trial.push(chunk, last)[1])
    return any(frame.locked for frame in trial.push(chunk, last).frames + trial.unfinished())


def _last_advice(settings: Settings, signals: list[Signal], rate: float | None) -> str:
    if not signals:
        return "try more gain or a better antenna, and check the frequency, --format and --sps"
    # The excerpt of a narrow signal in a wide capture may hold no training to try a shift on.
    if abs(signals[0].centre_hz - _centre(settings) * (rate or 1)) > signals[0].bandwidth_hz:
        return (
            f"the signal is not where you tuned: try {_tunings(settings, signals[0], rate)[0][0]}"
        )
    if settings.layout:
        return (
            "check that --layout, its mode and the rates are the transmitter's, and that the "
            "capture holds a frame from its preamble on; the signal may also be too weak"
        )
    if settings.training is None:
        return "check --constellation and the symbol rate; a closed eye needs --training"
    return (
        "check the symbol rate, and that --training and --constellation are the transmitter's, in "
        "its order of points; "
        "MSK, GMSK and rotated PSK need --rotation"
    )
