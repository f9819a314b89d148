"""The one place where bytes become text, and the base of the readers that parse it by rows."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, starmap
from pathlib import Path
from typing import IO, Any

import numpy as np

from .source import LONGEST_LINE, Batch, Numbers, Source, input_error, listed, require
from .values import check_length


def _unzip(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise input_error(Path(file.name), f"the archive holds {listed(names)}; unpack it first")
    return archive.open(names[0])


def _unzstd(file: IO[bytes]) -> Any:
    return require("pyarrow", "parquet", f"reading {file.name}").CompressedInputStream(file, "zstd")


UNPACKERS = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open, ".zst": _unzstd, ".zip": _unzip}


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The file's contents, decompressed if its name says so, and the file itself."""
    unpack: Any = UNPACKERS.get(path.suffix.lower())
    try:
        with path.open("rb") as raw, raw if unpack is None else unpack(raw) as file:
            yield file, raw
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None):
            raise
        raise input_error(path, f"the file is damaged or cut short ({error})") from None


@contextmanager
def open_text(path: Path, encoding: str | None, skip: int) -> Iterator[tuple[IO[str], IO[bytes]]]:
    """The text after `skip` lines, with its line ends as they are written, and the file itself."""
    name = codecs.lookup(encoding or "utf-8").name
    try:
        with unpacked(path) as (file, raw):
            text = io.TextIOWrapper(file, "utf-8-sig" if name == "utf-8" else name, newline="")
            deque(islice(text, skip), 0)
            yield text, raw
    except UnicodeError as error:
        cause = f"this is not {name} text, or it is cut short ({getattr(error, 'reason', error)})"
        hint = "name its encoding, as in --encoding utf-16 or --encoding cp1252"
        raise input_error(path, f"{cause}; {hint}") from None


class RowSource(Source):
    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number from 1, without those that the user asked to skip."""
        with open_text(self.path, self.options.encoding, self.options.skip_lines) as (text, raw):
            lines = iter(partial(text.readline, LONGEST_LINE + 1), "")
            for number, line in enumerate(lines, self.options.skip_lines + 1):
                if len(line) > LONGEST_LINE:
                    cause = f"the line is past the limit of {LONGEST_LINE:,} characters"
                    raise self.error(cause, f"line {number}")
                if self.on_progress is not None and number % 1024 == 0:
                    self.on_progress(raw.tell())
                yield number, line

    @abstractmethod
    def _items(self) -> Iterator[tuple[str, Any]]:
        """The place of each row, and what `_parse` needs of it."""

    @abstractmethod
    def _parse(self, item: Any) -> tuple[Numbers, str]:
        """A row's vector and its id, if the file has ids. Raises ValueError with the cause."""

    def _row(self, place: str, item: Any) -> tuple[str, Numbers, str]:
        try:
            vector, name = self._parse(item)
            return place, check_length(vector, self.d), name
        except (ValueError, OverflowError) as error:
            raise self.error(str(error), place) from None

    def count(self) -> int:
        self._size = self._size or sum(1 for _ in self._items())
        return self._size

    def batches(self) -> Iterator[Batch]:
        rows = starmap(self._row, self._items())
        while some := list(islice(rows, min(self.batch_rows, 4096))):  # more would miss the cache
            places, vectors, ids = zip(*some, strict=True)
            floats = self.floats(np.array(vectors), places.__getitem__)
            yield Batch(floats, list(ids) if self.has_ids else None)
