"""Which files a name stands for, and in which order."""

import glob
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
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
    r"[^a-z].*|(state|dataset_.*)\.json|cache-.*\.arrow"  # the last are Hugging Face's
)


def natural_order(path: Path | str) -> list[tuple[str, int]]:
    """A key that sorts emb_2 before emb_10."""
    return [(text, int(n or -1)) for text, n in re.findall(r"(\D*)(\d*)", str(path))]


def open_sources(names: Sequence[str], options: ReadOptions) -> list[Source]:
    """Opens files, folders and patterns, each perhaps with ":COLUMN". Empty parts are left out."""
    sources: list[Source] = []
    notices: list[str] = []
    empty: list[NoRows] = []
    for name in names if options.keep_order else _undo_shell_order(names, notices):
        colons = (i for i, mark in enumerate(name) if mark == ":" and not os.path.lexists(name))
        colon = next((i for i in colons if _matches(name[:i])), None)
        own = options if colon is None else replace(options, column=name[colon + 1 :])
        wanted = [ALIASES.get(own.format, own.format)] if own.format else []
        for place in _matches(name[:colon]) or [Path(name)]:
            first = len(sources)
            for path in list_folder(place, wanted, notices) if place.is_dir() else [place]:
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


def _matches(name: str) -> list[Path]:
    found = [name] if os.path.lexists(name) else glob.glob(name, recursive=True)
    return sorted(map(Path, found), key=natural_order)


def _undo_shell_order(names: Sequence[str], notices: list[str]) -> Sequence[str]:
    """A shell sorts the matches of emb_*.npy as text, with or without regard to punctuation."""
    as_text = (sorted(names), sorted(names, key=lambda name: re.sub(r"[\W_]", "", name).lower()))
    if len({re.sub(r"\d+", "0", name) for name in names}) > 1 or list(names) not in as_text:
        return names
    if (ordered := sorted(names, key=natural_order)) != list(names):
        notices.append("the files are read in the order of their numbers; --keep-order stops that")
    return ordered


def _check_columns(sources: Sequence[Source]) -> None:
    for before, source in pairwise(sources):
        for what, field in (("vectors", "column"), ("ids", "id_column")):
            ours, theirs = getattr(source, field), getattr(before, field)
            if None not in (ours, theirs) and ours != theirs:
                cause = f"its {what} are in {ours}, but those of {before.path} are in {theirs}"
                raise source.error(f"{cause}; if the files belong together, name them one by one")


def list_folder(folder: Path, wanted: Collection[str], notices: list[str]) -> list[Path]:
    """The files below `folder` that make up one table, in order; of `wanted` formats, if any."""
    for parent in folder.resolve().parents:
        _refuse_versioned(parent)
    found = sorted(_walk(folder, set()), key=natural_order)
    paths = [path for path in found if not path.is_dir()]
    # Query engines give their parts no ending.
    formats = {p: format_by_name(p) or (None if p.suffix else format_by_content(p)) for p in paths}
    files = [path for path in paths if (wanted or formats[path]) and formats[path] != "faiss"]
    files = [path for path in files if not _SIDE_FILE.fullmatch(path.name)] or files
    if wanted:
        files = [path for path in files if formats[path] in wanted] or files
    else:
        files = [path for path in files if formats[path] not in TEXT_FORMATS] or files
        files = [path for path in files if path.suffix.lower() != ".json"] or files
    if not files:
        raise input_error(folder, "this folder holds no file of vectors in a known format")
    names = {path: str(path.relative_to(folder)) for path in found}
    by_format = {formats[path]: names[path] for path in files if not wanted}
    plain = {path: re.sub(r"[^/]*=[^/]*", "", names[path].lower()) for path in files}
    by_name = {frozenset(_ROLE.findall(plain[path])): names[path] for path in files}
    for what, examples in (("formats", by_format.values()), ("names", by_name.values())):
        if len(examples) > 1:
            cause = f"by their {what}, {listed(examples)} are not parts of one table"
            raise input_error(folder, f"{cause}; name the files to read")
    _check_complete(folder, [names.pop(path) for path in files], notices)
    if names:
        notices.append(f"{folder}: leaving out {listed(names.values())}")
    return files


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """By a custom of Hadoop's, names that begin with "_" or "." are not data."""
    _refuse_versioned(folder)
    seen.add(folder.resolve())
    for path in folder.iterdir():
        if path.is_dir() and (path.name[0] not in "._" or "=" in path.name):
            yield from () if path.resolve() in seen else _walk(path, seen)
        elif path.name[0] not in ("." if path.is_dir() else "._"):
            yield path


def _check_complete(folder: Path, names: list[str], notices: list[str]) -> None:
    series = Counter(re.sub(r"\d+(?=(-of-\d+)?\D*$)", "*", name, count=1) for name in names)
    for pattern, count in series.items():
        if (total := re.search(r"\*-of-(\d+)", pattern)) and int(total[1]) != count:
            raise input_error(folder, f"only {count} files match {pattern}")
    apart = [name for name in names if not re.search(r"\d", name)]
    if 0 < len(apart) < len(names) - 1:
        notices.append(f"{folder}: {listed(apart)} is read too, though the others have numbers")
    numbers = [int(n[1]) for name in names if (n := re.fullmatch(r"\D*(\d+)\D*", name))]
    gaps = [before for before, after in pairwise(numbers) if after > before + 1]
    if 0 < len(gaps) < len(numbers) - 1:
        notices.append(f"{folder}: the numbers of the files have a gap after {gaps[0]}")


def _refuse_versioned(folder: Path) -> None:
    """These tables keep the files of rows that were deleted or replaced."""
    removal = re.compile(rb'"(remove|deletionVector)":\s*\{')
    logs = (log for log in folder.glob("_delta_log/*") if log.is_file())
    is_delta = any("checkpoint" in log.name or removal.search(log.read_bytes()) for log in logs)
    if is_delta or (folder / ".hoodie").exists() or any(folder.glob("metadata/*.metadata.json")):
        cause = "this is a Delta, Iceberg or Hudi table, whose files may hold deleted rows"
        raise input_error(folder, f"{cause}; export its present version as Parquet")
