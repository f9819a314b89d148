"""Runs faiss-bebr and its peers side by side, and writes tables, JSON and plots.

Data sets and built indexes are kept in $FAISS_BEBR_CACHE (by default ~/.cache/faiss-bebr).
FAISS_BEBR_SIMD=avx2 holds our kernels, FAISS and its BLAS to AVX2.
"""

import argparse
from dataclasses import fields, replace
from pathlib import Path

from . import datasets, environment, report
from .building import load_or_build
from .catalogue import GROUPS, PARTS, DataPart
from .contenders import is_ours
from .results import Result
from .settings import Settings
from .sweep import sweep


def _parser() -> argparse.ArgumentParser:
    summaries = {name: part.summary for name, part in PARTS.items()}
    summaries |= {name: ", ".join(members) for name, members in GROUPS.items()}
    parts = "\n".join(f"  {name:22}{summary}" for name, summary in summaries.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"parts:\n{parts}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help="the parts to run; by default, all")
    add("--data", nargs="+", choices=datasets.NAMES, help="by default, those that suit each part")
    add("--indexes", default="", metavar="REGEX", help="run only the indexes whose names match")
    add(
        "--recalls",
        nargs="+",
        type=float,
        default=[],
        help="the recalls to compare IVF and graph indexes at; by default, each part's own",
    )
    add("--rounds", type=int, default=3, help="keep the best of so many timings (%(default)s)")
    add("--prepare", action="store_true", help="only build, and find the peers' settings")
    add("--reuse", action="store_true", help="keep RBE indexes from another build of the module")
    add("--rebuild", metavar="REGEX", help="build the indexes whose names match again")
    add("--build-threads", type=int, default=1, metavar="N", help="for kept indexes (%(default)s)")
    add(
        "--sizes",
        nargs="+",
        type=int,
        default=[1_000_000, 3_000_000, 10_000_000],
        help="for scaling flat and IVF indexes (%(default)s)",
    )
    add(
        "--graph-sizes",
        nargs="+",
        type=int,
        default=[1_000_000, 2_000_000],
        help="for scaling the graph (%(default)s)",
    )
    add("--lists", nargs="+", type=int, default=[], help="of the fresh builds of growth")
    add("--rows", type=int, metavar="N", help="give growth and second-source only so many")
    add("--cases", type=int, default=280, help="of awkward data (%(default)s)")
    add("--programs", type=Path, default="build/benchmarks", help="the C++ programs (%(default)s)")
    add("--out", type=Path, default="build/results", help="where results go (%(default)s)")
    return parser


def _publish(folder: Path, stem: str, result: Result) -> None:
    if environment.held_to_avx2():
        stem, result = f"{stem}-avx2", replace(result, title=f"{result.title}, held to AVX2")
    print(report.write(folder, stem, result) if result.rows else f"{stem}: no index matches\n")


def _prepare(part: DataPart, data: datasets.Dataset, settings: Settings) -> None:
    """Does the work that is kept between runs, none of which needs a quiet machine."""
    for name in settings.select(part.indexes(data.name)):
        built = load_or_build(name, data, settings)
        if part.recalls and not is_ours(name):
            sweep(built, data, part.k, settings.recalls)


def main() -> None:
    parser = _parser()
    arguments = parser.parse_args()
    names = [part for name in arguments.parts for part in GROUPS.get(name, [name])]
    if unknown := [name for name in names if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; the parts are {', '.join(PARTS)}")
    if min(arguments.rounds, arguments.build_threads) < 1:
        parser.error("--rounds and --build-threads must be at least 1")
    if not all(0 < level <= 1 for level in arguments.recalls):
        parser.error("each of --recalls must be above 0 and at most 1")
    settings = Settings(**{f.name: getattr(arguments, f.name) for f in fields(Settings)})

    for name in names or PARTS:
        part = PARTS[name]
        if not isinstance(part, DataPart):
            if not arguments.prepare:
                _publish(arguments.out, name, part.run(settings))
            continue
        chosen = replace(settings, recalls=settings.recalls or part.recalls)
        for dataset in arguments.data or part.default_data:
            part.indexes(dataset)  # A missing lineup stops the run before the data set is made.
            data = datasets.load(dataset)
            if arguments.prepare:
                _prepare(part, data, chosen)
            else:
                _publish(arguments.out, f"{name}-{dataset}", part.run(data, chosen))
