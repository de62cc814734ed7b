"""The shortwave presets: against other modems' symbols and recordings, and through fading."""

import json

import numpy as np
import programs
import pytest
import soundfile
from gnuradio import mlse
from gnuradio.mlse.layout import hfdl, mil_std_188_110a, stanag_4285, stanag_4539

benchmark = programs.load("benchmarks/shortwave.py")
FOX = b"THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG 1234567890"
PROBE_4285, PROBE_110A = "3455270134010014", "5570733373314237"
#: The mode, the first symbol, and eighths of a turn from there on.
VECTORS = [
    (stanag_4285, 2400, "short", 848, "00165070107751553046102047516335" + PROBE_4285),
    (stanag_4285, 2400, "long", 848, "10015070264751553766102057716335" + PROBE_4285),
    (stanag_4285, 1200, "short", 848, "71302147053640444233431736605224" + PROBE_4285),
    (stanag_4285, 600, "short", 848, "33700723457200442655071736605224" + PROBE_4285),
    (stanag_4285, 75, "short", 848, "37704327013640442655071736605224" + PROBE_4285),
    (stanag_4285, 3600, "none", 80, "71504141153732360443023146765226" + PROBE_4285),
    (mil_std_188_110a, 2400, "short", 1440, "06533145267775634437706113367547" + PROBE_110A),
    (mil_std_188_110a, 2400, "long", 11520, "02433645767755435437076212467247" + PROBE_110A),
    (mil_std_188_110a, 1200, "short", 1440, "240114455076754574750762624672475570733315112237"),
    (mil_std_188_110a, 600, "short", 1440, "024372053234514310330762624672475570733373310637"),
    (mil_std_188_110a, 300, "short", 1440, "024736053274150310370762624672475570733337314673"),
    (mil_std_188_110a, 150, "short", 1440, "020332013630114754370762624672475570733333354677"),
    (mil_std_188_110a, 75, "short", 1440, "064732417274514750330366664276435534737773754273"),
    (stanag_4539, 3200, 1, 287, "34412456374431237644310704775540"),
    (stanag_4539, 4800, 1, 287, "12326620421473666177364702245101"),
]
LENGTHS = ("short", "long")
MODES = [
    *((stanag_4285, rate, each) for rate in (75, 150, 300, 600, 1200, 2400) for each in LENGTHS),
    *((stanag_4285, rate, "none") for rate in (1200, 2400, 3600)),
    *(
        (mil_std_188_110a, rate, each)
        for rate in (75, 150, 300, 600, 1200, 2400)
        for each in LENGTHS
    ),
    (mil_std_188_110a, 4800, "short"),
    *zip(
        [stanag_4539] * 6, (3200, 4800, 6400, 8000, 9600, 9600), (72, 36, 18, 9, 3, 1), strict=True
    ),
    *((hfdl, rate, slots) for rate in (300, 600, 1200, 1800) for slots in (1, 2)),
]


def audio_of(layout, *messages):
    return mlse.transmitter(layout, sample_rate=9600, output_type="float").modulate(messages)


def through(audio, snr_db, profile="poor", **channel):
    power = float(np.mean(audio[audio != 0] ** 2))
    block = mlse.watterson_channel(
        profile, sample_rate=9600, sample_type="float", snr_db=snr_db, input_power=power, **channel
    )
    return block.apply(np.pad(audio, 1000))


def heard(preset, audio, **options):
    return mlse.receiver(layout=preset(), sample_rate=9600, input_type="float", **options).frames(
        audio
    )


@pytest.mark.parametrize(("preset", "rate", "interleaver", "first", "expected"), VECTORS)
def test_vectors(preset, rate, interleaver, first, expected):
    symbols = mlse.transmitter(preset(rate, interleaver)).symbols(FOX)[first:][: len(expected)]
    assert symbols == pytest.approx(np.exp(0.25j * np.pi * np.array(list(expected), int)), abs=1e-6)


