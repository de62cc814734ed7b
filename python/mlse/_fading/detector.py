# SPDX-License-Identifier: GPL-3.0-or-later
"""The block around the fading kernel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike, NDArray

from .. import _arguments, _output
from .._block import Block
from .labels import modulator_values, step_labels


class asa_detector(Block):
    """Sequence detector for channels that fade within a few symbols. It needs no training.

    It writes one output per symbol. On PSK without pilots, output `k` is the counter-clockwise
    phase step from symbol `k - 1` in units of 2π/M, output 0 is 0, and LLRs describe the step's
    Gray label. For a constellation object whose points go round the circle, it is the difference of
    indices, and LLRs describe what went into Constellation Modulator. Otherwise it is the index of
    a point. Frequencies are in cycles per symbol.

    Args:
        constellation: PSK, or points such as `[1, 1j]` that no rotation maps onto themselves. With
            `pilots`, any of up to 64 points.
        doppler: The largest Doppler shift. None: estimated, and followed as it changes.
        snr_db: Mean Es/N0 at each antenna. None: likewise.
        antennas: The number of inputs. Arrays then have the shape `(antennas, samples)`.
        sps: Samples per symbol. Above 1, the block finds the sample phase and follows the clock.
        pulse: The transmitter's pulse; needed if `sps` is more than 1.
        delay_profile: The mean power of each path. None: estimated if `sps` is above 1, else flat.
        path_delays: Those paths' delays in samples, whole or not. None: 0, 1, 2 and so on.
        doppler_spectrum: "jakes", "flat" or "gaussian".
        differential: Write the values that went into Constellation Modulator, with this
            constellation object and differential encoding on.
        pruning: "threshold", "none" for the full search, or the paper's "asa" and "asa-df".
        output: "indices", "points", "equalized" or "llr".
        pilots, pilot_spacing: Known points, sent in turn this many symbols apart. It finds them.
        pilot_tag: The key of a tag that marks where the first of the pilots is sent again.
        rotation: Radians that the transmitter adds at each symbol: π/4 for π/4-DQPSK.
        max_cfo: The largest carrier offset. 0 says that it is already removed.
        k_factor, los_doppler: Direct over scattered power, and the direct ray's shift. On flat
            fading a blind detector learns both by itself.
        threshold: Nats by which a path may trail the best.
        order: Past samples that predict the next; the paper's J is `order + 1`.
        memory: Paths merge when this many newest symbols agree.
        max_survivors: The most paths kept, which bounds the work for one symbol.
        labels: A value for each counter-clockwise step or each point, used in place of its index.
        llr_format: "exact" LLRs, or "fec": scaled and clipped as gr-fec's decoders need.
        llr_scale, llr_limit: LLRs are multiplied by the first and clipped at the second. None: as
            `llr_format` says.
        report_work: Publish each symbol's survivors and multiplications on the `work` port.
        burst_tag: The key of a tag that ends the stream so far and starts another.
        length_tag: The same, with the burst's length as its value.
        gap_tags: The keys of tags that mean lost samples or a retune.
    """

    def __init__(
        self,
        constellation: _arguments.Constellation,
        *,
        doppler: float | None = None,
        snr_db: float | None = None,
        antennas: int = 1,
        sps: int = 1,
        pulse: ArrayLike | None = None,
        delay_profile: ArrayLike | None = None,
        path_delays: ArrayLike | None = None,
        doppler_spectrum: str = "jakes",
        differential: bool = False,
        pruning: str = "threshold",
        output: str = "indices",
        pilots: ArrayLike | None = None,
        pilot_spacing: int = 16,
        pilot_tag: str = "",
        rotation: float = 0.0,
        max_cfo: float = 0.02,
        k_factor: float = 0.0,
        los_doppler: float = 0.0,
        threshold: float | None = None,
        order: int | None = None,
        memory: int | None = None,
        max_survivors: int | None = None,
        labels: ArrayLike | None = None,
        llr_format: str = "exact",
        llr_scale: float | None = None,
        llr_limit: float | None = None,
        report_work: bool = False,
        burst_tag: str = "",
        length_tag: str = "",
        gap_tags: Sequence[str] = ("rx_time", "rx_freq"),
    ) -> None:
        if _arguments.text(pilot_tag, "pilot_tag") and pilots is None:
            raise ValueError("pilot_tag needs pilots: the points that the transmitter sends")
        if _arguments.flag(differential, "differential"):
            if labels is not None or pilots is not None:
                raise ValueError("differential=True takes neither labels nor pilots")
            labels = modulator_values(constellation)
        elif labels is None:
            usual = step_labels if pilots is None else _output.point_labels
            labels = usual(constellation, output)
        settings = {
            "constellation": _arguments.points(constellation),
            "doppler": _arguments.optional_real(doppler, "doppler"),
            "snr_db": _arguments.optional_real(snr_db, "snr_db"),
            "antennas": _arguments.count(antennas, "antennas"),
            "sps": _arguments.count(sps, "sps"),
            "pulse": _optional(_arguments.complex_vector, pulse, "pulse"),
            "delay_profile": _optional(_arguments.real_vector, delay_profile, "delay_profile"),
            "path_delays": _optional(_arguments.real_vector, path_delays, "path_delays"),
            "doppler_spectrum": _arguments.text(doppler_spectrum, "doppler_spectrum"),
            "pruning": _arguments.text(pruning, "pruning"),
            "pilots": _optional(_arguments.complex_vector, pilots, "pilots"),
            "pilot_spacing": _arguments.count(pilot_spacing, "pilot_spacing"),
            "rotation": _arguments.real(rotation, "rotation"),
            "max_cfo": _arguments.real(max_cfo, "max_cfo"),
            "k_factor": _arguments.real(k_factor, "k_factor"),
            "los_doppler": _arguments.real(los_doppler, "los_doppler"),
            "threshold": _arguments.optional_real(threshold, "threshold"),
            "order": _arguments.optional_count(order, "order"),
            "memory": _arguments.optional_count(memory, "memory"),
            "max_survivors": _arguments.optional_count(max_survivors, "max_survivors"),
            "report_work": _arguments.flag(report_work, "report_work"),
            **_output.symbol_format(output, labels, llr_format, llr_scale, llr_limit),
        }
        super().__init__(
            "asa_detector",
            settings,
            tags={**_arguments.gap_settings(gap_tags), pilot_tag: "pilot"},
            burst_tag=burst_tag,
            length_tag=length_tag,
        )

    def doppler(self) -> float | None:
        """Return the Doppler that was set, or else the latest estimate; None before the first."""
        return self._status()["doppler"]

    def set_doppler(self, doppler: float | None) -> None:
        """Assume this Doppler, or estimate it if None."""
        self._set("doppler", _arguments.optional_real(doppler, "doppler"))

    def snr_db(self) -> float | None:
        """Return the SNR that was set, or else the latest estimate; None before the first."""
        return self._status()["snr_db"]

    def set_snr_db(self, snr_db: float | None) -> None:
        """Assume this Es/N0, or estimate it if None."""
        self._set("snr_db", _arguments.optional_real(snr_db, "snr_db"))

    def threshold(self) -> float | None:
        """Return the threshold that was set; None if the detector chooses it."""
        return self._status()["threshold"]

    def set_threshold(self, threshold: float | None) -> None:
        """Prune at this many nats, or at the default if None."""
        self._set("threshold", _arguments.optional_real(threshold, "threshold"))


def _optional(
    convert: Callable[[ArrayLike, str], NDArray[Any]], values: ArrayLike | None, name: str
) -> NDArray[Any] | None:
    if values is None:
        return None
    vector = convert(values, name)
    if vector.size == 0:
        raise ValueError(f"{name} must hold at least one value, or be None")
    return vector
