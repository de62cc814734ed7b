"""Every block obeys the boundaries on its input, whether the signal breaks at them or not."""

import bursts
import numpy as np
import pytest
from flowgraphs import live, run
from gnuradio import mlse
from gnuradio.filter import firdes
from gnuradio.mlse._simulate import fading
from links import POINTS, PROAKIS_B, PROAKIS_C, gaussian, send, through
from numpy.testing import assert_allclose, assert_array_equal

QPSK, QAM16, CIRCLE = POINTS["qpsk"], POINTS["16qam"], fading.psk(4)
ROOT_COSINE = np.array(firdes.root_raised_cosine(1, 2, 1, 0.35, 23))
KNOWN = [
    mlse.viterbi_equalizer,
    mlse.rsse_equalizer,
    mlse.efdfa_equalizer,
    mlse.m_algorithm_equalizer,
]
each_known = pytest.mark.parametrize("kind", KNOWN, ids=lambda kind: kind.__name__)


def lengths_of(packets):
    sizes = [packet.shape[-1] for packet in packets]
    return [
        (at, "packet_len", size) for at, size in zip(np.cumsum([0, *sizes]), sizes, strict=False)
    ]


def chopped(samples, size):
    return np.split(samples, range(size, samples.shape[-1], size), axis=-1)


def tagged(block, packets, **options):
    """Run with large buffers and with small ones, which must agree."""
    samples, tags = np.concatenate(packets, axis=-1), lengths_of(packets)
    whole, pieces = (run(block, samples, tags=tags, chunk=n, **options) for n in (10**7, 53))
    np.testing.assert_equal(vars(whole), vars(pieces))
    return whole


@each_known
@pytest.mark.parametrize("unbroken", [False, True])
@pytest.mark.parametrize(
    ("taps", "sps"), [(PROAKIS_B, 1), (PROAKIS_C, 1), ([0.5, 1, 0.7j, 0.6, 0.3], 2)]
)
def test_known_channel_packets_come_out_live_and_right(kind, taps, sps, unbroken):
    rng, lengths = np.random.default_rng(1), [100, 37, 3, 250, 100, 64, 1, 100, 900, 100]
    made = [
        send(rng, QPSK, taps, count, 36, sps) for count in ([sum(lengths)] if unbroken else lengths)
    ]
    sent, samples = (np.concatenate(part) for part in zip(*made, strict=True))
    got = live(kind(QPSK, taps, sps=sps), np.split(samples, sps * np.cumsum(lengths)[:-1]))
    assert [len(packet) for packet in got] == lengths
    assert_array_equal(np.concatenate(got), sent)


@pytest.mark.parametrize("seed", range(6))
def test_a_stream_may_break_at_some_boundaries_and_change_its_taps(seed):
    rng, packets, sent, changes = np.random.default_rng(seed), [], [], []
    for _ in range(12):
        taps = np.r_[1, 0.6 * gaussian(rng, 2)]
        indices, samples = send(rng, QAM16, taps, int(rng.integers(30, 400)), 40)
        changes.append((sum(map(len, packets)), "taps", taps))
        packets += chopped(samples, int(rng.integers(25, 400)))
        sent.append(indices)
    block = mlse.viterbi_equalizer(QAM16, [1, 0, 0], output="llr")
    got = run(block, np.concatenate(packets), tags=lengths_of(packets) + changes, chunk=101)
    assert_array_equal((got.items.reshape(-1, 4) > 0) @ [8, 4, 2, 1], np.concatenate(sent))
    assert [tag[2] for tag in got.tags if tag[1] == "packet_len"] == [
        4 * len(one) for one in packets
    ]


@pytest.mark.parametrize("unbroken", [False, True])
def test_a_code_and_a_frame_go_on_or_start_again(unbroken):
    rng, code, psk = np.random.default_rng(2), mlse.tcm_8psk_code(8), fading.psk(8)
    data = rng.integers(4, size=(1, 1200) if unbroken else (12, 100))
    samples = np.concatenate([mlse.trellis_encode(code, row, psk) for row in data])
    samples = samples + 0.03 * gaussian(rng, 1200)
    assert_array_equal(
        tagged(mlse.viterbi_equalizer(psk, [1], code=code), chopped(samples, 100)).items,
        data.ravel(),
    )

    sent = rng.integers(4, size=data.shape)
    sent[:, np.arange(sent.shape[1]) % 70 < 4] = 0
    block = mlse.viterbi_equalizer(QPSK, [1], preamble=QPSK[[0] * 4], frame_length=70)
    assert_array_equal(tagged(block, chopped(QPSK[sent.ravel()], 100)).items, sent.ravel())


