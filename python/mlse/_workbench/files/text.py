# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the one list in a text, among titles, comments and settings such as `sps = 2`."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
IMAGINARY = rf"(?:{REAL}\*?[ij]|[ij]\*?{REAL}|[ij])"
NUMBER = rf"[+-]?{REAL}f?|(?:[+-]?{REAL}(?=[+-]))?[+-]?{IMAGINARY}"
#: Stands for a comma that cannot be a delimiter.
BOUND_COMMA = "\u066b"

#: What programs and word processors put around values, and what takes its place.
_NOISE = {
    r"\r\n?": "\n",
    "[\u2212\u2013]": "-",
    "[\u201c\u201d\u2018\u2019]": '"',
    "[\ufeff\u200b\x1a]": "",
    r"[\xa0\u2009\u202f](?!\d{3}(?![\d.]))": " ",
    r"([ \t]{8})[ \t]+": r"\1",
    r"# name: (\w+)": r"\1 =",  # Octave's save
    r"#(?=[\[(][-(\d])": "",  # A PMT
    r"^ *\[1\] (?= *[-\d])": "x = ",  # R
    r"\n *\[\d+\] (?= *[-\d])": " ",
    r"^ *Columns? 1\b[\w :]*$": "",  # MATLAB's pages
    r"\n\n? *Columns? \d+\b[\w :]*\n\n?": " ",
    r"\A,0(?=\n0,)": "n,value",  # pandas
    r"\A,0,1(?=\n0,)": "n,real,imag",
    r"\A0([,;\t])1(?=\n(?s:.*)\d\.0\b)": r"real\1imag",  # As a value it would be 0.0,1.0
    r"\b(?:Complex|Float|Int)F?\d\d(?=\[)|^\d+-element Vector.*": "",  # Julia
    r"(?<=\d)im\b": "i",
    r"(\.\d{1,9})f(?=-?\d)": r"\1e",
    r"(?:dtype=[\w.'\"<>]+|shape=\([\d, ]*\))(?=[,)])": "",  # NumPy
    r"np\.[a-z]+\d+\(([^()\n]*)\)": r"\1",
    r"\b(?:[\w.]{0,9}(?:array|tensor|complex)|c|list|tuple|single|double)(?=\()": "",
    r'"([-+]?\d+),(\d[^",\s]*)"': rf"\1{BOUND_COMMA}\2",
}
_FAULTS = {
    r"(?m)\A0(?:[,;\t]1)?(?=\n[-(\d])(?!(?s:.*)\n[^.(\n]+$)": (
        "could be pandas' header or a value; remove it, or write 0.0"
    ),
    r'(?m)^""(?=\n.*\d)': "is an empty cell among the values",
    r"(?m)^[^A-Za-z#%\n]*\d[\xa0\u2009\u202f]\d+": "could be one value or two; remove the space",
    r"#(?:N/A|NAME\?|(?:DIV/0|VALUE|REF|NUM|NULL)!)": "is a spreadsheet's error, not a number",
    r"\d[ij][^\[\]ij]*\]'": "is conjugated by its apostrophe; remove that, or write .'",
}
#: A call or an operator before the list's brackets, and a method, slice or operator after them.
_CODE = re.compile(
    r"(?<![\w.])(?<!> )[a-z][\w.]*\((?= ?(?:[(\[{]|[-+.\d]+,))"
    r"|(?:\w ?\.?[*/+^@]|= ?\w+ ?-) ?(?=[(\[{])"
    r"|(?<=\])\)?(?:\.[a-z]+\(|[(\[](?:end|-?\d*):| ?\.?[-+*/^@] ?[a-z])",
    re.I,
)
_COMMENT = re.compile(r"#|//|```|(?<!\d)(?<!\d )%|%(?! *(?:[-+,;\d]|$))")
_PLAIN = re.compile(r"[\s,(\[]*[-+.]?\d[-+.\d\s,;eij()\[\]]*", re.I)
_NAME = re.compile(
    r"(?:^|(?<=[,;{]))[\s-]{0,9}([^\W\d][^,;{}=]{0,200}?|\d+(?=:\s))(?:=|(?<![\d:]):(?!:)|:(?=\s))"
)
WORD = re.compile(r"[^\s,;|()\[\]{}]+")
#: A ruled line, or a header of one letter.
_RULE = re.compile(r"(?=.*(?:---|===|___|\*\*\*))[-=_*~:|\s]*$|[Ia-fA-F]$")
#: Titles with numbers: "1x3 double", "16 QAM", "Table 1", a sentence that ends in one, and dates.
_TITLE = re.compile(
    r"\d+ ?[x\xd7] ?\d+ [a-z]|(?![01]\b)\d+[a-z]?[ -][a-z]{2}\D*$|[a-z]\D*[ (]\d{1,4}\)?$"
    r"|(?:[^\d ]+ ){3}[\d.]+$|\d{1,4}([-/.])\d\d?\1\d\d|\d\d? [a-z]{3,9} \d{4}|\d\d?:\d\d"
    r"|\D*(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\S* \d\d?, \d{4}",
    re.I,
)
#: Even where a title may stand, these are taken for values that went wrong.
_SLIP = re.compile(
    r"(?:nan|inf|infinity|n/?a|null|none|missing)\b|\W*(?:\w?\.\d|\d+[a-z]?\d*\b|0[xb])|[-?.]+$",
    re.I,
)
_SETTING = re.compile(
    r"(?<![a-z])(?:f[sc]|sps|[mn]|n_?taps|num\w*|[a-z]*rate|freq|frequency|len|length|count|size"
    r"|order|radix|snr|version|date|time|year|page|id|roll.?off|alpha|beta|width)(?![a-z])",
    re.I,
)
#: A header, and a row that starts with a word. That word labels the row, and is no list's name.
_LABELLED_ROW = re.compile(r"(?:name|label)[,;\t].*\n(?!total|sum|mean)[a-z ]+[,;\t]", re.I)
#: The first two leave room for a spreadsheet's million empty rows.
_MOST_LINES, _MOST_FILLING, _MOST_RUNS = 1 << 21, 1 << 24, 1 << 14


