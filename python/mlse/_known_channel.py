# SPDX-License-Identifier: GPL-3.0-or-later
"""Sequence detection on a channel that the user gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _output, _parallel
from ._arguments import Constellation
from ._block import Block
from ._fsm import Code, code_settings
from ._keywords import forwards

if TYPE_CHECKING:
    from typing import Unpack


class UncodedOptions(TypedDict, total=False):
    memory: int | None
    sps: int
    snr_db: float | None
    output: str
    max_delay: int | None
    autocorrelation: ArrayLike | None
    noise_autocorrelation: ArrayLike | None
    priors: ArrayLike | None
    preamble: ArrayLike | None
    postamble: ArrayLike | None
    frame_length: int | None
    labels: ArrayLike | None
    llr_format: str
    llr_scale: float | None
    llr_limit: float | None
    input_type: str
    burst_tag: str
    length_tag: str
    gap_tags: Sequence[str]


class Options(UncodedOptions, total=False):
    code: Code | None
    symbols_per_step: int


class KnownChannelBlock(Block):
    """The arguments and methods that the known-channel equalizers share.

    Args:
        constellation: A constellation object, or 2 to 256 points at any scale.
        taps: The pulse response at `sps` samples per symbol, earliest first, of any phase.
        memory: Symbols of interference to model. None: the channel's own, as far as the
            detector can. Less shortens the channel with a filter.
        sps: Samples per symbol, a whole number.
        code, symbols_per_step: A `trellis.fsm` to decode jointly from state 0, and the points that
            each of its outputs stands for.
        snr_db: Es/N0 at the channel's output. None: estimated.
        output: "indices", "points" or "equalized"; or "llr", but not from RSSE or the
            M-algorithm.
        max_delay: The longest that a decision may wait, in symbols. None: up to 7168.
        autocorrelation: In place of `taps`, for input from a matched filter: s[0], s[1], ...
        noise_autocorrelation: For coloured noise, from a lag of 0 samples on.
        priors: The probability of each point.
        preamble, postamble: Known points at the start and end of each frame.
        frame_length: Symbols in a frame, both ends included. None: the stream or burst is one.
        labels: A value for each point, used in place of its index. None: LLRs follow a
            constellation object's symbol map.
        llr_format: "exact" LLRs, or "fec": scaled and clipped as gr-fec's decoders need.
        llr_scale, llr_limit: LLRs are multiplied by the first and clipped at the second. None: as
            `llr_format` says.
        input_type: "complex" or "float", for the stream input.
        burst_tag: The key of a tag that ends the stream so far and starts another from silence.
        length_tag: The same, with the burst's samples as its value.
        gap_tags: The keys of tags that mean lost samples or a retune.
    """

    def __init__(
        self,
        detector: dict[str, Any],
        constellation: Constellation,
        taps: ArrayLike | None,
        *,
        memory: int | None = None,
        sps: int = 1,
        code: Code | None = None,
        symbols_per_step: int = 1,
        snr_db: float | None = None,
        output: str = "indices",
        max_delay: int | None = None,
        autocorrelation: ArrayLike | None = None,
        noise_autocorrelation: ArrayLike | None = None,
        priors: ArrayLike | None = None,
        preamble: ArrayLike | None = None,
        postamble: ArrayLike | None = None,
        frame_length: int | None = None,
        labels: ArrayLike | None = None,
        llr_format: str = "exact",
        llr_scale: float | None = None,
        llr_limit: float | None = None,
        input_type: str = "complex",
        burst_tag: str = "",
        length_tag: str = "",
        gap_tags: Sequence[str] = ("rx_time", "rx_freq"),
    ) -> None:
        if taps is None and autocorrelation is None:
            raise TypeError("taps must be a sequence of numbers, unless autocorrelation is given")
        points = _arguments.points(constellation)
        if labels is None and code is None:
            labels = _output.point_labels(constellation, output)
        vectors = {
            "taps": taps,
            "autocorrelation": autocorrelation,
            "noise_autocorrelation": noise_autocorrelation,
            "preamble": preamble,
            "postamble": postamble,
        }
        settings = {
            **detector,
            **{k: _arguments.complex_vector(v, k) for k, v in vectors.items() if v is not None},
            **code_settings(code, symbols_per_step, len(points)),
            **_output.symbol_format(output, labels, llr_format, llr_scale, llr_limit),
            "constellation": points,
            "sps": _arguments.count(sps, "sps"),
            "memory": _arguments.optional_count(memory, "memory"),
            "snr_db": _arguments.optional_real(snr_db, "snr_db"),
            "max_delay": _arguments.optional_count(max_delay, "max_delay"),
            "frame_length": _arguments.optional_count(frame_length, "frame_length"),
            "priors": None if priors is None else _arguments.real_vector(priors, "priors"),
        }
        channel = "taps" if autocorrelation is None else "autocorrelation"
        super().__init__(
            "known_channel",
            settings,
            input_type=input_type,
            tags={
                **_arguments.gap_settings(gap_tags),
                channel: channel,
                "prior_llrs": "prior_llrs",
            },
            ports=("taps", "autocorrelation"),
            burst_tag=burst_tag,
            length_tag=length_tag,
        )

    def equalize(
        self, samples: ArrayLike, prior_llrs: ArrayLike | None = None, *, threads: int = 1
    ) -> NDArray[Any]:
        """Return what the block would write for this whole stream, from a fresh state.

        With `output="llr"`, `prior_llrs` may give an LLR for each output bit. The result is then
        extrinsic: it leaves each bit's own prior out. Up to `threads` threads share a long array;
        the result does not depend on how many.
        """
        return _parallel.equalize(self._runner(), samples, prior_llrs, threads)

    def taps(self) -> NDArray[np.complex64]:
        """Return the taps last given; none if the block was built with an autocorrelation."""
        return self._status().get("taps", np.zeros(0, np.complex64))

    def set_taps(self, taps: ArrayLike) -> None:
        """Use these taps from the next sample on."""
        self._set("taps", _arguments.complex_vector(taps, "taps"))

    def set_autocorrelation(self, autocorrelation: ArrayLike) -> None:
        """Use this autocorrelation from the next sample on."""
        self._set("autocorrelation", _arguments.complex_vector(autocorrelation, "autocorrelation"))

    def set_snr_db(self, snr_db: float | None) -> None:
        """Assume this Es/N0, or estimate it if None."""
        self._set("snr_db", _arguments.optional_real(snr_db, "snr_db"))

    def memory(self) -> int:
        """Return the symbols of interference that the detector models."""
        return self._status()["memory"]


@forwards(Options, to=KnownChannelBlock)
class viterbi_equalizer(KnownChannelBlock):
    """Maximum-likelihood sequence detection on a known channel, by Ungerboeck's metric.

    The model is `y[n] = sum(taps[n - k * sps] * points[a[k]]) + noise`, with silence before the
    stream, and output `k` is `a[k]`. The trellis has the points to the power of `memory` as states.

    Args:
        llr_algorithm: "max_log" compares the best sequences with each value of a bit. "bahl" sums
            over all sequences, which is exact and slower.
    """

    def __init__(
        self,
        constellation: Constellation,
        taps: ArrayLike | None = None,
        *,
        llr_algorithm: str = "max_log",
        **options: Unpack[Options],
    ) -> None:
        search = {
            "detector": "viterbi",
            "llr_algorithm": _arguments.text(llr_algorithm, "llr_algorithm"),
        }
        super().__init__(search, constellation, taps, **options)
