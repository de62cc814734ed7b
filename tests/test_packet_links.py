"""Packets from the transmitter to the receiver."""

import flowgraphs
import numpy as np
import programs
import pytest
from gnuradio import digital, fec, mlse
from gnuradio.mlse import _simulate
from gnuradio.mlse._simulate import CHANNELS, Link
from scipy import signal

benchmark = programs.load("benchmarks/packet_links.py")
PACKET = mlse.layout.packet()
ECHO = [(0, 1), (1.5, 0.5j)]


def symbols_of(messages, layout=PACKET):
    return list(map(mlse.transmitter(layout).symbols, messages))


def delivered(samples, layout=PACKET, **options):
    return [f.data for f in mlse.receiver(layout=layout, **options).frames(samples) if f.valid]


@pytest.mark.parametrize(
    ("channel", "snr_db", "passes"),
    [("flat", 4, None), ("proakis-b", 5.5, None), ("proakis-b", 7.5, 1)],
)
def test_nine_in_ten_arrive(channel, snr_db, passes):
    _, arrived, wrong = benchmark.lone_packets(
        channel, snr_db, 60, np.random.default_rng(0), passes=passes
    )
    assert arrived >= 54 and wrong == 0


def test_one_pass_is_not_enough_where_the_loop_is():
    assert benchmark.lone_packets("proakis-b", 4.5, 20, np.random.default_rng(0), passes=1)[1] < 8


def test_a_packet_that_the_first_estimate_cannot_read_arrives_once():
    rng = np.random.default_rng(0)
    messages = [rng.bytes(600) for _ in range(5)]
    parts = []
    for symbols in symbols_of(messages, mlse.layout.packet("16qam", "3/4")):
        direct, late = (
            Link([(0, 1 - share), (2, share)], 200, lead=300, tail=300).send(symbols, rng)
            for share in (0, 0.5)
        )
        grown = np.clip(np.linspace(-0.5, 1, min(len(direct), len(late))), 0, 1)
        parts.append(direct[: len(grown)] * (1 - grown) + late[: len(grown)] * grown)
    samples = np.concatenate(parts)
    frames = mlse.receiver(layout=PACKET).frames(samples + _simulate.noise(rng, len(samples), 1e-3))
    assert [(frame.data, frame.valid) for frame in frames] == [(each, True) for each in messages]


def test_mixed_modulations():
    sent, arrived, wrong = benchmark.mixed_packets(10, np.random.default_rng(0))
    assert arrived >= sent - 1 and wrong == 0


@pytest.mark.parametrize("channel", ["proakis-b", "two-ray"])
@pytest.mark.parametrize(
    ("modulation", "code", "snr_db"),
    [("16qam", "3/4", 28), ("16qam", None, 30), ("64qam", None, 42)],
)
def test_dense_constellations_behind_a_null(channel, modulation, code, snr_db):
    rng = np.random.default_rng(0)
    messages = [rng.bytes(700) for _ in range(4)]
    symbols = np.concatenate(symbols_of(messages, mlse.layout.packet(modulation, code)))
    assert delivered(Link(CHANNELS[channel], snr_db, cfo=0.004).send(symbols, rng)) == messages


@pytest.mark.parametrize("sps", [1, 1.5, 2, 3.7, 50])
def test_any_rate(sps, simd_target):
    samples = mlse.transmitter(PACKET, sps=sps).modulate([b"one", b"two", b"three"], gap=33)
    assert delivered(samples, sps=sps) == [b"one", b"two", b"three"]


@pytest.mark.parametrize(("cfo", "clock_ppm"), [(0.4, 0), (-0.1, 3000), (0, -5000)])
def test_far_offsets(cfo, clock_ppm):
    rng = np.random.default_rng(0)
    messages = [rng.bytes(400) for _ in range(4)]
    link = Link(ECHO, 12, sps=4, cfo=cfo, clock_ppm=clock_ppm)
    assert delivered(link.send(np.concatenate(symbols_of(messages)), rng), sps=4) == messages


@pytest.mark.parametrize("claimed", [10, 3000, 65535])
def test_a_header_that_lies_costs_its_own_frame(claimed):
    rng = np.random.default_rng(0)
    messages = [rng.bytes(100) for _ in range(6)]
    frames = symbols_of(messages)
    frames[1][:271] = symbols_of([bytes(claimed)])[0][:271]
    samples = Link(ECHO, 20).send(np.concatenate(frames), rng)
    assert delivered(samples) == messages[:1] + messages[2:]


