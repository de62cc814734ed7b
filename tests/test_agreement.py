"""Python, the forms, the C++ structs, the command line and the manual agree on each argument."""

import ast
import inspect
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from gnuradio import mlse
from gnuradio.mlse import _output
from interface import commands, headers, python, streams
from interface.forms import FORMS
from interface.python import BLOCKS, defaults, parameters
from mako.template import Template

ROOT = Path(__file__).parents[1]
SHARED = (ROOT / "docs" / "blocks.md").read_text()
REFERENCE = "\n".join([SHARED, *(path.read_text() for path in ROOT.glob("docs/blocks/*.md"))])
NEEDED = inspect.Parameter.empty
OTHERS = ("frame_layout", "monitor", "watterson_channel")
each_block = pytest.mark.parametrize("name", BLOCKS)


def arguments(name):
    return {key: p.default for key, p in parameters(BLOCKS[name]).items()}


def quoted(text):
    return re.findall(r"`([^`\n]+)`", text)


@each_block
def test_a_wrong_keyword_is_refused_in_the_block_s_name(name):
    with pytest.raises(TypeError, match=rf"^{name}\b.*'colour'"):
        BLOCKS[name](*[[1, -1] for v in arguments(name).values() if v is NEEDED], colour=1)


@each_block
def test_the_docstring_has_each_argument(name):
    entries = re.findall(r"^    (\w[\w, ]*):", inspect.getdoc(BLOCKS[name]), re.MULTILINE)
    assert sorted(", ".join(entries).split(", ")) == sorted(arguments(name))
    assert all(member.__doc__ for member in python.members(BLOCKS[name]).values())


class Choice(str):
    """A menu's value in a template, which also has that option's attributes."""


def call_of(name, **settings):
    """Return the arguments that the form passes, with these parameters set."""
    form, values = FORMS[f"mlse_{name}"], {}
    for entry in form["parameters"]:
        value = Choice(settings.get(entry["id"], entry["default"]))
        for key, listed in entry.get("option_attributes", {}).items():
            setattr(value, key, listed[entry["options"].index(value)])
        values[entry["id"]] = repr(value) if entry["dtype"] in ("string", "file_open") else value
    stand_ins = {
        "mlse": SimpleNamespace(layout=mlse.layout, **{name: inspect.signature(BLOCKS[name]).bind}),
        "digital": SimpleNamespace(constellation_qpsk=list, constellation_dqpsk=list),
        "training": [],
        "samp_rate": 24000,
    }
    return eval(Template(form["templates"]["make"]).render(**values), stand_ins).arguments


def form_parameters(name):
    return {entry["id"]: entry for entry in FORMS[f"mlse_{name}"]["parameters"]}


def test_each_block_has_one_form():
    assert sorted(FORMS) == sorted(f"mlse_{name}" for name in [*BLOCKS, *OTHERS])


@each_block
def test_the_form_passes_each_argument_with_its_default(name):
    wanted, entries, passed = arguments(name), form_parameters(name), call_of(name)
    if "passes" in wanted:  # It is passed only beside a layout.
        passed = {**call_of(name, layout="[]"), "layout": None, **passed}
        del wanted["constellation"], passed["constellation"]  # The form starts with QPSK.
    if "llr" not in entries.get("output", {}).get("options", ()):
        wanted = {key: value for key, value in wanted.items() if not key.startswith("llr_")}
    assert set(passed) == set(wanted) <= set(entries)
    optional = {k: v for k, v in wanted.items() if v is not NEEDED and k != "taps"}
    if "llr_format" in optional:  # In a flowgraph, LLRs mostly go to gr-fec.
        optional["llr_format"] = "fec"
    if {"sample_rate", "sps"} <= optional.keys():  # The form shows what None means with no rates.
        optional["sps"] = 2
    assert {key: passed[key] for key in optional} == optional


@each_block
def test_each_field_of_the_form_reaches_its_argument(name):
    shown = {"llr_scale": "custom", "llr_limit": "custom"}
    detectors = {"partition": "rsse", "paths": "m_algorithm", "future": "efdfa"}
    for key, entry in form_parameters(name).items():
        if key in arguments(name):
            value = entry["options"][1] if "options" in entry else "77"
            context = {
                "llr_format": shown.get(key, "exact"),
                "detector": detectors.get(key, "auto"),
                "tracking": "lms",
                "units": "hertz" if key.endswith(("_hz", "_rate")) else "cycles",
                "layout": "[]" if key == "passes" else "None",
            }
            assert str(call_of(name, **{**context, key: value})[key]) == value


