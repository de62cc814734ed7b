# SPDX-License-Identifier: GPL-3.0-or-later
"""What `sweep_ber` measures, as a table, a CSV file and a picture."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields
from typing import IO, Any

import numpy as np

from ... import _simulate
from ..._files import PathLike, whole_file
from .. import figures
from ..analysis.rates import Curve
from . import intervals
from .channels import PRESETS
from .detectors import Point, parse
from .multipath import Fixed
from .tally import Tally
from .trials import Array

FORMAT_VERSION = 1


@dataclass(frozen=True)
class BerPoint:
    """`ber_low` and `ber_high` are a 95% confidence interval that allows for bursts."""

    channel: str
    detector: str
    snr_db: float
    bits: int
    errors: int
    ber: float
    ber_low: float
    ber_high: float
    #: The link that was measured. An option that it does not have is None.
    constellation: str | None
    seed: int
    training_length: int | None = None
    payload_length: int | None = None
    cfo: float | None = None
    clock_ppm: float | None = None
    symbol_rate: float | None = None
    doppler: float | None = None
    taps: str | None = None
    ebn0_db: float | None = None
    #: With a layout or a code: the frames, and the frame error rate with its 95% interval.
    frames: int | None = None
    frame_errors: int | None = None
    fer: float | None = None
    fer_low: float | None = None
    fer_high: float | None = None
    layout: str | None = None
    code: str | None = None
    message_bytes: int | None = None
    passes: int | None = None


@dataclass(frozen=True)
class BerSweep:
    """`points` are in order of channel, detector and Es/N0."""

    points: list[BerPoint]
    _bounds: Callable[[str], dict[str, Curve]] = field(repr=False, compare=False)
    _by_ebn0: bool = field(default=False, repr=False, compare=False)

    def write_csv(self, path: PathLike) -> None:
        """Write a row for each point: the result, the format's version and then the link."""
        with whole_file(path, "w") as stream:
            self._write_rows(stream)

    def _write_rows(self, stream: IO[str]) -> None:
        columns = [column.name for column in fields(BerPoint)]
        columns.insert(columns.index("constellation"), "format_version")
        writer = csv.DictWriter(stream, columns, restval=FORMAT_VERSION, lineterminator="\n")
        writer.writeheader()
        writer.writerows({k: _cell(v) for k, v in vars(point).items()} for point in self.points)

    def plot(self, path: PathLike | None = None) -> Any:
        """Return a Matplotlib figure with a panel for each channel, and save it to `path`."""
        names = list(dict.fromkeys(point.channel for point in self.points))
        across = min(3, len(names))
        cells = [str(k) for k in range(len(names))] + ["."] * (-len(names) % across)
        layout = [cells[first : first + across] for first in range(0, len(cells), across)]
        figure, panels = figures.mosaic(layout, (2 + 5 * across, 5 * len(layout)))
        for k, name in enumerate(names):
            self._draw(panels[str(k)], name)
        return figures.saved(figure, path)

    def _level(self, point: BerPoint) -> float:
        """Return its place on the axis that was swept."""
        return point.ebn0_db if self._by_ebn0 and point.ebn0_db is not None else point.snr_db

    def _draw(self, axes: Any, channel: str) -> None:
        own = [point for point in self.points if point.channel == channel]
        order = list(dict.fromkeys(point.detector for point in self.points))
        for detector, group in itertools.groupby(own, lambda point: point.detector):
            curve, colour = list(group), f"C{order.index(detector) % 10}"
            bits = [(self._level(p), p.ber, p.ber_low, p.ber_high) for p in curve]
            _draw_rates(axes, bits, "o-", colour, detector)
            if curve[0].frames:
                frames = [(self._level(p), p.fer, p.fer_low, p.fer_high) for p in curve]
                _draw_rates(axes, frames, "s--", colour, f"{detector}, frames")
        snrs = np.linspace(min(map(self._level, own)) - 0.5, max(map(self._level, own)) + 0.5, 50)
        shift = own[0].snr_db - self._level(own[0])
        for label, bound in self._bounds(channel).items():
            rate = _shifted(bound, shift)
            dashes, highest = (":", 1) if label.endswith("bound") else ("--", 0.05)
            figures.curve(axes, snrs, rate, highest, ls=dashes, c="black", lw=1, label=label)
        figures.error_rate_axes(axes, channel, min(0.01, *(p.ber or p.ber_high for p in own)) / 10)
        if self._by_ebn0:
            axes.set_xlabel("Eb/N0 (dB)")
        if own[0].frames:
            axes.set(ylabel="Bit and frame error rates", ylim=(None, 1.2))

    def __str__(self) -> str:
        first = max(len("channel"), *(len(point.channel) for point in self.points))
        second = max(len("detector"), *(len(point.detector) for point in self.points))
        counts = f"{'Es/N0':>6} {'errors':>8} {'bits':>11} {'BER':>9}"
        coded = bool(self.points[0].frames)
        both = coded or self._by_ebn0
        head = (
            f"{'channel':{first}}  {'detector':{second}}{'  Eb/N0' * both} {counts}  95% interval"
        )
        lines = [head + f"{'':6} {'wrong':>7} {'frames':>8} {'FER':>9}  95% interval" * coded]
        for p in self.points:
            levels = f"{p.ebn0_db:6.2f} {p.snr_db:6.2f}" if both else f"{p.snr_db:6g}"
            lines.append(
                f"{p.channel:{first}}  {p.detector:{second}} {levels} {p.errors:8} {p.bits:11} "
                f"{p.ber:9.2e}  {p.ber_low:.1e} to {p.ber_high:.1e}"
            )
            if coded:
                lines[-1] += f" {p.frame_errors:7} {p.frames:8} {p.fer:9.2e}"
                lines[-1] += f"  {p.fer_low:.1e} to {p.fer_high:.1e}"
        return "\n".join(lines)


