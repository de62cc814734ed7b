# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of a decoded capture."""

from typing import Any

import numpy as np

from ..._volterra import VolterraWeights
from .. import figures
from .chain import Settings
from .messages import MessageRun
from .monitor import BINS, Monitor, Scatter
from .tuner import Array

#: A frame with fewer is drawn at this share.
_FEWEST_ERRORS = 1e-7


def draw(monitor: Monitor, scatter: Scatter, settings: Settings, rate: float | None) -> Any:
    figure, panels = figures.mosaic([["spectrum", "channel"], ["symbols", "lock"]], (11, 7.5))
    _spectrum(panels["spectrum"], monitor, settings, rate)
    _channel(panels["channel"], monitor, scatter, settings)
    _symbols(panels["symbols"], scatter)
    _lock(panels["lock"], monitor, rate)
    return figure


def draw_messages(run: MessageRun, settings: Settings, rate: float | None) -> Any:
    """A layout's receiver gives no symbols, so each frame's errors take their place."""
    figure, panels = figures.mosaic([["spectrum", "channel"], ["errors", "lock"]], (11, 7.5))
    _spectrum(panels["spectrum"], run.monitor, settings, rate)
    _taps(panels["channel"], run.taps)
    _errors(panels["errors"], run.monitor, rate)
    _lock(panels["lock"], run.monitor, rate)
    return figure


def _errors(axes: Any, monitor: Monitor, rate: float | None) -> None:
    if not monitor.snrs:
        return _nothing(axes, "Errors")
    times, _, errors = np.array(monitor.snrs).T
    axes.semilogy(times / (rate or 1), np.maximum(errors, _FEWEST_ERRORS), ".")
    axes.set(title="Errors", xlabel="Seconds" if rate else "Samples", ylim=(_FEWEST_ERRORS / 2, 1))
    axes.set(ylabel="Expected share of wrong bits", xlim=(0, monitor.samples / (rate or 1)))


def _spectrum(axes: Any, monitor: Monitor, settings: Settings, rate: float | None) -> None:
    scale = rate / 1e3 if rate else 1
    levels = 10 * np.log10(monitor.spectrum() + 1e-30)
    axes.plot(np.linspace(-0.5, 0.5, BINS, endpoint=False) * scale, levels, linewidth=1)
    centre = settings.shift + settings.options.get("carrier", 0)
    edges = (centre + np.array([-0.5, 0.5])) * scale / settings.sps
    axes.axvspan(*edges, color="C2", alpha=0.15, label="one symbol rate, as set")
    axes.set(title="Spectrum", xlabel="kHz" if rate else "Cycles per sample", ylabel="dB")
    axes.set_xlim(-scale / 2 if settings.is_complex else 0, scale / 2)
    axes.legend(loc="lower center")


def _channel(axes: Any, monitor: Monitor, scatter: Scatter, settings: Settings) -> None:
    if settings.block == "asa_detector":
        span = max(1, round(settings.sps))
        powers = np.abs(monitor.excerpt()[: 400 * span].astype(complex)) ** 2
        means = np.convolve(powers, np.ones(span) / span)[span - 1 :: span]
        axes.plot(10 * np.log10(means + 1e-30), linewidth=1)
        axes.set(title="Fading, over an excerpt", xlabel="Symbols", ylabel="Power (dB)")
    elif scatter.status.get("snapshot"):
        weights = VolterraWeights.from_status(scatter.status)
        order = np.argsort(-np.abs(weights.values))[:24]
        axes.bar([weights.terms[k] for k in order], np.abs(weights.values[order]))
        axes.tick_params("x", labelrotation=90, labelsize="small")
        axes.set(title="The equalizer's largest weights", ylabel="Magnitude")
    else:
        _taps(axes, scatter.taps)


def _taps(axes: Any, taps: Array) -> None:
    if len(taps):
        axes.stem(np.abs(taps) / np.abs(taps).max(), basefmt=" ")
        axes.set(title="Channel", xlabel="Tap", ylabel="Magnitude")
    else:
        _nothing(axes, "Channel")


def _symbols(axes: Any, scatter: Scatter) -> None:
    if len(scatter.symbols) == 0:
        return _nothing(axes, "Equalized symbols")
    axes.plot(scatter.symbols.real, scatter.symbols.imag, ".", markersize=2, alpha=0.5)
    axes.set(title="Equalized symbols", xlabel="In phase", ylabel="Quadrature")
    axes.set_aspect("equal", adjustable="datalim")


def _lock(axes: Any, monitor: Monitor, rate: float | None) -> None:
    per_unit = rate or 1
    spans = [(first / per_unit, (end - first) / per_unit) for first, end in monitor.locks]
    whole_height = axes.get_xaxis_transform()
    axes.broken_barh(spans, (0, 1), transform=whole_height, color="C2", alpha=0.15, label="locked")
    if monitor.snrs:
        times, snrs, _ = np.array(monitor.snrs).T
        axes.plot(times / per_unit, snrs, ".")
        axes.set_ylim(min(0, snrs.min() - 2), snrs.max() + 3)
    axes.set(title="Lock and SNR", xlabel="Seconds" if rate else "Samples", ylabel="Es/N0 (dB)")
    axes.set_xlim(0, monitor.samples / per_unit)
    axes.legend(loc="lower right")


def _nothing(axes: Any, title: str) -> None:
    axes.text(0.5, 0.5, "no lock", ha="center", transform=axes.transAxes)
    axes.set(title=title, xticks=[], yticks=[])
