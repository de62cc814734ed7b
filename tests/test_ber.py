"""Error-rate sweeps: their channels, their intervals and their results."""

import csv
import json

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._cli import main
from gnuradio.mlse._workbench.sweep import fading, intervals
from gnuradio.mlse._workbench.sweep.channels import PRESETS
from gnuradio.mlse._workbench.sweep.trials import Setup
from scipy.special import erfc, j0


def sweep(*arguments, **options):
    return mlse.sweep_ber(*arguments, **{"workers": 1, **options}).points


def test_the_flat_channel_matches_theory():
    for point in sweep("flat", ["viterbi", "dfe"], [4, 8], min_errors=2000):
        assert point.ber_low < erfc(np.sqrt(10 ** (point.snr_db / 10) / 2)) / 2 < point.ber_high
        assert point.errors >= 2000 and point.ber_high < 1.15 * point.ber_low


def test_differential_detection_matches_theory():
    [point] = sweep("rayleigh", "differential", 15, constellation="bpsk", doppler=0.05)
    snr = 10**1.5
    assert point.ber == pytest.approx((1 - j0(0.1 * np.pi) * snr / (1 + snr)) / 2, rel=0.1)


def test_ours_beside_the_stock_receivers():
    names = ["viterbi", "stock-trellis", "receiver", "stock-dfe", "stock-linear"]
    points = sweep("proakis-b", names, 12, min_errors=400)
    ber = {point.detector: point.ber for point in points}
    assert ber["viterbi"] == pytest.approx(1.6e-3, rel=0.3)
    assert ber["viterbi"] == pytest.approx(ber["stock-trellis"], rel=0.02)
    assert ber["receiver"] < 3e-3
    assert ber["stock-dfe"] == pytest.approx(2.1e-2, rel=0.3)
    assert ber["stock-linear"] == pytest.approx(7.8e-2, rel=0.3)


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_carries_data(name):
    detector, slowed = PRESETS[name].detectors[0], {}
    if name in ("hf-low-disturbed", "hf-high-moderate", "hf-high-disturbed"):
        detector, slowed = "m_algorithm", {"doppler": 2e-4}
        with pytest.raises(ValueError, match="floor would not be the channel's"):
            sweep(name, detector, 30)
    [point] = sweep(name, detector, 30, max_bits=1, **slowed)
    assert point.ber < 0.03


def test_the_hilly_profile_is_the_standards():
    delays, powers, spectra = zip(*PRESETS["cost207-ht"].paths, strict=True)
    assert delays == pytest.approx([0, 2e-7, 4e-7, 6e-7, 15e-6, 17.2e-6], abs=1e-12)
    assert powers == (0, -2, -4, -7, -6, -12)
    assert spectra == ("classic",) * 4 + ("gauss-2",) * 2


OPTIONS = {
    **{"training_length": 700, "payload_length": 1000, "cfo": 1e-3, "clock_ppm": 50},
    **{"symbol_rate": 4e5, "doppler": 5e-4},
}


@pytest.mark.parametrize(
    ("channel", "trial"),
    [
        *[(name, trial) for name in ("dicode", "cost207-ra") for trial in ("told", "frames")],
        *[("falconer-7", "frames"), ("rayleigh", "blind"), ("zamiri-flat", "blind")],
    ],
)
def test_a_link_lists_just_the_options_that_change_its_samples(channel, trial):
    def samples(setup):
        return getattr(PRESETS[channel], trial)(setup, 20, np.random.default_rng(0)).samples

    usual = samples(Setup())
    for key, value in OPTIONS.items():
        setup = Setup(**{key: value})
        listed = PRESETS[channel].link(trial, setup).get(key)
        assert listed == (None if np.array_equal(samples(setup), usual) else value), key


def test_the_table_records_each_curves_link(tmp_path):
    with pytest.warns(UserWarning, match="cfo does not apply to viterbi on 1,0.333"):
        found = mlse.sweep_ber(
            [1, 1 / 3], ["viterbi", "receiver"], 9, cfo=1e-3, seed=5, max_bits=1, workers=1
        )
    found.write_csv(tmp_path / "a.csv")
    told, learning = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (told["cfo"], learning["cfo"], learning["payload_length"]) == ("", "0.001", "4000")
    assert (told["constellation"], told["seed"], told["taps"]) == ("qpsk", "5", "[1,0.3333333]")


def test_names_are_unique_and_stay_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = ["=1+1.txt", "@home", "007", "run$1_$2.txt", "a\udcff\r.txt"]
    for name in files:
        (tmp_path / name).write_text("1 0.5")
    channels = [*files, "-0.5,1", [1, 0.9991], [1, 0.9994]]
    found = mlse.sweep_ber(channels, "dfe", 8, max_bits=1, workers=1)
    found.write_csv("a.csv")
    cells = [row[0] for row in csv.reader((tmp_path / "a.csv").read_text().splitlines()[1:])]
    assert cells[:5] == ["./=1+1.txt", "./@home", "./007", "run$1_$2.txt", "a\\xff\\r.txt"]
    assert cells[5:] == ["[-0.5,1]", "1,0.999", "1,0.999 (2)"]
    mlse.sweep_ber(files[3], "dfe", 8, max_bits=1, workers=1).plot("a.svg")
    assert "DejaVuSans-24" in (tmp_path / "a.svg").read_text()  # The glyph of a dollar sign


def test_a_stock_chain_says_when_it_is_untuned():
    with pytest.warns(UserWarning, match="stock-dfe on proakis-c: tuned for another link"):
        sweep("proakis-c", "stock-dfe", 14, constellation="bpsk", max_bits=1)


