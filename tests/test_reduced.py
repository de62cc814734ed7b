"""RSSE, EFDFA and the M-algorithm: against exhaustive search, a plain DFE and published links."""

import numpy as np
import pytest
from gnuradio import digital, mlse, trellis
from gnuradio.mlse import _mlse, _simulate
from gnuradio.mlse._simulate.raphaeli import QAM_ON_B, QPSK_ON_C, TCM_ON_A, Link
from links import POINTS, PROAKIS_B, PROAKIS_C, bit_errors, gaussian, random_taps, send, through
from numpy.testing import assert_array_equal

RSSE, EFDFA, M = mlse.rsse_equalizer, mlse.efdfa_equalizer, mlse.m_algorithm_equalizer
QPSK, QAM = POINTS["qpsk"], POINTS["16qam"]


def differences(one, other):
    return np.count_nonzero(one != other)


@pytest.mark.parametrize("size", [2, 3, 4, 7, 16])
@pytest.mark.parametrize("memory", [0, 1, 2])
def test_with_nothing_reduced_each_is_maximum_likelihood(simd_target, size, memory):
    rng = np.random.default_rng(size + memory)
    points, taps = gaussian(rng, size), random_taps(rng, memory + 1)
    settings = {"constellation": points, "taps": taps, "snr_db": 9, "priors": 1 + rng.random(size)}
    _, samples = send(rng, points, taps, 1500, 9)
    power = np.mean(np.abs(points) ** 2)

    def cost(block):
        decided = block.equalize(samples)
        errors = np.sum(np.abs(samples - through(points[decided], taps)) ** 2)
        return errors / power * 10**0.9 - np.sum(np.log(settings["priors"][decided]))

    # The whitening filter is cut short, which turns a few near ties.
    best = cost(mlse.viterbi_equalizer(**settings))
    assert cost(RSSE(**settings, states=256)) == pytest.approx(best, abs=1)
    assert cost(M(**settings, paths=256)) == pytest.approx(best, abs=1)


def test_one_state_is_a_decision_feedback_equalizer(simd_target):
    taps = np.array([1, 0.5j, -0.3, 0.1])  # Minimum phase, so the filter does nothing.
    sent, samples = send(np.random.default_rng(1), QAM, taps, 3000, 15)
    decided = np.zeros(len(sent) + 3, complex)
    for n, sample in enumerate(samples):
        decided[n + 3] = QAM[np.argmin(np.abs(sample - decided[n : n + 3] @ taps[:0:-1] - QAM))]
    assert differences(decided[3:], QAM[sent]) > 100
    for block, size in ((RSSE, {"states": 1}), (RSSE, {"partition": []}), (M, {"paths": 1})):
        got = block(QAM, taps, snr_db=100, **size).equalize(samples)
        assert differences(QAM[got][:-60], decided[3:-60]) <= 5


def plain_m_algorithm(samples, points, taps, paths, code):
    """Sort all children, and keep the best that differ in code state or in the last symbols."""
    memory = len(taps) - 1
    targets, outputs = (
        np.reshape([code.NS(), code.OS()], (2, code.S(), -1))
        if code
        else (np.zeros((1, len(points)), int), np.arange(len(points))[None])
    )
    alive = [(0.0, 0, (0j,) * memory, ())]
    for sample in samples:
        children = [
            (
                metric + error,
                targets[state, move],
                (points[outputs[state, move]], *past)[:-1],
                move,
                data,
            )
            for metric, state, past, data in alive
            for move, error in enumerate(
                np.abs(sample - taps[1:] @ past - taps[0] * points[outputs[state]]) ** 2
            )
        ]
        kept = {}
        for metric, state, past, move, data in sorted(children, key=lambda child: child[0]):
            kept.setdefault((state, past), (metric, state, past, (*data, move)))
            if len(kept) == paths:
                break
        alive = list(kept.values())
    return np.array(alive[0][3])


@pytest.mark.parametrize("paths", [3, 8, 12, 24])
@pytest.mark.parametrize(
    ("points", "code", "memory", "snr_db"),
    [
        (QPSK, None, 4, 3),
        (QAM, None, 2, 12),
        (QAM, None, 11, 13),
        (QAM[:11], None, 3, 11),
        (TCM_ON_A.points, TCM_ON_A.code, 3, 4),
    ],
)
def test_the_m_algorithm_keeps_the_best_distinct_paths(points, code, memory, snr_db, paths):
    """The block's filter is not exact, so it may turn a near tie and make one burst differ."""
    rng = np.random.default_rng(4)
    taps = np.r_[1, 0.2, np.zeros(memory - 2), 0.7j]  # Minimum phase, so the filter does nothing.
    link = Link(points, taps / np.linalg.norm(taps), code)
    sent = rng.integers(code.I() if code else len(points), size=500)
    samples = link.send(rng, sent, snr_db)
    expected = plain_m_algorithm(samples, points, link.taps, paths, code)[:400]
    assert differences(expected, sent[:400]) > 20
    got = M(points, link.taps, code=code, snr_db=100, paths=paths).equalize(samples)
    apart = np.flatnonzero(got[:400] != expected)
    assert len(apart) < differences(expected, sent[:400]) / 4 and np.all(np.diff(apart) < 30)