def test_a_pulse_that_peaks_late_is_cut_only_until_the_stream_proves_unbroken():
    sent, samples = send(np.random.default_rng(3), QPSK, ROOT_COSINE, 3000, 25, 2)
    got = tagged(mlse.viterbi_equalizer(QPSK, ROOT_COSINE, sps=2), chopped(samples, 400)).items
    right = np.r_[:190, 200:2990]
    assert_array_equal(got[right], sent[right])


def test_bursts_with_the_whole_of_such_a_pulse_come_out_live():
    rng = np.random.default_rng(4)
    sent = rng.integers(4, size=(8, 90))
    packets = [
        through(np.pad(QPSK[row], (0, 12)), ROOT_COSINE, 2) + 0.02 * gaussian(rng, 204)
        for row in sent
    ]
    got = live(mlse.viterbi_equalizer(QPSK, ROOT_COSINE, sps=2), packets)
    assert_array_equal(np.array(got)[:, :90], sent)


@pytest.mark.parametrize("unbroken", [False, True])
def test_packets_behind_a_matched_filter(unbroken):
    rng = np.random.default_rng(5)
    sent, s = (
        rng.integers(4, size=(1, 2000) if unbroken else (20, 100)),
        np.convolve(PROAKIS_B, PROAKIS_B),
    )
    samples = np.concatenate([np.convolve(QPSK[row], s, "same") for row in sent])
    samples += 0.01 * np.convolve(gaussian(rng, 2000), PROAKIS_B, "same")
    block, packets = mlse.viterbi_equalizer(QPSK, autocorrelation=s[2:]), chopped(samples, 100)
    assert_array_equal(
        tagged(block, packets).items if unbroken else np.ravel(live(block, packets)), sent.ravel()
    )


def test_frame_tags_bound_packets_and_stay_at_their_ends():
    rng = np.random.default_rng(6)
    made = [send(rng, QPSK, PROAKIS_C, 80, 36) for _ in range(20)]
    sent, samples = (np.concatenate(part) for part in zip(*made, strict=True))
    for key, first in (("frame_start", 0), ("frame_end", 79)):
        tags = [(at, key, True) for at in range(first, 1600, 80)]
        got = run(mlse.viterbi_equalizer(QPSK, PROAKIS_C, output="llr"), samples, tags=tags)
        assert_array_equal((got.items.reshape(-1, 2) > 0) @ [2, 1], sent)
        assert [tag[0] for tag in got.tags if tag[1] == key] == [
            2 * at + (first > 0) for at, *_ in tags
        ]


@each_known
def test_frames_from_the_front_end_are_right_to_their_last_symbol(kind):
    made = bursts.make(7, "proakis-b", 40, training=64, frames=12, payload=200, gap=300)
    front = mlse.adaptive_front_end(QPSK, made.training, payload_length=200, memory=2)
    got = run(front, made.samples, after=[kind(QPSK, [1, 0, 0])]).items
    assert_array_equal(got.reshape(12, -1)[:, 64:], made.sent)


def test_priors_stay_with_their_packet():
    rng = np.random.default_rng(8)
    packets = [send(rng, [-1, 1], [1, 0.5], 30, 40)[1] for _ in range(3)]
    samples, priors = np.concatenate(packets), rng.choice([-9.0, 9.0], 90)
    tags = lengths_of(packets) + [(at, "prior_llrs", priors[at : at + 30]) for at in (0, 30, 60)]
    block = mlse.viterbi_equalizer([-1, 1], [1, 0.5], output="llr", snr_db=0)
    alone = [
        block.equalize(packet, priors[at : at + 30])
        for packet, at in zip(packets, (0, 30, 60), strict=True)
    ]
    assert not np.allclose(alone[1], block.equalize(packets[1]))
    assert_allclose(run(block, samples, tags=tags).items, np.concatenate(alone), atol=1e-4)


@pytest.mark.parametrize("length", [30, 100, 700])
def test_fading_bursts_come_out_live_as_if_each_were_alone(length):
    links = [fading.psk_link(seed, length, 4, 0.02, 40) for seed in range(10)]
    got = live(mlse.asa_detector(CIRCLE), [link.samples[0] for link in links])
    assert np.sum(np.array(got) != [link.data for link in links]) <= 2


@pytest.mark.parametrize("length", [20, 100, 700])
@pytest.mark.parametrize("antennas", [1, 2])
def test_an_unbroken_fading_stream_loses_nothing_at_its_packets(length, antennas):
    link = fading.psk_link(9, 7000, 4, 0.02, 35, antennas)
    block = mlse.asa_detector(CIRCLE, antennas=antennas)
    got = tagged(block, chopped(link.samples, length)).items
    assert np.sum(got != link.data) <= np.sum(block.equalize(link.samples) != link.data) + 4


