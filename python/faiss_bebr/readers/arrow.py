"""Parquet, Arrow and Feather, through pyarrow."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from uuid import UUID

import numpy as np

from .columns import find_layout, settle_labels
from .ids import id_texts
from .records import FieldPath, columns_of
from .source import MOST_COLUMNS, Batch, Floats, NoRows, Numbers, Source, require
from .values import check_length, choose_packing, parse_value

_UNNAMED = "__index_level_0__"
Reader = Callable[[list[str] | None, int], Iterator[Any]]


class TableSource(Source):
    """Lists of numbers go from Arrow's buffers to NumPy; anything else goes row by row."""

    def _open(self) -> None:
        self._pa = require("pyarrow", "parquet", f"reading {self.path}")
        self._compute = require("pyarrow.compute", "parquet", f"reading {self.path}")
        with self.reading(self._pa.ArrowException, OSError):
            schema, self._size = self._describe()
            if self._size == 0:
                raise self.error("the table has no rows", kind=NoRows)
            self.check_width(len(schema))
            for name in (name for name in schema.names if schema.get_field_index(name) < 0):
                raise self.error(f"several columns are named {name!r}")
            self._index, self._range = self._pandas_index(schema)
            self._choose(self._with_range(next(self._read(None, 32)), 0))

    @abstractmethod
    def _describe(self) -> tuple[Any, int]:
        """The schema and the number of rows."""

    @abstractmethod
    def _read(self, columns: list[str] | None, rows: int) -> Iterator[Any]:
        """Record batches of these columns, or of all, with one to `rows` rows each."""

    def _pandas_index(self, schema: Any) -> tuple[str | None, range]:
        """Its column. Of a range of labels, pandas stores only the ends."""
        with suppress(TypeError, ValueError, KeyError):
            (index,) = schema.pandas_metadata["index_columns"]
            if isinstance(index, str):
                return index, range(0)
            name, labels = index["name"], range(index["start"], index["stop"], index["step"])
            if len(labels) == self._size and name not in schema.names:
                return _UNNAMED if name is None else str(name), labels
            if len(labels) != self._size and (name or labels != range(len(labels))):
                self.notice("the pandas index was lost in splitting the table; use index=True")
        return None, range(0)

    def _with_range(self, batch: Any, first: int) -> Any:
        part = self._range[first : first + len(batch)]
        labels = np.arange(part.start, part.stop, part.step)
        return batch.append_column(self._index, self._pa.array(labels)) if part else batch

    def _choose(self, head: Any) -> None:
        cells = {}
        for name, column in zip(head.schema.names, head.columns, strict=True):
            column = getattr(column, "storage", column)
            if "list<" in str(column.type)[:16] and column.nbytes > len(head) * MOST_COLUMNS:
                column = self._compute.list_slice(column, 0, 999, return_fixed_size_list=False)
            with suppress(ValueError, OverflowError):  # a time that Python cannot hold
                cells[name] = column.to_pylist()
        columns = columns_of(self, [{n: c[i] for n, c in cells.items()} for i in range(len(head))])
        for column in (column for column in columns if column.name == self._index):
            if column.whole or not column.numeric:
                column.kind = "labels" if self._index == _UNNAMED else "index"
        coordinates, ids = find_layout(self, columns)
        self._paths = [column.key for column in coordinates]
        if ids and ids.may_only_count:
            labels = np.arange(self._range.start, self._range.stop, self._range.step)
            parts = [labels] if self._range else [b[0] for b in self._read([ids.name], 1 << 16)]
            ids = settle_labels(self, columns, ids, np.concatenate(parts))
        self._ids: FieldPath = ids.key if ids else ()
        numbers = self._numbers([self._leaf(head, path, 0) for path in self._paths])
        self._packing = choose_packing(self, coordinates[0].values if numbers is None else numbers)
        self.d = self._vectors(head.slice(0, 1), 0).shape[1]

    def batches(self) -> Iterator[Batch]:
        for first, vectors, ids in self.arrays(self._read):
            values = None if ids is None else ids.to_pylist()
            if values and self._pa.types.is_floating(ids.type):
                values = ids.to_numpy(zero_copy_only=False)
            elif values and ids.type == self._pa.binary(16):
                values = [value and UUID(bytes=value) for value in values]
            yield Batch(vectors, None if values is None else id_texts(self.path, values, first))

    def arrays(self, read: Reader, first: int = 0) -> Iterator[tuple[int, Floats, Any]]:
        """For each batch of `read`: its first row, its vectors, and any ids as Arrow has them."""
        paths = [*self._paths, self._ids] if self.has_ids else self._paths
        names = dict.fromkeys(p[0] for p in paths if not (self._range and p[0] == self._index))
        with self.reading(self._pa.ArrowException, OSError):
            for batch in read(list(names), self.batch_rows):
                batch = self._with_range(batch, first)
                ids = self._leaf(batch, self._ids, first) if self.has_ids else None
                yield first, self.floats(self._vectors(batch, first), self.places(first)), ids
                first += len(batch)

    def _leaf(self, batch: Any, path: FieldPath, first: int) -> Any:
        column = batch[path[0]]
        for key in path[1:]:
            if self._pa.types.is_map(column.type):
                typed = self._pa.scalar(key).cast(column.type.key_type)
                column = self._compute.map_lookup(column, typed, "first")
                continue
            if hasattr(column, "value_lengths"):
                for row in np.flatnonzero(column.value_lengths().fill_null(0).to_numpy() != 1)[:1]:
                    raise self.error(f"{path[0]} must have one item", self.places(first)(row))
                column = column.flatten()
            column = self._compute.struct_field(column, [key])
        return getattr(column, "storage", column)

    def _numbers(self, leaves: list[Any]) -> Numbers | None:
        """The rows as a matrix, unless one is not a plain, full list of numbers."""
        parts, types, rows = [], self._pa.types, len(leaves[0])
        for column in leaves:
            is_sparks = types.is_struct(column.type) and column.type.get_field_index("type") >= 0
            if is_sparks and column.field("type").unique().to_pylist() == [1]:  # all are dense
                column = self._compute.struct_field(column, ["values"])
            while hasattr(column, "value_lengths") and len(column) == rows:
                lengths = column.value_lengths().fill_null(0).to_numpy()
                self.check_width(lengths.max())
                if not 0 < lengths.min() == lengths.max():
                    return None
                column = column.flatten()
            is_number = types.is_floating(column.type) or types.is_integer(column.type)
            if column.null_count or not is_number:
                return None
            parts.append(column.to_numpy().reshape(rows, -1))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _vectors(self, batch: Any, first: int) -> Numbers:
        leaves, vectors = [self._leaf(batch, path, first) for path in self._paths], []
        if (numbers := self._numbers(leaves)) is not None:
            with suppress(ValueError):  # the row is found below
                return check_length(self._packing.unpack(numbers), self.d)
        try:
            for start in range(0, len(batch), 256):
                cells = [leaf[start : start + 256].to_pylist() for leaf in leaves]
                for value in cells[0] if len(cells) == 1 else map(list, zip(*cells, strict=True)):
                    vectors.append(check_length(parse_value(value, self._packing), self.d))
        except (ValueError, OverflowError) as error:
            raise self.error(str(error), self.places(first)(len(vectors))) from None
        return np.array(vectors)


