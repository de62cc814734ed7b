# SPDX-License-Identifier: GPL-3.0-or-later
"""Says what a capture holds when the block found nothing in it, and what to try."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from .. import names
from ..framing import Framing
from .chain import Chain, Settings
from .messages import MessageChain
from .monitor import BINS, Monitor, spectrum
from .tuner import Array, chunks

#: Neighbouring samples of random symbols are uncorrelated at 1 sample per symbol. At 2 or more,
#: their correlation is at least 0.5 without noise.
_ALIKE = 0.3
#: A signal is as wide as its symbol rate. Proakis B's notch leaves 0.7 of that.
_NARROWEST = 0.6
#: At this SNR, noise is not why a frame lost its lock.
_STRONG_DB = 15


@dataclass(frozen=True)
class Band:
    """The strongest signal, in cycles per sample. `symbol_rate` is None if no tone shows it."""

    centre: float
    width: float
    height_db: float
    symbol_rate: float | None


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
    excerpt = _excerpt(monitor)
    band = _strongest_band(excerpt)
    lines = [*_levels(monitor, settings), _described(band, settings, rate)]
    if frames and not settings.layout:
        times = "once" if frames == 1 else f"{frames} times"
        causes = "check --payload-length and the symbol rate; the signal may also "
        causes += "be too weak" if snr_db < _STRONG_DB else "drop out, or be cut off"
        return [*lines, f"the training was found {times}, but no frame held: {causes}"]
    for advice, changed in chain(
        _for_layout(settings, band, rate), _alternatives(settings, band, rate)
    ):
        if _locks(changed, excerpt):
            return [*lines, f"try {advice}: with that, the loudest part of the capture locks"]
    if frames:
        causes = "be too weak" if snr_db < _STRONG_DB else "drop out, or be cut off"
        found = f"{frames} found, at an SNR of up to {snr_db:.0f} dB"
        return [*lines, f"each frame failed ({found}): check the mode; the signal may {causes}"]
    # The excerpt of a narrow signal in a wide capture may hold no training to try a shift on.
    if band and rate and abs(band.centre - _centre(settings)) > band.width:
        return [*lines, f"the signal is not where you tuned: try --shift {band.centre * rate:.6g}"]
    return [*lines, _last_advice(settings, band)]


def belies_rate(monitor: Monitor, sps: float) -> bool:
    """Whether the signal is plainly at another rate. With no training, a lock does not show it."""
    excerpt = _excerpt(monitor)
    if sps == 1:
        return bool(abs(np.vdot(excerpt[1:], excerpt[:-1])) > _ALIKE * np.sum(np.abs(excerpt) ** 2))
    band = _strongest_band(excerpt)
    if band and band.symbol_rate:
        return not math.isclose(band.symbol_rate * sps, 1, rel_tol=0.02)
    return bool(band and band.width * sps * (1 + np.isrealobj(excerpt)) < _NARROWEST)


def _excerpt(monitor: Monitor) -> Array:
    """Bytes of another type, read as floats, overflow unless they are scaled."""
    excerpt = monitor.excerpt()
    wide = excerpt.astype(np.result_type(excerpt, float)) / (monitor.peak or 1)
    return (wide - wide.mean()).astype(excerpt.dtype)


def _levels(monitor: Monitor, settings: Settings) -> Iterator[str]:
    symbols = monitor.samples / settings.sps
    yield f"read {monitor.samples} samples ({symbols:.0f} symbols), peaking at {monitor.peak:.3g}"
    if monitor.not_finite:
        yield f"{monitor.not_finite} samples are NaN or infinite; check --format"
    if monitor.peak <= 1 and monitor.clipped > 0.02 * monitor.samples:
        yield "many samples are at full scale; lower the radio's gain, or check --format"


def _strongest_band(samples: Array) -> Band | None:
    power = spectrum(samples) + 1e-300
    if np.isrealobj(samples):
        power[: BINS // 2] = power[BINS // 2 :].min()
    reach = int(np.clip(32 * BINS // len(samples), 1, 16))
    smooth = np.mean([np.roll(power, k) for k in range(-reach, reach + 1)], axis=0)
    floor, top = (
        np.percentile(smooth[BINS // 2 if np.isrealobj(samples) else 0 :], 10),
        smooth.max(),
    )
    if top < 2.5 * floor:
        return None
    # The band reaches from its peak to where a gap a third as wide as itself begins.
    peak = int(np.argmax(smooth))
    above = np.flatnonzero(np.roll(smooth, BINS // 2 - peak) > max(1.5 * floor, top / 30))
    low = high = int(np.searchsorted(above, BINS // 2))
    for _ in above:
        gap = 2 + (above[high] - above[low]) / 3
        low -= bool(low > 0 and above[low] - above[low - 1] <= gap)
        high += bool(high + 1 < len(above) and above[high + 1] - above[high] <= gap)
    centre = ((above[low] + above[high]) / 2 + peak - BINS // 2) / BINS % 1 - 0.5
    width = (above[high] - above[low] + 1) / BINS
    return Band(centre, width, 10 * math.log10(top / floor), _symbol_rate(samples, centre, width))


def _symbol_rate(samples: Array, centre: float, width: float) -> float | None:
    """A linearly modulated signal's power has a tone at the symbol rate."""
    size = len(samples)
    apart = (np.fft.fftfreq(size, 1) - centre + 0.5) % 1 - 0.5
    power = np.abs(np.fft.ifft(np.fft.fft(samples) * (np.abs(apart) < 1.2 * width))) ** 2
    tones = np.abs(np.fft.rfft(power - power.mean(), 2 * size)) ** 2
    first, last = int(size * width), min(size + 1, int(5 * size * width))
    if last - first < 64:
        return None
    # The floor slopes steeply, so each tone is weighed against its neighbours.
    parts = np.array_split(tones[first:last], max(1, (last - first) // 256))
    heights = np.concatenate([part / (np.median(part) + 1e-300) for part in parts])
    return (first + int(np.argmax(heights))) / (2 * size) if heights.max() > 25 else None


def _frequency(cycles: float, rate: float | None) -> str:
    return f"{cycles * rate:.6g} Hz" if rate else f"{cycles:.4g} cycles per sample"


def _centre(settings: Settings) -> float:
    """Where the user said that the signal is, in cycles per sample."""
    return (settings.shift + settings.options.get("carrier", 0)) / settings.sps


def _described(band: Band | None, settings: Settings, rate: float | None) -> str:
    if band is None:
        return "the spectrum is flat: noise, or a signal that is weak or fills the band"
    tone = (
        f", with a symbol rate of {_frequency(band.symbol_rate, rate)}" if band.symbol_rate else ""
    )
    return (
        f"the strongest signal is {band.height_db:.0f} dB above the floor, about "
        f"{_frequency(band.width, rate)} wide at {_frequency(band.centre, rate)}{tone}; "
        f"you gave a symbol rate of {_frequency(1 / settings.sps, rate)} "
        f"at {_frequency(_centre(settings), rate)}"
    )


def _alternatives(
    settings: Settings, band: Band | None, rate: float | None
) -> Iterator[tuple[str, Settings]]:
    """Yield changes to the options, the smallest first."""
    options = settings.options
    # Where a standard fixes the symbol rate, it is the capture's rate that may be wrong.
    standard = settings.layout.symbol_rate if settings.layout else None
    likely = _likely_sps(band, rate)
    if settings.layout and band:  # Short frames are mostly preamble, whose lines hide the tone.
        likely += _likely_sps(replace(band, symbol_rate=None), rate)
    rates = {"": settings.sps} | {
        _typed_rate(sps, rate, standard): sps
        for sps in (*likely, settings.sps * 2, settings.sps / 2)
        if abs(sps / settings.sps - 1) > 2e-4
    }
    shifts = {"": settings.shift / settings.sps}
    if band and abs(band.centre - shifts[""]) * settings.sps > 0.1 and "carrier" not in options:
        typed = f"--shift {band.centre * rate:.4g}" if rate else None
        shifts[typed or f"--sample-rate 1 --shift {band.centre:.4g}"] = band.centre
    ranges = {"": options}
    usual = 0.5 if settings.block == "receiver" else 0
    if options.get("max_cfo", usual) < 0.2 and settings.block != "asa_detector":
        ranges["--max-cfo 0.2"] = options | {"max_cfo": 0.2}
    swaps = {"": settings.swap_iq}
    if (settings.is_complex or settings.shift) and (
        settings.layout or settings.training is not None
    ):
        swaps["no --swap-iq" if settings.swap_iq else "--swap-iq"] = not settings.swap_iq
    choices = [(a, b, c, d) for a in rates for b in shifts for c in ranges for d in swaps]
    for a, b, c, d in sorted(choices, key=lambda typed: sum(map(bool, typed)))[1:]:
        changes: dict[str, Any] = {
            "sps": rates[a],
            "shift": shifts[b] * rates[a],
            "swap_iq": swaps[d],
        }
        yield " ".join(filter(None, (a, b, c, d))), replace(settings, options=ranges[c], **changes)


def _typed_rate(sps: float, rate: float | None, standard: float | None) -> str:
    if standard:
        return f"--sample-rate {sps * standard:.6g}"
    return f"--symbol-rate {rate / sps:.6g}" if rate else f"--sps {sps:.6g}"


def _for_layout(
    settings: Settings, band: Band | None, rate: float | None
) -> Iterator[tuple[str, Settings]]:
    """Yield the signal's own carrier, and the presets that do not lock by chance."""
    if settings.layout is None or band is None:
        return
    if not (settings.is_complex or settings.shift):
        carrier = band.centre * settings.sps
        typed = f"{band.centre * rate:.0f}Hz" if rate else f"{carrier:.3g}"
        yield (
            f"--carrier {typed}",
            replace(settings, options=settings.options | {"carrier": carrier}),
        )
    for name, preset in names.LAYOUTS.items():
        layout = preset()
        if layout.audio_carrier or Framing.of(layout).checked:
            sps = rate / layout.symbol_rate if rate and layout.symbol_rate else settings.sps
            shift = settings.shift * sps / settings.sps
            changed = replace(settings, layout=layout, sps=sps, shift=shift, options={})
            yield f"--layout {name}, with no mode or carrier", changed


def _likely_sps(band: Band | None, rate: float | None) -> list[float]:
    """A notch at the band's edge hides the tone, and leaves the usual rates that fit the width."""
    if band is None:
        return [1, 2]
    if band.symbol_rate:
        return [1 / band.symbol_rate]
    usual = {*range(1, 17), *(rate / (300 << k) for k in range(10) if rate)}
    return sorted(usual, key=lambda sps: abs(math.log(sps * band.width / 0.9)))[:6]


def _locks(settings: Settings, excerpt: Array) -> bool:
    try:
        trial = (MessageChain if settings.layout else Chain)(replace(settings, channels=1))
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


def _last_advice(settings: Settings, band: Band | None) -> str:
    if band is None:
        return "try more gain or a better antenna, and check the frequency, --format and --sps"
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
