"""Several files, read as one table."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from .source import Batch, Integers, Source

_UNWRITTEN_ROWS = 8  # so many blank rows at the end of a file are no accident of the data


class Dataset:
    """The rows of some files, one file after another."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources, first = sources, sources[0]
        self.name = str(first.path) + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")
        self.d, self.metric = first.d, first.metric
        for before, source in pairwise(self.sources):
            if source.d != self.d:
                cause = f"its vectors have {source.d} coordinates, but those of {first.path} have"
                raise source.error(f"{cause} {self.d}")
            if None not in (source.column, before.column) and source.column != before.column:
                source.notice(f"its vectors are in {source.column}, not {before.column} as before")

    @property
    def notices(self) -> list[str]:
        """What the readers have inferred so far. What holds for several files is said once."""
        files: dict[str, list[Source]] = {}
        for source in self.sources:
            for text in source.notices:
                files.setdefault(text, []).append(source)
        return [*self.sources[0].group_notices] + [
            f"{first.path}{f' and {len(more):,} more' if more else ''}: {text}"
            for text, (first, *more) in files.items()
        ]

    def _count(self) -> list[int]:
        return [source.count() for source in self.sources]

    @cached_property
    def _counts(self) -> list[int]:
        counts = self._count()
        has = next((source for source in self.sources if source.has_ids), None)
        for source in self.sources:
            if has is not None and not source.has_ids and not source.numbered:
                raise source.error(f"it has no ids, but {has.path} has")
        return counts

    def __len__(self) -> int:
        return sum(self._counts)

    @property
    def has_ids(self) -> bool:
        return len(self) > 0 and any(source.has_ids for source in self.sources)

    def batches(self) -> Iterator[Batch]:
        """Exactly len(self) rows, or an error."""
        has_ids = self.has_ids
        for source, rows in zip(self.sources, self._counts, strict=True):
            first, end, blanks = 0, 0, [np.arange(0)]
            for batch in source.batches():
                first, end = end, end + len(batch.vectors)
                if end > rows:
                    break
                if source.blank is not None and not source.options.allow_zeros:
                    some = np.flatnonzero(batch.vectors[:, 0] == source.blank)
                    blanks.append(first + some[(batch.vectors[some] == source.blank).all(axis=1)])
                if has_ids and batch.ids is None:
                    batch = Batch(batch.vectors, list(map(str, range(first, end))))
                yield batch
            if end != rows:
                raise source.error("the file changed while it was being read")
            _judge_blanks(source, np.concatenate(blanks), rows)


def _judge_blanks(source: Source, blanks: Integers, rows: int) -> None:
    """These may be rows that a writer made room for, but never filled."""
    at_end = np.count_nonzero(blanks == np.arange(rows - len(blanks), rows))
    if at_end >= _UNWRITTEN_ROWS and source.options.format == "hdf5":
        cause = f"the last {at_end:,} of {rows:,} rows hold only {source.blank:g}, as if they were"
        cause += " never written; if they are vectors, pass --allow-zeros"
        raise source.error(cause, f"row {rows - at_end}")
    if len(blanks):
        cause = f"rows of only {source.blank:g} are read, though they may never have been written"
        source.notice(f"{cause}: {len(blanks):,} of {rows:,}, from row {blanks[0]} on")
