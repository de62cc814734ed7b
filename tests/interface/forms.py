"""What a saved flowgraph relies on in each GNU Radio Companion form."""

from pathlib import Path

import yaml

_FILES = sorted((Path(__file__).parents[2] / "grc").glob("*.block.yml"))
FORMS = {form["id"]: form for form in (yaml.safe_load(path.read_text()) for path in _FILES)}


def describe(form):
    lines = []
    for entry in form["parameters"]:
        lines.append(f"{entry['id']}: {entry['dtype']} = {entry['default'] or '(empty)'}")
        lines += [f"{entry['id']} may be {option}" for option in entry.get("options", ())]
    for side in ("input", "output"):
        streams = [port["dtype"] for port in form[f"{side}s"] if port["domain"] == "stream"]
        lines.append(f"{side} streams: {', '.join(streams) or 'none'}")
        lines += [
            f"{side} {port.get('id', 'stream')}" + " is optional" * port.get("optional", False)
            for port in form[f"{side}s"]
            if port["domain"] == "message" or port.get("optional")
        ]
    return lines


def survey():
    return {f"form {name}": describe(form) for name, form in FORMS.items()}
