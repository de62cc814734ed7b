"""The playground and the links in examples/. No radio or sound card is ever opened."""

import json

import companion
import numpy as np
import pmt
import pytest
from flowgraphs import make_pdu
from gnuradio import digital, mlse
from gnuradio.mlse import _simulate
from gnuradio.mlse._training import training_symbols
from scipy import ndimage
from scipy.io import wavfile

CONTENT = np.random.default_rng(0).bytes(3000) + bytes(2000)
PACKETS = 5
PACKET_SAMPLES = len(mlse.transmitter(mlse.layout.packet(), sps=4).modulate([bytes(1024)]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all these tests, since GRC takes seconds to fill its cache there."""
    return tmp_path_factory.mktemp("flowgraphs")


def parameters(flowgraph, name):
    [entry] = [entry for entry in flowgraph["blocks"] if entry["name"] == name]
    return entry["parameters"]


def watch(flowgraph, folder, until, shown):
    """A block that only takes messages may drop the last ones when a stream ends, so none ends."""
    code = f"import json, time\nwhile not ({until}):\n    time.sleep(0.01)\n"
    code += f"self.stop()\nself.wait()\nprint(json.dumps([list(each) for each in ({shown})]))"
    flowgraph["blocks"].append(
        companion.block("show", "snippet", section="main_after_start", code=code)
    )
    return json.loads(companion.run(flowgraph, folder).splitlines()[-1])


def test_playground_follows_its_sliders(folder):
    flowgraph = companion.load("playground.grc")
    moves = {"echo_gain": 0.8, "echo_delay": 2.25, "echo_phase": 90, "snr_db": 20, "cfo": -0.015}
    code = "".join(f"self.set_{name}({value})\n" for name, value in moves.items())
    flowgraph["blocks"] += [
        companion.block("move", "snippet", section="main_after_init", code=code),
        companion.block("data", "blocks_file_sink", type="byte", file="data", unbuffered=True),
    ]
    flowgraph["connections"].append(["receiver", "0", "data", "0"])
    scored = "self.score.ours, self.score.stock, self.monitor._readings.past"
    until = f"min(map(len, ({scored}))) >= 10 and self.data.nitems_read(0) >= 20_000"
    ours, stock, reports = watch(flowgraph, folder, until, scored)
    payload = np.random.RandomState(2).randint(4, size=2000)
    data = np.fromfile(folder / "data", np.uint8)
    np.testing.assert_array_equal(data[:20_000], np.tile(payload, 10))
    assert max(ours) == 0
    assert np.mean(stock) > 0.1  # Its correlator cannot find the training at this offset.
    assert np.median([snr for locked, snr in reports if locked]) == pytest.approx(20, abs=1.5)


def test_playground_starts_with_a_rival_that_works(folder):
    scored = "self.score.ours, self.score.stock"
    until = f"min(map(len, ({scored}))) == 25 and self.cut.nitems_read(0) > 32 * 2256"
    ours, stock = watch(companion.load("playground.grc"), folder, until, scored)
    assert np.median(ours) < 1e-3 < np.mean(stock) < 0.05


def test_playground_counts_frames_in_whatever_order_they_come():
    source = parameters(companion.load("playground.grc"), "score")["_source_code"]
    exec(source, module := {})
    points, payload = 1j ** np.arange(4), np.random.default_rng(0).integers(4, size=100)

    def plotted(order):
        score, rates = module["Score"](points, payload, 1000), []
        score.plot = lambda ours: rates.append(np.mean(ours))
        for frame in order:
            if frame is None:
                score.on_stock(
                    pmt.cons(pmt.PMT_NIL, pmt.to_pmt(points[payload].astype(np.complex64)))
                )
            else:
                score.on_ours(make_pdu(payload.astype(np.uint8), start=1000 * frame + 7))
        return rates[-1]

    ours, stock = list(range(20)), [None] * 20
    assert plotted(ours + stock) == plotted(stock + ours + [None]) == 0
    assert plotted(ours[:5] + ours[9:] + stock) == pytest.approx(0.5 * 4 / 20)
    assert plotted(ours + stock * 4) == 0.5


@pytest.fixture(scope="module")
def transmitted(folder):
    """Two passes of the file, as the transmitter would hand them to its radio."""
    (folder / "send.bin").write_bytes(CONTENT)
    flowgraph = companion.load("file_transmitter_usrp.grc")
    assert "uhd.usrp_sink" in companion.build(flowgraph, folder).read_text()
    companion.replace(flowgraph, "radio", "blocks_file_sink", type="complex", file="sent.cf32")
    companion.run(flowgraph, folder, "--passes", 2)
    return np.fromfile(folder / "sent.cf32", np.complex64)


def over_the_air(sent):
    """An echo, a cheap crystal's errors, noise, a low level, DC and 8-bit samples."""
    rng = np.random.default_rng(1)
    wave = np.pad(sent, 20_000)
    wave = wave - 0.9j * np.roll(wave, 6)
    ticks = np.arange(len(wave))
    wave = ndimage.map_coordinates(wave, [ticks * (1 + 35e-6)])
    wave = wave * np.exp(2j * np.pi * 35e-6 * 433.92 * ticks)
    wave += _simulate.noise(rng, len(wave), 4 * 1.8 * np.mean(np.abs(sent) ** 2) / 10**1.6)
    return (np.round(20 * wave + (5 - 3j)) / 128).astype(np.complex64)


def test_transmitter_does_not_clip(transmitted):
    assert len(transmitted) == 2 * PACKETS * PACKET_SAMPLES
    assert 0.5 < np.abs(transmitted).max() < 1


@pytest.mark.parametrize(
    ("name", "constructor", "gap_tag"),
    [("rtlsdr", "soapy.source", "rx_freq"), ("usrp", "uhd.usrp_source", "rx_time")],
)
def test_file_arrives_despite_dropouts(folder, transmitted, name, constructor, gap_tag):
    # An overflow, which the driver tags, in the first pass; a silent loss in the second.
    overflow, loss = (20_000 + int(packets * PACKET_SAMPLES) for packets in (3.4, PACKETS + 1.5))
    lost = np.r_[overflow : overflow + 7001, loss : loss + 333]
    np.delete(over_the_air(transmitted), lost).tofile(folder / "air.cf32")
    flowgraph = companion.load(f"file_receiver_{name}.grc")
    assert constructor in companion.build(flowgraph, folder).read_text()
    value = "pmt.to_pmt((5, 0.25))" if gap_tag == "rx_time" else "pmt.to_pmt(433.92e6)"
    tag = f"gr.tag_utils.python_to_tag((at, pmt.intern('{gap_tag}'), {value}))"
    companion.replace(
        flowgraph,
        "radio",
        "blocks_vector_source_x",
        vector=f"numpy.fromfile('{folder}/air.cf32', numpy.complex64).tolist()",
        tags=f"[{tag} for at in (0, {overflow})]",
        repeat=False,
    )
    flowgraph["blocks"].append(companion.block("import_pmt", "import", imports="import numpy, pmt"))
    assert companion.run(flowgraph, folder, "--path", name).count(f"saved {name}") == 1
    assert (folder / name).read_bytes() == CONTENT


def test_two_antennas_reject_a_stronger_signal(folder):
    rng, qpsk = np.random.default_rng(0), digital.constellation_qpsk()
    flowgraph = companion.load("two_antennas_usrp.grc")
    assert "uhd.usrp_source" in companion.build(flowgraph, folder).read_text()
    training = training_symbols(parameters(flowgraph, "training")["value"].strip('"'), qpsk)
    sent = rng.integers(4, size=2000)
    wanted = np.repeat(np.pad(np.r_[training, np.take(qpsk.points(), sent)], 500), 4)
    rival = 2 * np.repeat(rng.choice(qpsk.points(), len(wanted) // 4), 4)
    antennas = np.c_[wanted + rival, 1j * wanted - 0.8j * rival]
    antennas += _simulate.noise(rng, antennas.size, 0.1).reshape(antennas.shape)
    antennas.astype(np.complex64).tofile(folder / "antennas")
    companion.replace(flowgraph, "radio", "blocks_deinterleave", type="complex", num_streams=2)
    source = {"type": "complex", "file": "antennas", "repeat": False}
    flowgraph["blocks"].append(companion.block("capture", "blocks_file_source", **source))
    flowgraph["connections"].append(["capture", "0", "radio", "0"])
    companion.run(flowgraph, folder)
    np.testing.assert_array_equal(np.fromfile(folder / "received.u8", np.uint8), sent)


@pytest.mark.parametrize("content", [CONTENT * 6, b""], ids=["long", "empty"])
def test_loopback_copies_a_file_and_ends(folder, content):
    (folder / "original").write_bytes(content)
    flowgraph = companion.load("file_loopback.grc")
    assert "saved copy" in companion.run(flowgraph, folder, "--path", "original", "--copy", "copy")
    assert (folder / "copy").read_bytes() == content


def test_loopback_fails_aloud_in_too_much_noise(folder):
    (folder / "original").write_bytes(CONTENT)
    options = ("--path", "original", "--copy", "lost", "--noise", 2)
    with pytest.raises(AssertionError, match="did not arrive whole"):
        companion.run(companion.load("file_loopback.grc"), folder, *options)
    assert not (folder / "lost").exists()


def test_the_file_examples_share_their_python_blocks():
    loopback = companion.load("file_loopback.grc")
    sharers = {
        "transmitter_usrp": "packets",
        "receiver_usrp": "writer",
        "receiver_rtlsdr": "writer",
    }
    for name, block in sharers.items():
        source = parameters(companion.load(f"file_{name}.grc"), block)["_source_code"]
        assert source == parameters(loopback, block)["_source_code"]


def test_two_way_link_delivers_all_once_and_in_order(folder):
    *lines, last = companion.run(companion.load("two_way_link.grc"), folder).splitlines()
    for here, there in ("AB", "BA"):
        wanted = [f"{here} got: message {n} from {there}" for n in range(50)]
        assert [line for line in lines if line.startswith(f"{here} got")] == wanted
    assert last.startswith("all delivered") and int(last.split()[-2]) > 0


@pytest.mark.parametrize(
    ("preset", "mode", "rate"),
    [("stanag_4285", (1200, "short"), 11025), ("mil_std_188_110a", (600, "short"), 48000)],
)
def test_shortwave_reads_a_wav_file(folder, preset, mode, rate):
    text, layout = b"THE QUICK BROWN FOX", getattr(mlse.layout, preset)(*mode)
    audio = mlse.transmitter(layout, sample_rate=rate, output_type="float").modulate([text])
    audio = np.pad(audio, rate // 2)
    audio += 0.7 * np.roll(audio, rate // 500)
    audio += np.random.default_rng(0).normal(0, 0.03, len(audio))
    wavfile.write(folder / "shortwave.wav", rate, (10_000 * audio).astype(np.int16))
    flowgraph = companion.load("shortwave.grc")
    parameters(flowgraph, "layout")["preset"] = preset
    assert f"(rate . {mode[0]})" in companion.run(flowgraph, folder)
    assert (folder / "message.bin").read_bytes() == text


def test_shortwave_compiles_for_a_sound_card(folder):
    flowgraph = companion.load("shortwave.grc")
    for entry in flowgraph["blocks"]:
        entry["states"]["state"] = "disabled" if entry["name"] == "recording" else "enabled"
    assert "audio.source(" in companion.build(flowgraph, folder).read_text()