def test_a_shaped_fading_stream_is_cut_only_until_it_proves_unbroken():
    rng = np.random.default_rng(10)
    steps = rng.integers(4, size=4000)
    samples = through(CIRCLE[np.cumsum(steps) % 4], ROOT_COSINE, 2) + 0.02 * gaussian(rng, 8000)
    got = tagged(mlse.asa_detector(CIRCLE, sps=2, pulse=ROOT_COSINE), chopped(samples, 601)).items
    assert len(got) == 4000
    assert_array_equal(got[1000:-12], steps[1000:-12])


@pytest.mark.parametrize("training", [20, 200])
def test_volterra_bursts_come_out_live(training):
    rng = np.random.default_rng(11)
    sent = rng.integers(16, size=(8, 500))
    sent[:, :training] = sent[0, :training]
    packets = [
        through(QAM16[row], [1, 0.3j]) * np.exp(7j * rng.random()) + 0.01 * gaussian(rng, 500)
        for row in sent
    ]
    got = live(mlse.volterra_dfe(QAM16, QAM16[sent[0, :training]]), packets)
    assert_array_equal(np.array(got)[:, training:], sent[:, training:])


@pytest.mark.parametrize(("taps", "from_symbol"), [([1, 0.3j], 300), ([0.5, 1, 0.3j], 2400)])
def test_an_unbroken_volterra_stream_is_cut_only_while_that_costs_nothing(taps, from_symbol):
    sent, samples = send(np.random.default_rng(12), QAM16, taps, 6000, 35)
    got = tagged(mlse.volterra_dfe(QAM16, QAM16[sent[:300]]), chopped(samples, 250)).items
    assert_array_equal(got[from_symbol:-3], sent[from_symbol:-3])


@pytest.mark.parametrize("payload_length", [300, None])
@pytest.mark.parametrize("silence", [0, 60])
def test_receiver_bursts_come_out_live(payload_length, silence):
    rng = np.random.default_rng(13)
    training, sent = rng.choice(QPSK, 128), rng.integers(4, size=(6, 300))
    packets = [
        through(np.pad(np.r_[training, QPSK[row]], silence), [1, 0.7, 0.5j, 0.3j], 2)
        for row in sent
    ]
    packets = [one * np.exp(7j * rng.random()) + 0.03 * gaussian(rng, len(one)) for one in packets]
    block = mlse.receiver(QPSK, training, payload_length=payload_length)
    got = live(block, packets, "pdus")
    assert len(got) == 6
    assert_array_equal([frame[:300] for frame in got], sent)
    starts = [
        details["start"] for details, _ in tagged(block, packets, ports=["pdus"]).messages["pdus"]
    ]
    assert_allclose(starts, len(packets[0]) * np.arange(6) + 2 * silence, atol=2)


@pytest.mark.parametrize("size", [300, 1777, 5000])
def test_the_receivers_frames_may_cross_packets(size):
    made = bursts.make(14, "two-ray", 25, training=128, frames=8, payload=600, gap=250)
    got = tagged(
        mlse.receiver(QPSK, made.training, payload_length=600),
        chopped(made.samples, size),
        ports=["pdus"],
    )
    assert_array_equal(got.items, made.sent.ravel())
    assert_array_equal([payload for _, payload in got.messages["pdus"]], made.sent)


@pytest.mark.parametrize("blind", [False, True])
def test_an_endless_frame_goes_on_after_its_first_packet(blind):
    made = bursts.make(
        15, "flat", 25, training=[] if blind else 128, payload=12_000, lead=0, tail=0
    )
    block = mlse.receiver(QPSK, None if blind else made.training)
    got, whole = tagged(block, chopped(made.samples, 4000)).items, block.equalize(made.samples)
    assert len(got) == len(whole) and np.sum(got != whole) <= 4


def test_the_telephone_line_writes_a_packet_that_ends_in_silence():
    tone = np.pad(np.sin(0.3 * np.arange(2000)), 1000)
    line = mlse.telephone_channel(snr_db=np.inf)
    assert_allclose(np.ravel(live(line, [tone] * 3)), line.equalize(np.tile(tone, 3)), atol=0.02)


def test_a_short_stream_that_starts_strong_is_no_impulse():
    for seed in range(20):
        link = fading.psk_link(seed, 40, 4, 0.02, 35, 2)
        got = mlse.asa_detector(CIRCLE, antennas=2).equalize(link.samples[:, 20:])
        assert_array_equal(got[1:], link.data[21:])
