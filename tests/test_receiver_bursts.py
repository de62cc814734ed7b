"""Short bursts, which the receiver takes by a quicker way when it hears them well."""

import bursts
import numpy as np
import pytest
from gnuradio import mlse
from links import POINTS, gaussian
from numpy.testing import assert_array_equal
from scipy.special import erfc

ECHO = [(0, 1), (1.3, 0.6j)]


def send(seed, channel, snr_db, name="qpsk", offset=60, frames=40, **link):
    link = {"training": 32, "payload": 120, "gap": 9, "cfo": 0, **link}
    made = bursts.make(
        seed, channel, snr_db, points=POINTS[name], offset=offset, frames=frames, **link
    )
    made.settings = {
        "sps": made.link.sps,
        "payload_length": link["payload"],
        "training_offset": offset,
        "rotation": link.get("rotation", 0),
        "max_cfo": 0.02 if link["cfo"] else 0,
    }
    return made


def receive(made, **options):
    receiver = mlse.receiver(made.points, made.training, **made.settings, **options)
    return receiver.frames(made.samples, made.starts)


@pytest.mark.parametrize(
    "link",
    [
        {},
        {"gap": 0},
        {"gap": 2, "offset": 0},
        {"gap": 300, "offset": 120},
        {"cfo": 0.015, "training": 48},
        {"name": "bpsk", "rotation": np.pi / 2, "sps": 4, "training": 26},
        {"name": "8psk", "rotation": 3 * np.pi / 8, "sps": 3.7},
        {"sps": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize("channel", [ECHO, "proakis-b", [(0, 1), (9, 0.4)]], ids=str)
def test_every_symbol_and_measurement(link, channel, simd_target):
    made = send(1, channel, 26, frames=6, **link)
    frames = receive(made)
    assert_array_equal([frame.symbols for frame in frames], made.sent)
    assert all(frame.locked for frame in frames)
    assert np.mean([frame.snr_db for frame in frames]) == pytest.approx(26, abs=2)
    assert [frame.cfo for frame in frames] == pytest.approx([made.link.cfo] * 6, abs=2e-4)


@pytest.mark.parametrize(("name", "snr_db"), [("bpsk", 6), ("qpsk", 9.5)])
def test_errors_are_within_half_a_db_of_theory(name, snr_db):
    made = send(2, "flat", snr_db, name, frames=1200)
    decided = np.concatenate([frame.symbols for frame in receive(made)])
    bits = np.log2(len(made.points))
    rate = bursts.wrong_bits(made.sent.ravel(), decided) / (bits * made.sent.size)
    assert rate < erfc(np.sqrt(10 ** ((snr_db - 0.5) / 10) / bits)) / 2


def test_llrs_have_their_true_size():
    made = send(3, "flat", 8, "bpsk", frames=100)
    llrs = np.array([frame.symbols for frame in receive(made, output="llr")])
    assert np.mean(llrs * (2 * made.sent - 1)) == pytest.approx(4 * 10**0.8, rel=0.12)


def test_the_taps_rebuild_the_burst():
    made = send(4, ECHO, 30, "bpsk", frames=1, rotation=np.pi / 2, clock_ppm=0)
    [frame] = receive(made)
    sent = np.insert(made.points[made.sent[0]], 60, made.training) * 1j ** np.arange(152)
    rebuilt = np.convolve(np.kron(sent, [1, 0]), frame.taps)
    match = np.abs(np.correlate(made.samples, rebuilt)).max()
    assert (
        match**2 > 0.99 * np.vdot(rebuilt, rebuilt).real * np.vdot(made.samples, made.samples).real
    )


@pytest.mark.parametrize("fault", ["dropout", "stop", "cut", "collision", "other data"])
def test_a_damaged_burst_is_not_locked(fault):
    made = send(5, ECHO, 20, frames=1)
    if fault == "dropout":
        made.samples[made.starts[0] + 70 :][:200] = 0
    elif fault == "stop":
        made.samples[made.starts[0] + 165 :] = 0
    elif fault == "collision":
        made.samples[made.starts[0] + 90 :][:100] += send(6, ECHO, 20).samples[1000:1100]
    elif fault == "cut":
        made.samples = made.samples[: made.starts[0] + 170]
    else:
        made.training = made.training[::-1]
    [frame] = receive(made)
    assert not frame.locked


@pytest.mark.parametrize("sps", [1, 2])
def test_the_peaks_of_a_lone_burst_are_no_spikes(sps):
    for lead in range(200, 328, 2):
        made = send(lead, "flat", 35, "16qam", 0, 1, payload=32, lead=lead, sps=sps, tail=300)
        assert_array_equal(receive(made)[0].symbols, made.sent[0])


@pytest.mark.parametrize("seed", range(10))
def test_silence_does_not_pass_for_symbols_in_a_null(seed):
    made = send(seed, "proakis-b", 18, "bpsk", frames=1)
    lost = made.samples[made.starts[0] + 104 :]
    lost[:] = 0.1 * gaussian(np.random.default_rng(seed), len(lost))
    assert not receive(made)[0].locked


def test_a_tone_is_still_rejected():
    made = send(6, ECHO, 20, training=64, frames=60)
    level = np.sqrt(np.mean(np.abs(made.samples) ** 2) / 16)
    made.samples = made.samples + level * np.exp(0.7j * np.arange(len(made.samples)))
    assert np.mean([frame.symbols for frame in receive(made)] != made.sent) < 1e-3


def test_a_training_at_the_very_end_is_found_once():
    made = send(8, ECHO, 25, "8psk", offset=120, frames=5, training=20, gap=0)
    frames = mlse.receiver(made.points, made.training, **made.settings).frames(made.samples)
    assert_array_equal([frame.symbols for frame in frames], made.sent)


def test_the_split_does_not_matter():
    made = send(7, ECHO, 11, training=64, cfo=0.01, gap=50)
    made.samples += 0.01 * gaussian(np.random.default_rng(0), len(made.samples))
    receiver = mlse.receiver(made.points, made.training, **made.settings, output="llr")
    stream = receiver.stream()
    pieces = [stream.push(piece) for piece in np.array_split(made.samples, 97)]
    whole = receiver.equalize(made.samples)
    assert len(whole) == 2 * made.sent.size
    assert_array_equal(np.concatenate([*pieces, stream.finish()]), whole)


def test_a_short_training_does_not_invent_a_far_clock():
    """One training in 2000 looks like a clock 0.8% off, and a slip of one symbol bears that out."""
    for seed in range(10):
        made = send(seed, "flat", 10, offset=0, frames=800, payload=128, gap=60, cfo=0.01)
        decided = np.array([frame.symbols for frame in receive(made)])
        assert np.sum(decided != made.sent, axis=1).max() < 10


def test_taps_on_a_few_paths_are_nearer_the_truth_than_least_squares():
    """Least squares leaves the noise over the rows in each of the 12 or more taps."""
    made = send(5, "flat", 10, offset=0, frames=60, gap=40, clock_ppm=0)
    [exact] = receive(send(5, "flat", 60, offset=0, frames=1, gap=40, clock_ppm=0))
    spectrum = np.abs(np.fft.fft(exact.taps, 64))
    spectra = np.abs([np.fft.fft(frame.taps, 64) for frame in receive(made)])
    errors = np.sum((spectra - spectrum) ** 2, axis=1) / np.sum(spectrum**2)
    assert errors.mean() < 12 * 0.1 / 152 / 2


@pytest.mark.parametrize(("name", "clock_ppm"), [("bpsk", 5000), ("qpsk", -9500), ("qpsk", 5000)])
def test_a_far_clock_that_a_short_training_hides_is_found_in_the_data(name, clock_ppm):
    link = {"training": 28, "payload": 200, "cfo": 0.01, "clock_ppm": clock_ppm}
    wrong = 0
    for seed in range(20):
        made = send(seed, "flat", 13, name, offset=0, frames=10, gap=80, **link)
        decided = np.array([frame.symbols for frame in receive(made)])
        wrong += np.count_nonzero(np.mean(decided != made.sent, axis=1) > 0.05)
    assert wrong <= 8


def test_weak_8psk_does_not_lock_on_a_carrier_that_spins():
    misleading = 0
    for seed in range(20):
        link = {"training": 24, "payload": 250, "gap": 80, "cfo": 0.01}
        made = send(seed, "flat", 12, "8psk", offset=0, frames=10, **link)
        for frame, sent in zip(receive(made), made.sent, strict=True):
            misleading += frame.locked and np.mean(frame.symbols != sent) > 0.3
    assert misleading <= 2


def spoiled_frames(name, snr_db, seeds, channel="flat", **link):
    """Of ten frames a seed: those found, and those whose last quarter is mostly lost."""
    found = spoiled = 0
    for seed in seeds:
        made = send(seed, channel, snr_db, name, offset=0, frames=10, gap=80, cfo=0.01, **link)
        for frame in receive(made):
            sent = made.sent[np.argmin(np.abs(np.array(made.starts) - frame.start))]
            found += 1
            spoiled += np.mean((frame.symbols != sent)[-len(sent) // 4 :]) > 0.4
    return found, spoiled


@pytest.mark.parametrize(
    ("name", "snr_db", "training", "payload", "most"),
    [("8psk", 12, 16, 250, 0.012), ("qpsk", 2, 64, 1000, 0.07)],
)
def test_the_data_show_a_frequency_that_the_training_cannot(name, snr_db, training, payload, most):
    found, spoiled = spoiled_frames(
        name, snr_db, range(100, 150), training=training, payload=payload
    )
    assert found > 420
    assert spoiled < most * found


@pytest.mark.parametrize(
    ("name", "snr_db", "channel", "payload"),
    [
        ("qpsk", 8, [(0, 1), (1, 0.7)], 250),
        ("qpsk", 8, [(0, 1), (1, 0.7)], 1200),
        ("8psk", 15, [(0, 1), (1, 0.5j), (2, -0.2)], 120),
    ],
)
def test_weak_decisions_on_an_echo_do_not_confirm_a_wrong_carrier(name, snr_db, channel, payload):
    found, spoiled = spoiled_frames(name, snr_db, range(80), channel, training=24, payload=payload)
    assert found > 780
    assert spoiled < 0.008 * found


@pytest.mark.parametrize(("name", "snr_db", "most"), [("qpsk", 14, 2), ("bpsk", 10, 4)])
def test_a_far_clock_is_found_behind_a_narrow_pulse(name, snr_db, most):
    link = {"training": 28, "payload": 200, "clock_ppm": 9000, "rolloff": 0.12}
    found, spoiled = spoiled_frames(name, snr_db, range(100, 120), **link)
    assert found == 200
    assert spoiled <= most


def test_frames_keep_their_reports_after_a_call_that_wanted_none():
    made = send(0, "flat", 20, frames=3)
    receiver = mlse.receiver(made.points, made.training, **made.settings)
    assert_array_equal(receiver.equalize(made.samples), made.sent.ravel())
    assert_array_equal([frame.symbols for frame in receiver.frames(made.samples)], made.sent)
