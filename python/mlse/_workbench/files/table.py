# SPDX-License-Identifier: GPL-3.0-or-later
"""Takes a list's lines apart into its values, or into their real and imaginary parts."""

import re

from .text import BOUND_COMMA, IMAGINARY, REAL, WORD, Run

Cells = list[str]

_PARTS = (r"re|real|i|in.?phase", r"im|imag|imaginary|q|quadrature")
_ORDER = re.compile(r"(?:n|k|no|index|idx|lag|delay|time|tap|symbol|label|point|bits)(?![a-z])")
_DECIBELS = r"(?<![a-z\d])(?<!\d )db(?![a-z])"
_OTHER_UNITS = rf"{_DECIBELS}|(?<!in.)(?<!in)(?<!imum.)phase|angle|deg|delay|power"
_GROUP = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SIGNED = re.compile(rf"[-+]?{REAL}", re.I)
_APART = rf"(?<![\w.+-])([+-]?{REAL}) +([+-]{IMAGINARY})(?![\w.])"
#: What could be read in two ways, or not in full.
_DOUBTS = {
    "\\.\\.\\.|\u2026": "stands for values left out; save with numpy.savetxt",
    rf"\({REAL}\)": "may be a negative number; use a minus sign",
    r"\A\[?(?:-?\d,\d{3,},|-?0,\d+; ?(?=.*\]))+-?\d,\d+\W*\Z": "may have decimal commas",
}


def columns(run: Run, flat: bool = False) -> list[Cells]:
    """Return one column of values, or two of parts. `flat` reads rows with no header in turn."""
    body = _closed_up(run)
    if re.search(r"[(\[{\]]", body):
        _header(run, [""])
        return _bracketed(run, body)
    rows = [_cells(line) for line in _with_points(run, body.rstrip("}) \n")).split("\n")]
    while len(rows) > 1 and all(row[:1] == [""] for row in rows):  # A spreadsheet's margin
        rows = [row[1:] for row in rows]
    width, names = len(rows[0]), _header(run, rows[0])
    telling = names and (_ORDER.match(names[0]) or re.search(_OTHER_UNITS, " ".join(names)))
    if names and ((len(rows) > 1 and not flat) or _parts(names) or telling):
        return _table(run, rows, names)
    wrapped = width > 3 or (width == 3 and len(rows[-1]) < 3) or re.match(r"(.*,\n)+.*\d\Z", body)
    if not (flat or wrapped or len(rows) == 1):
        return _table(run, rows, [])
    if [*map(len, rows)] == [width] * 2 and "." in body and not re.search("[ij]|,\n", body):
        raise run.error(0, "two rows of one length could be one list or two; put all on one line")
    _check_not_numbered(run, [] if flat else rows)
    return [[cell for row in rows for cell in row]]


def _cells(line: str) -> Cells:
    """An empty cell stands for a value that is missing beside a delimiter."""
    line = line.strip().rstrip(",;| \t")
    return re.split(r"\s*[,;|]\s*|\s+", line) if line else []


def _closed_up(run: Run) -> str:
    """Join the lines, without bullets and MATLAB's continuations, and each value as one word."""
    body = "\n".join(run.lines)
    if all(re.match("\\s*[-*\u2022] +-?[^-+ ]", line) for line in run.lines):
        body = re.sub(r"(?m)^\s*. ", "", body)
    body = re.sub(r",? ?\.\.\. *\n", ",\n", body) if run.name else body
    is_complex = re.search("[ijIJ]", body)
    if is_complex:
        body = re.sub(rf"(?i)(?<=[\d.]) *([+-]) +(?={IMAGINARY}(?![\w.]))", r"\1", body)
    for pattern, problem in _DOUBTS.items():
        run.refuse(body, pattern, problem)
    if not is_complex:
        return body
    # NumPy pads a real part with blanks, but then it prints every value with both its parts.
    joined = re.sub(_APART, r"\1\2", body, flags=re.I)
    if "," in body or all(re.search(r"[\d.][+-].*[ijIJ]", w[0]) for w in WORD.finditer(joined)):
        if not re.search(r"[+\[,]|[\d.]-", body):
            run.refuse(body, _APART, "could be one value or two; add commas")
        body = joined
    return re.sub(r"(?i)\(([^(),\s]*[ij])\)", r"\1", body).replace("+-", "-")


def _bracketed(run: Run, body: str) -> list[Cells]:
    groups = _GROUP.findall(body.replace(BOUND_COMMA, "."))
    if not groups or len(re.findall(r"[(\[{]", body)) > len(re.findall(r"[)\]}]", body)):
        raise run.error(-1, "the brackets do not match; is the file cut short?")
    outside = _GROUP.sub(lambda group: "\n" * group[0].count("\n"), body)
    run.refuse(outside, WORD.pattern, "is outside the list's brackets")
    # In MATLAB a semicolon ends a row, and so does a line, which here must hold two real values.
    by_line = re.fullmatch(r"\s*(?:[-+.\de]+[, \t]+[-+.\de]+(?: *\n\s*| *\Z))+", groups[0])
    lines = groups if len(groups) > 1 else groups[0].split("\n" if by_line else ";")
    rows = [row for line in lines if (row := _cells(line))]
    if len(rows) == 1 or {*map(len, rows)} == {1}:
        return [[cell for row in rows for cell in row]]
    if {*map(len, rows)} != {2}:
        raise run.error(0, f"these are {len(rows)} lists; give one, or pairs of real and imaginary")
    return [list(column) for column in zip(*rows, strict=True)]


