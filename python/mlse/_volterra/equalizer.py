# SPDX-License-Identifier: GPL-3.0-or-later
"""The Volterra decision-feedback equalizer."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _arguments, _output
from .._block import TrainedBlock
from .._stream import Stream
from .._training import training_symbols
from .terms import listed
from .weights import VolterraWeights

Weights = VolterraWeights | str | os.PathLike[str]


class volterra_dfe(TrainedBlock):
    """A decision-feedback equalizer that also cancels nonlinear distortion (Falconer, 1978).

    It writes one output for each symbol, training included. Output k has its main cursor near
    sample k * sps, plus any drift of the clock. Frequencies are in cycles per symbol.

    Args:
        constellation: A constellation object, or the points.
        training_sequence: Known symbols on the points' scale, or a pattern that is sent in a loop.
            None if `weights` are given.
        sps: Input samples per symbol. It need not be whole.
        carrier: The centre of a passband input, analytic or real.
        terms: "auto", a preset ("linear", "dfe", "falconer", "falconer_74", "falconer_100",
            "falconer_46"), or a list of terms, which may hold "auto" too: see `volterra_terms`.
        max_terms: The most terms that "auto" adds to the linear ones.
        detector: "dfe" slices each symbol, as in the paper. "viterbi", "rsse", "efdfa" and
            "m_algorithm" search for the likeliest sequence behind the filter, and "auto" picks one
            wherever that pays. None is "auto" if `terms` holds "auto", and otherwise "dfe".
        states, paths: The most states of a trellis, and the paths of the M-algorithm.
        training_start: The sample of a stream or a packet where a training is expected. It also
            searches for trainings everywhere; with None it only searches.
        training_start_tag: If not empty, training starts within 8 symbols of each such tag.
        gap_tags: The keys of tags that mean lost samples or a retune.
        algorithm: "ls" (least squares, then LMS), "rls", or the paper's "lms".
        step: The LMS step as a multiple of the paper's; None is 0.1, or 1 for "lms".
        phase_gain: The carrier loop's gain; None takes the one that suits the training best.
        forgetting: The forgetting factor of "rls".
        max_cfo: The largest carrier offset; 0 leaves the loop to follow phase alone.
        derotate: Take the carrier's phase off the input before products are formed.
        guard: Shorten any LMS step that would overshoot.
        weights: A `VolterraWeights` or its file, to start from.
        frozen: Once it has weights, keep them. The carrier loop goes on.
        input_type: "complex" or "float", for the stream input.
        output: "indices", "points", "equalized" or "llr".
        labels: A value for each point, used in place of its index. None: LLRs follow a
            constellation object's symbol map.
        llr_format: "exact" LLRs, or "fec": scaled and clipped as gr-fec's decoders need.
        llr_scale, llr_limit: LLRs are multiplied by the first and clipped at the second. None: as
            `llr_format` says.
    """

    def __init__(
        self,
        constellation: _arguments.Constellation,
        training_sequence: ArrayLike | None,
        *,
        sps: float = 1,
        carrier: float = 0.0,
        terms: str | Iterable[str] = "auto",
        max_terms: int = 96,
        detector: str | None = None,
        states: int | None = None,
        paths: int | None = None,
        training_start: int | None = 0,
        training_start_tag: str = "",
        gap_tags: Sequence[str] = ("rx_time", "rx_freq"),
        algorithm: str = "ls",
        step: float | None = None,
        phase_gain: float | None = None,
        forgetting: float = 0.9999,
        max_cfo: float = 0.02,
        derotate: bool = True,
        guard: bool = True,
        weights: Weights | None = None,
        frozen: bool = False,
        input_type: str = "complex",
        output: str = "indices",
        labels: ArrayLike | None = None,
        llr_format: str = "exact",
        llr_scale: float | None = None,
        llr_limit: float | None = None,
    ) -> None:
        self._sps = _arguments.real(sps, "sps")
        self._carrier = _arguments.real(carrier, "carrier")
        points = _arguments.points(constellation)
        names = listed(terms)
        start = _arguments.optional_count(training_start, "training_start")
        tagged = bool(_arguments.text(training_start_tag, "training_start_tag"))
        limit = _arguments.count(max_terms, "max_terms")
        if labels is None:
            labels = _output.point_labels(constellation, output)
        super().__init__(
            "volterra_dfe",
            {
                "constellation": points,
                "training_sequence": _training(training_sequence, constellation, labels),
                "sps": self._sps,
                "carrier": self._carrier,
                "terms": ",".join(names),
                "max_terms": limit if "auto" in names else 0,
                "detector": None if detector is None else _arguments.text(detector, "detector"),
                "states": _arguments.optional_count(states, "states"),
                "paths": _arguments.optional_count(paths, "paths"),
                "training_start": None if tagged else start,
                "expect_starts": tagged,
                "algorithm": _arguments.choice(algorithm, "algorithm", ("ls", "rls", "lms")),
                "step": _arguments.optional_real(step, "step"),
                "phase_gain": _arguments.optional_real(phase_gain, "phase_gain"),
                "forgetting": _arguments.real(forgetting, "forgetting"),
                "max_cfo": _arguments.real(max_cfo, "max_cfo"),
                "derotate": _arguments.flag(derotate, "derotate"),
                "guard": _arguments.flag(guard, "guard"),
                "weights": None if weights is None else _text_of(weights),
                "frozen": _arguments.flag(frozen, "frozen"),
                **_output.symbol_format(output, labels, llr_format, llr_scale, llr_limit),
            },
            input_type=input_type,
            tags={**_arguments.gap_settings(gap_tags), training_start_tag: "start"},
            ports=["frozen"],
        )
        if input_type == "float":
            self._check_real_input()

    def fit(self, samples: ArrayLike, starts: ArrayLike | None = None) -> VolterraWeights:
        """Return the weights that the block would have at the end of this stream."""
        stream = self._fed(self.stream(), samples, starts)
        stream.finish()
        return VolterraWeights.from_status(stream.status())

    def weights(self) -> VolterraWeights:
        """Return the weights of the block as it runs in a flowgraph, or as it ended."""
        return VolterraWeights.from_status(self.status())

    def set_weights(self, weights: Weights) -> None:
        """Go on from these weights, or those in this file."""
        self._set("weights", _text_of(weights))

    def frozen(self) -> bool:
        """Return whether the weights are held."""
        return self.status()["frozen"]

    def set_frozen(self, frozen: bool) -> None:
        """Hold the weights, or let them adapt again."""
        self._set("frozen", _arguments.flag(frozen, "frozen"))

    def set_step(self, step: float | None) -> None:
        """Change the LMS step; None is the default."""
        self._set("step", _arguments.optional_real(step, "step"))

    def set_phase_gain(self, phase_gain: float | None) -> None:
        """Change the carrier loop's gain; None chooses it from the training."""
        self._set("phase_gain", _arguments.optional_real(phase_gain, "phase_gain"))

    def locked(self) -> bool:
        """Return whether the decisions are right, which takes a training since any outage."""
        return self.status()["locked"]

    def snr_db(self) -> float:
        """Return the symbols' power over the squared error of about the last thousand."""
        return self.status()["snr_db"]

    def _fed(self, stream: Stream, samples: ArrayLike, starts: ArrayLike | None) -> Stream:
        array = _arguments.numeric(samples, "samples")
        if array.dtype.kind != "c":
            self._check_real_input()
        return super()._fed(stream, array, starts)

    def _check_real_input(self) -> None:
        centre = abs(self._carrier)
        if centre != 0 and not 0.5 <= centre <= self._sps / 2 - 0.5:
            raise ValueError(
                "a real passband input needs a carrier of at least 0.5 cycles per symbol and an "
                f"sps of at least 2 * carrier + 1, not carrier={self._carrier:g} and "
                f"sps={self._sps:g}"
            )


def _text_of(weights: Weights) -> str:
    if isinstance(weights, str | os.PathLike):
        weights = VolterraWeights.load(weights)
    if not isinstance(weights, VolterraWeights):
        raise TypeError("weights must be a VolterraWeights, or the path of its file")
    return weights._text()


def _training(values: ArrayLike | None, constellation: Any, labels: Any) -> NDArray[Any] | None:
    """Refuse a training that would scale the output away from the points."""
    if values is None:
        return None
    training = training_symbols(values, constellation, labels)
    points = _arguments.points(constellation)
    sent = training[np.isfinite(training) & (training != 0)][:1024].astype(complex)
    if len(sent) > 0 and len(points) > 0:
        peak = np.max(np.abs(points))
        if np.max(np.abs(sent)) > 2.5 * peak or np.max(np.abs(sent)) < peak / 20:
            raise ValueError(
                f"training_sequence must hold symbols on the constellation's scale (up to "
                f"{peak:.3g}), but reaches {np.max(np.abs(sent)):.3g}; for indices, pass "
                "points[indices]"
            )
    return training
