"""Sweeps of layouts and codes, and the Eb/N0 axis."""

import csv
import json

import numpy as np
import pytest
from gnuradio import mlse, trellis
from gnuradio.mlse._cli import main
from gnuradio.mlse._workbench.sweep import framing, workers
from gnuradio.mlse._workbench.sweep.channels import PRESETS
from gnuradio.mlse._workbench.sweep.trials import Setup
from scipy.special import erfc
from scipy.stats import binomtest

K7 = (0o133, 0o171)
#: At each distance from 10, in steps of 2: its error events, and the wrong bits in all of them.
K7_EVENTS = [11, 38, 193, 1331, 7275, 40406, 234969]
K7_BITS = [36, 211, 1404, 11633, 77433, 502690, 3322763]


def sweep(*arguments, **options):
    return mlse.sweep_ber(*arguments, **{"workers": 1, **options}).points


def union_bound(weights, ebn0_db):
    return erfc(np.sqrt(np.arange(10, 24, 2) / 2 * 10 ** (ebn0_db / 10))) @ weights / 2


def test_the_k7_code_is_near_its_union_bound():
    """The bound is a little high here, and a receiver that learns its channel loses a little."""
    [point] = sweep("flat", code=K7, ebn0_db=3.5)
    assert point.snr_db == pytest.approx(3.5 + 10 * np.log10(2048 / 2054))
    assert union_bound(K7_BITS, 3.8) < point.ber < union_bound(K7_BITS, 3.2)
    assert union_bound(K7_EVENTS, 3.8) < point.fer / 2048 < union_bound(K7_EVENTS, 3.2)
    assert point.frame_errors >= 50 and point.bits == 2048 * point.frames
    exact = binomtest(point.frame_errors, point.frames).proportion_ci()
    assert (point.fer_low, point.fer_high) == pytest.approx(tuple(exact))


@pytest.mark.parametrize(("name", "bits"), [("bpsk", 1), ("qpsk", 2)])
def test_eb_n0_without_a_code(name, bits):
    result = mlse.sweep_ber(
        "flat", "dfe", ebn0_db=[4], constellation=name, min_errors=4000, workers=1
    )
    [point] = result.points
    assert point.ber == pytest.approx(erfc(np.sqrt(10**0.4)) / 2, rel=0.05)
    assert (point.ebn0_db, point.fer) == (4, None)
    assert point.snr_db == pytest.approx(4 + 10 * np.log10(bits))
    [axes] = result.plot().axes
    [bound] = [line for line in axes.lines if line.get_label() == "matched-filter bound"]
    assert np.interp(4, *bound.get_data()) == pytest.approx(point.ber, rel=0.05)
    assert axes.get_xlabel() == "Eb/N0 (dB)"


def test_each_number_of_passes_is_a_curve():
    one, four = sweep("proakis-b", layout="packet", passes=[1, 4], snr_db=5, max_bits=4e4)
    assert (one.detector, one.passes, four.passes) == ("receiver:passes=1", 1, 4)
    assert one.fer_low > four.fer_high and four.ber < one.ber / 10
    symbols = len(mlse.transmitter(mlse.layout.packet()).symbols(bytes(256)))
    assert one.ebn0_db == pytest.approx(5 + 10 * np.log10(symbols / 2048))


@pytest.mark.parametrize("size", [1, 100])
def test_a_missed_frame_is_wrong(size):
    limits = {"max_bits": 8 * size * (600 if size == 1 else 20), "min_frame_errors": 1000}
    [point] = sweep("flat", layout="packet", snr_db=-30, message_bytes=size, **limits)
    assert point.fer == point.fer_high == 1 and point.ber == pytest.approx(0.5, abs=0.03)


def test_a_frame_whose_crc_fails_is_wrong_though_its_message_is_right():
    """At one byte, the CRC is four fifths of what can be wrong."""
    layout = mlse.layout.packet("64qam", None)

    def unchecked(samples, layout):
        frames = mlse.receiver(layout=layout).frames(samples)
        return frames[0].data if frames else None

    options = {"layout": layout, "message_bytes": 1, "max_bits": 400}
    checked, lenient = sweep("flat", ["receiver", unchecked], 15, **options)
    assert checked.frame_errors > 1.5 * lenient.frame_errors > 0


RECURSIVE = mlse.layout.Code([0, 2, 2, 0, 3, 1, 1, 3], [0, 3, 0, 3, 1, 2, 1, 2])


@pytest.mark.parametrize(
    ("code", "constellation", "size"),
    [
        (trellis.fsm(1, 2, [5, 7]), "bpsk", 1),
        (trellis.fsm(2, 3, [3, 1, 3, 1, 2, 2]), "16qam-gray", 333),
        ("133, 171, 165", "8psk", 100),
        (RECURSIVE, "qpsk", 120),
    ],
)
def test_codes_carry_their_messages(code, constellation, size):
    options = {"code": code, "constellation": constellation, "message_bytes": size}
    [point] = sweep("two-ray", snr_db=22, max_bits=24 * size, **options)
    assert (point.frames, point.errors, point.constellation) == (3, 0, constellation)