def _with_points(run: Run, body: str) -> str:
    """Turn decimal commas into points, where they cannot be delimiters."""
    loose = re.sub(r",{1,64}(?=\s|$)", " ", body) if "," in body else ""
    spaced = re.search(r"\d[ij]?[ \t;|]+[-+]?\d", loose)
    if "." in body and spaced and ", " not in body:
        run.refuse(loose, r"(?<![\w.])\d+,\d+(?![\w.])", "has a comma where others have points")
    if "." not in body and "," in loose and not re.search(r"(?<!\d),|,(?!\d)|,\d+,", loose):
        names = len(_names(run.headings[-1])) if run.headings and not run.name else 0
        sure = re.search(r"-0,|,0\d", loose) or len(run.lines) > loose.count(",")
        if spaced or (names != 2 and sure) or (names == 1 and re.search("[2-9]", loose)):
            body = loose.replace(",", BOUND_COMMA)
        elif names != 2 and len(run.lines) > 1 and re.search("[2-9]", loose):
            run.refuse(loose, r"\S+", "could have a decimal comma, or two columns; add a header")
    if BOUND_COMMA in body and not re.search(
        rf"(?<!\d)0{BOUND_COMMA}|{BOUND_COMMA}(?!\d{{3}}\b)", body
    ):
        run.refuse(
            body, rf"\d{{1,3}}{BOUND_COMMA}\d+", "could be a decimal or thousands; use a point"
        )
    return body.replace(BOUND_COMMA, ".")


def _names(heading: str) -> list[str]:
    heading = re.sub(r"^[^,;]*:| and(?= )", "", heading[:1000].lower()).strip(",;|\t ")
    return re.split(r" *[,;|\t] *" if re.search("[,;|\t]", heading) else r" +(?![ (\[])", heading)


def _parts(names: list[str]) -> list[int]:
    """Return the columns that are called real and imaginary. An earlier "i" numbers the rows."""
    patterns = (re.compile(rf"(?:.*[ _.])?(?:{part})(?:[ _(].*)?") for part in _PARTS)
    real, imag = ([k for k, name in enumerate(names) if p.fullmatch(name)] for p in patterns)
    return [real[-1], imag[0]] if real and len(imag) == 1 and real != imag else []


def _header(run: Run, row: Cells) -> list[str]:
    """Return the columns' names, if a title or a comment above them gives some."""
    for names in map(_names, reversed(run.headings[-4:])):
        names = [""] * (len(row) == len(names) + 1) + names  # Row numbers often have no name.
        if len(names) - len(row) in (0, 1) and _parts(names) and row != [""]:
            if max(_parts(names)) < len(row):
                return names[: len(row)]
            if not re.search("[ijIJ]", "".join(row)):
                raise run.error(0, "the header names two parts, but one column has no values")
    last = run.headings[-1][:1000] if run.headings else ""
    is_sentence = re.fullmatch(r"[A-Z\d]\w+( [a-z]+| [A-Z\d])+\W*", last)
    doubt = f"{_OTHER_UNITS}|magnitude|lag" if len(row) == 2 else _DECIBELS
    if last and len(_names(last)) == len(row) and not is_sentence and row != [""]:
        return _names(last)
    if len(row) == 1 and re.fullmatch(rf"{_ORDER.pattern}[,;\t]\w+", last.lower()) and row[0]:
        raise run.error(0, f"the header '{last:.40}' names two columns, but one has no values")
    if re.search(doubt, last.lower()):
        raise run.error(0, f"these are under '{last:.40}'; give plain values, or 'real,imag'")
    return []


def _table(run: Run, rows: list[Cells], names: list[str]) -> list[Cells]:
    """Beside the values there may be a column that counts the rows and, under a header, others."""
    width, parts = len(rows[0]), _parts(names)
    if odd := next((k for k, row in enumerate(rows) if len(row) != width), 0):
        raise run.error(odd, f"{len(rows[odd])} values, where line {run.numbers[0]} has {width}")
    table = [[row[k] for row in rows] for k in range(width)]
    others = [k for k in range(width) if k not in parts and width > 1]
    others = [k for k in others if not names or any(re.match(r"[-+.\d]", c) for c in table[k])]
    counter = [k for k in others if (names or len(rows) > 2) and _counts_up(table[k])][:1]
    if counter and not names and width == 2 and _integers(table[1 - counter[0]]):
        raise run.error(0, "a column may number the rows; add the header 'n,value' or 'real,imag'")
    used = parts or [k for k in others if k not in counter] or [0]
    for k in others if names and (parts or len(used) > 1) else ():
        if k not in counter and (_ORDER.match(names[k]) or (k == 0 and _integers(table[0]))):
            raise run.error(0, f"the column '{names[k]:.40}' does not count the rows one by one")
    if names and not parts and (len(used) > 1 or re.search(_OTHER_UNITS, names[used[0]])):
        raise run.error(0, f"there is a column '{names[used[0]]:.40}'; give values, or 'real,imag'")
    if len(used) > 2:
        raise run.error(0, "there are three columns; give one, or the header 'real,imag'")
    _check_not_numbered(run, [] if names or counter else rows)
    return [table[k] for k in used]


def _integers(column: Cells) -> list[int]:
    """Return the column's values, if all are whole numbers."""
    whole = all(_SIGNED.fullmatch(cell) and float(cell).is_integer() for cell in column)
    return [int(float(cell)) for cell in column] if whole else []


def _counts_up(column: Cells) -> bool:
    values = _integers(column)
    return bool(values) and values == list(range(values[0], values[0] + len(column)))


def _check_not_numbered(run: Run, rows: list[Cells]) -> None:
    first = _integers([row[0] for row in rows if len(row) > 1])
    rising = len(rows) == len(first) > 1 and first == sorted(set(first)) and first[0] >= 0
    if rising and (any("." in row[1] for row in rows) or (len(rows[0]) == 2 and first[0] < 2)):
        raise run.error(
            0, "the first column may number the rows; add a header, such as 'real,imag'"
        )