@pytest.mark.parametrize(
    ("spectrum", "mean", "deviation"),
    [
        ("classic", 0, 0.707),
        ("watterson", 0, 0.5),
        ("gauss-1", -0.6, 0.451),
        ("gauss-2", 0.65, 0.251),
        ("rice", 0.582, 0.391),
    ],
)
def test_doppler_spectra_have_their_moments(spectrum, mean, deviation):
    rng = np.random.default_rng(0)
    gains = np.array([fading.gains(rng, spectrum, 0.002, 900) for _ in range(400)])
    slopes = np.diff(gains) / (2j * np.pi * 0.002)
    assert np.mean(np.abs(gains) ** 2) == pytest.approx(1, abs=0.1)
    power = np.sum(np.abs(gains[:, 1:]) ** 2)
    shift = np.vdot(gains[:, 1:], slopes).real / power
    assert shift == pytest.approx(mean, abs=0.03)
    assert np.sqrt(np.sum(np.abs(slopes) ** 2) / power - shift**2) == pytest.approx(
        deviation, abs=0.03
    )


def test_the_fading_bound_is_that_of_two_branch_diversity():
    bound = PRESETS["hf-mid-nvis"].bounds(Setup())["matched-filter bound"]
    each = 10**1.5 / 4
    p = (1 - np.sqrt(each / (1 + each))) / 2
    assert bound(15) == pytest.approx(p**2 * (3 - 2 * p), rel=1e-3)


def test_a_told_detector_comes_near_the_fading_bound():
    [point] = sweep("cost207-ra", "viterbi:2", 10, max_bits=2e5)
    assert (
        point.ber_low
        < PRESETS["cost207-ra"].bounds(Setup())["matched-filter bound"](10)
        < point.ber_high
    )


@pytest.mark.parametrize(("burst", "bursts"), [(1, 200), (12, 20), (12, 4), (100, 40)])
def test_intervals_cover_bursty_errors(burst, bursts):
    rng, trials, bits = np.random.default_rng(0), 50, 8000
    covered = []
    for _ in range(500):
        counts = [
            int(rng.geometric(1 / burst, n).sum()) for n in rng.poisson(bursts / trials, trials)
        ]
        size = intervals.burstiness(counts, bits, intervals.UNKNOWN_BURST)
        low, high = intervals.interval(counts, bits, size)
        covered.append(low <= burst * bursts / (trials * bits) <= high)
    assert np.mean(covered) > 0.93


def test_no_errors_give_an_upper_limit_that_allows_for_bursts():
    _, clean = sweep("proakis-c", "dfe", [17, 40], max_bits=2e5)
    assert clean.errors == 0 and clean.ber_low == 0
    assert clean.ber_high > 20 / clean.bits  # Independent errors would give 3.7.


def test_a_pair_that_cannot_run_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="stock-trellis cannot run on raphaeli-b"):
        points = sweep(["raphaeli-b", [1, 0.5j]], "stock-trellis", 5, max_bits=1)
    assert [point.channel for point in points] == ["1,0+0.5j"]


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    common = "ber --channel proakis-b 1,-0.9 --detector viterbi,rsse:2 --snr-db -2:6:4 --workers 1"
    assert main([*common.split(), "-o", "ber.csv", "--plot", "ber.svg"]) == 0
    assert "matched-filter bound" in (tmp_path / "ber.svg").read_text()
    rows = list(csv.DictReader((tmp_path / "ber.csv").read_text().splitlines()))
    assert len(rows) == 12 and {row["format_version"] for row in rows} == {"1"}
    capsys.readouterr()
    assert main([*common.split(), "--json"]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [point["errors"] for point in points] == [int(row["errors"]) for row in rows]
    assert {path.name for path in tmp_path.iterdir()} == {"ber.csv", "ber.csv.journal", "ber.svg"}


def test_frequencies_may_be_in_hertz(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    common = "ber --channel rayleigh --detector differential --snr-db 30 --workers 1 --json"

    def errors(option):
        assert main([*common.split(), *option.split()]) == 0
        return json.loads(capsys.readouterr().out)["points"][0]["errors"]

    assert errors("--doppler 1kHz --symbol-rate 8k") == errors("--doppler 0.125") != errors("")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--channel proakis-z", "cost207-tu"),
        ("--channel 0.5 0.7", "commas"),
        ("--detector mlse", "viterbi"),
        ("--detector rsse:state=4", "state"),
        ("--detector asa", "rayleigh"),
        ("--detector stock-dfe:steps=1", "stock-dfe has no argument 'steps'; did you mean step?"),
        ("--detector volterra:term=dfe", "did you mean terms?"),
        ("--detector receiver:payload_length=9", "the sweep itself sets payload_length"),
        ("--detector dfe:states=4", "the sweep itself sets states"),
        ("--detector receiver:sps=1", "the sweep itself sets sps"),
        ("--detector receiver --doppler 0.01", "doppler does not apply to receiver on proakis-b"),
        ("--channel rayleigh --clock-ppm 9", "clock_ppm does not apply to asa on rayleigh"),
        ("--detector dfe --symbol-rate 9k", "symbol_rate does not apply"),
        ("--snr-db 5:1", "first:last:step"),
        ("--snr-db nan", "snr_db"),
        ("--workers 0", "workers"),
        ("--cfo 50Hz", "--symbol-rate"),
        ("--channel taps.txt -o taps.txt", "an input"),
        ("--journal taps.txt --detector dfe", "not a journal"),
    ],
)
def test_a_mistake_gives_one_line(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taps.txt").write_text("1 0.5")
    assert main(["ber", *arguments.split()]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.read_text() for path in tmp_path.iterdir()] == ["1 0.5"]
