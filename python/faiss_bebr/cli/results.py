"""Search results as CSV or JSON."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Iterable
from typing import IO, NamedTuple

from .console import note


class Hit(NamedTuple):
    query: str | int
    rank: int
    id: str | int
    score: float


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


def write_csv(hits: Iterable[Hit], file: IO[str], raw_ids: bool) -> None:
    # Python quotes a cell with a bare \r only if its own line ends have one. Spreadsheets in some
    # countries also split at semicolons, which could leave a formula at the start of a cell.
    plain = csv.writer(file, lineterminator="\n")
    quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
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
            "--raw-ids and --json leave it out"
        )


def write_json(hits: Iterable[Hit], file: IO[str]) -> None:
    file.write("[")
    for count, hit in enumerate(hits):
        file.write(("," if count else "") + "\n" + json.dumps(hit._asdict(), ensure_ascii=False))
    file.write("\n]\n")