def square(side):
    levels = 2 * np.arange(side) - side + 1
    return np.add.outer(levels, 1j * levels).ravel()


def fast_and_general(block, points, taps, samples, **options):
    """Priors, even equal ones, turn the fast paths off."""
    return (
        block(points, taps, priors=priors, **options).equalize(samples)
        for priors in (None, np.ones(len(points)))
    )


@pytest.mark.parametrize("future", [None, 2])
@pytest.mark.parametrize(
    ("points", "taps", "snr_db"),
    [
        (QPSK, QAM_ON_B.taps, 7),
        (_simulate.points("16qam"), QAM_ON_B.taps, 15),
        (_simulate.points("64qam-gray"), QAM_ON_B.taps, 21),
        (POINTS["8psk"], PROAKIS_C, 21),
        (QAM[:11], np.r_[1, np.zeros(19), 0.9j], 15),
    ],
)
def test_one_state_efdfa_decides_as_the_general_one(simd_target, points, taps, snr_db, future):
    sent, samples = send(np.random.default_rng(2), points, taps, 10_000, snr_db)
    fast, general = fast_and_general(
        EFDFA, points, taps, samples, snr_db=snr_db, states=1, future=future
    )
    assert differences(fast, sent) > 200
    assert differences(fast, general) <= 10


@pytest.mark.parametrize("pinned", [False, True])
def test_a_dfe_that_starts_badly_is_still_one_unbroken_search(simd_target, pinned):
    """Its stretches start cold, and on this channel errors last for hundreds of symbols."""
    rng = np.random.default_rng(3)
    sent = rng.integers(16, size=(100, 203))
    sent[:, 200:] = sent[0, 200:]
    samples = through(QAM[sent.ravel()], PROAKIS_C) + 0.04 * gaussian(rng, sent.size)
    known = {"postamble": QAM[sent[0, 200:]], "frame_length": 203} if pinned else {}
    dfe, one_path = (
        block(QAM, PROAKIS_C, snr_db=100, **size, **known).equalize(samples)
        for block, size in ((RSSE, {"states": 1}), (M, {"paths": 1}))
    )
    assert 200 < differences(dfe, sent.ravel()) < 15_000
    assert_array_equal(dfe, one_path)


@pytest.mark.parametrize(
    ("points", "taps", "snr_db", "options"),
    [
        (QAM, QAM_ON_B.taps, 16, {"states": 4}),
        (QAM, PROAKIS_C, 25, {"states": 2}),
        (QAM, [1, 4, 6, 4, 1], 24, {"states": 2}),
        (POINTS["8psk"], QAM_ON_B.taps, 13, {}),
        (TCM_ON_A.points, TCM_ON_A.taps, 9, {"code": TCM_ON_A.code}),
        (QPSK, PROAKIS_C, 2, {"code": trellis.fsm(1, 4, [5, 7, 7, 5]), "symbols_per_step": 2}),
    ],
)
def test_rsse_in_stretches_is_one_unbroken_search(simd_target, points, taps, snr_db, options):
    """With one lane there is one stretch."""
    rng = np.random.default_rng(4)
    code = options.get("code")
    sent = rng.integers(code.I() if code else len(points), size=20_000)
    step = options.get("symbols_per_step", 1)
    symbols = (
        mlse.trellis_encode(code, sent, points, symbols_per_step=step) if code else points[sent]
    )
    clean = through(symbols, taps)
    samples = clean + np.std(clean) * 10 ** (-snr_db / 20) * gaussian(rng, len(clean))
    got = RSSE(points, taps, snr_db=snr_db, **options).equalize(samples)
    _mlse.force_simd_target(_mlse.simd_targets()[-1])
    unbroken = RSSE(points, taps, snr_db=snr_db, **options).equalize(samples)
    assert differences(unbroken, sent) > 200
    assert differences(got, unbroken) <= 10


@pytest.mark.parametrize("lags", [4, 6])
@pytest.mark.parametrize(
    ("side", "taps", "snr_db"),
    [
        (2, QAM_ON_B.taps, 7),
        (4, QAM_ON_B.taps, 15),
        (4, PROAKIS_C, 23),
        (4, np.r_[QAM_ON_B.taps, np.zeros(10), 0.3j], 15),
        (6, QAM_ON_B.taps, 19),
        (8, QAM_ON_B.taps, 21),
        (16, QAM_ON_B.taps, 28),
    ],
)
def test_square_qam_is_searched_as_any_points_are(simd_target, side, taps, snr_db, lags):
    sent, samples = send(np.random.default_rng(2), square(side), taps, 10_000, snr_db)
    fast, general = fast_and_general(
        RSSE, square(side), taps, samples, snr_db=snr_db, partition=[1] * lags
    )
    assert differences(general, sent) > 200
    assert differences(fast, general) <= 10


