# SPDX-License-Identifier: GPL-3.0-or-later
"""Takes text apart into rows of cells, as people and their programs write lists of numbers."""

import codecs
import itertools
import re
from dataclasses import dataclass, field

#: The most numbers, or digits in a run of bits, that a text may hold.
MOST_VALUES = 1 << 20

_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_IMAGINARY = rf"(?:{_REAL}\*?[ij]|[ij]\*?{_REAL}|[ij])"
_NUMBER = re.compile(rf"[+-]?{_REAL}|(?:[+-]?{_REAL}(?=[+-]))?[+-]?{_IMAGINARY}", re.I | re.A)
_HEX = re.compile(r"(?:0x)?[0-9a-f]+", re.I)
_SPOILT_VALUE = re.compile(
    r"[+-]?(?:nan|inf|infinity|n/?a|null|none)(?![a-z]).*|\S+ -?\d*\.\d+", re.I
)
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|(?:DIV/0|VALUE|REF|NUM|NULL)!)")

# Word processors and spreadsheets put these in place of a minus, a space or a quote.
_LOOKALIKES = str.maketrans(
    "\u2212\u2013\xa0\u202f\u2009\u201c\u201d", '--   ""', "\ufeff\u200b\x1a"
)
# Some patterns here would take a time that grows with the square of a run of blanks.
_LONG_BLANK = re.compile(r"(\s{32})\s+")
_COMMENT = re.compile(r"(?:#|%|//|```).*")
_PRINTED_EXTRAS = re.compile(
    r"""^\s*columns?\ \d+(?:\ (?:through|and)\ \d+)?:?\s*$  # MATLAB's and Octave's page headings
      | ^\s*\d+\s*[x\xd7]\s*\d+\ [a-z ]+$                   # MATLAB's size line
      | ^\s*sep=.\s*$                                       # Excel's hint
      | ^[a-z_][\w\ .:<>\[\]]*=                             # an assignment
      | ,?\s*(?:dtype=[\w.'"<>]+|shape=\([\d,\ ]*\))
      | \b(?:np\.|numpy\.)?array(?=\()""",
    re.I | re.X,
)
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.[a-z]+\d+\(([^()]*)\)")
_COMMON_FACTOR = re.compile(rf"\s*({_REAL})\s*\*\s*", re.I)
_SPACED_SIGN = re.compile(rf"(?<=[\d.])\s*([+-])\s+(?={_IMAGINARY}(?![\w.]))", re.I)
_DETACHED = re.compile(rf"(?<![\w.+-])([+-]?{_REAL})\s+([+-]{_IMAGINARY})(?![\w.])", re.I)
_INNER_PAIR = re.compile(rf"[(\[{{]\s*([+-]?{_REAL})\s*[,\s]\s*([+-]?{_REAL})\s*[)\]}}]", re.I)
_CELL = re.compile(r"[^\s,;|]+(?: *[,;|])?|[,;|]")
_BRACKETS = re.compile(r"[()\[\]{}]")


@dataclass
class Row:
    line: int
    cells: list[str]


@dataclass
class Table:
    """`is_list` says that the line breaks mean nothing, and `factor` multiplies every number."""

    name: str
    rows: list[Row] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    is_list: bool = False
    factor: float = 1.0

    def error(self, line: int, problem: str) -> ValueError:
        return ValueError(f"{self.name}, line {line}: {problem}")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def to_number(cell: str) -> complex:
    text = cell.lower().replace("i", "j").replace("*", "")
    return complex(re.sub(r"j(.+)", r"\1j", text))


def decode(raw: bytes, name: str) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if re.search(rb"[\x00-\x08\x0e-\x19]", raw):
        raise ValueError(f"{name} is a binary file; give text or a .npy file")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def too_long(name: str) -> ValueError:
    return ValueError(f"{name} holds over {MOST_VALUES} values; save so many as a .npy file")


def parse(text: str, name: str) -> Table:
    if next(itertools.islice(_CELL.finditer(text), MOST_VALUES, None), None):
        raise too_long(name)
    table = Table(name)
    lines = _data_lines(text.translate(_LOOKALIKES), table)
    if not lines:
        raise ValueError(f"{name} holds no numbers")
    _check_whole(lines, table)
    bracketed = next(iter(lines.values()))[0] in "[({"
    if not bracketed and _has_decimal_commas(lines, table):
        lines = {number: line.replace(",", ".") for number, line in lines.items()}
    lines = _join_complex_parts(lines, table, bracketed)
    body = "\n".join(lines.values())
    if len(_INNER_PAIR.findall(body)) > 1:  # [[re, im], ...] or C++'s (re,im)
        lines = {min(lines): _INNER_PAIR.sub(r"\1+\2j", body)}
    # In MATLAB's brackets a semicolon ends a row.
    matrix = bracketed and ";" in body.rstrip("; ")
    table.is_list |= bracketed and not matrix
    for number, line in lines.items():
        bare = _BRACKETS.sub(" ", line).replace("+-", "-")
        parts = bare.split(";") if matrix else [bare]
        table.rows += [Row(number, cells) for part in parts if (cells := _cells(part))]
    if not table.rows:
        raise ValueError(f"{name} holds no numbers")
    return table