def _draw_rates(axes: Any, rows: list[Any], style: str, colour: str, label: str) -> None:
    level, rate, low, high = np.array(rows).T
    seen = rate > 0
    reach = [(rate - low)[seen], (high - rate)[seen]]
    name = figures.literal(label)
    axes.errorbar(level[seen], rate[seen], reach, fmt=style, ms=4, c=colour, label=name)
    axes.plot(level[~seen], high[~seen], "v", fillstyle="none", color=colour)


def _shifted(curve: Curve, shift: float) -> Curve:
    return lambda level: curve(level + shift)


def summarize(tallies: list[Tally]) -> Iterator[BerPoint]:
    """The tallies of one curve must be together, in rising Es/N0."""
    curves = itertools.groupby(tallies, lambda t: (t.point.channel_name, t.point.detector))
    for (channel, detector), curve in curves:
        burst = intervals.UNKNOWN_BURST
        for tally in curve:
            burst = intervals.burstiness(tally.counted, tally.trial_bits, burst)
            low, high = intervals.interval(tally.counted, tally.trial_bits, burst)
            counts = tally.bits, tally.errors, tally.errors / tally.bits
            link = _link(tally.point) | _coded(tally)
            yield BerPoint(channel, detector, tally.point.snr_db, *counts, low, high, **link)


def _coded(tally: Tally) -> dict[str, Any]:
    """Each trial of a coded link is one frame."""
    point, framing = tally.point, tally.point.setup.framing
    if framing is None:
        return {}
    frames, wrong = len(tally.counted), tally.erred_trials
    low, high = intervals.binomial(wrong, frames)
    return {
        **{"frames": frames, "frame_errors": wrong},
        **{"fer": wrong / frames, "fer_low": low, "fer_high": high},
        **{framing.kind: framing.name, "message_bytes": framing.message_bytes},
        **({"constellation": None} if framing.kind == "layout" else {}),
        "passes": None if point.function else parse(point.detector)[1].get("passes"),
    }


def _link(point: Point) -> dict[str, Any]:
    points, channel = point.channel.points(point.setup), point.channel
    known = (n for n in _simulate.CONSTELLATIONS if _are_equal(_simulate.points(n), points))
    own = PRESETS.get(point.channel_name) is not channel
    return {
        "constellation": next(known, None) or _listed(points),
        "seed": point.setup.seed,
        "ebn0_db": round(point.snr_db - 10 * math.log10(channel.bits_per_symbol(point.setup)), 9),
        "taps": _listed(gain for _, gain in channel.paths)
        if own and isinstance(channel, Fixed)
        else None,
        **point.link(),
    }


def _are_equal(first: Array, second: Array) -> bool:
    return len(first) == len(second) and np.allclose(first, second, atol=1e-6)


def _listed(values: Iterable[complex]) -> str:
    """As `--channel` and `--constellation` take them."""
    return f"[{','.join(f'{v if v.imag else v.real:.7g}' for v in map(complex, values))}]"


def _cell(value: object) -> object:
    """A spreadsheet takes some names for a formula or a number. So spelt, they name the same."""
    if isinstance(value, str) and re.match(r"\s*[-=+@]|[\d.]+(?:,\d+)?(?:e\d+)?$", value):
        is_list = re.fullmatch(r"[-+\d\s.,;eij]+", value) and re.search("[,; ]", value)
        return f"[{value}]" if is_list else f"./{value}"
    return f"{value:.6g}" if isinstance(value, float) else value
