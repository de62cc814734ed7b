"""The manual's code runs as it stands, and its links lead somewhere."""

import os
import re
import subprocess
import sys

import bursts
import companion
import numpy as np
import pytest
import snippets
from gnuradio import mlse
from gnuradio.mlse import _simulate
from gnuradio.mlse._simulate import nonlinear
from interface.commands import PARSERS
from scipy.io import wavfile
from snippets import PAGES, ROOT


def each_page(having=lambda page: True):
    pages = list(filter(having, PAGES))
    return pytest.mark.parametrize("page", pages, ids=[str(x.relative_to(ROOT)) for x in pages])


def write_captures(folder):
    """Make the files that the pages speak of as the reader's own."""
    made = bursts.make(0, points=_simulate.points("qpsk"))
    np.rint(made.samples.view(np.float32) * 30 + 127.5).astype("u1").tofile(folder / "capture.cu8")
    np.savetxt(folder / "training.txt", made.training)
    call = nonlinear.telephone_audio(13, 0, 4000)
    wavfile.write(folder / "modem.wav", 24000, call.samples / 20)
    np.savetxt(folder / "points.txt", call.points)
    np.savetxt(folder / "preamble.txt", call.indices[:1000], "%d")


@each_page(snippets.script)
def test_python_and_commands_run(page, tmp_path):
    if page.stem != "tutorial":
        write_captures(tmp_path)
    for name in ("examples", "LICENSE"):
        (tmp_path / name).symlink_to(ROOT / name)
    (tmp_path / "gr-mlse").write_text(f'#!/bin/sh\nexec {sys.executable} -m gnuradio.mlse "$@"\n')
    (tmp_path / "gr-mlse").chmod(0o755)
    (tmp_path / "python3").symlink_to(sys.executable)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-c", snippets.script(page)],
        cwd=tmp_path,
        env={**companion.environment(tmp_path), "PATH": path, "GR_MLSE": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    if page.stem == "tutorial":
        [(_, shown)] = snippets.blocks(page, "text")
        assert (tmp_path / "received.txt").read_text() == shown.splitlines(keepends=True)[-1]
    if page == ROOT / "README.md":
        assert (tmp_path / "copy.txt").read_bytes() == (ROOT / "LICENSE").read_bytes()
        assert re.search(r"`(\d+ locked; .*?)`", page.read_text())[1] in done.stderr


@each_page()
def test_commands_have_the_options_that_they_are_given(page):
    for program, *words in filter(None, snippets.invocations(page)):
        if program == "gr-mlse":
            [command, *_] = words
            known = PARSERS[command].format_help()
        elif program.startswith(("examples/", "benchmarks/", "scripts/")):
            assert (ROOT / program).exists()
            known = (ROOT / program).read_text() if words else ""
        else:
            continue
        flags = [word.partition("=")[0] for word in words if re.match(r"--?[a-z]", word)]
        assert [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", known)] == []


@each_page(lambda page: snippets.blocks(page, "cpp"))
def test_cpp_compiles_and_runs(page, tmp_path):
    for _, text in snippets.blocks(page, "cpp"):
        (tmp_path / "snippet.cc").write_text(text)
        assert snippets.compile_and_run(tmp_path / "snippet.cc", tmp_path) == 0


def test_the_cpp_example(tmp_path):
    assert snippets.compile_and_run(ROOT / "examples" / "cpp" / "equalize.cc", tmp_path) == 0


def test_the_install_check(tmp_path):
    companion.run(companion.load("install_check.grc"), tmp_path)
    sent, decided = (np.fromfile(tmp_path / name, "u1") for name in ("sent.u8", "decided.u8"))
    assert len(sent) == 10_000 and np.array_equal(sent, decided)


@each_page()
def test_no_code_escapes_these_tests(page):
    known = {"python", "sh", "cpp", "cmake", "text"}
    assert {language for language, _ in snippets.blocks(page)} <= known


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page()
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    names = re.findall(r"\]\(([^)#]+)", index.read_text())
    listed = {(index.parent / name).resolve() for name in names}
    assert set(PAGES) - listed == {index, ROOT / "README.md"}


def test_the_package_and_the_changelog_have_the_library_s_version():
    assert f'\nversion = "{mlse.__version__}"' in (ROOT / "pyproject.toml").read_text()
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == mlse.__version__
