"""A user's own function as a sweep's detector."""

import functools
import subprocess
import sys
import threading

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse._workbench.sweep.fingerprint import fingerprint


def sweep(*arguments, **options):
    return mlse.sweep_ber(*arguments, **{"workers": 1, "max_bits": 3e4, **options}).points


def viterbi(samples, points, taps, sps, snr_db):
    return mlse.viterbi_equalizer(points, taps, sps=sps, snr_db=snr_db).equalize(samples)


def learner(samples, points, training, payload_length, starts):
    block = mlse.receiver(points, training, payload_length=payload_length)
    return [frame.symbols for frame in block.frames(samples, starts)]


def decoder(samples, layout, sps):
    return mlse.receiver(layout=layout, sps=sps).frames(samples)[0].data


def slicer(samples, points, turn=1):
    return np.abs(samples[:, None] * turn - points).argmin(axis=1)


@pytest.mark.parametrize(
    ("function", "name", "options"),
    [
        (viterbi, "viterbi", {}),
        (learner, "receiver", {"payload_length": 2000}),
        (decoder, "receiver", {"code": (5, 7), "constellation": "8psk"}),
    ],
)
def test_it_gets_the_trials_that_our_detectors_get(function, name, options):
    own, ours = sweep("proakis-b", [function, name], 5 if "code" in options else 10, **options)
    assert own.detector.startswith(function.__name__) and own.detector != ours.detector
    assert own.errors == pytest.approx(ours.errors, rel=0.05) and own.errors > 0


def test_workers_take_it_or_it_stays_here(recwarn):
    [alone] = sweep("flat", slicer, 4)
    assert sweep("flat", slicer, 4, workers=2) == [alone] and not recwarn
    with pytest.warns(UserWarning, match="one worker"):
        [point] = sweep("flat", lambda samples, points: slicer(samples, points), 4, workers=2)
    assert point.errors == alone.errors


def test_functions_of_one_name_are_two_curves():
    right, wrong = sweep("flat", [functools.partial(slicer, turn=t) for t in (1, -1)], 30)
    assert (right.detector, right.ber, wrong.detector, wrong.ber) == ("slicer", 0, "slicer (2)", 1)


SOURCE = """
import functools
import numpy as np
GAIN = 1.5
class Scale:
    def of(self, x):
        return x * 2.5
@functools.cache
def helper(depth):
    return helper(depth - 1) if depth in {"a", "b", 1} else GAIN * 3.5
def make(bias):
    def detector(samples, points, floor=4.5):
        return np.argmin([Scale().of(abs(samples - p)) * helper(1) + bias for p in points], 0)
    return detector
detector = make(5.5)
"""


def defined(source):
    exec(source, space := {"__name__": "own"})
    return space["detector"]


@pytest.mark.parametrize("change", ["1.5", "2.5", "3.5", "4.5", "5.5"])
def test_any_part_of_it_changes_its_fingerprint(change):
    first, same, other = map(defined, (SOURCE, "\n\n" + SOURCE, SOURCE.replace(change, "7.25")))
    assert None is not fingerprint(first) == fingerprint(same) != fingerprint(other)


def test_a_script_resumes_until_its_function_changes(tmp_path):
    def lines_after(source):
        call = "mlse.sweep_ber('flat', detector, 4, max_bits=1, workers=1, journal='journal')"
        (tmp_path / "own.py").write_text(f"from gnuradio import mlse\n{source}\n{call}")
        subprocess.run([sys.executable, "own.py"], cwd=tmp_path, check=True)
        return len((tmp_path / "journal").read_text().splitlines())

    assert list(map(lines_after, (SOURCE, SOURCE, SOURCE.replace("3.5", "7")))) == [2, 2, 3]


def test_a_file_that_it_reads_starts_it_anew(tmp_path):
    path, bers = tmp_path / "turn", []
    for turn in ("1", "-1"):
        path.write_text(turn)
        [point] = sweep(
            "flat",
            lambda samples, points: slicer(samples, points, int(path.read_text())),
            30,
            journal=tmp_path / "journal",
        )
        bers.append(point.ber)
    assert bers == [0, 1]


def test_what_cannot_be_compared_is_never_resumed(tmp_path):
    lock, journal = threading.Lock(), tmp_path / "journal"

    def locked(samples, points):
        with lock:
            return slicer(samples, points)

    for lines in (2, 3):
        with pytest.warns(UserWarning, match="never resumed"):
            sweep("flat", locked, 4, journal=journal)
        assert len(journal.read_text().splitlines()) == lines


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (lambda samples, channel: 0, {}, "any of points, taps.*'channel'"),
        (lambda samples, taps: 0, {"code": (5, 7)}, "any of layout"),
        (lambda samples: [0], {}, "returned 1 indices"),
        (lambda samples: samples, {}, "integers from 0 to 3"),
        (lambda samples: None, {}, "sequence of numbers"),
        (lambda samples: [0], {"code": (5, 7)}, "bytes or None"),
        (decoder, {"code": (5, 7), "passes": 2}, "not for a function"),
        (viterbi, {"channels": "hf-poor"}, "take training"),
    ],
)
def test_a_mistake_names_its_cause(function, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        sweep(**{"channels": "flat", **options}, detectors=function, snr_db=10)
