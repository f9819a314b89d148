"""Runs clang-tidy on C++ files, many to a translation unit.

    tidy.py BUILD FILE...

Nearly all of clang-tidy's time goes into the headers of the standard library, FAISS, pybind11 and
GoogleTest. Files whose private names do not clash can share one pass over those.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MOST_FILES = 24
# Compiled for another CPU, so not in this one's compilation database.
FOREIGN = {"kernels_neon.cpp": ("--target=aarch64-linux-gnu",)}
# The name that an unindented line declares.
DECLARATION = re.compile(
    r"^(?!namespace|template)[a-zA-Z][^(=\n{]*?[ *&](\w+) ?(?:[({=\[]|: )", re.M
)


@dataclass
class Batch:
    kind: tuple[str, ...]
    """The top folder, which decides the heavy headers, and then the instruction-set flags."""
    files: list[Path] = field(default_factory=list)
    names: set[str] = field(default_factory=set)


def read_database(build: Path) -> tuple[list[str], dict[Path, tuple[str, ...]]]:
    """The definitions and include paths of all files together, and each one's -m flags."""
    common: dict[str, None] = {}
    machine = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"].replace(" -isystem ", " -isystem"))
        common.update(dict.fromkeys(w for w in words if w.startswith(("-D", "-I", "-isystem"))))
        machine[Path(entry["file"]).resolve()] = tuple(w for w in words if w.startswith("-m"))
    return list(common), machine


def pack(files: list[Path], machine: dict[Path, tuple[str, ...]]) -> list[Batch]:
    batches: list[Batch] = []
    for file in files:
        kind = (file.relative_to(ROOT).parts[0], *machine.get(file, FOREIGN.get(file.name, ())))
        names = set(DECLARATION.findall(file.read_text()))
        for batch in batches:
            if batch.kind == kind and len(batch.files) < MOST_FILES and not batch.names & names:
                break
        else:
            batches.append(batch := Batch(kind))
        batch.files.append(file)
        batch.names |= names
    return sorted(batches, key=lambda batch: -len(batch.files))


def findings(files: list[Path], flags: list[str]) -> str:
    """What clang-tidy says of the files; empty if they pass."""
    with tempfile.NamedTemporaryFile("w", suffix=".cpp") as unit:
        unit.writelines(f'#include "{file}"\n' for file in files)
        unit.flush()
        command = ["clang-tidy", "--quiet", f"--config-file={ROOT / '.clang-tidy'}", unit.name]
        run = subprocess.run([*command, "--", *flags], capture_output=True, text=True)
    if "[clang-diagnostic-error]" in run.stdout and len(files) > 1:
        # A clash that pack() did not foresee, or a real error, which a file alone then shows.
        half = len(files) // 2
        return findings(files[:half], flags) + findings(files[half:], flags)
    return run.stdout + run.stderr if run.returncode else ""


def check(common: list[str], batch: Batch) -> str:
    return findings(batch.files, ["-std=c++17", "-fopenmp", *common, *batch.kind[1:]])


def main(build: str, *names: str) -> int:
    common, machine = read_database(Path(build))
    batches = pack(sorted(Path(name).resolve() for name in names), machine)
    with ThreadPoolExecutor(int(os.environ.get("JOBS", 0)) or os.cpu_count()) as pool:
        output = "".join(pool.map(partial(check, common), batches))
    verdict = "found problems in" if output else "passed"
    print(f"{output}clang-tidy {verdict} {len(names)} files, in {len(batches)} batches")
    return 1 if output else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
