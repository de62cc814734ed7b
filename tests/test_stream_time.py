"""A time tag is a gap only if it disagrees with the count of samples, and each frame has a time."""

import bursts
import numpy as np
import pmt
import pytest
from flowgraphs import finish, run, wait_until
from gnuradio import blocks, gr, mlse
from gnuradio.mlse._simulate import fading
from links import POINTS, send
from numpy.testing import assert_allclose, assert_array_equal

QPSK, RATE, EPOCH = POINTS["qpsk"], 48e3, 1_700_000_000
MADE = bursts.make(1, "flat", 25, training=128, frames=3, payload=2000, gap=300)
FIRST_ITEMS = np.array(MADE.starts) + 2 * 128


def stamp(sample):
    seconds, fraction = divmod(0.75 + sample / RATE, 1)
    return pmt.make_tuple(pmt.from_uint64(EPOCH + int(seconds)), pmt.from_double(fraction))


def sample_at(time):
    return (time[0] - EPOCH + time[1] - 0.75) * RATE


def radio_tags(at, lost=0, frequency=915e6):
    return [(at, "rx_time", stamp(at + lost)), (at, "rx_rate", RATE), (at, "rx_freq", frequency)]


def receiver(kind=mlse.receiver, **options):
    return kind(QPSK, MADE.training, payload_length=2000, **options)


@pytest.mark.parametrize("payload_length", [2000, None])
def test_a_recording_with_metadata_is_whole(payload_length, tmp_path):
    top, path = gr.top_block(), str(tmp_path / "capture")
    sink = blocks.file_meta_sink(8, path, RATE, 1, blocks.GR_FILE_FLOAT, True, 1500)
    top.connect(blocks.vector_source_c(MADE.samples), sink)
    finish(top)
    sink.close()
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(
        blocks.file_meta_source(path),
        mlse.receiver(QPSK, MADE.training, payload_length=payload_length),
        sink,
    )
    finish(top)
    assert_array_equal(sink.data(), MADE.sent.ravel())


@pytest.mark.parametrize(
    ("later", "is_gap"),
    [
        (radio_tags(3000), False),
        (radio_tags(3000, 0.4), False),
        (radio_tags(3000)[:1], False),
        (radio_tags(3000, 1), True),
        (radio_tags(3000, -1), True),
        (radio_tags(3000, frequency=916e6), True),
        (radio_tags(3000)[2:], True),  # As Soapy marks an overflow.
        ([(3000, "rx_time", "noon")], True),
    ],
)
def test_only_news_is_a_gap(later, is_gap):
    tags = radio_tags(0) + later
    first, *_ = run(receiver(), MADE.samples, tags=tags, ports=["pdus"]).messages["pdus"]
    assert first[0]["locked"] != is_gap
    sent, samples = send(np.random.default_rng(2), QPSK, [1, 0.3j], 5000, 25)
    block = mlse.volterra_dfe(QPSK, QPSK[sent[:200]])
    locks = [tag[::2] for tag in run(block, samples, tags=tags).tags if tag[1] == "lock"]
    assert locks == [(0, True), (3000, False)][: 1 + is_gap]


@pytest.mark.parametrize("chunk", [61, 100_000])
def test_each_frame_has_its_own_time_also_after_lost_samples(chunk):
    cut = MADE.starts[2] - 200
    samples, block = np.delete(MADE.samples, np.s_[cut - 77 : cut]), receiver(output="llr")
    got = run(
        block, samples, tags=radio_tags(0) + radio_tags(cut - 77, 77), ports=["pdus"], chunk=chunk
    )
    times = [tag for tag in got.tags if tag[1] == "rx_time"]
    assert [tag[0] for tag in times] == [0, 4000, 8000]
    times = [tag[2] for tag in times]
    assert_allclose(list(map(sample_at, times)), FIRST_ITEMS, atol=1)
    assert [tag[2]["rx_time"] for tag in got.tags if tag[1] == "frame_start"] == times
    assert [details["rx_time"] for details, _ in got.messages["pdus"]] == times
    assert block.status()["rx_time"] == times[-1]


def test_frames_of_arrays_have_a_time_if_the_samples_do():
    assert [frame.rx_time for frame in receiver().frames(MADE.samples)] == [None] * 3
    for time in ((EPOCH, 0.75), EPOCH + 0.75):
        frames = receiver().frames(MADE.samples, rx_time=time, rx_rate=RATE)
        assert_allclose([sample_at(frame.rx_time) for frame in frames], FIRST_ITEMS, atol=1)
    with pytest.raises(TypeError, match="rx_rate"):
        receiver().frames(MADE.samples, rx_time=1.0)


@pytest.mark.parametrize("rate_key", ["rx_rate", "sample_rate"])
def test_frames_of_a_burst_are_timed_from_its_metadata(rate_key):
    block, store, top = receiver(mlse.pdu_receiver), blocks.message_debug(), gr.top_block()
    top.msg_connect(block, "pdus", store, "store")
    metadata = pmt.dict_add(pmt.to_pmt({rate_key: RATE}), pmt.intern("rx_time"), stamp(0))
    top.start()
    block.to_basic_block()._post(pmt.intern("bursts"), pmt.cons(metadata, pmt.to_pmt(MADE.samples)))
    wait_until(lambda: store.num_messages() == 3)
    top.stop()
    top.wait()
    times = [pmt.to_python(store.get_message(k))[0]["rx_time"] for k in range(3)]
    assert_allclose(list(map(sample_at, times)), FIRST_ITEMS, atol=1)


def test_a_tag_on_any_antenna_passes_once():
    link, top, sink = (
        fading.psk_link(3, 600, 4, 0.02, 30, 2),
        gr.top_block(),
        blocks.vector_sink_b(),
    )
    block = mlse.asa_detector(fading.psk(4), antennas=2)
    for port, marks in enumerate(([100], [100, 200])):
        tags = [gr.tag_utils.python_to_tag((at, pmt.intern("mark"), pmt.PMT_T)) for at in marks]
        top.connect(blocks.vector_source_c(link.samples[port], tags=tags), (block, port))
    top.connect(block, sink)
    finish(top)
    assert [tag.offset for tag in sink.tags() if str(tag.key) == "mark"] == [100, 200]