@dataclass
class Run:
    """Lines of values with their numbers, and the titles, names and comments above them."""

    source: str
    name: str
    headings: list[str]
    numbers: list[int] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)

    def error(self, row: int, problem: str) -> ValueError:
        return ValueError(f"{self.source}, line {self.numbers[row]}: {problem}")

    def refuse(self, body: str, pattern: str, problem: str) -> None:
        """Raise an error if the pattern is in `body`, which has the run's lines."""
        if match := re.search(pattern, body, re.I):
            found = " ".join(match[0][-40:].replace(BOUND_COMMA, ",").split())
            raise self.error(body.count("\n", 0, match.end()), f"'{found}' {problem}")

    def count(self) -> int:
        """Return how many values there are, up to 2."""
        words = (word for line in self.lines for word in WORD.finditer(line))
        return len(list(itertools.islice(words, 2)))


def the_list(text: str, source: str, most: int, value: str = NUMBER) -> Run:
    """`value` is the pattern of a word that is one. A text of over `most` words is refused."""
    if max(text.count("\n"), text.count("\r")) > _MOST_LINES:
        raise ValueError(f"{source} has over {_MOST_LINES} lines")
    sizes = [len(word[0]) for word in itertools.islice(re.finditer(r"[^\s,;]+", text), most + 1)]
    if len(sizes) > most or max(sizes, default=0) > 2 * most:
        raise ValueError(f"{source} holds over {most} values")
    if len(text) > _MOST_FILLING + 64 * len(sizes):
        raise ValueError(f"{source} is far too long for the {len(sizes)} values that it may hold")
    for pattern, replacement in _NOISE.items():
        text = re.sub(pattern, replacement, text, flags=re.M)
    text = re.sub(r"(?s)/\*.*?(\*/|\Z)", lambda m: "\n" * m[0].count("\n") if m[1] else "[", text)
    for pattern, problem in _FAULTS.items():
        if fault := re.search(pattern, text):
            line = text.count("\n", 0, fault.start()) + 1
            raise ValueError(f"{source}, line {line}: {fault[0][-40:]!r} {problem}")
    text = text.replace("].'", "]").replace('"', "").replace("'", "")
    runs = [run for run in _runs(text, source, re.compile(value, re.I)) if run.count()]
    packed = re.compile(rf"\W*(?=0[xb]\w{{3}})(?:{value})\W*", re.I)  # One word of many bits
    lists = [r for r in runs if not r.name or r.count() > 1 or packed.fullmatch(r.lines[0])]
    # Lines such as h[0] = 1 and h[1] = 0.5 are the rows of a table.
    if not lists and len(runs) > 1 and len({re.sub(r"\d+", "0", run.name) for run in runs}) == 1:
        rows = [re.sub(r"\D", " ", run.name) + " " + "".join(run.lines) for run in runs]
        return Run(source, "", ["n,value"], [run.numbers[0] for run in runs], rows)
    found = lists or [run for run in runs if not _SETTING.search(run.name)]
    if len(found) > 1:
        raise found[1].error(
            0, f"these values are apart from line {found[0].numbers[0]}'s; give one list"
        )
    if not found:
        raise ValueError(f"{source} holds no numbers that make a list")
    _check_as_written(found[0], text.split("\n"))
    return found[0]