def _data_lines(text: str, table: Table) -> dict[int, str]:
    """Return the lines that hold values, by number. Titles and the header come before them."""
    lines: dict[int, str] = {}
    for number, raw in enumerate(text.splitlines(), 1):
        raw = _LONG_BLANK.sub(r"\1", raw)
        if fault := _SPREADSHEET_ERROR.search(raw):
            raise table.error(number, f"{fault[0]} is a spreadsheet's error, not a number")
        line = _PRINTED_EXTRAS.sub("", _NUMPY_SCALAR.sub(r"\1", _COMMENT.sub("", raw).strip()))
        table.is_list |= bool(re.match(r"\s*columns? \d", raw, re.I))
        line = re.sub("[\"']", "", line).strip()
        if not line.strip(",;|\t "):
            continue
        if not lines and (factor := _COMMON_FACTOR.fullmatch(line)):
            table.factor = float(factor[1])
        elif lines or not _is_heading(line):
            lines[number] = line
        else:
            parts = re.split("[,;|\t]", line) if re.search("[,;|\t]", line) else line.split()
            table.header = [part.strip().lower() for part in _without_trailing_blanks(parts)]
    return lines


def _is_heading(line: str) -> bool:
    """Words, and no cell that is a value. A line such as "0.4O7" is a slip, not a title."""
    if line in (",0", ",0,1"):  # pandas numbers the columns that have no name.
        return True
    if re.match(r"[-+.\d(\[{]", line):
        return False
    cells = [cell.strip() for cell in re.split("[,;|\t]", line)]
    words = re.findall(r"[^\s,;|]+", line)
    if all(_HEX.fullmatch(word) for word in words) and len(line) > 1:
        return False
    if all(is_number(word) for word in words) or any(_SPOILT_VALUE.fullmatch(c) for c in cells):
        return line == "I"
    return not any(is_number(cell) and cell.lower() not in "ij" for cell in cells)


def _check_whole(lines: dict[int, str], table: Table) -> None:
    for number, line in lines.items():
        if "..." in line or "\u2026" in line:
            raise table.error(number, "'...' stands for values left out; save with numpy.savetxt")
        if (doubt := re.search(rf"\({_REAL}\)", line)) and len(lines) + len(_cells(line)) > 2:
            raise table.error(
                number, f"'{doubt[0]:.40}' may be a negative number; use a minus sign"
            )
    body = "".join(lines.values())
    if any(body.count(left) != body.count(right) for left, right in ("()", "[]", "{}")):
        raise table.error(max(lines), "the brackets do not match; is the file cut short?")


def _has_decimal_commas(lines: dict[int, str], table: Table) -> bool:
    body = "\n".join(lines.values())
    if "." in body or "," not in body or re.search(r"(?<!\d),|,(?!\d)|,\d+,", body):
        return False
    if any(re.search(r"\d[ij]?\s*[;|\s]\s*[-+\d]", line) for line in lines.values()):
        return True  # Something else parts the values.
    if len(table.header) in (1, 2):
        return len(table.header) == 1
    if re.search(r"-0,|,0\d", body) or (len(lines) > 1 and body.count(",") < len(lines)):
        return True
    if len(lines) == 1 or not re.search("[2-9]", body):
        return False
    number, line = next(iter(lines.items()))
    raise table.error(
        number,
        f"'{line:.40}' could be one number with a decimal comma, or two columns; "
        "write decimal points, or add the header 'real,imag'",
    )


def _join_complex_parts(lines: dict[int, str], table: Table, bracketed: bool) -> dict[int, str]:
    """Close up MATLAB's "1 + 2i", and NumPy's "1. +2.j" unless it is a list of 1 and 2j."""
    lines = {number: _SPACED_SIGN.sub(r"\1", line) for number, line in lines.items()}
    body = "\n".join(lines.values())
    detached = _DETACHED.findall(body)
    if not detached:
        return lines
    joined = {number: _DETACHED.sub(r"\1\2", line) for number, line in lines.items()}
    if re.search(r"[,;]\s*[-+.\d]", body):
        return joined
    cells = _cells(_BRACKETS.sub(" ", " ".join(joined.values())))
    if not all(re.search(r"[\d.][+-].*[ij]", cell, re.I) for cell in cells):
        return lines
    if len(cells) > len(detached) or "+" in body or (bracketed and "." in detached[0][1]):
        return joined
    raise table.error(
        next(number for number, line in lines.items() if line != joined[number]),
        f"'{' '.join(detached[0]):.40}' could be one value or two; remove the space, or add commas",
    )


def _cells(line: str) -> list[str]:
    """An empty cell stands for a value that is missing between two delimiters."""
    return _without_trailing_blanks(re.split(r"\s*[,;|]\s*|\s+", line.strip()))


def _without_trailing_blanks(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return cells
