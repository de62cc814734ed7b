"""The one table of blocks and their main variants, which every test in this folder runs on."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
import signals
from gnuradio import mlse
from gnuradio.mlse._simulate import fading
from gnuradio.mlse.layout import Coded, Data, Known, Repeat
from links import POINTS, PROAKIS_B

#: Each random test runs this many times its usual number of cases.
EFFORT = int(os.environ.get("MLSE_TEST_EFFORT", "1"))


@dataclass(frozen=True, eq=False)
class Subject:
    """A block, a signal for it, and how to read its output.

    `snr_db` leaves next to no errors, and `soak_snr_db` enough of them to show a drift.
    `scene` tells the source of what the block is not told.
    """

    name: str
    block: type
    arguments: dict
    source: Callable
    snr_db: float
    soak_snr_db: float
    scene: dict = field(default_factory=dict)

    def on(self, **scene):
        return replace(self, scene=scene)

    def make(self, **changes):
        return self.block(**{**self.arguments, **changes})

    def stream(self):
        """`pdu_receiver` has no streams of its own: each burst is one of `receiver`'s."""
        return (mlse.receiver(**self.arguments) if self.takes_pdus else self.make()).stream()

    def signal(self, seed=0, count=6000, snr_db=None):
        return _signal(self, seed, count, self.snr_db if snr_db is None else snr_db)

    @property
    def takes_pdus(self):
        return self.block is mlse.pdu_receiver

    @property
    def learns(self):
        return self.source not in (signals.known, signals.voiceband)

    @property
    def fixed_rate(self):
        """Output k is symbol k."""
        return self.source not in (signals.bursts, signals.unbroken, signals.messages)

    @property
    def points(self):
        return self.arguments.get("constellation", POINTS["bpsk"])

    def decisions(self, result):
        """Return the indices that a run's output stands for."""
        items, output = result.items, self.arguments.get("output", "indices")
        if self.block is mlse.telephone_channel:
            whole = items.real[: len(items) // 8 * 8]
            return (whole.reshape(-1, 8) @ signals.VOICE_PULSE > 0).astype(np.uint8)
        if self.block is mlse.adaptive_front_end:
            return _follow_taps(self.points, result)
        if output == "llr":
            code = self.arguments.get("code")
            bits = ((code.I() if code else len(self.points)) - 1).bit_length()
            labels = (items.reshape(-1, bits) > 0) @ (1 << np.arange(bits)[::-1])
            return fading.gray(labels) if self.block is mlse.asa_detector else labels
        if output != "indices":
            return np.argmin(np.abs(items[:, None] - self.points), axis=1)
        return items

    def errors(self, decided, sent, first, last):
        """Count the wrong decisions on `sent[first:last]`.

        A block that skips input is free to put them anywhere, and a blind one in any quadrant.
        """
        first %= len(sent)
        wanted = self.points[sent[first:last]]
        got = np.r_[self.points[decided], np.zeros(len(wanted))]
        if not self.fixed_rate:
            size = 1 << len(got).bit_length()
            match = np.fft.ifft(np.fft.fft(got, size) * np.fft.fft(wanted, size).conj())
            first = np.argmax(np.abs(match[: len(decided) + 1]))
        got = got[first : first + len(wanted)]
        blind = self.arguments.get("training_sequence", True) is None
        turns = (1, 1j, -1, -1j) if blind else (1,)
        return min(np.count_nonzero(np.abs(got * turn - wanted) > 1e-3) for turn in turns)


@functools.lru_cache(maxsize=4)
def _signal(subject, seed, count, snr_db):
    rng = np.random.default_rng(seed)
    signal = subject.source(rng, count, snr_db, **subject.arguments, **subject.scene)
    signal.samples.flags.writeable = False
    return signal


def _follow_taps(points, result):
    stream, pieces, done = mlse.viterbi_equalizer(points, [1, 0, 0]).stream(), [], 0
    for offset, key, value in result.tags:
        if key == "taps":
            pieces.append(stream.push(result.items[done:offset]))
            stream.set("taps", value)
            done = offset
    return np.concatenate([*pieces, stream.push(result.items[done:]), stream.finish()])


BPSK, QPSK, PAM4, QAM16 = (POINTS[name] for name in ("bpsk", "qpsk", "pam4", "16qam"))
TCM = {"constellation": fading.psk(8), "code": mlse.tcm_8psk_code()}
_LONG = np.array([0.3, 0.8, -0.3j, 0.3, 0, 0.2j, -0.15, 0.1])
_FAR_ECHOES = np.zeros(71, complex)
_FAR_ECHOES[[0, 9, 33, 70]] = 0.75, 0.4j, -0.4, 0.35
#: No length field and no CRC. A code with an interleaver, and pilots.
_PILOTED = [
    Known(QPSK[signals.training(QPSK, 128)]),
    Coded(
        [Repeat([Data(50, QPSK), Known(QPSK)], 12)],
        mlse.layout.convolutional(0o5, 0o7),
        37 * np.arange(300) % 300,
    ),
]


def _known(name, block, snr_db, soak_snr_db, **arguments):
    arguments = {"constellation": QPSK, "taps": PROAKIS_B, **arguments}
    return Subject(name, block, arguments, signals.known, snr_db, soak_snr_db)


def _trained(name, block, source, snr_db, soak_snr_db, length=256, **arguments):
    points = arguments.setdefault("constellation", QPSK)
    arguments["training_sequence"] = points[signals.training(points, length)] if length else None
    if source is signals.bursts:
        arguments.setdefault("payload_length", 1500)
    return Subject(name, block, arguments, source, snr_db, soak_snr_db)


def _receiver(name, *link, **arguments):
    return _trained(name, mlse.receiver, *link, **arguments)


def _layout(name, layout, message_bytes, *link):
    subject = Subject(name, mlse.receiver, {"layout": layout}, signals.messages, *link)
    return subject.on(message_bytes=message_bytes)


def _volterra(name, *link, **arguments):
    arguments = {"constellation": QAM16, "length": 400, "max_terms": 8, **arguments}
    return _trained(name, mlse.volterra_dfe, signals.distorted, *link, **arguments)


def _fading(name, *link, **arguments):
    arguments = {"constellation": fading.psk(4), **arguments}
    return Subject(name, mlse.asa_detector, arguments, signals.faded, *link)


def _telephone(name, **arguments):
    arguments["sample_rate"] = 8000
    return Subject(name, mlse.telephone_channel, arguments, signals.voiceband, 30, -3)


SUBJECTS = [
    _known("viterbi", mlse.viterbi_equalizer, 20, 12),
    _known("viterbi-sps", mlse.viterbi_equalizer, 20, 9, taps=_LONG, sps=3, output="equalized"),
    _known("viterbi-code", mlse.viterbi_equalizer, 20, 10, taps=[0.8, 0.6j], **TCM),
    _known("viterbi-llr", mlse.viterbi_equalizer, 20, 12, output="llr"),
    _known("viterbi-short", mlse.viterbi_equalizer, 22, 11, taps=_LONG, memory=2, max_delay=200),
    _known("viterbi-float", mlse.viterbi_equalizer, 18, 9, constellation=BPSK, input_type="float"),
    _known("rsse", mlse.rsse_equalizer, 20, 10, taps=_LONG),
    _known("rsse-code", mlse.rsse_equalizer, 20, 10, taps=_LONG, **TCM),
    _known("efdfa", mlse.efdfa_equalizer, 28, 18, taps=_LONG, constellation=QAM16),
    _known("efdfa-llr", mlse.efdfa_equalizer, 20, 10, taps=_LONG, output="llr"),
    _known("m_algorithm", mlse.m_algorithm_equalizer, 20, 10, taps=_LONG, output="points"),
    _known("ep-llr", mlse.ep_equalizer, 20, 10, taps=_LONG, output="llr"),
    _known("ep-long", mlse.ep_equalizer, 20, 10, taps=_FAR_ECHOES),
    _receiver("receiver", signals.bursts, 22, 12),
    _receiver("receiver-llr", signals.bursts, 22, 12, sps=2.5, training_offset=100, output="llr"),
    _receiver("receiver-code", signals.bursts, 24, 13, detector="m_algorithm", **TCM),
    _receiver("receiver-float", signals.bursts, 22, 12, sps=6, carrier=1.5, input_type="float"),
    _receiver("receiver-lms", signals.bursts, 22, 13, tracking="lms", output="equalized"),
    _receiver("receiver-unbroken", signals.unbroken, 20, 10),
    _receiver("receiver-blind", signals.unbroken, 20, 11, length=0),
    _receiver("receiver-delay", signals.bursts, 22, 12, max_delay=300),
    _receiver("receiver-efdfa", signals.bursts, 24, 12.5, detector="adaptive_efdfa"),
    _receiver("receiver-antennas", signals.bursts, 22, 13, antennas=2).on(
        interference=signals.rival_at_two_antennas
    ),
    _receiver("receiver-tone", signals.bursts, 22, 10).on(
        interference=signals.tone_and_impulses, echoes=[0.93, 0.37j]
    ),
    _receiver("receiver-rival", signals.bursts, 22, 10, constellation=BPSK).on(
        interference=signals.real_rival, echoes=[0.93, 0.37j]
    ),
    _receiver("receiver-long", signals.bursts, 22, 11).on(echoes=_FAR_ECHOES),
    _layout("layout-packets", mlse.layout.packet("qpsk", "3/4"), 125, 20, 5.5),
    _layout("layout-piloted", _PILOTED, 75, 20, 3.7),
    _trained("pdu_receiver", mlse.pdu_receiver, signals.bursts, 22, 12),
    _trained("front_end", mlse.adaptive_front_end, signals.unbroken, 20, 10),
    _volterra("volterra", 30, 18),
    _volterra("volterra-search", 30, 18, sps=2, training_start=None, output="llr"),
    _volterra("volterra-rls", 30, 18, sps=2.5, terms="dfe", algorithm="rls", output="equalized"),
    _volterra("volterra-float", 28, 15, constellation=PAM4, input_type="float"),
    _volterra("volterra-clock", 30, 18, sps=2).on(slow_ppm=170),
    _volterra("volterra-viterbi", 26, 13, constellation=QPSK, detector="viterbi").on(
        echoes=PROAKIS_B
    ),
    _fading("asa", 45, 25),
    _fading("asa-antennas", 30, 15, antennas=2, output="llr"),
    _fading("asa-pilots", 30, 18, antennas=2, pilots=[1], sps=2, pulse=[1, 1], output="equalized"),
    _fading(
        "asa-paper",
        40,
        20,
        constellation=fading.PAPER_POINTS,
        sps=2,
        pulse=fading.PAPER_PULSE,
        pruning="asa",
    ),
    _fading("asa-selective", 30, 12, constellation=fading.psk(2), sps=2, pulse=[1, 1]).on(
        path_powers=[0.5, 0.3, 0.2]
    ),
    _telephone("telephone"),
    _telephone("telephone-analytic", channel=7, output_type="complex"),
]
BY_NAME = {subject.name: subject for subject in SUBJECTS}
#: The first subject of each block.
PLAIN = list({subject.block: subject for subject in reversed(SUBJECTS)}.values())[::-1]


def each(subjects=SUBJECTS, where=lambda subject: True):
    """Run a test once for each subject."""
    return pytest.mark.parametrize("subject", filter(where, subjects), ids=lambda one: one.name)


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * EFFORT))


def generator(subject, seed, case=""):
    """Return random numbers that differ from subject to subject."""
    return np.random.default_rng([seed, *(subject.name + case).encode()])


def pick(rng, *options):
    return options[rng.integers(len(options))]