@pytest.mark.parametrize("name", ["receiver", "pdu_receiver"])
def test_the_form_passes_nothing_that_a_layout_refuses(name):
    refused = {"constellation", "training_sequence", "payload_length", "training_offset"}
    refused |= {"differential", "labels", "code", "symbols_per_step"}
    assert call_of(name, layout="[]").keys() & refused == set()
    values = {"layout": [], "output": "indices", **dict.fromkeys(refused, 1)}
    for key in refused:
        assert eval(form_parameters(name)[key]["hide"][2:-1].strip(), values) == "all"


@each_block
def test_hertz_become_cycles_a_symbol(name):
    for key in arguments(name).keys() & {"max_cfo", "carrier", "doppler", "los_doppler"}:
        if f"{key}_hz" in arguments(name):
            continue
        hertz = {"units": "hertz", "symbol_rate": "4e3 + 4e3", "sps": "4"}
        assert call_of(name, **hertz, **{f"{key}_hz": "60 + 40"})[key] == 100 / 8000
        assert call_of(name, **hertz)[key] == defaults(BLOCKS[name])[key]


@pytest.mark.parametrize("name", [*BLOCKS, *OTHERS])
def test_the_form_s_help_has_each_field(name):
    text = FORMS[f"mlse_{name}"]["documentation"]
    labels = [entry["label"].partition(" (")[0] for entry in form_parameters(name).values()]
    assert [label for label in labels if label not in text] == []


def test_the_forms_give_an_argument_one_label():
    labels = {}
    for name in BLOCKS.keys() - {"telephone_channel"}:
        for key, entry in form_parameters(name).items():
            label = entry["label"].removesuffix(" Hint")  # The transmitter's roll-off is no hint.
            assert labels.setdefault(key, label) == label


@each_block
def test_the_form_has_the_block_s_ports(name):
    form = FORMS[f"mlse_{name}"]
    ports = [(side, port) for side in ("input", "output") for port in form[f"{side}s"]]
    drawn = {f"{side} port {port['id']}" for side, port in ports if port["domain"] == "message"}
    real = {x for x in streams.survey()[f"running {name}"] if re.fullmatch(r"\w+ port \w+", x)}
    assert drawn == real


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.grc")), ids=lambda path: path.stem)
def test_examples_set_only_what_the_forms_have(path):
    """GRC ignores a parameter that it does not know."""
    for entry in yaml.safe_load(path.read_text())["blocks"]:
        if entry["id"] in FORMS:
            assert set(entry["parameters"]) <= {"comment", *form_parameters(entry["id"][5:])}


def struct(name):
    """Return a C++ struct's fields and defaults as Python has them, with inner structs opened."""
    found = {}
    lines = [re.sub(r"^(\w+)( \w+ = [\d.]+),", r"\1\2\n\1", x) for x in headers.members(name)]
    for line in "\n".join(lines).splitlines():  # `double a = 1, b = 2` is now two.
        declared, _, value = line.partition(" = ")
        kind, *names = re.split(r",? ", declared)
        if kind in ("detector_options", "symbol_format"):
            found |= struct(kind)
            if named := re.search(r'name = "(\w+)"', value):
                found["detector"] = named[1]
            continue
        value = re.sub(r"\w+::(\w+)", r'"\1"', {"true": "True", "false": "False"}.get(value, value))
        usual = ast.literal_eval(value) if value else "" if kind == "std::string" else None
        found |= {{"name": "detector", "kind": "output"}.get(key, key): usual for key in names}
    return found


