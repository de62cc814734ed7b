"""For each block, every argument with values that are valid, at least beside some of the others."""

import numpy as np
import signals
from gnuradio import mlse, trellis
from gnuradio.mlse._simulate import fading
from links import POINTS, PROAKIS_B, PROAKIS_C, gaussian

_rng = np.random.default_rng(0)
_QPSK = POINTS["qpsk"]
_POINTS = [*POINTS.values(), [0, 1], fading.psk(3), 1e8 * _QPSK, 1e-8 * _QPSK, gaussian(_rng, 5)]
_POINTS += [[1, 1.001], gaussian(_rng, 40)]
_CODES = [mlse.tcm_8psk_code(8), mlse.run_length_code(), trellis.fsm(1, 2, [5, 7])]
# One state; and a state that is never left, so that the first is never reached again.
_CODES += [trellis.fsm(2, 1, 2, [0, 0], [1, 0]), trellis.fsm(2, 2, 2, [1, 1, 1, 1], [0, 0, 0, 1])]
_TRAININGS = [_QPSK[signals.training(_QPSK, length)] for length in (8, 26, 700)]
_TRAININGS += [None, np.resize(_QPSK[:2], 64), np.r_[np.zeros(30), _QPSK], gaussian(_rng, 64)]
_LAYOUTS = [mlse.layout.packet(), mlse.layout.gsm_normal_burst(), mlse.layout.hfdl(300, 1)]

_FORMAT = {
    "constellation": _POINTS,
    "output": ["indices", "points", "equalized", "llr"],
    "labels": [[3, 1, 0, 2], [255, 255, 0, 7]],
    "llr_format": ["fec"],
    "llr_scale": [1e-30, 1e38],
    "llr_limit": [1e-30, 3e38],
}
_BURSTS = {"burst_tag": ["burst"], "length_tag": ["length"], "gap_tags": [[], ["mark"]]}
_CODED = {"code": _CODES, "symbols_per_step": [1, 2], "input_type": ["float"]}
_KNOWN = {
    **_FORMAT,
    **_BURSTS,
    **_CODED,
    "taps": [[1], [0, 0, 0, 1j], [1, -1], [1, 4, 6, 4, 1], 1e8 * PROAKIS_C, 1e-8 * PROAKIS_B, None],
    "memory": [0, 1, 4],
    "sps": [2, 7],
    "snr_db": [-40, 10, 200],
    "max_delay": [1, 8, 33, 300, 10**12],
    "autocorrelation": [[1], [1, 0.5], [1, 0.9j, -0.9]],
    "noise_autocorrelation": [[1], [1, 0.5j], 0.999 ** np.arange(30)],
    "priors": [[1, 0, 0, 0], [1e-30, 1, 2, 1e30]],
    "preamble": [[], _QPSK[:1], np.resize(_QPSK, 300)],
    "postamble": [[], _QPSK[:1], np.resize(_QPSK, 300)],
    "frame_length": [1, 2, 301, 10**15],
}
_PARTITIONED = {"states": [1, 3, 64], "partition": [[], [1], [2, 2], [2, 1, 1, 0]]}
_LEARNING = {
    **_CODED,
    "constellation": _POINTS,
    "training_sequence": _TRAININGS,
    "sps": [1, 1.3, 2.01, 7.3, 64, 4096],
    "sample_rate": [1e-3, 48e3],
    "symbol_rate": [1, 24e3],
    "pulse": [[1], [1, -1], np.ones(40)],
    "staggered": [True],
    "max_cfo_hz": [0, 0.4],
    "carrier_hz": [-0.5, 1e-4],
    "payload_length": [None, 0, 1, 60, 17_000],
    "training_offset": [1, 60, 3000],
    "rotation": [-100, np.pi],
    "rolloff": [0, 1],
    "max_cfo": [0, 1e-30, 0.25, 1],
    "carrier": [-1, 0.3],
    "memory": [0, 1, 5],
    "tracking": ["lms"],
    "step": [0, 100],
    "training_start_tag": ["start"],
    "gap_tags": [[], ["start", "mark"]],
    "status_interval": [64, 10**15],
    "max_delay": [1, 100, 10**12],
    "antennas": [2, 8],
}
_RECEIVER = {
    **_LEARNING,
    **_FORMAT,
    **_PARTITIONED,
    "detector": ["viterbi", "rsse", "efdfa", "m_algorithm", "ep", "adaptive_efdfa"],
    "differential": [True],
    "paths": [1, 33],
    "future": [1, 64],
    "length_tag": ["length"],
    "layout": _LAYOUTS,
    "passes": [1, 8],
}
#: It takes no samples, so test_links.py has its tests.
TRANSMITTER = {
    **{key: _LEARNING[key] for key in ("sample_rate", "symbol_rate", "carrier", "carrier_hz")},
    "layout": _LAYOUTS,
    "sps": [1, 1.4, 7.3, 64],
    "rolloff": [0.05, 1],
    "choices": [{}, {"modulation": "64qam", "code": None}],
    "gap": [1, 1000],
    "length_tag": ["", "length"],
    "output_type": ["float"],
}

