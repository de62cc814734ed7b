# SPDX-License-Identifier: GPL-3.0-or-later
"""What the plots share. They use no window, so they work over SSH and in any thread."""

import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from .._files import PathLike, whole_file

_KINDS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")


def kind_of(path: PathLike) -> str:
    """Return the picture's format. Call it before long work, too, to fail early."""
    kind = Path(path).suffix[1:].lower() or "png"
    if kind not in _KINDS:
        raise ValueError(f"cannot draw {path}: end its name in .png, .svg or .pdf")
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError(f"cannot draw {path}: install python3-matplotlib")
    return kind


def mosaic(layout: list[list[str]], size: tuple[float, float]) -> tuple[Any, dict[str, Any]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplot_mosaic(layout)
    for axes in panels.values():
        axes.grid(alpha=0.3)
    return figure, panels


def curve(
    axes: Any, snrs: Any, rate: Callable[[float], float], highest: float, **style: Any
) -> None:
    """Draw the part of a predicted curve under `highest`, above which a union bound is loose."""
    values = [max(rate(snr), 1e-30) for snr in snrs]
    axes.plot(snrs, [value if value < highest else None for value in values], **style)


def literal(text: str) -> str:
    """Matplotlib sets what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def error_rate_axes(axes: Any, title: str, lowest: float) -> None:
    axes.set(title=literal(title), xlabel="Es/N0 (dB)", ylabel="Bit error rate", yscale="log")
    axes.set_ylim(lowest, 0.6)
    axes.legend(loc="lower left", fontsize="small")


def saved(figure: Any, path: PathLike | None) -> Any:
    if path is not None:
        with whole_file(path) as stream:
            write(figure, stream, path)
    return figure


def write(figure: Any, stream: IO[bytes], path: PathLike) -> None:
    figure.savefig(stream, format=kind_of(path), dpi=110)
