"""Runs the examples in README.md, docs/ and `bebr --help`, and checks the pages' links.

A page's Python blocks run in order in one namespace, along with the `bebr` lines of its shell
blocks. C++ blocks are built by the manual's CMake block, and run. A line `<!-- not run: why -->`
before a block leaves it out.
"""

import os
import re
import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from faiss_bebr.cli import main, program
from faiss_bebr.tuning import measure

ROOT = Path(__file__).resolve().parents[2]
PAGES = [path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if path.exists()]
# These need Ray or other packages, so the tests of those parts run them.
RUN_ELSEWHERE = ("distributed.md", "integrations.md")
BUILD = Path(os.environ.get("FAISS_BEBR_BUILD_DIR", ROOT / "build")).resolve()

FENCE = re.compile(
    r"^(?P<skip> *<!-- not run: [^\n]+ -->\n+)?"
    r"(?P<indent> *)```(?P<language>\w*)\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)


class Block(NamedTuple):
    language: str
    code: str
    line: int


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(
            match["language"],
            re.sub(f"(?m)^{match['indent']}", "", match["code"]),
            text.count("\n", 0, match.start("code")),
        )
        for match in FENCE.finditer(text)
        if not match["skip"]
    ]


def commands(script):
    """The arguments of each `bebr` line, up to a comment, a pipe or a redirection."""
    for line in script.replace("\\\n", " ").splitlines():
        if match := re.match(r"\s*(?:\$ )?bebr ([^|>]*)", line):
            yield shlex.split(match[1], comments=True)


def run_command(arguments):
    assert "--shards" not in arguments, "an example that starts Ray must be marked as not run"
    if arguments[0] in ("train", "upgrade") and "--steps" not in arguments:
        arguments = [*arguments, "--steps", "2"]
    try:
        status = main(arguments)
    except SystemExit as stop:
        status = stop.code
    assert status == 0, shlex.join(["bebr", *arguments])


def is_runnable(block):
    is_shell = block.language in ("sh", "bash", "shell", "console")
    return block.language == "python" or (is_shell and any(commands(block.code)))


def each(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def brief_timing(monkeypatch):
    monkeypatch.setattr(measure, "_TIMED_MS", 0)


@each(p for p in PAGES if p.name not in RUN_ELSEWHERE and any(map(is_runnable, blocks(p))))
def test_python_and_shell_examples(page, sample_files):
    namespace = {"__name__": "__main__"}
    for block in filter(is_runnable, blocks(page)):
        if block.language == "python":
            # The padding makes a traceback give the page's own line numbers.
            exec(compile("\n" * block.line + block.code, page, "exec"), namespace)
        else:
            for arguments in commands(block.code):
                run_command(arguments)


def test_help_examples(sample_files, capsys):
    # In this order, each command finds the files that its examples name.
    first = ("build", "search", "info", "convert", "eval", "train", "upgrade")
    for name in (*first, "add", "remove", "restructure"):
        run_command([name, "--help"])
        examples = list(commands(capsys.readouterr().out.partition("examples:")[2]))
        assert examples
        for arguments in examples:
            run_command(arguments)


def test_the_manual_names_every_option(capsys):
    pages = (ROOT / "docs/command-line.md", ROOT / "docs/input-files.md")
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    in_help = set()
    for name in program.COMMANDS:
        run_command([name, "--help"])
        in_help |= set(re.findall(r"--[a-z][a-z-]+", capsys.readouterr().out))
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", manual)) == in_help


def programs(page):
    return [block.code for block in blocks(page) if block.language == "cpp"]


def test_cpp_examples(tmp_path):
    if not any(BUILD.glob("libfaiss_bebr.*")):
        pytest.skip(f"the C++ library is not built in {BUILD}; set FAISS_BEBR_BUILD_DIR")

    def run(*command):
        subprocess.run(command, cwd=tmp_path, check=True, timeout=300)

    lists = ["cmake_minimum_required(VERSION 3.18)", "project(examples CXX)"]
    (linking,) = [b.code for b in blocks(ROOT / "docs/cpp.md") if b.language == "cmake"]
    names = []
    for page in PAGES:
        for number, code in enumerate(programs(page)):
            name = f"{page.stem}_{number}"
            names.append(name)
            (tmp_path / f"{name}.cpp").write_text(code, encoding="utf-8")
            lists.append(f"add_executable({name} {name}.cpp)")
            lists.append(linking.replace("(app ", f"({name} "))
    assert names
    (tmp_path / "CMakeLists.txt").write_text("\n".join(lists))
    run("cmake", "--install", BUILD, "--prefix", tmp_path / "prefix")
    run("cmake", "-S", ".", "-B", "build", f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}")
    run("cmake", "--build", "build")
    for name in names:
        run(tmp_path / "build" / name)


def anchors(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each([*PAGES, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"])
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_source_cites_pages_that_exist():
    folders = ("faiss_bebr", "python", "training", "benchmarks")
    sources = [
        p for f in folders for p in (ROOT / f).rglob("*") if p.suffix in (".h", ".cpp", ".py")
    ]
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    cited = set(re.findall(r"\b(docs/[\w-]+\.md)(?:#([\w-]+))?", text))
    assert cited
    for name, anchor in cited:
        assert {anchor} <= {"", *anchors(ROOT / name)}, name


def test_the_version_is_the_changelogs_latest():
    def first(pattern, name):
        return re.search(pattern, (ROOT / name).read_text(encoding="utf-8"), re.MULTILINE)[1]

    latest = first(r"^## (\S+)", "CHANGELOG.md")
    assert first(r"^project\(faiss_bebr VERSION (\S+)", "CMakeLists.txt") == latest
    assert first(r'^version = "(.*)"', "pyproject.toml") == latest
