"""Several files, read as one table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

from .source import Batch, Source


class Dataset:
    """The rows of some files, one file after another."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        first = self.sources[0]
        self.name = str(first.path) + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")
        self.d, self.has_ids, self.metric = first.d, first.has_ids, first.metric
        for source in self.sources:
            if source.d != self.d:
                raise source.error(
                    f"its vectors have {source.d} coordinates, but those of {first.path} have "
                    f"{self.d}"
                )
            if source.has_ids != self.has_ids:
                has, lacks = (first, source) if self.has_ids else (source, first)
                raise lacks.error(f"it has no ids, but {has.path} has")

    @property
    def notices(self) -> list[str]:
        return [notice for source in self.sources for notice in source.notices]

    @cached_property
    def _counts(self) -> list[int]:
        return [source.count() for source in self.sources]

    def __len__(self) -> int:
        return sum(self._counts)

    def batches(self) -> Iterator[Batch]:
        """Exactly len(self) rows, or an error."""
        for source, left in zip(self.sources, self._counts, strict=True):
            for batch in source.batches():
                left -= len(batch.vectors)
                if left < 0:
                    break
                yield batch
            if left != 0:
                raise source.error("the file changed while it was being read")