@pytest.mark.parametrize(
    ("layout", "size"),
    [
        ("gsm-normal-burst:training=2", 14),
        ("hfdl:rate=300,slots=1", 66),
        ("stanag-4539:rate=3200,interleaver=1", 256),
        ("mil-std-188-110a", 256),
    ],
)
def test_presets_carry_their_messages(layout, size):
    [point] = sweep("flat", layout=layout, snr_db=20, max_bits=16 * size)
    assert (point.layout, point.message_bytes, point.frames, point.errors) == (layout, size, 2, 0)


def test_shortwave_runs_at_the_layouts_rate():
    [point] = sweep("hf-poor", layout="hfdl:rate=600", snr_db=20, max_bits=1)
    assert (point.symbol_rate, point.doppler, point.errors) == (1800, 1 / 1800, 0)


def test_a_long_frame_on_shortwave_has_the_mean_power():
    setup = Setup(framing=framing.of_layout("stanag-4285:rate=600,interleaver=long", None))
    for seed in range(8):
        trial = PRESETS["hf-high-disturbed"].message(setup, 60, np.random.default_rng(seed))
        energy = np.sum(np.abs(trial.samples) ** 2)
        assert energy == pytest.approx(setup.framing.charged_symbols, rel=0.08)


def test_workers_and_a_journal_change_nothing(tmp_path, monkeypatch):
    def options(generators):
        coded = mlse.layout.Coded(
            [mlse.layout.Data(400, [1, -1])], trellis.fsm(1, 2, generators), ends="zero"
        )
        training = mlse.layout.Known(np.random.default_rng(0).choice([1, -1], 128))
        return {"layout": [training, coded], "snr_db": 0, "max_bits": 4000}

    alone, kept = sweep("flat", **options([5, 7])), {"journal": tmp_path / "journal"}
    assert alone[0].errors and sweep("flat", **options([5, 7]), **kept, workers=2) == alone
    monkeypatch.setattr(workers, "run_batch", lambda *arguments: pytest.fail("ran again"))
    assert sweep("flat", **options([5, 7]), **kept) == alone
    with pytest.raises(pytest.fail.Exception, match="ran again"):
        sweep("flat", **options([7, 5]), **kept)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mlse.layout.save(mlse.layout.hfdl(1200, 1), "own.json")
    common = "ber --channel hf-poor --ebn0-db 2 20 --passes 1 2 --cfo 36Hz --max-bits 1 --workers 1"
    assert main(f"{common} --layout own.json -o a.csv --plot a.svg".split()) == 0
    assert (
        "FER" in capsys.readouterr().out and "passes=2, frames" in (tmp_path / "a.svg").read_text()
    )
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["passes"], row["ebn0_db"], row["fer"], row["cfo"]) for row in rows] == [
        (passes, *result, "0.02") for passes in "12" for result in (("2", "1"), ("20", "0"))
    ]
    assert main(f"{common} --layout hfdl:rate=1200,slots=1 --json".split()) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [point["errors"] for point in points] == [int(row["errors"]) for row in rows]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--layout stanag", "stanag-4285"),
        ("--layout hfdl:speed=3", "rate, slots"),
        ("--layout hfdl:rate=7", "rate"),
        ("--layout hfdl --message-bytes 67", "holds 66"),
        ("--layout stanag-4285:rate=75 --message-bytes 2000", "lower message_bytes"),
        ("--layout packet --code 5,7", "its own code"),
        ("--layout packet --constellation bpsk", "its own constellation"),
        ("--layout packet --training-length 9", "training_length does not apply"),
        ("--layout packet --detector viterbi", "is for receiver"),
        ("--layout packet --channel rayleigh", "takes no layout"),
        ("--code 5,7 --channel raphaeli-a", "its own code"),
        ("--code 5,7 --payload-length 9", "payload_length does not apply"),
        ("--code 5,7 --constellation 1,-1,1j", "2, 4, 8"),
        ("--code 5,7 --passes 0", "passes"),
        ("--code 5,7 --passes 2 --detector receiver:passes=3", "twice"),
        ("--code 109,79", "octal"),
        ("--passes 2", "passes needs a layout or a code"),
        ("--min-frame-errors 2", "needs a layout or a code"),
        ("--snr-db 3 --ebn0-db 3", "one of snr_db and ebn0_db"),
        ("--ebn0-db 5:1", "--ebn0-db takes"),
    ],
)
def test_a_mistake_gives_one_line(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["ber", *arguments.split()]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line and not list(tmp_path.iterdir())