class ParquetSource(TableSource):
    def file(self) -> Any:
        # Without a buffer size, Arrow reads a whole row group at once.
        limits = {"buffer_size": 1 << 20, "thrift_container_size_limit": MOST_COLUMNS + 1}
        reader = require("pyarrow.parquet", "parquet", f"reading {self.path}").ParquetFile
        return reader(self.path, pre_buffer=False, page_checksum_verification=True, **limits)

    def _describe(self) -> tuple[Any, int]:
        with self.file() as file:
            if file.num_row_groups and self.options.column is None:  # before any list is decoded
                rows = max((group := file.metadata.row_group(0)).num_rows, 1)
                sizes = [group.column(i).num_values // rows for i in range(group.num_columns)]
                self.check_width(min((size for size in sizes if size > 1), default=0))
            return file.schema_arrow, file.metadata.num_rows

    def _read(self, columns: list[str] | None, rows: int) -> Iterator[Any]:
        with self.file() as file:
            yield from file.iter_batches(rows, columns=columns)


class ArrowSource(TableSource):
    """Arrow's file format, which Feather is, or its stream, which Hugging Face's datasets saves."""

    def _stored(self, file: Any, places: list[int]) -> tuple[Any, Iterator[Any]]:
        """The schema and the batches of the columns at `places`, or of all if there are none."""
        options = self._pa.ipc.IpcReadOptions(included_fields=places)
        if file.read_at(6, 0) == b"ARROW1":
            reader = self._pa.ipc.open_file(file, options=options)
            return reader.schema, map(reader.get_batch, range(reader.num_record_batches))
        if file.size() < 8 or file.read_at(4, file.size() - 4) != bytes(4):
            raise self.damaged("the stream has no end marker")
        file.seek(0)
        reader = self._pa.ipc.open_stream(file, options=options)
        return reader.schema, reader

    def _describe(self) -> tuple[Any, int]:
        # Counting touches few pages of a mapping. Reading through one would fill the memory.
        with self._pa.memory_map(str(self.path)) as file:
            self._schema = self._stored(file, [])[0]
            return self._schema, sum(map(len, self._stored(file, [0])[1]))

    def _read(self, columns: list[str] | None, rows: int) -> Iterator[Any]:
        places = sorted(map(self._schema.get_field_index, columns or []))
        with self._pa.OSFile(str(self.path)) as file:
            for batch in self._stored(file, places)[1]:
                batch.validate(full=True)
                yield from (batch.slice(first, rows) for first in range(0, len(batch), rows))
