"""Which files a name stands for, and in which order."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from .formats import ALIASES, TEXT_FORMATS, format_by_content, format_by_name, open_file
from .source import NoRows, ReadOptions, Source, input_error, listed

# Words in a name that make a file something else than a part of its neighbors' table.
_ROLE = re.compile(
    r"(?<![a-z])(train|test|val(?:id|idation)?|dev|base|learn|quer(?:y|ies)|groundtruth|gt"
    r"|img|images?|text|title)(?![a-z])"
)
_SIDE_FILE = re.compile(
    r"(?i)(.*[^a-z])?(ids?|labels?|meta|metadata|vocab|keys|names|config|manifest|readme|license)"
    r"([^a-z].*)?"
)


def natural_order(path: Path | str) -> list[tuple[str, int]]:
    """A key that sorts emb_2 before emb_10."""
    return [(text, int(n or -1)) for text, n in re.findall(r"(\D*)(\d*)", str(path))]


def _split_column(name: str, options: ReadOptions) -> tuple[str, ReadOptions]:
    if not os.path.lexists(name):
        for colon in (i for i, character in enumerate(name) if character == ":"):
            if os.path.exists(name[:colon]) or glob.glob(name[:colon], recursive=True):
                return name[:colon], replace(options, column=name[colon + 1 :])
    return name, options


def open_source(name: str, options: ReadOptions) -> Source:
    """Opens "FILE", or "FILE:COLUMN" for one of its columns, keys or arrays."""
    name, options = _split_column(name, options)
    return open_file(Path(name), options)


def open_sources(names: Sequence[str], options: ReadOptions) -> list[Source]:
    """Opens files, folders and patterns, each perhaps with ":COLUMN". Empty parts are left out."""
    sources: list[Source] = []
    notices: list[str] = []
    empty: list[NoRows] = []
    for name in names if options.keep_order else _undo_shell_order(names, notices):
        name, own = _split_column(name, options)
        matches = [] if os.path.lexists(name) else glob.glob(name, recursive=True)
        for place in map(Path, sorted(matches, key=natural_order) or [name]):
            first = len(sources)
            for path in list_folder(place, own, notices) if place.is_dir() else [place]:
                try:
                    sources.append(open_file(path, own))
                except NoRows as error:
                    empty.append(error)
            _check_columns(sources[first:])
    if not sources:
        raise empty[0]
    if empty:
        notices.append(f"leaving out {len(empty)} without rows, such as {empty[0]}")
    sources[0].group_notices = notices
    return sources


def _undo_shell_order(names: Sequence[str], notices: list[str]) -> Sequence[str]:
    """A shell sorts the matches of emb_*.npy as text, with or without regard to punctuation."""
    ordered = sorted(names, key=natural_order)
    as_text = (sorted(names), sorted(names, key=lambda name: re.sub(r"[\W_]", "", name).lower()))
    if len({re.sub(r"\d+", "0", name) for name in names}) > 1 or list(names) not in as_text:
        return names
    for before, after in pairwise(names):
        if natural_order(after) < natural_order(before):
            notices.append(
                f"the files are read in the order of their numbers, so {after} comes before "
                f"{before}; --keep-order keeps the order given"
            )
            break
    return ordered


def _check_columns(sources: Sequence[Source]) -> None:
    for before, source in pairwise(sources):
        for what, ours, theirs in (
            ("vectors", source.column, before.column),
            ("ids", source.id_column, before.id_column),
        ):
            if None not in (ours, theirs) and ours != theirs:
                raise source.error(
                    f"its {what} are in {ours}, but those of {before.path} are in {theirs}; if "
                    "the files belong together, name them one by one"
                )


def list_folder(folder: Path, options: ReadOptions, notices: list[str]) -> list[Path]:
    """The files below `folder` that make up one table, in order. Adds to `notices`."""
    _refuse_versioned(folder)
    formats: dict[Path, str | None] = {}
    left_out: list[Path] = []
    for path in _walk(folder, left_out):
        # Query engines give their parts no ending.
        found = format_by_name(path) or (None if path.suffix else format_by_content(path))
        if found == "faiss" or _is_bookkeeping(path):
            continue
        formats[path] = found
    wanted = ALIASES.get(options.format or "", options.format)
    files = _parts(formats, wanted)
    if not files:
        raise input_error(folder, "this folder holds no file of vectors in a known format")
    for what, groups in (
        ("formats", {formats[path]: path for path in files if wanted is None}),
        ("names", {_roles(path.relative_to(folder)): path for path in files}),
    ):
        if len(groups) > 1:
            examples = [str(path.relative_to(folder)) for path in groups.values()]
            raise input_error(
                folder,
                f"by their {what}, {listed(examples)} are not parts of one table; name the files "
                "to read, as in "
                + repr(str(folder / re.sub(r"\d[^/]*?(?=/|\.\w+$)", "*", examples[0]))),
            )
    _check_complete(folder, files, notices)
    chosen = set(files)
    left_out += [path for path in formats if path not in chosen]
    shown = [str(path.relative_to(folder)) for path in (*files[:2], *files[2:][-1:])]
    if len(files) > 3:
        shown.insert(2, "...")
    text = f"{folder}: reading {', '.join(shown)}" + (f" ({len(files):,} files)" * (len(files) > 3))
    if left_out:
        text += f"; leaving out {listed(str(path.relative_to(folder)) for path in left_out)}"
    if len(files) > 1 or left_out:
        notices.append(text)
    return files


def _walk(folder: Path, left_out: list[Path]) -> list[Path]:
    """By a custom of Hadoop's, names that begin with "_" or "." are not data."""
    files, seen = [], set()

    def fail(error: OSError) -> None:
        raise error

    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        if os.path.realpath(parent) in seen:
            folders.clear()
            continue
        seen.add(os.path.realpath(parent))
        left_out += [Path(parent, name) for name in folders if name[0] == "_" and "=" not in name]
        folders[:] = [name for name in folders if name[0] not in "._" or "=" in name]
        files += [Path(parent, name) for name in names if name[0] not in "._"]
    return sorted(files, key=natural_order)


