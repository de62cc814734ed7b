"""An oscilloscope's capture of a looped pattern: its files, the errors in it, and the weights."""

import json

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse import _simulate
from gnuradio.mlse._cli import main
from gnuradio.mlse._workbench import names
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.signal import max_len_seq
from scipy.special import erfc

LEVELS = np.array([-3, -1, 1, 3]) / 5**0.5
PATTERN = np.random.default_rng(0).integers(4, size=4095)
SENT = PATTERN.take(np.arange(1500, 25_500), mode="wrap")
VALUES = np.random.default_rng(1).normal(size=(2, 300)).round(4)
TIMES = -1e-6 + 4e-9 * np.arange(300)
PAIRS = VALUES[0] + 1j * VALUES[1]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("pattern.txt", PATTERN, "%d")
    return tmp_path


def link(symbols, snr_db=30, taps=(1, 0.45, 0.2)):
    noise = np.random.default_rng(2).normal(0, 10 ** (-snr_db / 20), len(symbols))
    return np.convolve(symbols, taps)[: len(symbols)] + noise


def compared(arguments, capsys):
    assert main(f"decode {arguments} --json".split()) == 0
    return json.loads(capsys.readouterr().out.splitlines()[-1])


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


TEXTS = {
    "one column": (rows("{}", VALUES[0]), VALUES[0], None),
    "I and Q": (rows("{} {}", *VALUES), PAIRS, None),
    "Q and I by name": ("Q,I\n" + rows("{},{}", *VALUES[::-1]), PAIRS, None),
    "units": ("I,Q\n[V],[V]\n" + rows("{},{}", *VALUES), PAIRS, None),
    "time last": (rows("{},{}", VALUES[0], TIMES), VALUES[0], 2.5e8),
    "complex": (rows("({0.real}{0.imag:+}j)", PAIRS), PAIRS, None),
    "MATLAB": (rows("{0.real}{0.imag:+}i", PAIRS), PAIRS, None),
    "pandas": (",0\n" + rows("{},{}", range(300), VALUES[0]), VALUES[0], None),
    "Keysight": (
        "x-axis,1\nsecond,Volt\n" + rows("{:+.6E},{:+E}", TIMES, VALUES[0]),
        VALUES[0],
        2.5e8,
    ),
    "Tektronix": (
        "Model,MSO54\nRecord Length,300\n\nTIME,CH1,CH2\n" + rows("{:.4e},{},{}", TIMES, *VALUES),
        VALUES,
        2.5e8,
    ),
    "settings beside": (
        "Record Length,300,," + rows("{:.9f},{},\n,,,", TIMES, VALUES[0]).replace(",,,\n", ",,,"),
        VALUES[0],
        2.5e8,
    ),
    "Rigol": (
        "X,CH1,Start,Increment,\nSequence,Volt,-1e-6,4e-9\n"
        + rows("{},{},", range(300), VALUES[0]),
        VALUES[0],
        2.5e8,
    ),
    "decimal commas": (
        "Zeit (ns);U (V)\r\n" + rows("{:.1f};{}\r", TIMES * 1e9, VALUES[0]).replace(".", ","),
        VALUES[0],
        2.5e8,
    ),
    "coarse times": (rows("{:.1e}\t{}", TIMES + 2e-6, VALUES[0]), VALUES[0], 2.5e8),
}


