# SPDX-License-Identifier: GPL-3.0-or-later
"""What `sweep_ber` measures, as a table, a CSV file and a picture."""

import csv
import itertools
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
from .detectors import Point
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
    constellation: str
    seed: int
    training_length: int | None = None
    payload_length: int | None = None
    cfo: float | None = None
    clock_ppm: float | None = None
    symbol_rate: float | None = None
    doppler: float | None = None
    taps: str | None = None


@dataclass(frozen=True)
class BerSweep:
    """`points` are in order of channel, detector and Es/N0."""

    points: list[BerPoint]
    _bounds: Callable[[str], dict[str, Curve]] = field(repr=False, compare=False)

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

    def _draw(self, axes: Any, channel: str) -> None:
        own = [point for point in self.points if point.channel == channel]
        order = list(dict.fromkeys(point.detector for point in self.points))
        for detector, group in itertools.groupby(own, lambda point: point.detector):
            snr, ber, low, high = np.array(
                [(p.snr_db, p.ber, p.ber_low, p.ber_high) for p in group]
            ).T
            seen, colour = ber > 0, f"C{order.index(detector) % 10}"
            reach = [(ber - low)[seen], (high - ber)[seen]]
            axes.errorbar(
                snr[seen],
                ber[seen],
                reach,
                fmt="o-",
                ms=4,
                c=colour,
                label=figures.literal(detector),
            )
            axes.plot(snr[~seen], high[~seen], "v", fillstyle="none", color=colour)
        snrs = np.linspace(min(p.snr_db for p in own) - 0.5, max(p.snr_db for p in own) + 0.5, 50)
        for label, rate in self._bounds(channel).items():
            dashes, highest = (":", 1) if label.endswith("bound") else ("--", 0.05)
            figures.curve(axes, snrs, rate, highest, ls=dashes, c="black", lw=1, label=label)
        figures.error_rate_axes(axes, channel, min(0.01, *(p.ber or p.ber_high for p in own)) / 10)

    def __str__(self) -> str:
        first = max(len("channel"), *(len(point.channel) for point in self.points))
        second = max(len("detector"), *(len(point.detector) for point in self.points))
        counts = f"{'Es/N0':>6} {'errors':>8} {'bits':>11} {'BER':>9}"
        lines = [f"{'channel':{first}}  {'detector':{second}} {counts}  95% interval"]
        lines += [
            f"{p.channel:{first}}  {p.detector:{second}} {p.snr_db:6g} {p.errors:8} {p.bits:11} "
            f"{p.ber:9.2e}  {p.ber_low:.1e} to {p.ber_high:.1e}"
            for p in self.points
        ]
        return "\n".join(lines)


def summarize(tallies: list[Tally]) -> Iterator[BerPoint]:
    """The tallies of one curve must be together, in rising Es/N0."""
    curves = itertools.groupby(tallies, lambda t: (t.point.channel_name, t.point.detector))
    for (channel, detector), curve in curves:
        burst = intervals.UNKNOWN_BURST
        for tally in curve:
            burst = intervals.burstiness(tally.counted, tally.trial_bits, burst)
            low, high = intervals.interval(tally.counted, tally.trial_bits, burst)
            counts = tally.bits, tally.errors, tally.errors / tally.bits
            link = _link(tally.point)
            yield BerPoint(channel, detector, tally.point.snr_db, *counts, low, high, **link)


def _link(point: Point) -> dict[str, Any]:
    points, channel = point.channel.points(point.setup), point.channel
    known = (n for n in _simulate.CONSTELLATIONS if _are_equal(_simulate.points(n), points))
    own = PRESETS.get(point.channel_name) is not channel
    return {
        "constellation": next(known, None) or _listed(points),
        "seed": point.setup.seed,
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
