"""Reads, extends and checks record.txt."""

import re
from pathlib import Path

from . import commands, forms, headers, python, streams

FILE = Path(__file__).with_name("record.txt")
HEAD = """\
# The public interface of gr-mlse, as docs/interface.md promises it. No line may go or change.
# To add what is new: PYTHONPATH=build/stage:tests python3 -m interface
"""
#: By the first word of their sections.
SURVEYS = {
    "python": python.survey,
    "running": streams.survey,
    "form": forms.survey,
    "command": commands.survey,
    "file": commands.survey_files,
    "c++": headers.survey,
}


def read():
    parts = re.split(r"^\[(.+)\]$", FILE.read_text(), flags=re.MULTILINE)[1:]
    return {s: body.strip().splitlines() for s, body in zip(parts[::2], parts[1::2], strict=True)}


def write(sections):
    order = sorted(sections, key=lambda section: list(SURVEYS).index(section.split()[0]))
    FILE.write_text("\n".join([HEAD, *("\n".join([f"[{s}]", *sections[s], ""]) for s in order)]))


def add(kept, present):
    """Put each new line after the one that it follows at present, and return those lines."""
    added = []
    for k, line in enumerate(present):
        if line not in kept:
            kept.insert(kept.index(present[k - 1]) + 1 if k else 0, line)
            added.append(line)
    return added


def broken(recorded, present):
    """Return the recorded promises that do not hold. In C++, the order of a struct is one."""
    faults = []
    for section, lines in recorded.items():
        found = present.get(section, [])
        faults += [f"[{section}] {line}" for line in lines if line not in found]
        ordered = re.match(r"c\+\+ \S+ (struct|enum)", section)
        if ordered and [x for x in found if x in lines] != [x for x in lines if x in found]:
            faults.append(f"[{section}] its order")
    return faults
