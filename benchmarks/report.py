"""Writes results as Markdown and JSON."""

import datetime
import json
import os
import platform
import re
import textwrap
from dataclasses import asdict
from pathlib import Path

import faiss_bebr
from faiss_bebr import console

from . import environment
from .building import library_version
from .results import Figure, Result, Row


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} CPUs"


def kernels(libraries: list[str]) -> str:
    """The kernels in use, as each library names them, where it does."""
    text = (
        f"kernels: faiss-bebr {faiss_bebr.simd_level()}, "
        f"faiss {environment.faiss_kernels()}, OpenBLAS {environment.blas_kernels()}"
    )
    limit = ", not held to AVX2" if environment.held_to_avx2() else ""
    others = ", ".join(library for library in libraries if library != "faiss")
    return f"{text}; their own choice for {others}{limit}" if others else text


def _cell(value: str | float | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
    return value


def table(rows: list[Row]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, *([_cell(row.get(column)) for column in columns] for row in rows)]
    lines.insert(1, ["---"] * len(columns))
    text = console.table([["", *line, ""] for line in lines], len(columns) + 1, " | ")
    return textwrap.dedent(text)


def _figure_row(figure: Figure) -> Row:
    bounds = (("at least", figure.at_least), ("at most", figure.at_most))
    target = ", ".join(f"{word} {bound:,g}" for word, bound in bounds if bound is not None)
    verdict = "met" if figure.met() else "MISSED"
    return {
        "figure": figure.label,
        "measured": figure.value,
        "target": target or None,
        "verdict": verdict if target else None,
    }


def write(folder: Path, stem: str, result: Result) -> str:
    """Writes one part's files, renews results.md and results.json, and returns its Markdown.

    Those two gather every part in the folder, so parts may be run one at a time.
    """
    parts = folder / "parts"
    parts.mkdir(parents=True, exist_ok=True)
    libraries = sorted({"faiss", *(curve.library for curve in result.curves)} - {"faiss-bebr"})
    versions = ", ".join(f"{library} {library_version(library)}" for library in libraries)
    conditions = f"{_machine()}; {kernels(libraries)}; {versions}; {datetime.date.today()}"

    blocks = [f"## {result.title}", result.note, f"{conditions}.", table(result.rows)]
    if result.figures:
        blocks.append(table([_figure_row(figure) for figure in result.figures]))
    if result.curves:
        from .plots import plot

        plot(folder / f"{stem}.png", result.title, result.curves)
        blocks.append(f"![Recall against speed and against bytes]({stem}.png)")
    markdown = "\n\n".join(blocks) + "\n"
    (parts / f"{stem}.md").write_text(markdown)
    (parts / f"{stem}.json").write_text(json.dumps({"conditions": conditions, **asdict(result)}))

    sections = [path.read_text() for path in sorted(parts.glob("*.md"))]
    (folder / "results.md").write_text("\n".join(["# Benchmark results\n", *sections]))
    records = {path.stem: json.loads(path.read_text()) for path in sorted(parts.glob("*.json"))}
    (folder / "results.json").write_text(json.dumps(records, indent=1))
    return markdown
