"""Search results as CSV, TSV, JSON or Parquet."""

import csv
import json
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

from ..console import note
from ..readers import InputError, require
from ..readers.formats import format_by_name
from ..readers.text import UNPACKERS
from .outputs import Kind


class Hit(NamedTuple):
    query: str | int
    rank: int
    id: str | int
    score: float


RESULTS = Kind(
    "a file of results",
    re.compile(
        rb'query[,\t]rank[,\t]id[,\t]score\r?\n|\[?\s*\{"query": [^\n]*, "rank": |\[\n\]\n$'
    ).match,
)
_FORMATS = {
    **{f".{name}": name for name in ("csv", "tsv", "json", "jsonl", "parquet")},
    **{".txt": "csv", ".ndjson": "jsonl", ".pq": "parquet"},
}


def results_format(path: Path | None, wants_json: bool) -> str:
    """By the end of the name, if that tells one."""
    suffix = "" if path is None else path.suffix.lower()
    found = _FORMATS.get(suffix)
    if wants_json:
        return "jsonl" if found == "jsonl" else "json"
    if path and not found and (format_by_name(path) or suffix in (".xlsx", *UNPACKERS)):
        raise InputError(f"{path}: results can be written as {', '.join(_FORMATS)}, not {suffix}")
    if found == "parquet":
        require("pyarrow.parquet", "parquet", f"writing {path}")
    return found or "csv"


def holds_parquet_results(path: Path) -> bool:
    try:
        schema = require("pyarrow.parquet", "parquet", f"reading {path}").read_schema(path)
    except (OSError, ValueError):
        return False
    return tuple(schema.names) == Hit._fields


_MONTH = (
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|t?ember|ober)?"
)
# Spreadsheets keep 15 digits of a number.
_SURVIVES = re.compile(r"0|-?[1-9][0-9]{0,14}")
_REINTERPRETED = re.compile(
    rf"""
      [\s]*[-+=@'].* | [\t\r\n].*                           # a formula; or already marked
    | (?=.*\d)[\d\s.,:/%$€£¥()+-]+ (e[-+]?\d+ | [ap]m)?     # a number, a date or a time
    | \d{{4}}-\d\d-\d\dT[\d:.]+
    | (?=.*\d)[\d\s.,/-]* {_MONTH} [\d\s.,/-]*
    | true | false | \#n/a | \#[a-z/0]+[!?]
    """,
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


def as_spreadsheet_text(name: str) -> str:
    """Puts an apostrophe before an id that a spreadsheet would run, round or reformat.

    An id that starts with one gets another, so dropping the first always gives the id back.
    """
    return f"'{name}" if not _SURVIVES.fullmatch(name) and _REINTERPRETED.fullmatch(name) else name


def write_csv(hits: Iterable[Hit], file: IO[str], raw_ids: bool, delimiter: str = ",") -> None:
    # Python quotes a cell with a bare \r only if its own line ends have one. Spreadsheets in some
    # countries also split at semicolons, which could leave a formula at the start of a cell.
    plain = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    quoting = csv.writer(
        file, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    )
    plain.writerow(Hit._fields)
    marked = None
    for hit in hits:
        query, name = given = str(hit.query), str(hit.id)
        if not raw_ids:
            query, name = map(as_spreadsheet_text, given)
            if (query, name) != given:
                marked = marked or (name if name != given[1] else query)
        writer = quoting if re.search("[\r\t;]", query + name) else plain
        writer.writerow((query, hit.rank, name, hit.score))
    if marked:
        note(
            f"ids such as {marked} have a leading apostrophe, to stay text in a spreadsheet; "
            "--raw-ids leaves it out, as other formats and standard output do"
        )


def write_json(hits: Iterable[Hit], file: IO[str]) -> None:
    file.write("[")
    for count, hit in enumerate(hits):
        file.write(("," if count else "") + "\n" + json.dumps(hit._asdict(), ensure_ascii=False))
    file.write("\n]\n")


def write_json_lines(hits: Iterable[Hit], file: IO[str]) -> None:
    file.writelines(json.dumps(hit._asdict(), ensure_ascii=False) + "\n" for hit in hits)


def write_parquet(hits: Iterable[Hit], path: Path, query_names: bool, names: bool) -> None:
    """The flags say which of the queries and the results have text for ids."""
    arrow, parquet = (require(m, "parquet", "writing") for m in ("pyarrow", "pyarrow.parquet"))
    query, name = (arrow.string() if text else arrow.int64() for text in (query_names, names))
    schema = arrow.schema(
        zip(Hit._fields, (query, arrow.int32(), name, arrow.float32()), strict=True)
    )
    remaining = iter(hits)
    with parquet.ParquetWriter(path, schema) as writer:
        while some := list(islice(remaining, 1 << 18)):
            writer.write_table(arrow.table(list(map(list, zip(*some, strict=True))), schema=schema))