def _is_bookkeeping(path: Path) -> bool:
    """What Hugging Face's datasets keeps beside a saved table, with the results of `map`."""
    if path.name in ("state.json", "dataset_info.json", "dataset_dict.json"):
        return True
    return path.match("cache-*.arrow") and path.with_name("state.json").exists()


def _parts(formats: dict[Path, str | None], wanted: str | None) -> list[Path]:
    """Narrows the files down to those that are likeliest to hold vectors."""
    files = [path for path in formats if wanted or formats[path]]
    signs: list[Callable[[Path], bool]] = [
        lambda path: not _SIDE_FILE.fullmatch(path.stem),
        lambda path: formats[path] == wanted,
        lambda path: formats[path] not in TEXT_FORMATS,
        lambda path: path.suffix.lower() != ".json",
    ]
    for sign in signs[: 2 if wanted else None]:
        files = [path for path in files if sign(path)] or files
    return files


def _roles(path: Path) -> frozenset[str]:
    parts = [part for part in path.parts if "=" not in part]
    return frozenset(_ROLE.findall(" ".join(parts).lower()))


def _check_complete(folder: Path, files: Sequence[Path], notices: list[str]) -> None:
    series: dict[str, list[int]] = {}
    apart = [path.name for path in files if not re.search(r"\d", str(path.relative_to(folder)))]
    if 0 < len(apart) < len(files) - 1:
        notices.append(
            f"{folder}: {listed(apart)} is read too, though the other parts have numbers"
        )
    for path in files:
        if match := re.fullmatch(r"(\D*)(\d+)(-of-\d+)?(\D*)", path.stem):
            series.setdefault(str(path.parent / f"{match[1]}*{match[3] or ''}"), []).append(
                int(match[2])
            )
    for pattern, numbers in series.items():
        total = re.search(r"-of-(\d+)$", pattern)
        if total and int(total[1]) != len(numbers):
            raise input_error(folder, f"only {len(numbers)} files match {Path(pattern).name}")
        steps = {after - before for before, after in pairwise(numbers)}
        if len(steps) > 1 and 1 in steps:
            gap = next(before for before, after in pairwise(numbers) if after - before != 1)
            notices.append(f"{pattern}: the numbers of the files have a gap after {gap}")


def _refuse_versioned(folder: Path) -> None:
    """These tables keep the files of rows that were deleted or replaced."""
    logs: Iterable[Path] = folder.glob("_delta_log/*")
    if (
        (folder / ".hoodie").exists()
        or any(folder.glob("metadata/*.metadata.json"))
        or any(
            "checkpoint" in log.name
            or re.search(rb'"(remove|deletionVector)":\s*\{', log.read_bytes())
            for log in logs
            if log.is_file()
        )
    ):
        raise input_error(
            folder,
            "this is a Delta, Iceberg or Hudi table, whose files may hold deleted rows; export "
            "its present version as Parquet",
        )
