"""Tells a file's format, and opens it."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

from .arrays import Hdf5Source, NpySource, NpzSource, SafetensorsSource
from .arrow import ArrowSource, ParquetSource
from .delimited import DelimitedSource
from .index_file import IndexSource, starts_as_index
from .jsonl import JsonSource
from .printed import PrintedSource
from .raw import BIN_TYPES, VECS_TYPES, RawSource
from .source import NoRows, ReadOptions, Source, check_file, input_error
from .text import UNPACKERS, open_text, unpacked
from .words import BinaryWordsSource, WordsSource, holds_words

# The reader of each, its other names as an ending or for --format, and its first bytes.
FORMATS: dict[str, tuple[type[Source], str, bytes]] = {
    "npy": (NpySource, "", rb"\x93NUMPY"),
    "npz": (NpzSource, "", b""),
    "safetensors": (SafetensorsSource, "", rb'.{4}\0{4}\{ *"'),
    "hdf5": (Hdf5Source, "h5", rb"\x89HDF"),
    "parquet": (ParquetSource, "pq parq", rb"PAR1\x15"),
    "arrow": (ArrowSource, "feather ipc arrows", rb"ARROW1\0\0|\xff{4}"),
    "csv": (DelimitedSource, "tsv txt", b""),
    "json": (JsonSource, "jsonl ndjson", b""),
    "printed": (PrintedSource, "", b""),
    "words": (WordsSource, "vec glove word2vec", b""),
    "word2vec-binary": (BinaryWordsSource, "", b""),
    **dict.fromkeys((*VECS_TYPES, *BIN_TYPES, "raw"), (RawSource, "", b"")),
    "faiss": (IndexSource, "index", b""),
}
ALIASES = {alias: name for name, (_, aliases, _) in FORMATS.items() for alias in aliases.split()}
TEXT_FORMATS = ("csv", "json", "printed", "words")
_WORD2VEC = re.compile(rb"\d+ \d+\n[^ ]+ .*[\0-\x08\x0e-\x1f]", re.DOTALL)
_DUMP = "a database dump; export its table as CSV, as with psql's \\copy, or as Parquet"
_STARTS_DUMP = re.compile(r"PGDMP|(?:--.*\n\s*)*(?:-- .*\bdump\b|COPY .* FROM stdin|INSERT INTO)")
_UNREAD = {
    ".sql .dump .backup .bson .rdb": _DUMP,
    ".pkl .pickle .joblib .pt .pth .ckpt .kv .model": "a pickle, which is not safe; save a .npy",
    ".xlsx .xls .ods": "a spreadsheet; save it as CSV",
    ".tar .tgz .7z .rar": "an archive; unpack it first",
    ".db .sqlite .sqlite3 .duckdb .lance .avro .orc": "a database or a table; export it as Parquet",
}


def _unpacked_suffix(path: Path) -> str:
    return (path.with_suffix("") if path.suffix.lower() in UNPACKERS else path).suffix.lower()


def format_by_name(path: Path) -> str | None:
    name = _unpacked_suffix(path)[1:]
    return ALIASES.get(name, name if name in FORMATS and name not in ("raw", "words") else None)


def format_by_content(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(512)
    if start.startswith(b"version https://git-lfs."):
        raise input_error(path, "this is a pointer of Git LFS, and not the file; run git lfs pull")
    if starts_as_index(start):
        return "faiss"
    if start.startswith(b"PK\3\4") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "npz" if all(name.endswith(".npy") for name in archive.namelist()) else None
    return next((n for n, (*_, m) in FORMATS.items() if m and re.match(m, start, re.DOTALL)), None)


def _text_format(path: Path, options: ReadOptions, named: str | None) -> str | None:
    """For a file that is named as a table is, or whose name says nothing."""
    with unpacked(path) as (file, _):
        start = file.read(512)
    if _WORD2VEC.match(start):
        return "word2vec-binary"
    has_standard = _unpacked_suffix(path) in (".csv", ".tsv")
    if not has_standard and _STARTS_DUMP.match(start.decode("latin-1")):
        raise input_error(path, f"this is {_DUMP}")
    if not named and not options.encoding and re.search(rb"[\0-\x08]", start):
        return None
    with open_text(path, options.encoding, options.skip_lines) as (text, _):
        lines = re.findall(r"(?m)^(?!```)[ \t]*\S.*", text.read(1 << 18).replace("\r", "\n"))[:20]
    if lines and re.match(r'\[?\s*\{\s*("[^"]*"\s*:|$)|\[$', lines[0].strip()):
        return "json"
    if lines and re.match(r'(array\(|tensor\(|\[ *){2,3}-?\d|\[ *-?\d[^]"]*$', lines[0]):
        return "printed"
    is_table = has_standard or options.header or options.column or (options.delimiter or " ") != " "
    table = "csv" if re.search(r"\d\W+\d", "".join(lines)) else named
    return "words" if not is_table and holds_words(lines) else table


def _find_format(path: Path, options: ReadOptions) -> str:
    """The first bytes count for more than the name, except where a format has no such mark."""
    named = format_by_name(path)
    found = named if named in (*VECS_TYPES, *BIN_TYPES) else format_by_content(path) or named
    if found is None:
        for suffixes, cause in _UNREAD.items():
            if _unpacked_suffix(path) in suffixes.split():
                raise input_error(path, f"by its name this is {cause}")
        # A download or a crop may have a further ending, as in base.fbin.crop_nb_1000.
        inner = (format_by_name(Path(f"name{suffix}")) for suffix in reversed(path.suffixes))
        found = next(filter(None, inner), None)
    if found in (None, "csv"):
        found = _text_format(path, options, found)
    if found is None:
        hint = f"pass {options.flag('format')} with one of {', '.join(FORMATS)}"
        raise input_error(path, f"neither the name nor the first bytes tell the format; {hint}")
    return found


def open_file(path: Path, options: ReadOptions) -> Source:
    if format_by_name(path) in TEXT_FORMATS and path.is_file() and path.stat().st_size == 0:
        raise NoRows(f"{path}: the file is empty")
    check_file(path)
    name = ALIASES.get(options.format, options.format) if options.format else None
    if name is None:
        name = _find_format(path, options)
        is_packed = path.suffix.lower() in UNPACKERS and format_by_content(path) != name
        if is_packed and name not in (*TEXT_FORMATS, "word2vec-binary"):
            raise input_error(path, f"the {name} format is not read compressed; unpack it first")
    source = FORMATS[name][0](path, replace(options, format=name))
    source.check_width(source.d)
    return source