@pytest.mark.parametrize("length", [1, 3, 8, 25])
@pytest.mark.parametrize("side", [4, 8])
def test_square_qam_is_right_at_both_ends(simd_target, side, length):
    rng = np.random.default_rng(length)
    for _ in range(10):
        sent, samples = send(rng, square(side), QAM_ON_B.taps, length, 40)
        block = RSSE(square(side), QAM_ON_B.taps, partition=[1] * 4, snr_db=40)
        assert_array_equal(block.equalize(samples), sent)


@pytest.mark.parametrize(
    ("link", "snr_db", "block", "size", "reference"),
    [
        (QAM_ON_B, 18, RSSE, {"states": 1}, 3.26e-3),
        (QAM_ON_B, 18, RSSE, {"partition": [2]}, 1.52e-3),
        (QAM_ON_B, 18, RSSE, {}, 5.72e-4),
        (QAM_ON_B, 18, EFDFA, {}, 4.29e-4),
        (QAM_ON_B, 18, M, {"paths": 3}, 2.57e-4),
        (QAM_ON_B, 18, M, {}, 1.96e-4),
        (TCM_ON_A, 9.5, RSSE, {"states": 4}, 3.80e-2),
        (TCM_ON_A, 9.5, RSSE, {"partition": [2, 2, 1]}, 1.85e-2),
        (TCM_ON_A, 9.5, RSSE, {"states": 64}, 1.06e-2),
        (TCM_ON_A, 9.5, EFDFA, {}, 1.37e-3),
        (TCM_ON_A, 9.5, M, {"paths": 10}, 1.34e-3),
        (QPSK_ON_C, 10, EFDFA, {"partition": [2]}, 1.20e-3),
    ],
)
def test_error_rates_on_the_links_of_raphaeli_and_kaitz(link, snr_db, block, size, reference):
    """The references are from a separate double-precision program that works on whole frames."""
    sent, samples = link.random(3, 1_000_000, snr_db)
    got = block(link.points, link.taps, code=link.code, **size).equalize(samples)
    assert bit_errors(sent, got) / (link.bits * len(sent)) < 1.25 * reference


def test_each_symbol_of_future_helps():
    sent, samples = QAM_ON_B.random(4, 200_000, 17)
    errors = [
        differences(EFDFA(QAM, QAM_ON_B.taps, future=future).equalize(samples), sent)
        for future in (1, 4, 8, 64)
    ]
    dfe = differences(RSSE(QAM, QAM_ON_B.taps, states=1).equalize(samples), sent)
    assert dfe > errors[0] > errors[1] > errors[2] == errors[3]


def test_known_symbols_end_the_blocks_of_efdfa():
    """With a short delay, the backward process has no room to recover from a cold start."""
    rng = np.random.default_rng(5)
    sent = rng.integers(16, size=(2000, 48))
    sent[:, 40:] = sent[0, 40:]
    samples = QAM_ON_B.send(rng, sent.ravel(), 17)
    known = {"postamble": QAM[sent[0, 40:]], "frame_length": 48}
    pinned, blind = (
        EFDFA(QAM, QAM_ON_B.taps, max_delay=100, **options).equalize(samples).reshape(sent.shape)
        for options in (known, {})
    )
    assert_array_equal(pinned[:, 40:], sent[:, 40:])
    assert differences(pinned[:, :40], sent[:, :40]) < 0.9 * differences(
        blind[:, :40], sent[:, :40]
    )


APSK = np.r_[np.exp(2j * np.pi * np.arange(4) / 4), 2.7 * np.exp(2j * np.pi * np.arange(12) / 12)]
CROSS = [x + 1j * y for x in range(-5, 6, 2) for y in range(-5, 6, 2) if abs(x * y) < 25]


@pytest.mark.parametrize(
    ("points", "snr_db"),
    [(POINTS["8psk"], 16), (POINTS["pam4"], 14), (APSK, 18), (CROSS, 20), (QAM[:11], 16)],
)
def test_the_partition_comes_from_geometry_and_not_from_order(points, snr_db):
    rng = np.random.default_rng(6)
    points = rng.permutation(points)
    sent, samples = send(rng, points, QAM_ON_B.taps, 60_000, snr_db)
    dfe, reduced, near_best = (
        differences(block.equalize(samples), sent)
        for block in (
            RSSE(points, QAM_ON_B.taps, states=1),
            RSSE(points, QAM_ON_B.taps, states=64),
            M(points, QAM_ON_B.taps, paths=32),
        )
    )
    assert dfe > 2.5 * reduced
    assert reduced < 2.2 * near_best


