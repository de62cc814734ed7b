"""examples/gsm_broadcast.py, on a cell that is encoded and GMSK-modulated here."""

import numpy as np
import programs
import pytest
from gnuradio.mlse import _simulate
from scipy import ndimage, signal

gsm = programs.load("examples/gsm_coding.py")
SCRIPT = "examples/gsm_broadcast.py"
# Type 3, from cell 4660 in area 513 of the test network 001-01.
MESSAGE = bytes.fromhex("49061b123400f1100201" + "2b" * 13)
TAIL = np.zeros(3, int)


def encode(bits, parity):
    """Append an inverted CRC and four zeros, and apply the convolutional code."""
    remainder, degree = 0, parity.bit_length() - 1
    for bit in [*bits, *[0] * degree]:
        remainder = remainder << 1 | int(bit)
        remainder ^= parity * (remainder >> degree)
    word = [*bits, *(1 - int(bit) for bit in f"{remainder:0{degree}b}"), 0, 0, 0, 0]
    streams = [np.convolve(word, g)[: len(word)] % 2 for g in ([1, 0, 0, 1, 1], [1, 1, 0, 1, 1])]
    return np.column_stack(streams).ravel()


def sync_data(bsic, number):
    fields = f"{bsic:06b}{number // 1326:011b}{number % 26:05b}{number % 51 // 10:03b}"
    bits = [int(bit) for first in range(0, 25, 8) for bit in fields[first : first + 8][::-1]]
    return np.r_[TAIL, encode(bits, 0x575), TAIL]


def block_data(message):
    coded = encode(
        np.unpackbits(np.frombuffer(message, np.uint8), bitorder="little"), 0x10004820009
    )
    data = np.zeros((4, 114), int)
    for k, bit in enumerate(coded):
        data[k % 4, 2 * (49 * k % 57) + k % 8 // 4] = bit
    return np.array([np.r_[TAIL, row[:57], 1, 1, row[57:], TAIL] for row in data])


def cell(rng, bsic, numbers):
    """Return GMSK at 8 samples per symbol, with random bits wherever nothing is broadcast."""
    frames = rng.integers(2, size=(len(numbers), 1250))
    for frame, number in zip(frames, numbers, strict=True):
        place = number % 51
        if place % 10 == 0 and place < 50:
            frame[:148] = 0
        elif place % 10 == 1:
            frame[:148] = np.insert(sync_data(bsic, number), 42, gsm.SYNC_BURST.training)
        elif 2 <= place <= 5:
            training = gsm.NORMAL_BURSTS[bsic % 8].training
            frame[:148] = np.insert(block_data(MESSAGE)[place - 2], 61, training)
    turns = np.repeat(1.0 - 2 * (np.diff(frames.ravel(), prepend=1) % 2), 8)
    deviation = 8 * np.sqrt(np.log(2)) / (2 * np.pi * 0.3)
    return np.exp(1j * np.pi / 16 * np.cumsum(ndimage.gaussian_filter1d(turns, deviation)))


@pytest.mark.parametrize("code", range(8))
def test_training_sequences_have_their_standard_form(code):
    """Each extends a core of 16 both ways, and is orthogonal to it when up to 5 bits off."""
    training = 1 - 2 * gsm.NORMAL_BURSTS[code].training.astype(int)
    assert list(training[:10]) == list(training[16:])
    assert list(np.correlate(training, training[5:21])) == [0] * 5 + [16] + [0] * 5


def test_decoders_correct_noise_and_refuse_garbage():
    rng = np.random.default_rng(0)
    for multiframe in (0, *rng.integers(26 * 2048, size=20), 26 * 2048 - 1):
        said = (rng.integers(64), 51 * multiframe + 10 * rng.integers(5) + 1)
        assert gsm.decode_sync(sync_data(*said) + rng.normal(-0.5, 0.25, 84)) == said
        message = rng.bytes(23)
        assert gsm.decode_block(block_data(message) + rng.normal(-0.5, 0.25, (4, 122))) == message
        assert gsm.decode_block(block_data(message)[:, 3:-3] - 0.5) == message
        assert gsm.decode_block(rng.normal(size=(4, 122))) is None


@pytest.mark.parametrize(
    ("bsic", "first", "rate", "hertz", "options"),
    [
        (9, 51_000, None, 2e3, ()),
        (46, 51_039, 1e6, -14e3, ("--max-offset", 20e3)),  # The block follows its only anchor.
        (63, 51_002, 2e6, 403e3, ("--offset", 400e3)),  # The block comes before it.
    ],
)
def test_finds_a_cell_behind_an_echo(tmp_path, bsic, first, rate, hertz, options):
    rng, numbers = np.random.default_rng(bsic), range(first, first + 18)
    wave = np.r_[np.zeros(777), cell(rng, bsic, numbers)]
    wave += 0.9j * np.roll(wave, 27)
    sps = rate / gsm.SYMBOL_RATE if rate else 4
    samples = signal.resample_poly(wave, round(65 * sps), 65 * 8)
    samples *= np.exp(2j * np.pi * hertz / gsm.SYMBOL_RATE / sps * np.arange(len(samples)))
    samples += _simulate.noise(rng, len(samples), 1.8 * sps / 10**1.4)
    (30 * samples).astype(np.complex64).tofile(tmp_path / "capture")

    done = programs.run(SCRIPT, tmp_path / "capture", *(("--rate", rate) if rate else ()), *options)
    heading, *syncs, block = done.stdout.splitlines() or [done.stderr]
    assert heading.startswith(f"BSIC {bsic} ")
    assert [int(line.split()[2]) for line in syncs] == [n for n in numbers if n % 51 % 10 == 1]
    [number] = [n for n in numbers if n % 51 == 2]
    where = "System Information 3: MCC 001, MNC 01, LAC 513, cell 4660"
    assert block == f"BCCH frame {number}  {MESSAGE.hex()}  {where}"


def test_mistakes_get_one_line(tmp_path):
    capture = tmp_path / "capture"
    programs.assert_refused(programs.run(SCRIPT, capture), "No such file")
    _simulate.noise(np.random.default_rng(0), 100_000).astype(np.complex64).tofile(capture)
    programs.assert_refused(programs.run(SCRIPT, capture), "no synchronisation burst")
    programs.assert_refused(programs.run(SCRIPT, capture, "--rate", 1e5), "--rate")


def test_reads_a_real_cell(recordings):
    lines = programs.run(SCRIPT, recordings / "radio" / "gsm_953m6.cf32").stdout.splitlines()
    assert lines[0].startswith("BSIC 56 ")
    assert [int(line.split()[2]) for line in lines[1:]] == [857096, 857107, 857117, 857127, 857108]
    assert "49061b3b2d72f2203aa8d0033c546506b900008020420b" in lines[-1]
    assert "MCC 272, MNC 02" in lines[-1]
