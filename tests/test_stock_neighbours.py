"""Each block between GNU Radio's own transmitter and decoders, both sides at their defaults."""

import functools
import itertools
from dataclasses import dataclass

import companion
import numpy as np
import pmt
import pytest
from companion import block
from flowgraphs import SINKS, finish, wait_until
from gnuradio import blocks, channels, digital, fec, gr, mlse
from links import bits_of, channel_matrix
from numpy.testing import assert_array_equal

SQUARE = [-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j]
#: Companion's Constellation Object comes first. The map of the last is not its own inverse.
OBJECTS = {
    "default": lambda: digital.constellation_calcdist(SQUARE, [0, 1, 3, 2], 4, 1),
    "bpsk": digital.constellation_bpsk,
    "dqpsk": digital.constellation_dqpsk,
    "8psk": digital.constellation_8psk_natural,
    "odd map": lambda: digital.constellation_calcdist(SQUARE[::-1], [0, 2, 3, 1], 4, 1),
}
KNOWN = ["viterbi_equalizer", "rsse_equalizer", "efdfa_equalizer", "m_algorithm_equalizer"]
HARD = [*KNOWN, "receiver", "adaptive_front_end", "volterra_dfe", "asa_detector"]
SOFT = ["viterbi_equalizer", "efdfa_equalizer", "receiver", "volterra_dfe", "asa_detector"]
FRAME, TRAINING_BITS = 600, 384
RNG = np.random.default_rng(0)
BITS = RNG.integers(2, size=4 * FRAME)
TRAINING, TAIL = RNG.integers(2, size=TRAINING_BITS), RNG.integers(2, size=360)


def flow(items, *chain):
    top, sink = gr.top_block(), SINKS[chain[-1].output_signature().sizeof_stream_item(0)]()
    sources = {"c": blocks.vector_source_c, "f": blocks.vector_source_f}
    top.connect(sources.get(items.dtype.kind, blocks.vector_source_b)(items.tolist()), *chain, sink)
    finish(top)
    return np.array(sink.data())


def symbol_map(constellation):
    return np.array(
        constellation.pre_diff_code()
        if constellation.apply_pre_diff_code()
        else range(constellation.arity())
    )


