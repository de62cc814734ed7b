# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of a channel's analysis."""

from typing import Any

import numpy as np

from ..._files import PathLike
from .. import figures
from .result import ChannelAnalysis


def draw(analysis: ChannelAnalysis, path: PathLike | None) -> Any:
    figure, panels = figures.mosaic([["zeros", "curves"], ["spectrum", "curves"]], (11, 6.5))
    _zeros(panels["zeros"], analysis)
    _spectrum(panels["spectrum"], analysis)
    _curves(panels["curves"], analysis)
    return figures.saved(figure, path)


def _zeros(axes: Any, analysis: ChannelAnalysis) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color="gray", linewidth=1)
    axes.plot(analysis.zeros.real, analysis.zeros.imag, "o", fillstyle="none", markeredgewidth=1.5)
    axes.set(title="Zeros", xlabel="Real", ylabel="Imaginary")
    axes.set_aspect("equal", adjustable="datalim")


def _spectrum(axes: Any, analysis: ChannelAnalysis) -> None:
    levels = analysis.spectrum_db
    axes.plot(np.linspace(-0.5, 0.5, len(levels), endpoint=False), levels)
    axes.axhline(-3.01, color="gray", linestyle="--", linewidth=1, label="half the mean")
    axes.set(title="Folded spectrum", xlabel="Cycles per symbol", ylabel="dB", xlim=(-0.5, 0.5))
    axes.set_ylim(max(-50, min(levels.min() - 2, -6)), levels.max() + 2)
    axes.legend(loc="lower center")


def _curves(axes: Any, analysis: ChannelAnalysis) -> None:
    whole = analysis._snr_range()
    snrs = np.linspace(whole[0], whole[-1], 100)
    for name, entry in analysis.detectors.items():
        style = {"color": "black", "linestyle": ":"} if name == "matched-filter" else {}
        highest = 0.05 if entry.states else 1
        figures.curve(axes, snrs, entry.ber, highest, label=name, **style)
    figures.error_rate_axes(axes, "Predicted error rates", analysis.target_ber / 100)
