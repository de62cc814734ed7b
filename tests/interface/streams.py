"""The ports, tags, messages and status of each block as it runs."""

import contextlib
import functools
from unittest import mock

import flowgraphs
import numpy as np
import pmt
from gnuradio import mlse
from gnuradio.mlse._block import Block

POINTS = np.array([-1.0, 1.0])
_RNG = np.random.default_rng(0)
TRAINING = _RNG.choice(POINTS, 128)
SYMBOLS = np.r_[TRAINING, _RNG.choice(POINTS, 2000)]
SAMPLES = np.convolve(SYMBOLS, [1, 0.5]) + 0.05 * _RNG.normal(size=2 * 2129).view(complex)

_KNOWN = [{"taps": [1, 0.5]}, {"autocorrelation": [1.25, 0.5]}]
_TRAINED = {"training_sequence": TRAINING, "sps": 1}
#: Between them, the keywords of each block bring out all that it can say.
_CASES = {
    "viterbi_equalizer": [*_KNOWN, {"taps": [1, 0.5], "output": "llr"}],
    "rsse_equalizer": [{**case, "states": 1} for case in _KNOWN],
    "efdfa_equalizer": [*_KNOWN, {"taps": [1, 0.5], "output": "llr"}],
    "m_algorithm_equalizer": _KNOWN,
    "ep_equalizer": _KNOWN,
    "receiver": [_TRAINED, {"training_sequence": None, "sps": 1}],
    "adaptive_front_end": [_TRAINED],
    "volterra_dfe": [_TRAINED],
    "asa_detector": [{"report_work": True}, {"pilots": [1], "threshold": 8.0}],
}
#: What the manual says that `Stream.set` takes, with a value for each.
_SETTINGS = {
    **{"taps": [1.0, 0.4], "autocorrelation": [1.2, 0.4], "prior_llrs": [0.0], "snr_db": 20.0},
    **{"start": None, "gap": None, "expect_starts": True, "pilot": None, "doppler": 0.01},
    **{"threshold": 8.0, "step": 0.1, "phase_gain": 0.1, "frozen": True},
}


def _kind(value):
    return f"{value.dtype} array" if isinstance(value, np.ndarray) else type(value).__name__


def _keys(place, details):
    return [f"{place} {key}: {_kind(item)}" for key, item in details.items() if item is not None]


def _ports(block):
    sides = {"input": block.message_ports_in(), "output": block.message_ports_out()}
    ports = [(side, port) for side, names in sides.items() for port in pmt.to_python(names) or ()]
    return [f"{side} port {port}" for side, port in ports if port != "system"]


def _observed(name, keywords):
    with mock.patch.object(Block, "__init__", autospec=True, side_effect=Block.__init__) as built:
        block = getattr(mlse, name)(POINTS, **keywords)
    lines = [f"input tag {key}" for key in built.call_args.kwargs.get("tags", ()) if key]
    lines += _ports(block)
    stream = block.stream()
    for step in (lambda: stream.push(np.pad(SAMPLES, (0, 1000))), stream.status, stream.finish):
        step()
        lines += _keys("status()", stream.status())
        for _, key, value in stream.tags:
            plain = [f"output tag {key}: {_kind(value)}"]
            lines += plain + (_keys(f"output tag {key} has", value) if type(value) is dict else [])
        for message in stream.messages:
            lines += _keys(f"output port {message.port} has", message.details)
    for setting, value in _SETTINGS.items():
        with contextlib.suppress(ValueError):
            block.stream().set(setting, value)
            lines.append(f"Stream.set takes {setting}")
    return lines


@functools.cache
def survey():
    found = {name: [x for k in cases for x in _observed(name, k)] for name, cases in _CASES.items()}
    packets = mlse.layout.packet()
    sender, listener = mlse.transmitter(packets), mlse.receiver(layout=packets)
    stream = listener.stream()
    stream.push(sender.modulate([b"one"], gap=1000))
    [message] = [message for message in stream.messages if message.port == "pdus"]
    found["receiver"] += _ports(listener) + _keys("output port pdus has", message.details)
    found["pdu_receiver"] = _ports(mlse.pdu_receiver(layout=packets))
    tags = flowgraphs.transmit(sender, [flowgraphs.make_pdu(b"one", tx_time=(1, 0.5))]).tags
    found["transmitter"] = _ports(sender) + [f"output tag {key}" for _, key, _ in tags]
    found["telephone_channel"] = _keys("status()", mlse.telephone_channel().status())
    return {f"running {name}": sorted(set(lines)) for name, lines in found.items()}
