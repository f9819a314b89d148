"""Parquet, with the vectors in a list column."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .columns import choose_ids, choose_vectors, note_unused
from .ids import id_texts
from .source import Batch, Floats, ReadOptions, Source, require, rows_from


class ParquetSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        self._arrow = require("pyarrow", "parquet", f"reading {path}")
        self._parquet = require("pyarrow.parquet", "parquet", f"reading {path}")
        with self._open() as file:
            schema = file.schema_arrow
            lists = [field.name for field in schema if self._holds_vectors(field.type)]
            self._column = choose_vectors(self, schema.names, lists, options)
            others = [name for name in schema.names if name not in lists]
            self._id_column = choose_ids(self, others, options)
            self.has_ids = self._id_column is not None
            note_unused(self, others, options)
            self._rows: int = file.metadata.num_rows
            if self._rows == 0:
                raise self.error("the table has no rows")
            first = next(file.iter_batches(1, columns=[self._column])).column(0)[0]
            self.d = len(first.as_py() or [])
        if self.d == 0:
            raise self.error("the vector is missing", "row 0")

    def _holds_vectors(self, column: Any) -> bool:
        types = self._arrow.types
        column = getattr(column, "storage_type", column)
        if types.is_list(column) or types.is_large_list(column) or types.is_fixed_size_list(column):
            return bool(types.is_floating(column.value_type) or types.is_integer(column.value_type))
        return False

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            # Without a buffer size, Arrow reads a whole row group at once.
            with self._parquet.ParquetFile(
                self.path, buffer_size=1 << 20, pre_buffer=False
            ) as file:
                yield file
        except (self._arrow.ArrowException, OSError) as error:
            raise self.error(f"not a Parquet file, or damaged or cut short ({error})") from None

    def count(self) -> int:
        return self._rows

    def batches(self) -> Iterator[Batch]:
        columns = [self._column] + ([] if self._id_column is None else [self._id_column])
        first = 0
        with self._open() as file:
            for batch in file.iter_batches(self.batch_rows, columns=columns):
                ids = None
                if self._id_column is not None:
                    values = batch.column(self._id_column).to_pylist()
                    plain = (str(v) if isinstance(v, uuid.UUID) else v for v in values)
                    ids = id_texts(self.path, plain, first)
                yield Batch(self._vectors(batch.column(self._column), first), ids)
                first += batch.num_rows

    def _vectors(self, column: Any, first: int) -> Floats:
        column = getattr(column, "storage", column)
        compute = require("pyarrow.compute", "parquet", f"reading {self.path}")
        lengths = compute.list_value_length(column).fill_null(0).to_numpy()
        if (lengths != self.d).any():
            row = int((lengths != self.d).argmax())
            cause = f"the vector has {lengths[row]} coordinates, but the first has {self.d}"
            raise self.error(
                cause if lengths[row] else "the vector is missing", f"row {first + row}"
            )
        values = column.flatten()
        if values.null_count:
            at = int(np.argmax(values.is_null().to_numpy(zero_copy_only=False)))
            raise self.error(f"coordinate {at % self.d} is null", f"row {first + at // self.d}")
        return self.floats(values.to_numpy().reshape(-1, self.d), rows_from(first))
