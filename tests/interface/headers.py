"""The public declarations in the installed C++ headers. It reads only this project's style."""

import re
from pathlib import Path

INCLUDE = Path(__file__).parents[2] / "include" / "gnuradio" / "mlse"


def statements(text):
    """Yield each statement, and what is in its braces if it defines a type or a function."""
    start, depth, opened = 0, 0, 0
    for mark in re.finditer(r"[{};]", text):
        depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
        if mark[0] == "{" and depth == 1:
            opened = mark.start()
        elif depth == 0:
            head = text[start:opened].strip() if mark[0] == "}" else ""
            if re.match(r"(struct|class|enum) ", head) or re.search(r"\)( const)?$", head):
                yield head, text[opened + 1 : mark.start()]
            elif mark[0] == "}":  # A member's initial value.
                continue
            elif whole := text[start : mark.start()].strip():
                yield whole, None
            start = mark.end()


def scopes(name, text):
    """Yield the name and the lines of this scope, and of each type within it."""
    if name.split()[-2:-1] == ["class"] and "enum" in name:
        yield name, [value.strip() for value in text.split(",") if value.strip()]
        return
    lines = []
    for head, body in statements(text):
        if body is not None and re.match(r"(struct|class|enum) ", head):
            if head.startswith("class"):
                body = " ".join(re.findall(r"public:(.*?)(?:private:|protected:|$)", body))
                duties = re.findall(r"(\w+)\([^;]*= 0;", body)
                lines.append(f"{head} leaves to subclasses: {', '.join(duties) or 'nothing'}")
            yield from scopes(f"{name} {head.partition(' : ')[0]}", body)
        elif not re.fullmatch(r"class \w+", head):
            lines.append(head)
    yield name, lines


def survey():
    found = {}
    for path in sorted(INCLUDE.rglob("*.h")):
        text = " ".join(re.sub(r"//.*|#.*", "", path.read_text()).split())
        inside = re.fullmatch(r"namespace gr::mlse \{(.*)\}", text)[1]
        found |= dict(scopes(f"c++ {path.relative_to(INCLUDE)}", inside))
    return {section: lines for section, lines in found.items() if lines}
