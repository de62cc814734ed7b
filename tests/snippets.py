"""Finds the code in the manual, and makes it runnable."""

import re
import shlex
import subprocess
from pathlib import Path

from gnuradio import mlse

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
#: These need nothing but their folder. The rest install, build, take minutes, or need a radio,
#: a cluster or a recording; and the demo has tests of its own.
_RUNNABLE = (
    r"(gr-mlse (encode|decode|identify|analyze|ber)|grcc|cat|cmp"
    r"|python3 (tutorial|file_loopback)\.py)\b(?!.*--scheduler)"
)


def blocks(page, *languages):
    """Return the language and the text of each fenced block, in order."""
    found = re.findall(r"^```(\S*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages or not languages]


def commands(text):
    return [line for line in text.replace("\\\n", " ").splitlines() if line.strip()]


def script(page):
    """Return one Python program that does the page's Python and runnable commands, in order."""
    lines = []
    for language, text in blocks(page, "python", "sh"):
        if language == "python":
            lines.append(text)
            continue
        for command in filter(re.compile(_RUNNABLE).match, commands(text)):
            lines.append(f"__import__('subprocess').run({command!r}, shell=True, check=True)")
    return "\n".join(lines)


def invocations(page):
    """Yield the words of each command, in a block or in the text, up to any pipe or comment."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    inline = re.findall(r"`((?:gr-mlse \w+ |python3 |examples/|benchmarks/)[^`]*)`", prose)
    for line in inline + [x for _, text in blocks(page, "sh") for x in commands(text)]:
        for part in re.split(r" \| | && | > ", line):
            yield [word for word in shlex.split(part, comments=True) if word != "python3"]


def compile_and_run(source, folder):
    """Build C++ against the library that this process has loaded. Run it, if it has a `main`."""
    command = ["c++", "-std=c++20", "-Wall", "-Werror", f"-I{ROOT / 'include'}", source]
    if "int main" not in source.read_text():
        return subprocess.run([*command, f"-I{ROOT / 'lib'}", "-fsyntax-only"]).returncode
    loaded = subprocess.check_output(["ldd", mlse._mlse.__file__], text=True)
    library = Path(re.search(r"libgnuradio-mlse\S* => (\S+)", loaded)[1])
    command += [library, f"-Wl,-rpath,{library.parent}", "-o", folder / "program"]
    return subprocess.run(command).returncode or subprocess.run([folder / "program"]).returncode