def _check_as_written(run: Run, lines: list[str]) -> None:
    """Refuse a list that code changes, or whose first value may belong to its name."""
    first, last = (_COMMENT.split(lines[run.numbers[row] - 1], maxsplit=1)[0] for row in (0, -1))
    changes = "may change the list; give the values that result"
    for row, line in ((0, first), (-1, last)):
        if code := _CODE.search(line):
            raise run.error(row, f"{code[0][-40:]!r} {changes}")
    if name := re.search(r"\b[a-z]\w*(?= ?(?:=|<-))", first[:200], re.I):
        later = "\n".join([last, *lines[run.numbers[-1] :]])
        again = rf"[;\n] *({name[0]} ?(?:[-+*/]=|(?:=|<-).{{0,99}}\b{name[0]}\b|\.reverse))"
        if code := re.search(again, later):
            raise run.error(-1, f"{code[1][-40:]!r}, which follows, {changes}")
    if title := re.match(r"[a-z][a-z ]{0,99} \d+(?=[,;\t]| +-?\d*\.\d)", first.strip(), re.I):
        raise run.error(0, f"{title[0]!r} may end in a value; put a colon after the name")


def _runs(text: str, source: str, value: re.Pattern[str]) -> list[Run]:
    """A name or a title ends a run, and a comment does not."""
    runs: list[Run] = []
    run, name, above, named_on = None, "", [], 0
    for number, line in enumerate(text.split("\n"), 1):
        if run and len(run.lines) > 1 and _PLAIN.fullmatch(line):
            run.numbers.append(number)
            run.lines.append(line)
            continue
        line, *comment = _COMMENT.split(line, maxsplit=1)
        if comment and not line.strip():
            above.append(comment[0].strip("#%/ "))
        heading = "".join((run.headings if run else above)[-1:])
        is_row = _LABELLED_ROW.match(f"{heading[:99]}\n{line}") and not _SETTING.match(line)
        statements = [("", re.sub("^[^,;\t]*", "?", line))] if is_row else _statements(line, value)
        for label, rest in statements if line.strip(" \t,;|") else ():
            if label:
                run, name, named_on = None, label, number
                above.append(label)
            content = rest.strip(" \t,;|")
            if content and not is_row and _is_title(content, value, bool(label)):
                run, name = None, ""
                above.append(rest)
            elif content:
                if run and run.numbers == [named_on] and _is_complete(run, rest):
                    run, name = None, ""
                if not run:
                    runs.append(run := Run(source, name, above))
                run.numbers.append(number)
                run.lines.append(rest)
                above = []
        if len(runs) > _MOST_RUNS:
            raise ValueError(f"{source} holds over {_MOST_RUNS} names; give one list")
    return runs


def _statements(line: str, value: re.Pattern[str]) -> Iterator[tuple[str, str]]:
    """Yield each name with what follows it. Words before values name them, as in a row of CSV."""
    plain = all(value.fullmatch(word[0]) for word in WORD.finditer(line))
    parts = ["", line] if plain else ["", *_NAME.split(line, maxsplit=_MOST_RUNS)]
    for name, rest in zip(parts[::2], parts[1::2], strict=True):
        words = [] if plain else [w for w in WORD.finditer(rest) if not value.fullmatch(w[0])]
        end = words[-1].end() if words else len(rest)
        label, after = rest[:end], rest[end:]
        is_name = re.search("[A-Za-z]", label) and len(words) == len(WORD.findall(label))
        is_name = is_name and _is_title(label.strip(), value) and not _TITLE.match(rest.strip())
        if is_name and re.search(r"\d", after):
            yield f"{label} ,", after.lstrip(" \t,;|)]")
        else:
            yield name.strip(), rest


def _is_title(line: str, value: re.Pattern[str], named: bool = False) -> bool:
    words = WORD.findall(line)
    if _RULE.match(line) or all(map(value.fullmatch, words)):
        return bool(_RULE.match(line))
    numeric = [bool(value.fullmatch(word) and re.search(r"\d", word)) for word in words]
    if _TITLE.match(line):
        return True
    if numeric[0]:  # Unless it is a setting with a unit, these are values with a slip or a remark.
        return named and all(word[0].isalpha() for word in words[1:])
    return not _SLIP.match(line) and (True, True) not in itertools.pairwise(numeric)


def _is_complete(run: Run, following: str) -> bool:
    """Whether the values beside a name end there, and do not go on in the next line."""
    line = run.lines[0].strip()
    if not run.count() or len(re.findall(r"[(\[{]", line)) > len(re.findall(r"[)\]}]", line)):
        return False
    if run.count() > 1:
        return run.name.endswith(",")
    if _SETTING.search(run.name) or line.endswith(";") or following.strip()[0] in "[({})]":
        return True
    if not line.endswith(",") or run.name.endswith(","):
        doubt = f"'{run.name.strip(' ,'):.30} {line:.20}' could be a setting or start the list"
        raise run.error(0, f"{doubt}; remove it, or put the value on a line of its own")
    return False
