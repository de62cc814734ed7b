# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's picture: the channel, the received cloud and the errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, StrMethodFormatter
from numpy.typing import NDArray
from scipy import signal

from .link import ECHOES, POINTS, PULSE, SPS, Trial

_OURS, _STOCK, _SIGNAL, _INK = "#0b6fb8", "#d9541e", "#7d8b99", "#222222"


def draw(title: str, trials: Sequence[Trial]) -> Figure:
    figure = Figure(figsize=(10, 7.4), layout="constrained")
    figure.suptitle(title, fontsize=14, fontweight="bold")
    upper, lower = figure.subfigures(2, 1, hspace=0.04)
    channel, cloud = upper.subplots(1, 2, width_ratios=(1.9, 1))
    _draw_channel(channel, trials[0].samples)
    _draw_cloud(cloud, trials[0].samples)
    panels = lower.subplots(1, len(trials), sharey=True)
    for axes, trial in zip(panels, trials, strict=True):
        _draw_errors(axes, trial)
    panels[0].set_ylabel("Bit errors so far")
    for axes in (channel, cloud, *panels):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
    return figure


def _draw_channel(axes: Axes, samples: NDArray[Any]) -> None:
    frequencies, density = map(
        np.fft.fftshift, signal.welch(samples, SPS, nperseg=512, detrend=0, return_onesided=False)
    )
    gain = np.abs(signal.freqz(ECHOES, worN=frequencies, fs=SPS)[1])
    received = 10 * np.log10(density / np.percentile(density, 98))
    axes.fill_between(frequencies, -60, received, color=_SIGNAL, alpha=0.4, lw=0, label="received")
    axes.plot(frequencies, 20 * np.log10(gain / gain.max()), color=_INK, label="channel's gain")
    sent = np.abs(signal.freqz(PULSE, worN=frequencies, fs=SPS)[1])
    axes.plot(frequencies, 20 * np.log10(sent + 1e-9), "--", color=_SIGNAL, label="sent")
    axes.set(xlim=(-0.8, 0.8), ylim=(-40, 3), xlabel="Frequency, cycles per symbol", ylabel="dB")
    axes.set_title("The channel", loc="left")
    axes.legend(loc="lower center", framealpha=0.9)


def _draw_cloud(axes: Axes, samples: NDArray[Any]) -> None:
    """The matched filter's output, once a symbol, at the instant of most power."""
    matched = np.convolve(samples[: 5000 * SPS], PULSE, "valid")
    cloud = max((matched[phase::SPS] for phase in range(SPS)), key=np.std)
    cloud /= np.std(cloud)
    axes.plot(cloud.real, cloud.imag, ".", color=_SIGNAL, markersize=2, alpha=0.6)
    axes.plot(POINTS.real, POINTS.imag, "+", color=_INK, markersize=12, markeredgewidth=2)
    axes.set(xlim=(-2, 2), ylim=(-2, 2), aspect=1, xlabel="In phase", ylabel="Quadrature")
    axes.set(xticks=range(-2, 3), yticks=range(-2, 3))
    axes.set_title("What arrives, and the points sent", loc="left")


def _draw_errors(axes: Axes, trial: Trial) -> None:
    for outcome, colour in zip(trial.outcomes[::-1], (_STOCK, _OURS), strict=True):
        total = np.cumsum(outcome.errors)
        label = f"{outcome.receiver}: {total[-1]:,}"
        axes.plot(total, color=colour, linewidth=2, label=label)
    axes.set_yscale("symlog", linthresh=1, linscale=0.4)
    axes.set(xlim=(0, len(total)), ylim=(0, 30 * len(total)), xlabel="Payload symbols")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_title(trial.name, loc="left")
    axes.legend(loc="upper left", frameon=False)
