"""The command line's options and JSON, and the files that the package writes."""

import contextlib
import functools
import io
import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse import _cli, _simulate
from gnuradio.mlse._workbench.files import raw

from .streams import POINTS, SAMPLES, TRAINING

[PARSERS] = [action.choices for action in _cli._parser()._actions if action.dest == "command"]
_RUNS = {
    "analyze": "--taps 1,0.5 --constellation bpsk",
    "ber": "--detector dfe --snr-db 3 --max-bits 1 --workers 1 -o ber.csv",
    "bench": "--quick receiver",
    "decode": "in.cf32 --constellation bpsk --training sent.npy --sps 1 --annotations a.sigmf-meta",
    "demo": "-o demo.svg",
}


def default(action):
    """Return an option's default as text: its own, or the one word that its help gives."""
    if action.nargs != 0 and action.default not in (None, []):
        return str(action.default)
    stated = re.search(r"default: (\S+)\)$", action.help or "")
    return stated and stated[1]


def _options(parser):
    needed = [(a.option_strings or [a.dest])[0] for a in parser._actions if a.required]
    lines = [f"needs {', '.join(n for n in needed if n != 'suites') or 'nothing'}"]
    for action in parser._actions:
        count = {None: "a value", 0: "no value"}.get(action.nargs, "values")
        usual = default(action)
        for flag in action.option_strings or [action.dest]:
            lines.append(f"{flag} takes {count}" + ("" if usual is None else f", or {usual}"))
            if flag != "--simd":  # Its choices are the machine's.
                lines += [f"{flag} may be {choice}" for choice in action.choices or ()]
    return lines


def _printed(command, arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert _cli.main([command, "--json", *arguments.split()]) == 0
    return json.JSONDecoder().raw_decode(out.getvalue())[0]


def _paths(value, above=""):
    """Yield the path of every key. Under `detectors` and `notes`, the keys depend on the input."""
    if isinstance(value, list):
        yield from _paths(value[0] if value else None, f"{above}[]")
    elif isinstance(value, dict) and above.endswith("detectors"):
        yield from _paths(next(iter(value.values())), f"{above}.*")
    elif isinstance(value, dict) and not above.endswith(("notes", "arguments")):
        for key, item in value.items():
            yield from _paths(item, f"{above}.{key}")
    else:
        yield above


@functools.cache
def _run_all():
    """Return what each command prints, and the text of each file that is written."""
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        SAMPLES.astype(np.complex64).tofile("in.cf32")
        np.save("sent.npy", TRAINING)
        mlse.volterra_dfe(POINTS, TRAINING, terms="dfe").fit(SAMPLES).save("weights.json")
        printed = {command: _printed(command, given) for command, given in _RUNS.items()}
        names = ("weights.json", "ber.csv", "ber.csv.journal", "a.sigmf-meta")
        return printed, {name: Path(name).read_text() for name in names}


def survey():
    found = {f"command {name}": _options(parser) for name, parser in PARSERS.items()}
    for name, printed in _run_all()[0].items():
        found[f"command {name}"] += [f"--json has {path}" for path in _paths(printed)]
    listed = {**_printed("ber", "--list"), "constellations": _simulate.CONSTELLATIONS}
    found["command ber"] += [f"{kind}: {x}" for kind, names in listed.items() for x in names]
    found["command decode"] += [f"--format may be {name}" for name in raw.FORMATS]
    return found


def survey_files():
    files = _run_all()[1]
    weights, sigmf = json.loads(files["weights.json"]), json.loads(files["a.sigmf-meta"])
    columns, row = (line.split(",") for line in files["ber.csv"].splitlines()[:2])
    return {
        "file weights": [
            f"{weights['format']}, version {weights['version']}",
            *(f"has {key}" for key in weights),
        ],
        "file ber CSV": [
            f"version {row[columns.index('format_version')]}",
            *(f"column {k} is {name}" for k, name in enumerate(columns, 1)),
        ],
        "file ber journal": [f"starts with {files['ber.csv.journal'].splitlines()[0]}"],
        "file SigMF annotations": [
            *(f"extension {json.dumps(entry)}" for entry in sigmf["global"]["core:extensions"]),
            *(f"has {key}" for key in sigmf["annotations"][0]),
        ],
    }
