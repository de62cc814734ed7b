"""The structs in the installed C++ headers. It reads only this project's style."""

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


def members(name):
    """Return the declarations in a struct, one to a line."""
    for path in INCLUDE.rglob("*.h"):
        text = " ".join(re.sub(r"//.*|#.*", "", path.read_text()).split())
        inside = re.fullmatch(r"namespace gr::mlse \{(.*)\}", text)[1]
        for head, body in statements(inside):
            if head == f"struct {name}":
                return [line for line, _ in statements(body)]
    raise LookupError(name)
