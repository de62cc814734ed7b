"""With 1 GB of addresses, what is past a limit is refused at once, and what is inside it runs."""

from types import SimpleNamespace

import child
import numpy as np
import pytest
import runs
import signals
from gnuradio import mlse
from gnuradio.mlse._simulate import fading
from links import POINTS, gaussian
from subjects import BY_NAME, EFFORT

BPSK, QPSK, QAM16 = (POINTS[name] for name in ("bpsk", "qpsk", "16qam"))


def noise(count):
    return gaussian(np.random.default_rng(0), count)


def training(count):
    return {"training_sequence": QPSK[signals.training(QPSK, count)]}


def binary_code(next_states, outputs):
    """What a block reads of a `trellis.fsm`. A real one needs memory for every pair of states."""
    return SimpleNamespace(I=lambda: 2, NS=lambda: next_states, OS=lambda: outputs)


def shift_register(states):
    return {"code": binary_code(np.arange(2 * states) % states, [0, 1] * states), "taps": [1]}


def repetition(count):
    code = binary_code([0, 0], [0, 2**count - 1])
    return {"constellation": BPSK, "code": code, "symbols_per_step": count}


def terms(count):
    return {"terms": mlse.volterra_terms("xx*", forward=range(33))[:count], "max_terms": 0}


def size(name, **others):
    return lambda value: {name: value, **others}


def channel(points, **others):
    return lambda memory: {
        "constellation": points,
        "taps": noise(memory + 1),
        "memory": memory,
        **others,
    }


#: The subject, words of the error, the most allowed, and the arguments for a given size.
LIMITS = {
    "points": ("viterbi", "2 to 256", 256, lambda n: {"constellation": noise(n), "memory": 1}),
    "states, BPSK": ("viterbi", "65536.*rsse", 16, channel(BPSK)),
    "states, QPSK": ("viterbi", "65536.*rsse", 8, channel(QPSK)),
    "states, 16QAM": ("viterbi", "65536.*rsse", 4, channel(QAM16)),
    "states, 256 points": ("viterbi", "65536.*rsse", 2, channel(noise(256))),
    "states, LLRs": ("viterbi-llr", "65536.*rsse", 8, channel(QPSK)),
    "states, coded": ("viterbi-code", "65536|4194304", 7, channel(fading.psk(8))),
    "code": ("viterbi", "code", 65536, shift_register),
    "step": ("viterbi", "symbols_per_step", 16, repetition),
    "sps": ("viterbi", "sps", 256, size("sps")),
    "span": ("viterbi", "1024", 1024, lambda n: {"taps": noise(n), "memory": 2}),
    "span and sps": (
        "viterbi",
        "1024",
        1024 * 256,
        lambda n: {"taps": noise(n), "memory": 2, "sps": 256},
    ),
    "colour": ("viterbi", "256", 256, lambda n: {"noise_autocorrelation": 0.3 ** np.arange(n)}),
    "frame": ("viterbi", "frame_length", 10**15, size("frame_length", preamble=QPSK)),
    "rsse memory": ("rsse", "64", 64, channel(QAM16)),
    "rsse states": ("rsse", "states", 65536, size("states", taps=noise(12))),
    "rsse partition": (
        "rsse",
        "partition",
        16,
        lambda n: {"partition": [1] * n, "taps": noise(20)},
    ),
    "efdfa memory": ("efdfa-llr", "64", 64, channel(QAM16)),
    "efdfa states": ("efdfa-llr", "states", 1024, size("states")),
    "efdfa future": ("efdfa", "future", 64, size("future")),
    "m_algorithm memory": ("m_algorithm", "64", 64, channel(QAM16)),
    "ep memory": ("ep-llr", "512", 512, channel(QPSK)),
    "m_algorithm paths": ("m_algorithm", "paths", 4096, size("paths", constellation=QAM16)),
    "receiver sps": ("receiver", "sps", 4096, size("sps")),
    "receiver training": ("receiver", "training_sequence", 2**20, training),
    "receiver payload": ("receiver", "payload_length", 10**15, size("payload_length")),
    "receiver offset": ("receiver-unbroken", "training_offset", 2**20, size("training_offset")),
    "receiver memory": ("receiver", "memory", 64, size("memory")),
    "receiver trellis": ("receiver", "65536", 8, size("memory", detector="viterbi")),
    "receiver states": ("receiver", "states", 65536, size("states")),
    "receiver antennas": ("receiver", "antennas", 8, size("antennas")),
    "receiver paths": ("receiver", "paths", 4096, size("paths", detector="m_algorithm")),
    "receiver offset range": ("pdu_receiver", "max_cfo", 100, lambda n: {"max_cfo": n / 100}),
    "front end memory": ("front_end", "memory", 64, size("memory")),
    "volterra sps": ("volterra", "sps", 256, size("sps")),
    "volterra selection": ("volterra", "max_terms", 512, size("max_terms")),
    "volterra terms": ("volterra", "terms", 1023, terms),
    "volterra lag": ("volterra", "128", 128, lambda n: {"terms": [f"x[-{n}]", f"d[{n}]", "auto"]}),
    "asa points": (
        "asa",
        "16 points",
        16,
        lambda n: {"constellation": fading.psk(n), "max_cfo": 0},
    ),
    "asa antennas": ("asa", "antennas", 16, size("antennas")),
    "asa sps": ("asa", "sps", 64, size("sps", pulse=np.ones(64))),
    "asa pulse": ("asa", "pulse", 4096, lambda n: {"pulse": np.arange(n) == 9}),
    "asa order": ("asa", "order", 16, size("order")),
    "asa states": ("asa", "memory", 8, size("memory", pruning="none")),
    "asa states, LLRs": ("asa-antennas", "memory", 7, size("memory", pruning="none")),
    "asa survivors": ("asa", "max_survivors", 4096, size("max_survivors", threshold=1e6, memory=8)),
    "asa paths": ("asa", "delay_profile", 9, lambda n: {"delay_profile": np.ones(n), "order": 1}),
    "asa pilots": ("asa-pilots", "pilot_spacing", 2**20, size("pilot_spacing")),
    "telephone rate": ("telephone", "sample_rate", 400_000, size("sample_rate")),
}


def build(name, excess):
    subject, _, most, arguments = LIMITS[name]
    return BY_NAME[subject].make(**arguments(most + excess))


def refuse_each():
    for name, (_, words, most, _) in LIMITS.items():
        for excess in (1, min(3 * most, 2**20)):
            with pytest.raises(ValueError, match=words):
                build(name, excess)
                pytest.fail(f"{name}: {most + excess} was accepted")


def test_past_a_limit_it_is_refused_at_once():
    child.call(refuse_each, cpu_seconds=10)


def run_inside(name):
    subject, block = BY_NAME[LIMITS[name][0]], build(name, 0)
    samples = np.atleast_2d(subject.signal().samples)[0]
    if subject.takes_pdus:
        assert runs.as_messages(block, [runs.as_pdu(samples)], 1)
        return
    count = 300 if subject.fixed_rate else 2000
    if EFFORT > 1:  # Enough to fill whatever it holds.
        count += int(min(block.delay() / block.relative_rate() * 2, 10**6))
    samples = np.resize(samples, (block.input_signature().min_streams(), count))
    result = runs.in_flowgraph(block, samples)
    runs.assert_finite(result)
    assert len(result.items) > 0 or not subject.fixed_rate


@pytest.mark.parametrize("name", LIMITS)
def test_just_inside_a_limit_it_runs(name):
    child.call(run_inside, name, cpu_seconds=30 * EFFORT)
