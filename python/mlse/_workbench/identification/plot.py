# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of a capture's signals."""

from typing import Any

import numpy as np

from .. import figures
from ..decoding.tuner import Array
from .result import Identification, Signal, title
from .spectrogram import Spectrogram

_MOST_SIGNALS, _MOST_BOXES, _PIXELS = 4, 500, 1024
#: The receiver leaves no more than this of real symbols in quadrature.
_REAL = 0.01
_COLOURS = ("tab:red", "tab:blue", "tab:green", "tab:purple")


def draw(found: Identification, spectrogram: Spectrogram) -> Any:
    """The signals that locked have the first claim to a column."""
    numbered = sorted(enumerate(found.signals, 1), key=lambda each: not each[1].command)
    shown = sorted(numbered[:_MOST_SIGNALS], key=lambda each: each[0])
    rows = [[f"{part} {number}" for number, _ in shown] for part in ("symbols", "channel")]
    if len(shown) == 1:
        rows = [rows[0] + rows[1]]
    top = ["spectrogram"] * max(1, len(rows[0]))
    layout = [top, *[top] * (len(shown) > 1), *rows] if shown else [top]
    figure, panels = figures.mosaic(layout, (12, 10 if len(shown) > 1 else 8 if shown else 5))
    _spectrogram(panels["spectrogram"], found, spectrogram)
    colours = {number: colour for (number, _), colour in zip(shown, _COLOURS, strict=False)}
    for number, signal in numbered:
        _mark(panels["spectrogram"], found, signal, number, colours.get(number, "tab:orange"))
    for number, signal in shown:
        name = f"{number}: {title(signal, found.sample_rate)}"
        _symbols(panels[f"symbols {number}"], signal, name, colours[number])
        _channel(panels[f"channel {number}"], signal, colours[number])
    return figure


def _units(found: Identification) -> tuple[float, float]:
    """Return the hertz in a unit of frequency, and the samples in one of time."""
    return (1e3, found.sample_rate) if found.sample_rate else (1, 1)


def _pooled(cells: Array) -> Array:
    edges = np.linspace(0, len(cells), min(len(cells), _PIXELS) + 1).astype(int)
    return np.add.reduceat(cells, edges[:-1]) / np.diff(edges)[:, None]


def _spectrogram(axes: Any, found: Identification, spectrogram: Spectrogram) -> None:
    cells, low, rate = spectrogram.power, 0.0, found.sample_rate
    if cells.shape[1] == spectrogram.size:
        low = -0.5
        cells = np.roll(cells, round((spectrogram.lowest - low) * spectrogram.size), axis=1)
    levels = 10 * np.log10(_pooled(_pooled(cells).T) / (spectrogram.floor or 1) + 1e-3)
    hertz, samples = _units(found)
    times = (found.start + np.array([0, len(cells) * spectrogram.size])) / samples
    band = (np.array([low, 0.5]) - 0.5 / spectrogram.size) * (rate or 1) / hertz
    style = {"cmap": "Greys", "origin": "lower", "aspect": "auto", "interpolation": "antialiased"}
    image = axes.imshow(levels, extent=(*times, *band), vmin=0, vmax=max(levels.max(), 15), **style)
    axes.figure.colorbar(image, ax=axes, label="dB above the noise", pad=0.01)
    axes.set(title="Spectrogram", xlim=times, ylim=band)
    axes.set(xlabel="Seconds" if rate else "Samples", ylabel="kHz" if rate else "Cycles per sample")
    axes.grid(False)


def _mark(axes: Any, found: Identification, signal: Signal, number: int, colour: str) -> None:
    hertz, samples = _units(found)
    height = max(signal.bandwidth_hz, (found.sample_rate or 1) / 60) / hertz
    low = signal.centre_hz / hertz - height / 2
    spans = np.array(signal.bursts[:_MOST_BOXES]) / samples
    axes.broken_barh(spans, (low, height), facecolor="none", edgecolor=colour, linewidth=1.2)
    label = {"color": "white", "bbox": {"color": colour, "pad": 1.5}, "va": "bottom"}
    axes.annotate(
        number,
        (spans[0, 0], low + height),
        (2, 2),
        textcoords="offset points",
        annotation_clip=False,
        **label,
    )


def _symbols(axes: Any, signal: Signal, name: str, colour: str) -> None:
    values = np.zeros(0) if signal._scatter is None else signal._scatter
    values = values / (np.std(values) if values.any() else 1)
    style = {"markersize": 2, "alpha": 0.5, "color": colour}
    axes.set_title(name, fontsize="medium")
    if values.any() and np.std(values.imag) < _REAL:
        axes.plot(values.real, np.arange(len(values)), ".", **style)
        axes.set(xlabel="Equalized symbols, which are real", ylabel="Symbol")
        return
    axes.plot(values.real, values.imag, ".", **style)
    axes.set(xlabel="Equalized symbols" if signal.modulation else "Samples, not equalized")
    axes.set_aspect("equal", adjustable="datalim")


def _channel(axes: Any, signal: Signal, colour: str) -> None:
    if signal._response is None:
        axes.text(0.5, 0.5, "no lock", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    else:
        axes.plot(*signal._response, color=colour, linewidth=1)
        for delay, gain in signal.echoes:
            axes.plot([delay] * 2, [0, 10 ** (gain / 20)], ":o", color="black", markevery=[1])
        axes.set(xlabel="Delay in symbols", ylabel="Magnitude", ylim=(0, 1.05))
    axes.set_title("Channel" + ", with its echoes" * bool(signal.echoes), fontsize="medium")
