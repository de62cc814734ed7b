"""The Frame Layout form, with the transmitter's and the receivers', compiled and run."""

import inspect

import companion
import numpy as np
import pytest
from companion import block
from gnuradio import mlse
from interface.forms import FORMS

FIELDS = {entry["id"]: entry for entry in FORMS["mlse_frame_layout"]["parameters"]}
TEXT = b"fourteen bytes"
AUDIO = {"units": "hertz", "sample_rate": 9600}
#: The layout's fields, the same as a call, and the fields of both ends.
CASES = [
    ({}, "packet()", {}),
    (
        {"modulation": "'16qam'", "code": None},
        "packet('16qam', None)",
        AUDIO | {"symbol_rate": 2e3},
    ),
    ({"preset": "gnuradio_packet"}, "gnuradio_packet()", {}),
    (
        {"preset": "gnuradio_packet", "counter": False, "header_repeats": 1, "polys": None},
        "gnuradio_packet(counter=False, header_repeats=1, polys=None)",
        {},
    ),
    ({"preset": "gsm_normal_burst", "training": 3}, "gsm_normal_burst(3)", {}),
    (
        {"preset": "stanag_4285", "rate_4285": 2400, "interleaver_4285": "'short'"},
        "stanag_4285(2400, 'short')",
        AUDIO,
    ),
    (
        {"preset": "mil_std_188_110a", "rate_110a": 1200, "interleaver_110a": "'short'"},
        "mil_std_188_110a(1200, 'short')",
        AUDIO,
    ),
    (
        {"preset": "stanag_4539", "rate_4539": 4800, "interleaver_4539": 3},
        "stanag_4539(4800, 3)",
        AUDIO,
    ),
    ({"preset": "hfdl", "rate_hfdl": 600, "slots": 2}, "hfdl(600, 2)", AUDIO),
    ({"preset": "load", "path": "{folder}/own.json"}, "packet('8psk')", {}),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One flowgraph has a link for each case, and leaves its samples and its messages here."""
    folder = tmp_path_factory.mktemp("layouts")
    mlse.layout.save(mlse.layout.packet("8psk"), folder / "own.json")
    blocks = [
        block("text", "blocks_vector_source_x", type="byte", vector=list(TEXT), repeat=False),
        block("cut", "blocks_stream_to_tagged_stream", type="byte", packet_len=len(TEXT)),
        block("pack", "pdu_tagged_stream_to_pdu", type="byte"),
    ]
    wires = ["text 0 cut 0", "cut 0 pack 0"]
    for n, (fields, _, signal) in enumerate(CASES):
        fields = {key: str(value).format(folder=folder) for key, value in fields.items()}
        both, sink = {"layout": f"layout{n}", **signal}, {"type": "byte", "unbuffered": True}
        blocks += [
            block(f"layout{n}", "mlse_frame_layout", **fields),
            block(f"tx{n}", "mlse_transmitter", **(both if n else {})),
            block(f"air{n}", "blocks_file_sink", file=f"'air{n}'", unbuffered=True),
            block(f"rx{n}", "mlse_receiver", output="bytes", **both),
            block(f"stream{n}", "blocks_file_sink", file=f"'stream{n}'", **sink),
            block(f"burst{n}", "pdu_tagged_stream_to_pdu", type="complex"),
            block(f"pdu_rx{n}", "mlse_pdu_receiver", **both),
            block(f"unpack{n}", "pdu_pdu_to_tagged_stream", type="byte"),
            block(f"pdus{n}", "blocks_file_sink", file=f"'pdus{n}'", **sink),
            block(f"failures{n}", "blocks_message_debug"),
        ]
        blocks[-9]["parameters"]["minoutbuf"] = "100000"  # A whole burst becomes one PDU.
        wires += [f"pack pdus tx{n} pdus", f"rx{n} 0 stream{n} 0", f"unpack{n} 0 pdus{n} 0"]
        wires += [f"tx{n} 0 {name}{n} 0" for name in ("air", "rx", "burst")]
        wires += [f"burst{n} pdus pdu_rx{n} bursts", f"pdu_rx{n} pdus unpack{n} pdus"]
        wires += [f"{name}{n} failed failures{n} store" for name in ("rx", "pdu_rx")]
    flowgraph = {
        "options": {"parameters": {"id": "layouts", "generate_options": "no_gui"}, "states": {}},
        "blocks": blocks,
        "connections": [wire.split() for wire in wires],
        "metadata": {"file_format": 1},
    }
    companion.run(flowgraph, folder, timeout=60)
    return folder


@pytest.mark.parametrize("n", range(len(CASES)), ids=[call for _, call, _ in CASES])
def test_each_preset_carries_a_message(folder, n):
    _, call, signal = CASES[n]
    rates = {key: value for key, value in signal.items() if key != "units"}
    wanted = mlse.transmitter(eval(call, vars(mlse.layout).copy()), **rates).modulate([TEXT])
    np.testing.assert_array_equal(np.fromfile(folder / f"air{n}", np.complex64), wanted)
    for name in ("stream", "pdus"):  # A frame of fixed length is filled with zeros.
        assert (folder / f"{name}{n}").read_bytes().rstrip(b"\0") == TEXT, name


@pytest.mark.parametrize("preset", [name for name in FIELDS["preset"]["options"] if name != "load"])
def test_the_fields_are_the_preset_s_arguments(preset):
    function = getattr(mlse.layout, preset)
    arguments = inspect.signature(function).parameters
    shown = [entry for entry in FIELDS.values() if f"'{preset}'" in entry.get("hide", "")]
    for entry, (name, argument) in zip(shown, arguments.items(), strict=True):
        assert entry["id"].startswith(name) and eval(entry["default"]) == argument.default
        for option in entry.get("options", ()):
            assert function(**{name: eval(option)})
