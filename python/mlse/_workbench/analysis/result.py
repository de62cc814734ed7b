# SPDX-License-Identifier: GPL-3.0-or-later
"""What `analyze_channel` finds, and its text."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..._files import PathLike
from .channel import Array
from .rates import HIGHEST_SNR, Curves


@dataclass(frozen=True)
class Prediction:
    """How one detector fares.

    Attributes:
        loss_db: Beside the matched-filter bound as the noise vanishes, before error propagation.
        needed_snr_db: The Es/N0 for the target bit error rate, error propagation included.
        states: Of its trellis, if it has one.
        partition: An RSSE's, as `rsse_equalizer` chooses it.
        equivalent_states: An EFDFA's: those of the trellis whose errors it approaches.
    """

    loss_db: float
    needed_snr_db: float
    states: int | None = None
    partition: tuple[int, ...] | None = None
    equivalent_states: int | None = None
    _curves: Curves = field(kw_only=True, repr=False, compare=False)

    def ber(self, snr_db: float) -> float:
        """Return the predicted bit error rate at this Es/N0."""
        return self._curves.bits(snr_db)

    def event_rate(self, snr_db: float) -> float:
        """Return the predicted chance that an error event starts at a symbol, at this Es/N0."""
        return self._curves.events(snr_db)


@dataclass(frozen=True)
class Recommendation:
    """`getattr(mlse, block)(constellation, taps, **arguments)` builds it.

    Its cost is `branches` per symbol, and `symbols_per_second` of CPU time on this machine.
    """

    block: str
    arguments: dict[str, Any]
    reason: str
    branches: int
    symbols_per_second: float


@dataclass(frozen=True)
class ChannelAnalysis:
    """The points have unit power and the channel unit energy. docs/analyze.md has each field."""

    memory: int
    code_states: int | None
    noise_gain_db: float
    zeros: Array
    autocorrelation: Array
    spectrum_db: Array = field(repr=False)
    deepest_db: float
    deepest_frequency: float
    peak_distortion: float
    meets_spectrum_condition: bool
    meets_distortion_condition: bool
    squared_distance: float
    isolated_squared_distance: float
    error_event: Array
    exact: bool
    target_ber: float
    detectors: dict[str, Prediction]
    recommendation: Recommendation

    def _snr_range(self) -> Array:
        """Return the whole values of Es/N0, in dB, that show the curves best."""
        needs = [entry.needed_snr_db for entry in self.detectors.values()]
        return np.arange(math.floor(min(needs)) - 6, min(max(needs), min(needs) + 24) + 4)

    def plot(self, path: PathLike | None = None) -> Any:
        """Return a Matplotlib figure of the zeros, spectrum and curves, and save it to `path`."""
        from .plot import draw

        return draw(self, path)

    def _as_dict(self) -> dict[str, Any]:
        snrs = self._snr_range()
        detectors = {
            name: {key: value for key, value in vars(entry).items() if key != "_curves"}
            | {"ber": [entry.ber(snr) for snr in snrs]}
            | {"event_rate": [entry.event_rate(snr) for snr in snrs]}
            for name, entry in self.detectors.items()
        }
        own = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        arguments = {k: v for k, v in self.recommendation.arguments.items() if k != "code"}
        recommendation = vars(self.recommendation) | {"arguments": arguments}
        return own | {"snr_db": snrs, "detectors": detectors, "recommendation": recommendation}

    def __str__(self) -> str:
        return "\n".join([*self._facts(), "", *self._table(), "", *self._advice()])

    def _facts(self) -> list[str]:
        radii = np.abs(self.zeros)
        on, inside = np.abs(radii - 1) < 1e-3, radii <= 1 - 1e-3
        zeros = f"{inside.sum()} inside the unit circle, {on.sum()} on it, "
        zeros += f"{np.sum(~on & ~inside)} outside"
        depth = "a null" if self.deepest_db < -79 else f"{self.deepest_db:.1f} dB"
        event = ", ".join(_short(error) for error in self.error_event)
        lines = [
            f"Memory            {self.memory} symbols",
            f"Zeros             {zeros}",
            f"Deepest dip       {depth} at {self.deepest_frequency:+.3f} cycles per symbol",
            f"Minimum distance  d^2 = {self.squared_distance:.4g}"
            + ("" if self.exact else " or less")
            + f", against {self.isolated_squared_distance:.4g} with no interference",
            f"Its error event   {event}",
        ]
        if self.noise_gain_db:
            gain = f"{self.noise_gain_db:+.2f} dB on white noise of the same power"
            lines.append(f"Coloured noise    {gain}")
        if self.code_states is not None:
            return [*lines, f"Code              {self.code_states} states"]
        return [
            *lines,
            "MLSE is sure to lose nothing if either holds:",
            f"  the spectrum stays above half its mean  {_yes(self.meets_spectrum_condition)}",
            f"  the peak distortion is at most 1        {_yes(self.meets_distortion_condition)}"
            f" ({self.peak_distortion:.2f})",
        ]

    def _table(self) -> list[str]:
        needs = f"Es/N0 for BER {self.target_ber:g}"
        lines = [f"{'Detector':16} {'States':>8} {'Loss':>9}  {needs}"]
        for name, entry in self.detectors.items():
            states = "" if entry.states is None else _count(entry.states)
            loss = f"{entry.loss_db:.2f} dB" if entry.loss_db < math.inf else "infinite"
            snr = entry.needed_snr_db
            needed = f"{snr:.1f} dB" if snr < math.inf else f"over {HIGHEST_SNR:g} dB"
            lines.append(f"{name:16} {states:>8} {loss:>9}  {needed:>{len(needs)}}")
        return lines + [
            f"{name} approaches an RSSE of {_count(entry.equivalent_states or 1)} states."
            for name, entry in self.detectors.items()
            if name.startswith("efdfa:")
        ]

    def _advice(self) -> list[str]:
        choice = self.recommendation
        arguments = "".join(
            f", {key}={key if key in ('code', 'noise_autocorrelation') else value}"
            for key, value in choice.arguments.items()
        )
        return [
            f"Use mlse.{choice.block}(constellation, taps{arguments}). {choice.reason}",
            f"It weighs {choice.branches} branches per symbol, and runs at "
            f"{choice.symbols_per_second / 1e6:.1f} million symbols per second here.",
        ]


def _count(states: int) -> str:
    return str(states) if states < 10**8 else f"{states:.2e}"


def _yes(holds: bool) -> str:
    return "yes" if holds else "no"


def _short(value: complex) -> str:
    real, imaginary = round(value.real, 3) + 0.0, round(value.imag, 3)
    if real and imaginary:
        return f"{complex(real, imaginary):g}"
    return f"{imaginary:g}j" if imaginary else f"{real:g}"
