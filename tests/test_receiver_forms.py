"""The GRC forms of the learning blocks, compiled and run with every choice of every menu."""

import itertools

import companion
import numpy as np
import pytest
import yaml
from companion import block
from gnuradio.mlse._simulate import Link

POINTS = np.array([-1.0, 1.0])
_RNG = np.random.default_rng(0)
TRAINING, SENT = _RNG.choice(POINTS, 128), _RNG.integers(2, size=600)
SYMBOLS = np.r_[TRAINING, POINTS[SENT]]
SAMPLES = Link(((0, 1), (1, 0.5)), lead=40, tail=40).send(SYMBOLS, _RNG)
ITEMS = {"byte": np.uint8, "float": np.float32, "complex": np.complex64}
OUTPUTS = {"indices": "byte", "points": "complex", "equalized": "complex", "llr": "float"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all these tests, since GRC takes seconds to fill its cache there."""
    return tmp_path_factory.mktemp("forms")


def choices(name):
    """The defaults, then each other choice of each menu by itself. Bytes need a layout."""
    form = yaml.safe_load((companion.ROOT / "grc" / f"mlse_{name}.block.yml").read_text())
    yield {}
    for menu in form["parameters"]:
        for option in sorted(set(menu.get("options", ())) - {menu["default"], "bytes"}):
            needed = {"output": "llr", "llr_limit": 7} if menu["id"] == "llr_format" else {}
            yield {menu["id"]: option, **needed}


def run_all(name, folder, wire, **fixed):
    """Put a block for each choice in one flowgraph; yield the choice and what was written."""
    flowgraph = {
        "options": {"parameters": {"id": "forms", "generate_options": "no_gui"}, "states": {}},
        "blocks": [],
        "connections": [],
        "metadata": {"file_format": 1},
    }
    cases = list(choices(name))
    common = {"constellation": POINTS.tolist(), "training_sequence": TRAINING.tolist(), **fixed}
    kinds = []
    for n, case in enumerate(cases):
        real = case.get("input_type") == "float"
        (SAMPLES.real if real else SAMPLES).tofile(folder / f"in{n}")
        kinds.append(OUTPUTS[case.get("output", "indices")])
        source_type = "float" if real else "complex"
        flowgraph["blocks"] += [
            block(f"in{n}", "blocks_file_source", type=source_type, file=f"'in{n}'", repeat=False),
            block(f"dut{n}", f"mlse_{name}", **common, **case),
            block(f"out{n}", "blocks_file_sink", type=kinds[n], file=f"'out{n}'", unbuffered=True),
        ]
        wire(flowgraph, n, kinds[n])
    companion.run(flowgraph, folder)
    for n, case in enumerate(cases):
        yield case, np.fromfile(folder / f"out{n}", ITEMS[kinds[n]])


def connect(flowgraph, *names):
    flowgraph["connections"] += [[a, "0", b, "0"] for a, b in itertools.pairwise(names)]


def assert_payload(case, items):
    decided = items if items.dtype == np.uint8 else items.real > 0
    np.testing.assert_array_equal(decided, SENT, str(case))
    if case.get("output") == "llr":
        limit = {"exact": 100, "custom": 7}.get(case.get("llr_format"), 2.6)
        assert np.abs(items).max() == pytest.approx(limit), case


def test_receiver(folder):
    def wire(flowgraph, n, kind):
        connect(flowgraph, f"in{n}", f"dut{n}", f"out{n}")

    for case, items in run_all("receiver", folder, wire, payload_length=len(SENT)):
        assert_payload(case, items)


def test_pdu_receiver(folder):
    def wire(flowgraph, n, kind):
        flowgraph["blocks"] += [
            block(f"cut{n}", "blocks_stream_to_tagged_stream", packet_len=len(SAMPLES)),
            block(f"pack{n}", "pdu_tagged_stream_to_pdu", type="complex"),
            block(f"unpack{n}", "pdu_pdu_to_tagged_stream", type=kind),
        ]
        connect(flowgraph, f"in{n}", f"cut{n}", f"pack{n}")
        connect(flowgraph, f"unpack{n}", f"out{n}")
        flowgraph["connections"] += [
            [f"pack{n}", "pdus", f"dut{n}", "bursts"],
            [f"dut{n}", "pdus", f"unpack{n}", "pdus"],
        ]

    for case, items in run_all("pdu_receiver", folder, wire, payload_length=len(SENT)):
        assert_payload(case, items)


def test_adaptive_front_end(folder):
    def wire(flowgraph, n, kind):
        detector = {"constellation": POINTS.tolist(), "taps": [1, 0, 0]}
        if list(choices("adaptive_front_end"))[n].get("form") == "matched":
            detector["autocorrelation"] = [1]
        flowgraph["blocks"].append(block(f"detect{n}", "mlse_viterbi_equalizer", **detector))
        connect(flowgraph, f"in{n}", f"dut{n}", f"detect{n}", f"out{n}")

    for case, items in run_all("adaptive_front_end", folder, wire):
        assert (SYMBOLS > 0).tobytes() in items.tobytes(), case


def test_unquoted_hex_the_symbol_output_and_a_retune(folder):
    word = np.packbits(TRAINING > 0).tobytes().hex()
    turns = np.exp(2j * np.pi * 0.3 / 2 * np.arange(len(SAMPLES)))
    (SAMPLES * turns).astype(np.complex64).tofile(folder / "aside")
    flowgraph = companion.load("tutorial.grc")
    settings = {"constellation": POINTS.tolist(), "training_sequence": f"0x{word}"}
    settings |= {"payload_length": len(SENT), "symbol_output": True}
    flowgraph["blocks"] = [
        block("tuning", "variable", value=0),
        block("retune", "snippet", section="main_after_init", code="self.set_tuning(0.3)"),
        block("source", "blocks_file_source", type="complex", file="'aside'", repeat=False),
        block("dut", "mlse_receiver", carrier="tuning", max_cfo=0.02, **settings),
        block("unused", "blocks_null_sink", type="byte"),
        block("sink", "blocks_file_sink", type="complex", file="'symbols'", unbuffered=True),
    ]
    flowgraph["connections"] = [["dut", "1", "sink", "0"]]
    connect(flowgraph, "source", "dut", "unused")
    companion.run(flowgraph, folder)
    assert_payload({}, np.fromfile(folder / "symbols", np.complex64))