@pytest.mark.parametrize("value", [np.nan, 1e30, 0])
def test_bad_samples_cost_only_the_frame_that_they_touch(value):
    rng = np.random.default_rng(0)
    messages = [rng.bytes(300) for _ in range(4)]
    samples = Link(ECHO, 20).send(np.concatenate(symbols_of(messages)), rng)
    samples[len(samples) * 3 // 10 : len(samples) * 9 // 20] = value
    assert delivered(samples) == [messages[0], *messages[2:]]


def test_noise_gives_nothing():
    noise = _simulate.noise(np.random.default_rng(0), 1 << 21)
    assert mlse.receiver(layout=PACKET).frames(noise) == []
    assert mlse.receiver(layout=PACKET, input_type="float").frames(noise.real) == []


@pytest.mark.parametrize("snr_db", [4, 10, 25])
def test_the_snr_is_right(snr_db):
    rng = np.random.default_rng(0)
    symbols = np.concatenate(symbols_of([rng.bytes(256) for _ in range(10)]))
    frames = mlse.receiver(layout=PACKET).frames(Link(snr_db=snr_db).send(symbols, rng))
    assert np.mean([frame.snr_db for frame in frames]) == pytest.approx(snr_db, abs=0.6)


@pytest.mark.parametrize("snr_db", [8, 18])
def test_the_snr_is_right_behind_a_null(snr_db):
    rng = np.random.default_rng(0)
    symbols = np.concatenate([np.pad(s, 200) for s in symbols_of([rng.bytes(200)] * 8)])
    samples = Link(CHANNELS["proakis-b"], snr_db).send(symbols, rng)
    frames = mlse.receiver(layout=PACKET).frames(samples)
    assert np.mean([frame.snr_db for frame in frames]) == pytest.approx(snr_db, abs=1)


def test_gsm_trainings_are_told_from_their_shifted_likenesses():
    rng, layout = np.random.default_rng(0), mlse.layout.gsm_normal_burst()
    sent = [(rng.bytes(14), {"training": k % 8}) for k in range(80)]
    symbols = np.concatenate([np.pad(burst, (0, 90)) for burst in symbols_of(sent, layout)])
    frames = mlse.receiver(layout=layout).frames(Link(snr_db=15, cfo=0.005).send(symbols, rng))
    assert [(frame.data[:14], frame.choices) for frame in frames] == sent


def test_a_failed_packet_goes_to_its_own_port():
    rng = np.random.default_rng(0)
    frames = symbols_of([b"good" * 20, b"lost" * 20, b"fine" * 20])
    frames[1][400:700] *= rng.choice([1, -1, 1j, -1j], 300)
    block = mlse.receiver(layout=PACKET, output="bytes")
    samples = Link(ECHO, 20).send(np.concatenate(frames), rng)
    run = flowgraphs.run(block, samples, ports=["pdus", "failed"], chunk=300)
    assert [data.tobytes() for _, data in run.messages["pdus"]] == [b"good" * 20, b"fine" * 20]
    assert run.items.tobytes() == b"good" * 20 + b"fine" * 20
    [(details, _)] = run.messages["failed"]
    assert (
        details["valid"] is False and not details["locked"] and details["choices"]["length"] == 80
    )


def test_output_does_not_depend_on_the_pieces():
    rng = np.random.default_rng(0)
    symbols = np.concatenate(symbols_of([rng.bytes(n) for n in (5, 700, 90)]))
    samples = Link(CHANNELS["proakis-b"], 6, cfo=0.01).send(symbols, rng)
    block = mlse.receiver(layout=PACKET, output="llr")
    stream = block.stream()
    pieces = [
        stream.push(part)
        for part in np.split(samples, np.sort(rng.integers(len(samples), size=200)))
    ]
    whole = block.equalize(samples)
    assert len(whole) == 8 * 795 and np.array_equal(
        np.concatenate([*pieces, stream.finish()]), whole
    )


@pytest.mark.parametrize("length", [1, 200, 1500])
def test_a_packet_comes_out_within_64_symbols(length):
    rng, link = np.random.default_rng(0), Link(ECHO, 20, lead=300, tail=200)
    [symbols] = symbols_of([rng.bytes(length)])
    stream = mlse.receiver(layout=PACKET).stream()
    stream.push(link.send(symbols, rng)[: int(link.position(len(symbols) + 64))])
    assert [len(m.payload) for m in stream.messages if m.port == "pdus"] == [length]


def test_a_packet_comes_out_at_the_end_of_its_burst():
    bursts = [mlse.transmitter(PACKET).modulate([message]) for message in (b"now", b"again")]
    got = flowgraphs.live(mlse.receiver(layout=PACKET), bursts, "pdus")
    assert [data.tobytes() for data in got] == [b"now", b"again"]


@pytest.mark.parametrize(("sps", "rolloff"), [(2, 0.35), (4, 0.1), (5.3, 1)])
@pytest.mark.parametrize("modulation", ["bpsk", "64qam"])
def test_the_spectrum_is_clean_and_the_peak_under_1(modulation, sps, rolloff):
    rng = np.random.default_rng(0)
    sender = mlse.transmitter(mlse.layout.packet(modulation), sps=sps, rolloff=rolloff)
    samples = np.concatenate([sender.modulate([rng.bytes(n)], gap=20) for n in range(1, 300, 7)])
    assert 0.5 < abs(samples).max() < 1
    cycles, power = signal.welch(
        samples, sps, "blackmanharris", 1024, detrend=False, return_onesided=False
    )
    assert power[abs(cycles) > (1 + rolloff) / 2 + 0.15].max() < 1e-6 * power.max()


@pytest.fixture(scope="module")
def packet_tx():
    return benchmark.stock_transmitter()


def test_gnu_radios_own_packets_on_proakis_b(packet_tx):
    rng = np.random.default_rng(0)
    messages = [rng.bytes(rng.integers(20, 201)) for _ in range(40)]
    samples = benchmark.through(benchmark.stock_samples(packet_tx, messages), 12, rng)
    receiver = mlse.receiver(layout=mlse.layout.gnuradio_packet())
    _, arrived, wrong = benchmark.tally(receiver.frames(samples), messages)
    assert arrived >= 38 and wrong == 0


def other_parameters():
    word = digital.packet_utils.default_access_code
    eight = digital.constellation_8psk().base()
    yield (
        {
            "hdr_enc": fec.dummy_encoder_make(8000),
            "pld_enc": fec.dummy_encoder_make(8000),
            "hdr_format": digital.header_format_default(word, 0),
        },
        {"header_repeats": 1, "polys": None, "counter": False},
    )
    yield (
        {
            "pld_enc": fec.cc_encoder_make(8000, 5, 3, [21, -27, 31], 0, fec.CC_TERMINATED, True),
            "pld_const": eight,
        },
        {"polys": [21, -27, 31], "k": 5, "padding": True, "payload_constellation": eight},
    )


@pytest.mark.parametrize("case", range(2))
def test_gnu_radios_packets_with_other_parameters(packet_tx, case):
    stock, ours = list(other_parameters())[case]
    messages = [np.random.default_rng(n).bytes(n) for n in (20, 33, 34, 150)]
    samples = benchmark.stock_samples(packet_tx, messages, **stock)
    assert delivered(samples, mlse.layout.gnuradio_packet(**ours))[:4] == messages


@pytest.mark.parametrize("delay", [20, 28, 36])
def test_a_far_echo_does_not_hide_the_packet_that_follows_at_once(delay):
    rng, layout = np.random.default_rng(delay), mlse.layout.packet("qpsk", "1/2")
    messages = [rng.bytes(300) for _ in range(6)]
    symbols = np.concatenate([*map(mlse.transmitter(layout).symbols, messages)])
    samples = Link([(0, 1), (delay, 0.2j)], 25, cfo=0.01, lead=100).send(symbols, rng)
    assert [f.data for f in mlse.receiver(layout=layout).frames(samples) if f.valid] == messages


def test_a_bend_in_the_sync_words_phase_that_noise_could_explain_is_no_drift():
    """The bend is 4.5 deviations of what the rows that hold only the word can show."""
    rng, message, count = np.random.default_rng(0), bytes(range(100)), 100
    [symbols] = symbols_of([message])
    curvature = 4.5 * np.sqrt(720 * 10**-1.6 / (2 * 113**5))
    symbols[:127] *= np.exp(0.5j * curvature * ((np.arange(127) - 63) ** 2 - 127**2 / 12))
    link = Link(snr_db=16, cfo=0.008, lead=200, tail=100)
    frames = [mlse.receiver(layout=PACKET).frames(link.send(symbols, rng))[0] for _ in range(count)]
    assert all(frame.data == message for frame in frames)
    assert sum(abs(frame.cfo_rate) > 1e-6 for frame in frames) <= count // 10