@pytest.mark.parametrize(
    ("block", "settings", "states", "partition"),
    [
        (RSSE, {"states": 20}, 16, [1, 1, 1, 1]),
        (RSSE, {"states": None}, 16, [1, 1, 1, 1]),
        (RSSE, {"taps": PROAKIS_B, "states": 9999}, 256, [4, 4]),
        (RSSE, {"taps": PROAKIS_B, "partition": [2, 2, 2]}, 16, [2, 2]),
        (EFDFA, {}, 1, []),
        (EFDFA, {"states": 8}, 8, [1, 1, 1]),
        (EFDFA, {"output": "llr"}, 16, [1, 1, 1, 1]),
        (EFDFA, {"taps": PROAKIS_B, "output": "llr"}, 16, [4]),
    ],
)
def test_the_trellis_is_reported(block, settings, states, partition):
    status = block(**{"constellation": QAM, "taps": QAM_ON_B.taps, **settings}).status()
    assert (status["states"], list(status["partition"])) == (states, partition)


@pytest.mark.parametrize("block", [RSSE, EFDFA, M])
@pytest.mark.parametrize(
    "taps",
    [[1, 2, 3, 2, 1], [1, -1], PROAKIS_C, [0.1, 0.3, 1], [0, 0, 1j], np.r_[1, np.zeros(63), 0.9j]],
)
def test_nulls_any_phase_and_a_memory_of_64(simd_target, block, taps):
    sent, samples = send(np.random.default_rng(7), QPSK, taps, 3000, 27)
    assert_array_equal(block(QPSK, taps).equalize(samples)[:-4], sent[:-4])


@pytest.mark.parametrize("lag", [8, 15, 16, 20, 64])
def test_a_lone_echo_is_used_at_any_lag(lag):
    """It makes the filter a comb, and at 16 it passes the 64 bits of a path's history."""
    taps = np.r_[1, np.zeros(lag - 1), 0.9j]
    sent, samples = send(np.random.default_rng(8), QAM, taps, 60_000, 19)
    one, many = (differences(M(QAM, taps, paths=p).equalize(samples), sent) for p in (1, 32))
    assert one > 600 and many < (120 if lag < 64 else 300)


def test_a_constellation_object_of_any_scale():
    constellation = digital.constellation_16qam()
    points = np.array(constellation.points())
    sent, samples = send(np.random.default_rng(9), points, 300 * QAM_ON_B.taps, 5000, 26)
    for block in (RSSE, EFDFA, M):
        assert_array_equal(block(constellation, 300 * QAM_ON_B.taps).equalize(samples), sent)


@pytest.mark.parametrize(
    ("block", "options", "error", "words"),
    [
        (RSSE, {"states": 0}, ValueError, "states"),
        (RSSE, {"states": 1 << 20}, ValueError, "65536"),
        (RSSE, {"states": "16"}, TypeError, "states"),
        (RSSE, {"partition": [1, 2]}, ValueError, "must not increase"),
        (RSSE, {"partition": [5]}, ValueError, "from 0 to 4"),
        (RSSE, {"partition": [1.5]}, ValueError, "partition"),
        (RSSE, {"partition": [4] * 8}, ValueError, "65536"),
        (RSSE, {"output": "llr"}, ValueError, "use efdfa or viterbi"),
        (RSSE, {"states": 2, "code": mlse.tcm_8psk_code()}, ValueError, "the code's own 4"),
        (
            RSSE,
            {"code": trellis.fsm(1, 2, [0o171, 0o133]), "states": 16},
            ValueError,
            "set states=64 or more",
        ),
        (EFDFA, {"code": trellis.fsm(1, 2, [0o4335, 0o5723])}, ValueError, "use the M-algorithm"),
        (EFDFA, {"states": 2048}, ValueError, "1024"),
        (EFDFA, {"partition": [2, 1]}, ValueError, "equal depths"),
        (EFDFA, {"partition": [4] * 3}, ValueError, "1024"),
        (EFDFA, {"future": 0}, ValueError, "future"),
        (EFDFA, {"future": 2, "output": "llr"}, ValueError, "future must be None"),
        (M, {"paths": 0}, ValueError, "paths"),
        (M, {"paths": 5000}, ValueError, "4096"),
        (M, {"output": "llr"}, ValueError, "use efdfa or viterbi"),
        *((block, {"memory": 65}, ValueError, "at most 64") for block in (RSSE, EFDFA, M)),
    ],
)
def test_bad_arguments_are_named(block, options, error, words):
    with pytest.raises(error, match=words):
        block(**{"constellation": QAM, "taps": QAM_ON_B.taps, **options})