@pytest.mark.parametrize(("preset", "rate", "length"), MODES)
def test_every_mode_is_found(preset, rate, length):
    seconds = 12 if length == "none" else 2  # Only that long rules out a long interleaver.
    message = np.random.default_rng(rate).bytes(60 if preset is hfdl else rate * seconds // 8)
    audio = through(
        audio_of(preset(rate, length), message), 32, spread_hz=0, delay_ms=0, offset_hz=-75
    )
    [frame] = heard(preset, audio)
    assert frame.locked and frame.data[: len(message)] == message
    assert (frame.choices["rate"], frame.choices["slots" if preset is hfdl else "interleaver"]) == (
        rate,
        length,
    )
    assert len(frame.data) == len(message) or preset is hfdl or length == "none"


@pytest.mark.parametrize(("preset", "rate", "delay", "spread", "snr_db"), benchmark.LIMITS)
def test_the_poor_channel(preset, rate, delay, spread, snr_db):
    channel = {"delay_ms": delay, "spread_hz": spread, "snr_db": snr_db + 1.5}
    wrong, bits, _ = np.sum(
        [benchmark.trial(preset, rate, 20, seed, **channel) for seed in range(3)], 0
    )
    assert wrong / bits < 4e-4


@pytest.mark.parametrize(
    ("preset", "rate", "snr_db"),
    [(stanag_4285, 1200, 10), (mil_std_188_110a, 75, 2), (stanag_4539, 4800, 20)],
)
def test_a_sweeping_carrier(preset, rate, snr_db):
    assert (
        benchmark.trial(preset, rate, 20, 0, snr_db=snr_db, offset_hz=0, sweep_hz_per_s=3.5)[0] == 0
    )


def test_fast_fading():
    assert benchmark.trial(mil_std_188_110a, 2400, 5, 0, profile="low-disturbed", snr_db=20)[0] == 0


@pytest.mark.parametrize("cut", [30_000, 55_555])
def test_a_broadcast_is_joined_anywhere(cut):
    message = np.random.default_rng(0).bytes(1200)
    [frame] = heard(stanag_4285, through(audio_of(stanag_4285(600, "short"), message), 15)[cut:])
    bits = np.unpackbits(np.frombuffer(message, np.uint8), bitorder="little")
    left = len(bits) - (cut + 9600) * 600 // 9600
    assert (
        frame.joined and len(frame.bits) > left and np.array_equal(frame.bits[-left:], bits[-left:])
    )


@pytest.mark.parametrize("cut", [1700, 20_000])
def test_a_preamble_is_joined_late(cut):
    [frame] = heard(
        mil_std_188_110a, through(audio_of(mil_std_188_110a(600, "long"), FOX), 12)[cut:]
    )
    assert frame.data == FOX and frame.choices["count"] < 23


@pytest.mark.parametrize("preset", [stanag_4285, mil_std_188_110a])
def test_the_timing_holds_through_a_second_of_silence(preset):
    message = np.random.default_rng(0).bytes(1500)
    audio = audio_of(preset(600, "long"), message)
    audio[100_000:109_600] = 0
    assert [frame.data for frame in heard(preset, through(audio, 15))] == [message]


@pytest.mark.parametrize("gap", [0, 1234, 20_000])
@pytest.mark.parametrize("preset", [stanag_4285, mil_std_188_110a])
def test_one_transmission_after_another(preset, gap):
    first, second = audio_of(preset(600, "short"), FOX), audio_of(preset(1200, "short"), FOX[::-1])
    audio = through(np.concatenate([first, np.zeros(gap), second]), 20)
    assert [frame.data for frame in heard(preset, audio)] == [FOX, FOX[::-1]]


@pytest.mark.parametrize("seed", range(4))
def test_a_message_may_begin_in_a_deep_fade(seed):
    message = np.random.default_rng(seed).bytes(10_000)
    audio = audio_of(stanag_4539(9600, 72), message)
    audio[:6000] *= np.geomspace(0.15, 1, 6000)
    assert [frame.data for frame in heard(stanag_4539, through(audio, 28, seed=seed))] == [message]


def test_a_few_lost_samples_cost_only_their_moment():
    message = np.random.default_rng(0).bytes(1500)
    audio = through(audio_of(mil_std_188_110a(1200, "short"), message), 20)
    [frame] = heard(mil_std_188_110a, np.delete(audio, range(50_000, 50_007)))
    assert not frame.cut_short and frame.data[-500:] == message[-500:]


def test_a_lost_frame_does_not_make_a_broadcast_seem_uncoded():
    message = np.random.default_rng(0).bytes(6000)
    audio = np.delete(
        through(audio_of(stanag_4285(1200, "long"), message), 22), range(150_000, 151_024)
    )
    frames = heard(stanag_4285, audio)
    assert {frame.choices["interleaver"] for frame in frames} == {"long"}
    last = np.unpackbits(np.frombuffer(message[-1000:], np.uint8), bitorder="little")
    assert np.array_equal(frames[-1].bits[-8000:], last)


@pytest.mark.parametrize(
    ("sent", "told"),
    [
        (stanag_4285(75, "short"), stanag_4285(150, "short")),
        (mil_std_188_110a(600, "short"), mil_std_188_110a(300, "short")),
    ],
)
def test_a_wrong_mode_is_not_locked(sent, told):
    audio = through(audio_of(sent, np.random.default_rng(0).bytes(150)), 20)
    assert not any(frame.locked for frame in heard(lambda: told, audio))


def test_the_shortest_max_delay():
    audio = through(audio_of(stanag_4285(1200, "short"), FOX), 20)
    assert [frame.data for frame in heard(stanag_4285, audio, max_delay=64)] == [FOX]


def test_a_message_that_is_cut_short_says_so():
    audio = through(audio_of(mil_std_188_110a(), bytes(range(256)) * 4), 25)
    [whole], [half] = (
        heard(mil_std_188_110a, audio),
        heard(mil_std_188_110a, audio[: len(audio) // 2]),
    )
    assert half.cut_short and not whole.cut_short and half.data[:200] == whole.data[:200]


def test_max_delay_gives_the_first_pass_at_once():
    """Each pass over this interleaver would wait another 23,800 symbols."""
    audio = through(audio_of(stanag_4285(1200, "long"), bytes(range(256)) * 20), 3.5)
    receiver = mlse.receiver(
        layout=stanag_4285(), sample_rate=9600, input_type="float", max_delay=500
    )
    assert len(receiver.stream().push(audio[: 20 * 9600])) > 1200 * 9


@pytest.mark.parametrize("preset", [stanag_4285, mil_std_188_110a, stanag_4539, hfdl])
def test_noise_gives_no_message(preset):
    assert benchmark.messages_in_noise(preset, 3) == 0


@pytest.mark.parametrize(
    "name",
    [
        "s4285_1200L",
        "hfdl_300S",
        *(f"m110a_{mode}" for mode in ("2400S", "2400L", "1200L", "600S", "150S", "75S")),
    ],
)
def test_other_modems(recordings, name):
    if not (recordings / "shortwave").is_dir():
        pytest.skip("MLSE_RECORDINGS has no folder shortwave")
    samples, rate = soundfile.read(recordings / "shortwave" / f"{name}.wav")
    truth = json.loads((recordings / "shortwave" / f"{name}.json").read_text())
    preset = {"4285": stanag_4285, "110a": mil_std_188_110a, "hfdl": hfdl}[truth["waveform"]]
    [frame] = mlse.receiver(layout=preset(), sample_rate=rate).frames(
        samples if samples.ndim == 1 else samples @ [1, 1j]
    )
    data = truth["text"].encode() if "text" in truth else bytes.fromhex(truth["hex"])
    assert (
        np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").tobytes()
        in frame.bits.tobytes()
    )
    assert frame.locked and frame.choices["rate"] == truth["rate"]