VALID = {
    mlse.viterbi_equalizer: {**_KNOWN, "llr_algorithm": ["bahl"]},
    mlse.ep_equalizer: {k: v for k, v in _KNOWN.items() if k not in ("code", "symbols_per_step")},
    mlse.rsse_equalizer: {**_KNOWN, **_PARTITIONED},
    mlse.efdfa_equalizer: {**_KNOWN, **_PARTITIONED, "future": [1, 64]},
    mlse.m_algorithm_equalizer: {**_KNOWN, "paths": [1, 3, 100]},
    mlse.receiver: _RECEIVER,
    mlse.pdu_receiver: _RECEIVER,
    mlse.adaptive_front_end: {**_LEARNING, "form": ["matched"]},
    mlse.volterra_dfe: {
        **_FORMAT,
        "training_sequence": [*_TRAININGS, _QPSK, np.ones(50)],
        "sps": [1.001, 2, 3.7, 256],
        "carrier": [-128, 0.6],
        "terms": ["linear", "falconer_46", ["x[0]"], ["x[-128]", "d[128]", "r[128] r*[-128]", "1"]],
        "max_terms": [0, 1, 40],
        "detector": ["dfe", "viterbi", "rsse", "efdfa", "m_algorithm"],
        "states": [1, 64],
        "paths": [1, 8],
        "training_start": [None, 1, 777, 10**15],
        "training_start_tag": ["start"],
        "gap_tags": [[], ["mark"]],
        "algorithm": ["lms", "rls"],
        "step": [0, 100],
        "phase_gain": [0, 1],
        "forgetting": [0.9, 1],
        "max_cfo": [0, 0.25],
        "derotate": [False],
        "guard": [False],
        "weights": [
            mlse.VolterraWeights(("x[0]", "d[1]"), [1, 2]),
            mlse.VolterraWeights(("x[0] x[0] x[0]", "d[1] d[2]"), [1e9, 1e9]),
        ],
        "frozen": [True],
        "input_type": ["float"],
    },
    mlse.asa_detector: {
        **_FORMAT,
        **_BURSTS,
        "constellation": [*_POINTS, fading.psk(16), fading.PAPER_POINTS],
        "doppler": [0, 0.5],
        "snr_db": [-20, 200],
        "antennas": [2, 5],
        "sps": [2, 3],
        "pulse": [[1], [0, 0, 1e8, 0], [1, -1j], fading.PAPER_PULSE],
        "delay_profile": [[0, 0, 1], [1, 1], [1e30, 1e-30]],
        "path_delays": [[0.5], [0, 1.3], [4096, 0]],
        "doppler_spectrum": ["flat", "gaussian"],
        "differential": [True],
        "pruning": ["none", "asa", "asa-df"],
        "pilots": [[1], [1, 1j, 1j]],
        "pilot_spacing": [2, 2**20],
        "pilot_tag": ["start"],
        "rotation": [-6.28, 1],
        "max_cfo": [0, 1e-30, 0.125],
        "k_factor": [1, 1e6],
        "los_doppler": [-0.5, 0.1],
        "threshold": [1e-3, 1e6],
        "order": [1, 2, 16],
        "memory": [0, 1, 3],
        "max_survivors": [1, 2, 100],
        "report_work": [True],
    },
    mlse.telephone_channel: {
        "channel": [7, 13],
        "sample_rate": [6600, 13_200.5],
        "slope_db": [-40, 40],
        "snr_db": [-40, np.inf],
        "second_harmonic_db": [6, np.inf],
        "third_harmonic_db": [12, np.inf],
        "delay_ms": [-5, 5],
        "jitter_deg": [0, 360],
        "jitter_hz": [0, 3000],
        "offset_hz": [-300, 300],
        "input_power": [1e-24, 1e24],
        "output_type": ["complex"],
        "seed": [2**52],
    },
}

_CHANGES = {
    "taps": [*_KNOWN["taps"], PROAKIS_B, gaussian(_rng, 4), np.r_[np.zeros(40), 1]],
    "autocorrelation": _KNOWN["autocorrelation"],
    "snr_db": [None, *_KNOWN["snr_db"]],
    "gap": [None],
    "prior_llrs": [[np.inf, -np.inf] * 200, [3.0], np.zeros(0)],
}
_STARTS = {"start": [None], "expect_starts": [True]}
#: What `Stream.set` takes.
EVENTS = {
    **dict.fromkeys(VALID, _CHANGES),
    **{
        key: {**_STARTS, "gap": [None], "carrier": [0.0, 0.004, -0.45]}
        for key in (mlse.receiver, mlse.adaptive_front_end)
    },
    mlse.volterra_dfe: {
        **_STARTS,
        "gap": [None],
        "frozen": [True, False],
        "step": [0.0, 100.0, None],
    },
    mlse.asa_detector: {
        "pilot": [None],
        "gap": [None],
        "doppler": [None, 0.0, 0.5],
        "snr_db": [None, 200.0],
    },
    mlse.telephone_channel: {},
}

#: Values that few arguments take.
ODD = [None, True, "", "junk", "\udc80", b"bytes", object(), int, {}, {1: 2}, 1j, -1, 0, 0.5]
ODD += [np.nan, np.inf, -np.inf, 1e300, 1e-300, 2**31, 2**32 + 1, 2**64, 10**400, np.float32(3)]
ODD += [[], [0], [-1], [np.nan] * 4, [1e300] * 4, [2**64], ["a"], [None], [[1, 2], [3]], [[1, 2]]]