@dataclass
class Transmission:
    """The training's bits, then others, through Constellation Modulator."""

    constellation: object
    bits: np.ndarray
    differential: bool

    def __post_init__(self):
        self.width = self.constellation.bits_per_symbol()
        self.packed = np.packbits(np.r_[TRAINING, self.bits, TAIL])
        values = np.unpackbits(self.packed).reshape(-1, self.width) @ (
            1 << np.arange(self.width)[::-1]
        )
        indices = symbol_map(self.constellation)[values]
        indices = np.cumsum(indices) % 2**self.width if self.differential else indices
        self.symbols = np.array(self.constellation.points())[indices]
        self.training = self.symbols[: TRAINING_BITS // self.width]

    def chain(self):
        return digital.generic_mod(self.constellation, self.differential), channels.channel_model(
            0.03
        )

    @functools.cached_property
    def pulse(self):
        """The modulator's and the channel model's, measured as a user would."""
        samples = flow(
            self.packed,
            digital.generic_mod(self.constellation, self.differential),
            channels.channel_model(),
        )
        matrix = channel_matrix(np.kron(self.symbols[:400], [1, 0]), 40, samples=800)
        return np.linalg.lstsq(matrix, samples[:800], rcond=None)[0].round(4)

    def arguments(self, name):
        """What the block must be told of the signal, and nothing else."""
        if name in KNOWN:
            return {"taps": self.pulse.tolist(), "sps": 2}
        if name == "asa_detector":
            return {"pulse": self.pulse.tolist(), "sps": 2}
        return {"training_sequence": self.training.tolist(), "sps": 2}

    def skipped(self, name):
        """The symbols that the block writes before the first after the training."""
        late = np.argmax(np.abs(self.pulse)) // 2 if name == "volterra_dfe" else 0
        return 0 if name == "receiver" else len(self.training) + late

    def blocks(self, name, **options):
        ours = [getattr(mlse, name)(self.constellation, **self.arguments(name), **options)]
        return ours + [mlse.viterbi_equalizer(self.constellation, [1])] * (
            name == "adaptive_front_end"
        )


def encoder():
    return fec.cc_encoder_make(FRAME, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)


def decoder():
    return fec.cc_decoder.make(FRAME, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False)


@functools.cache
def coded_bits():
    return flow(BITS, fec.extended_encoder(encoder(), None, "11"))


def assert_holds(got, bits):
    """The first symbol after a training has no step before it for a block that skips training."""
    assert bits[3:].astype(np.uint8).tobytes() in np.asarray(got, np.uint8).tobytes()


@pytest.mark.parametrize("kind", OBJECTS)
@pytest.mark.parametrize("name", HARD)
def test_the_modulators_bits_come_back_through_the_stock_decoders(name, kind):
    sent = Transmission(OBJECTS[kind](), BITS, differential=True)
    steps = [] if name == "asa_detector" else [digital.diff_decoder_bb(2**sent.width)]
    unmap = digital.map_bb(np.argsort(symbol_map(sent.constellation)).tolist())
    assert_holds(
        flow(
            sent.packed,
            *sent.chain(),
            *sent.blocks(name),
            *steps,
            unmap,
            blocks.unpack_k_bits_bb(sent.width),
        ),
        BITS,
    )


@pytest.mark.parametrize("kind", OBJECTS)
@pytest.mark.parametrize("name", SOFT)
def test_the_signs_of_llrs_are_the_modulators_bits(name, kind):
    sent = Transmission(OBJECTS[kind](), BITS, differential=name == "asa_detector")
    slicer = digital.binary_slicer_fb()
    assert_holds(flow(sent.packed, *sent.chain(), *sent.blocks(name, output="llr"), slicer), BITS)


@pytest.mark.parametrize("kind", ["default", "dqpsk", "8psk"])
def test_outputs_agree_with_the_stock_slicers(kind):
    constellation = OBJECTS[kind]()
    samples = RNG.choice(constellation.points(), 500) + 0.03 * RNG.normal(size=1000).view(complex)
    hard, soft = (
        mlse.viterbi_equalizer(constellation, [1], output=output).equalize(samples)
        for output in ("indices", "llr")
    )
    assert_array_equal(hard, flow(samples, digital.constellation_decoder_cb(constellation)))
    assert_array_equal(
        soft > 0, flow(samples, digital.constellation_soft_decoder_cf(constellation)) > 0
    )


def test_labels_and_codes_take_the_place_of_the_symbol_map():
    constellation, sent = OBJECTS["default"](), RNG.integers(4, size=200)
    samples = np.array(constellation.points())[sent]
    block = mlse.viterbi_equalizer(constellation, [1], output="llr", labels=range(4))
    assert_array_equal(block.equalize(samples) > 0, bits_of(sent, 2))
    with pytest.raises(ValueError, match="symbol map"):
        mlse.viterbi_equalizer(
            digital.constellation_calcdist(SQUARE, [0, 1, 1, 2], 4, 1), [1], output="llr"
        )


def test_the_receivers_pdus_feed_the_pdu_decoder():
    frame = coded_bits()[: len(coded_bits()) // 4]
    sent = Transmission(OBJECTS["default"](), np.r_[frame, TAIL[:4]], differential=False)
    options = {"payload_length": len(frame) // 2, "output": "llr", "llr_format": "fec"}
    ours = mlse.pdu_receiver(sent.constellation, sent.training, **options)
    top, stock, store = (
        gr.top_block(),
        fec.async_decoder(decoder(), False, False),
        blocks.message_debug(),
    )
    top.msg_connect(ours, "pdus", stock, "in")
    top.msg_connect(stock, "out", store, "store")
    samples = flow(sent.packed, *sent.chain()).astype(np.complex64)
    top.start()
    ours.to_basic_block()._post(
        pmt.intern("bursts"), pmt.cons(pmt.make_dict(), pmt.to_pmt(samples))
    )
    wait_until(store.num_messages)
    top.stop()
    top.wait()
    assert_array_equal(pmt.to_python(store.get_message(0))[1], BITS[:FRAME])


def test_a_generated_flowgraph_gives_the_bits_back(tmp_path):
    """Every form, stock or ours, is at its defaults but for what the link needs."""
    entries = [
        block("points", "variable_constellation"),
        block(
            "code",
            "variable_cc_decoder_def",
            framebits=FRAME,
            k=7,
            rate=2,
            polys="[109, 79]",
            mode="fec.CC_TERMINATED",
        ),
    ]
    flowgraph = {
        "options": {"parameters": {"id": "stock", "generate_options": "no_gui"}, "states": {}},
        "blocks": entries,
        "connections": [],
        "metadata": {"file_format": 1},
    }

    def add(name, sent, *after, **options):
        label = f"{name}_{len(entries)}"
        sent.packed.tofile(tmp_path / f"{label}.in")
        chain = [
            ("blocks_file_source", {"type": "byte", "file": f"'{label}.in'", "repeat": False}),
            (
                "digital_constellation_modulator",
                {
                    "constellation": "points",
                    **({} if sent.differential else {"differential": False}),
                },
            ),
            ("channels_channel_model", {"noise_voltage": 0.03, "taps": "[1]"}),
            (f"mlse_{name}", {"constellation": "points", **sent.arguments(name), **options}),
            *[("mlse_viterbi_equalizer", {"constellation": "points"})]
            * (name == "adaptive_front_end"),
            *after,
            ("blocks_file_sink", {"type": "byte", "file": f"'{label}.out'", "unbuffered": True}),
        ]
        names = [f"{label}_{k}" for k in range(len(chain))]
        entries.extend(
            block(own, kind, **given) for own, (kind, given) in zip(names, chain, strict=True)
        )
        flowgraph["connections"] += [[a, "0", b, "0"] for a, b in itertools.pairwise(names)]
        return tmp_path / f"{label}.out"

    hard, outputs = Transmission(OBJECTS["default"](), BITS, differential=True), []
    for name in HARD:
        steps = [("digital_diff_decoder_bb", {"modulus": 4})] * (name != "asa_detector")
        outputs.append(
            add(
                name,
                hard,
                *steps,
                ("digital_map_bb", {"map": [0, 1, 3, 2]}),
                ("blocks_unpack_k_bits_bb", {"k": 2}),
            )
        )
    for name in SOFT:
        sent = Transmission(OBJECTS["default"](), coded_bits(), differential=name == "asa_detector")
        skip = ("blocks_skiphead", {"type": "float", "num_items": 2 * sent.skipped(name)})
        entries.append({**entries[1], "name": f"code_{name}"})
        decode = ("fec_extended_decoder", {"decoder_list": f"code_{name}", "threadtype": "none"})
        outputs.append(add(name, sent, skip, decode, output="llr"))
    companion.run(flowgraph, tmp_path)
    for path in outputs:
        assert_holds(np.fromfile(path, np.uint8), BITS)
