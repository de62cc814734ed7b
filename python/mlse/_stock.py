# SPDX-License-Identifier: GPL-3.0-or-later
"""Receivers made of stock GNU Radio blocks, to compare ours with.

They take 2 samples per symbol at the level that `_simulate.Link` gives, and are told the roll-off.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import blocks, digital, filter, gr
from numpy.typing import ArrayLike, NDArray

from ._simulate import SPAN, root_raised_cosine

SPS = 2
_START_TAG = "corr_est"


@dataclass(frozen=True)
class Tuning:
    """What a user of the stock blocks has to choose. A loop with no bandwidth is left out."""

    forward: int
    feedback: int  # 0 gives the linear equalizer.
    delay: int  # The equalizer's decision delay, in samples.
    step: float
    normalized: bool  # NLMS in place of LMS.
    gain: float  # It sets how the forward taps' step compares with the feedback taps'.
    threshold: float
    timing_bandwidth: float = 0.0
    carrier_bandwidth: float = 0.0


#: The outcome of a random search on QPSK bursts with 256 training symbols, at the Es/N0 noted.
#: The key is (equalizer, channel, whether the link has offsets of 1e-3 cycles per symbol, 100 ppm).
TUNINGS = {
    # 14 dB
    ("dfe", "proakis-b", False): Tuning(11, 4, 5, 0.013, False, 0.7, 0.4),
    ("dfe", "proakis-b", True): Tuning(10, 2, 6, 0.06, True, 1.3, 0.35, 0.0067, 0.011),
    ("linear", "proakis-b", False): Tuning(12, 0, 7, 0.015, False, 0.62, 0.23),
    ("linear", "proakis-b", True): Tuning(12, 0, 6, 0.066, True, 1.3, 0.27, 0.00065, 0.0084),
    # 18 dB
    ("dfe", "proakis-c", False): Tuning(10, 4, 3, 0.026, False, 0.7, 0.42),
    ("dfe", "proakis-c", True): Tuning(10, 3, 7, 0.0091, False, 1.2, 0.34, 0.0011, 0.01),
    ("linear", "proakis-c", False): Tuning(15, 0, 9, 0.014, False, 0.46, 0.34),
    ("linear", "proakis-c", True): Tuning(32, 0, 26, 0.043, False, 0.44, 0.12, 0.0039, 0.0027),
    # 10 dB
    ("dfe", "two-ray", False): Tuning(17, 4, 11, 0.0067, False, 0.79, 0.14),
    ("dfe", "two-ray", True): Tuning(21, 7, 9, 0.078, True, 1.4, 0.15, 0.0, 0.01),
    ("linear", "two-ray", False): Tuning(23, 0, 11, 0.069, True, 1.1, 0.28),
    ("linear", "two-ray", True): Tuning(15, 0, 5, 0.048, True, 0.7, 0.2, 0.00061, 0.01),
}


class Receiver:
    """Matched filter, symbol sync, correlator, equalizer, Costas loop and slicer.

    `stages` are the blocks, to be connected in order; the last writes an index for each symbol.
    """

    def __init__(
        self, points: ArrayLike, training: ArrayLike, tuning: Tuning, rolloff: float = 0.35
    ) -> None:
        values, known = np.asarray(points, complex), np.asarray(training, complex)
        slicer = digital.constellation_calcdist(
            values.tolist(), [], 4, 1, digital.constellation.NO_NORMALIZATION
        ).base()
        pulse = root_raised_cosine(np.arange(-SPAN * SPS, SPAN * SPS + 1) / SPS, rolloff)
        pulse /= np.linalg.norm(pulse)
        self._training_length = len(known)
        self.correlator = _correlator(known, pulse, tuning)
        self._marks, self._decisions = blocks.vector_sink_c(), blocks.vector_sink_b()
        timing, carrier = timing_loop(tuning), _carrier_loop(tuning, len(values))
        equalizer = _equalizer(slicer, known, tuning)
        self.stages = [
            filter.fir_filter_ccf(1, pulse.tolist()),
            *timing,
            blocks.multiply_const_cc(tuning.gain),
            self.correlator,
            equalizer,
            *carrier,
            digital.constellation_decoder_cb(slicer),
        ]

    def attach(self, top: gr.top_block, source: gr.basic_block) -> None:
        """Connect the chain to a source, and keep what it writes for `frames`."""
        top.connect(source, *self.stages, self._decisions)
        top.connect(self.correlator, self._marks)  # The equalizer's own tag can be a symbol late.

    def frames(self, payload_length: int) -> list[tuple[int, NDArray[np.uint8]]]:
        """Return each frame's first symbol, counted from the stream's start, and its payload."""
        tagged = sorted(t.offset // SPS for t in self._marks.tags() if str(t.key) == _START_TAG)
        # Each path can raise a tag, and each tag restarts the training: the last one counts.
        known = self._training_length
        starts = np.compress(np.diff(tagged, append=np.inf) > known, tagged).astype(int).tolist()
        decided = np.array(self._decisions.data(), np.uint8)
        # The correlator delays the stream by the length of the training.
        return [(at - known, decided[at + known :][:payload_length]) for at in starts]


def receive(
    samples: ArrayLike, points: ArrayLike, training: ArrayLike, payload_length: int, tuning: Tuning
) -> list[tuple[int, NDArray[np.uint8]]]:
    """Run a `Receiver` on an array, and return its `frames`."""
    # The stock blocks keep the end of a stream to themselves.
    padded = np.pad(np.asarray(samples, np.complex64), (0, 4 * SPS * np.size(training) + 1024))
    if tuning.timing_bandwidth and not np.abs(padded).max() < 10:
        raise ValueError("samples must stay under 10: larger ones can hang the stock Symbol Sync")
    top, receiver = gr.top_block(), Receiver(points, training, tuning)
    receiver.attach(top, blocks.vector_source_c(padded))
    top.run()
    return receiver.frames(payload_length)


def _correlator(training: NDArray[Any], pulse: NDArray[Any], tuning: Tuning) -> gr.basic_block:
    impulses = np.zeros(SPS * len(training), complex)
    impulses[::SPS] = tuning.gain * training
    template = np.convolve(impulses, np.convolve(pulse, pulse))[len(pulse) - 1 :][: len(impulses)]
    return digital.corr_est_cc(
        template.tolist(), SPS, tuning.delay, tuning.threshold, digital.THRESHOLD_ABSOLUTE
    )


def _equalizer(slicer: Any, training: NDArray[Any], tuning: Tuning) -> gr.basic_block:
    rule = digital.adaptive_algorithm_nlms if tuning.normalized else digital.adaptive_algorithm_lms
    common = (SPS, rule(slicer, tuning.step).base(), True, training.tolist(), _START_TAG)
    if tuning.feedback:
        return digital.decision_feedback_equalizer(tuning.forward, tuning.feedback, *common)
    return digital.linear_equalizer(tuning.forward, *common)


def timing_loop(tuning: Tuning) -> list[gr.basic_block]:
    if not tuning.timing_bandwidth:
        return []
    bandwidth = tuning.timing_bandwidth
    return [digital.symbol_sync_cc(digital.TED_GARDNER, SPS, bandwidth, 1.0, 1.0, 0.002, SPS)]


def _carrier_loop(tuning: Tuning, point_count: int) -> list[gr.basic_block]:
    if not tuning.carrier_bandwidth:
        return []
    order = point_count if point_count in (2, 8) else 4
    # Without the gate, the correlator's phase tag would turn the equalized symbols again.
    gate = blocks.tag_gate(gr.sizeof_gr_complex)
    return [gate, digital.costas_loop_cc(tuning.carrier_bandwidth, order)]