@pytest.mark.parametrize("name", TEXTS)
def test_columns_of_text(folder, name):
    text, samples, rate = TEXTS[name]
    (folder / "scope.CSV").write_text(text)
    with mlse.open_capture("scope.CSV") as capture:
        assert capture.sample_rate == (
            rate and pytest.approx(rate, rel=0.01 if "coarse" in name else 1e-6)
        )
        assert_allclose(capture.read(), samples, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows("{:.4e},{}", np.delete(TIMES, 99), VALUES[0, 1:]), "evenly spaced"),
        (rows("{},{}", *VALUES).replace(f"{VALUES[1, 50]}", "#N/A"), "line 51"),
        (rows("{:.4f}", VALUES[0]).replace(".", ","), "decimal commas"),
        ("I,Q\nn/a,0.5\n" + rows("{},{}", *VALUES), "line 2"),
        (rows("{},{}", *VALUES) + "Total,3.5\n", "line 301"),
        (rows("{},{} V", TIMES, VALUES[0]), "no column of plain numbers"),
        ("Time,Volts\n", "no columns"),
    ],
    ids=lambda value: value[:16],
)
def test_a_text_in_doubt_is_refused(folder, text, cause):
    (folder / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        mlse.open_capture("a.csv")


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_arrays_of_a_workspace(name):
    save = savemat if name == "a.mat" else lambda name, arrays: np.savez_compressed(name, **arrays)
    save(name, {"t": TIMES, "y": PAIRS, "Fs": 2.5e8, "unit": "volt"})
    with mlse.open_capture(name) as capture:
        assert capture.sample_rate == 2.5e8
        assert_allclose(capture.read(), PAIRS, atol=1e-6)
    save(name, {"a": VALUES.T, "b": VALUES[0]})
    with pytest.raises(ValueError, match="a, b; choose with --recording"):
        mlse.open_capture(name)
    with mlse.open_capture(name, recording="a") as capture:
        assert_allclose(capture.read(), PAIRS, atol=1e-6)
    assert_array_equal(mlse.read_taps(f"{name}:b"), VALUES[0])


def test_a_looped_pattern_from_any_point_trains_counts_and_saves(capsys):
    np.savetxt("scope.csv", np.c_[np.arange(len(SENT)) / 25e9, link(LEVELS[SENT])], "%.8e", ",")
    found = compared("scope.csv --reference pattern.txt --save-weights w.json -o out", capsys)
    assert (found["symbols"], found["bit_errors"], found["slips"]) == (17_998, 0, 0)
    assert found["evm"] == pytest.approx(10 ** (-30 / 20), rel=0.1)
    assert_array_equal(np.fromfile("out", "u1")[:-10], SENT[:-10])
    again = mlse.volterra_dfe(LEVELS, None, weights="w.json", frozen=True)
    assert_array_equal(again.equalize(link(LEVELS[PATTERN]))[20:-20], PATTERN[20:-20])


def test_the_reference_shows_the_rate_of_a_closed_eye(capsys):
    paths = ((0, 0.5), (1, 0.8), (2, 0.3))
    channel = _simulate.Link(paths, 30, sps=3.2, rolloff=0.6, lead=-9)
    np.save("a.npy", channel.send(LEVELS[SENT[:12_000]], np.random.default_rng(0)).real)
    found = compared("a.npy --reference pattern.txt --block volterra_dfe", capsys)
    assert found["symbols"] > 8500 and found["ber"] < 3e-3


@pytest.mark.parametrize("turn", [0, 1, 2])
def test_the_ber_and_the_evm_are_those_of_theory_at_any_phase(turn):
    points = names.constellation("qpsk")
    channel = _simulate.Link(snr_db=9, sps=2, cfo=0.003, phase=turn * np.pi / 2)
    np.save("a.npy", channel.send(points[SENT], np.random.default_rng(turn)))
    found = mlse.decode_capture("a.npy", "qpsk", reference="pattern.txt", sps=2, output="llr")
    assert found.comparison.symbols > 23_000
    assert found.comparison.ber == pytest.approx(erfc((10**0.9 / 2) ** 0.5) / 2, rel=0.35)
    assert found.comparison.evm == pytest.approx(10 ** (-9 / 20), rel=0.03)


def test_wrong_symbols_and_a_slip_are_counted(capsys):
    sent = np.delete(SENT, 20_000)
    sent[[9000, 9500, 12_000]] ^= np.array([1, 3, 1])
    np.save("a.npy", np.pad(names.constellation("qpsk")[sent], 2) + link(np.zeros(len(sent) + 4)))
    found = compared("a.npy --sps 1 --constellation qpsk --reference pattern.txt", capsys)
    assert found["slips"] == 1 and 4 <= found["bit_errors"] < 200
    np.save("a.npy", np.load("a.npy")[2:19_000])
    found = compared("a.npy --sps 1 --constellation qpsk --reference pattern.txt", capsys)
    assert (found["symbol_errors"], found["bit_errors"], found["slips"]) == (3, 4, 0)


def test_the_fading_detectors_phase_steps_are_compared(capsys):
    wave = 1j ** np.cumsum(SENT) * (1 + 0.3 * np.sin(np.arange(len(SENT)) / 50))
    np.save("a.npy", wave + link(np.zeros(len(SENT))))
    arguments = "a.npy --sps 1 --block asa_detector --constellation qpsk --reference pattern.txt"
    found = compared(arguments, capsys)
    assert found["symbols"] > 23_000 and found["symbol_errors"] <= 1 and found["evm"] < 0.1


def test_the_training_is_not_counted_and_noise_is_no_result(capsys):
    np.save("a.npy", link(np.zeros(len(SENT)), 0))
    arguments = "a.npy --sps 1 --reference pattern.txt --save-weights w.json"
    assert main(f"decode {arguments}".split()) == 1 and "BER" not in capsys.readouterr().out
    assert main(f"decode {arguments} --block receiver".split()) == 1
    assert "only volterra_dfe" in capsys.readouterr().err


@pytest.mark.parametrize(
    "order", [LEVELS, names.constellation("4pam").real], ids=["levels", "gray"]
)
def test_a_4pam_training_may_number_the_levels_or_the_labels(order):
    np.save("a.npy", link(order[PATTERN]))
    np.savetxt("known.txt", PATTERN[:500], "%d")
    arguments = "a.npy --block volterra_dfe --constellation PAM-4 --training known.txt --sps 1"
    assert main(f"decode {arguments} -o out".split()) == 0
    assert_array_equal(np.fromfile("out", "u1")[:4000], PATTERN[:4000])


def test_decode_and_equalize_put_each_symbol_in_one_place():
    samples = link(LEVELS[PATTERN], taps=(0.6, 1, 0.3)).astype("f")
    np.save("a.npy", samples)
    training = LEVELS[PATTERN[:1000]]
    found = mlse.decode_capture("a.npy", LEVELS, training, block="volterra_dfe", sps=1)
    assert_array_equal(found.data, mlse.volterra_dfe(LEVELS, training).equalize(samples))
    assert_array_equal(found.data[20:4000], PATTERN[20:4000])


def test_a_capture_that_dies_halfway_is_not_passed_as_clean(capsys):
    samples = link(LEVELS[SENT] * (np.arange(len(SENT)) < len(SENT) / 2))
    np.savetxt("scope.csv", samples)
    main(["decode", "scope.csv", "--reference", "pattern.txt"])
    assert "only 50% of the capture" in capsys.readouterr().err


def test_a_short_loop_gives_its_rate(capsys):
    bits = max_len_seq(5)[0]
    np.savetxt("short.txt", bits, "%d")
    np.savetxt("scope.csv", link(np.repeat(2.0 * np.tile(bits, 200) - 1, 4), taps=(1, 1, 0.5)))
    found = compared("scope.csv --reference short.txt", capsys)
    assert found["bits"] > 5000 and found["bit_errors"] == 0