@pytest.mark.parametrize(
    ("name", "config", "differing"),
    [
        ("receiver", "receiver_config", set()),
        ("transmitter", "transmitter_config", {"rolloff"}),  # Python looks in the layout first.
        ("adaptive_front_end", "receiver_config", set()),
        ("viterbi_equalizer", "known_channel_config", set()),
        ("rsse_equalizer", "known_channel_config", set()),
        ("efdfa_equalizer", "known_channel_config", set()),
        ("m_algorithm_equalizer", "known_channel_config", set()),
        ("ep_equalizer", "known_channel_config", set()),
        ("asa_detector", "asa_config", set()),
        ("volterra_dfe", "volterra_config", {"weights"}),  # They are text in C++.
    ],
)
def test_the_cpp_struct_has_each_argument_with_its_default(name, config, differing):
    fields = struct(config) | {"symbols_per_step": struct("trellis_code")["symbols_per_step"]}
    if name == "receiver":
        fields |= {key: struct("layout_receiver_config")[key] for key in ("layout", "passes")}
    of_the_adapter = {
        key for key in arguments(name) if re.search("_tags?$|input_type|_hz$|sample_rate", key)
    }
    if name == "transmitter":
        of_the_adapter |= {"gap", "output_type", "symbol_rate"}
    if name == "asa_detector":  # It only chooses the labels, from a constellation object.
        of_the_adapter |= {"differential"}
    wanted = {k: None if v is NEEDED else v for k, v in arguments(name).items()}
    if wanted.pop("llr_format", None):  # In C++ the scale and the limit are the format.
        wanted["llr_scale"], wanted["llr_limit"] = _output.LLR_FORMATS["exact"]
    if "sample_rate" in wanted:  # Python works out the rate, and with no rates it is this.
        wanted["sps"] = 2
    unlike = {k for k in wanted.keys() - of_the_adapter if fields[k] != wanted[k]}
    assert unlike == differing


@pytest.mark.parametrize(
    ("command", "functions", "its_own"),
    [
        (
            "decode",
            [
                mlse.decode_capture,
                mlse.open_capture,
                mlse.receiver,
                mlse.volterra_dfe,
                mlse.asa_detector,
            ],
            {"training", "output_format", "set"}
            | {"modulation", "rate", "interleaver", "slots", "training_code", "layout_set"},
        ),
        ("analyze", [mlse.analyze_channel], {"plot"}),
        ("ber", [mlse.sweep_ber], {"channel", "detector", "list", "output", "plot"}),
    ],
)
def test_options_are_named_and_set_as_keywords_are(command, functions, its_own):
    options = {action.dest: action for action in commands.PARSERS[command]._actions}
    keywords = {key for function in functions for key in parameters(function)}
    assert options.keys() - keywords == its_own | {"help", "json"}
    compared = 0
    for key, value in (item for function in functions for item in defaults(function).items()):
        stated = key in options and commands.default(options[key])
        if stated and value is not None:
            assert type(value)(stated) == value, key
            compared += 1
    assert compared >= 2


def documented(name):
    """Return the arguments and defaults in a block's one table, which follows its name in bold."""
    bold = rf"^\*\*[^*]*`{name}`[^|]*^\| Argument \| Default \|.*\n.*\n((?:\|.*\n)+)"
    [table] = re.findall(bold, REFERENCE, re.MULTILINE)
    found = []
    for row in table.splitlines():
        keys, values, _, *only_in = map(quoted, row.split("|")[1:-1])
        if not any(only_in) or name in only_in[0]:
            usual = map(ast.literal_eval, values) if values else [NEEDED] * len(keys)
            found += zip(keys, usual, strict=True)
    assert len(dict(found)) == len(found)
    return dict(found)


@each_block
def test_the_reference_has_each_argument_with_its_default(name):
    assert documented(name) == arguments(name)


@each_block
def test_the_reference_has_each_method_port_tag_and_key(name):
    parts = re.split(r"\n##? (?=The )", REFERENCE)[1:]
    [own] = [part for part in parts if re.search(rf"^\*\*.*`{name}`", part, re.MULTILINE)]
    words = set(re.findall(r"\w+", " ".join(quoted(SHARED + own))))
    said = {line.partition(":")[0].split()[-1] for line in streams.survey()[f"running {name}"]}
    assert (said | set(python.members(BLOCKS[name]))) - words == set()


def test_the_manual_has_each_public_name_and_field():
    pages = "".join(path.read_text() for path in ROOT.glob("docs/**/*.md"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`\n]+`", pages, re.DOTALL))))
    kinds = [item for item in python.PUBLIC.values() if isinstance(item, type)]
    parts = {part for kind in kinds for part in (*python.fields(kind), *python.members(kind))}
    assert (parts | set(python.PUBLIC)) - words == set()
