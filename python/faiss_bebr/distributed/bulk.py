"""Encoding with Ray Data. Tasks write their codes into the log's folder, and return only counts.

A task that Ray repeats leaves a second file, which no entry names and the next save deletes.
"""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import ray
from numpy.typing import ArrayLike

from . import log, request
from .shard import Shard

_BYTES_PER_TASK = 64 << 20
"""Of float vectors. A task's memory is a few times this."""


@dataclass(frozen=True)
class Encoder:
    """What a task needs. Its methods map a batch to one row: a file and its counts, or an error."""

    model_file: Path
    folder: Path
    d: int
    shards: int

    @property
    def rows_per_task(self) -> int:
        return max(1, _BYTES_PER_TASK // (4 * self.d))

    def npy_slice(self, piece: dict[str, Any]) -> dict[str, Any]:
        path, start, stop = piece["path"], int(piece["start"]), int(piece["stop"])
        try:
            x = request.vectors(np.load(path, mmap_mode="r")[start:stop], self.d, start)
            return self._write(x, piece["first_id"] + np.arange(start, stop))
        except (ValueError, TypeError) as error:
            return _report(error=f"{path}: {error}")

    def table(self, batch: Any, column: str, id_column: str) -> dict[str, Any]:
        try:
            if batch[id_column].null_count:
                raise ValueError(f"column {id_column!r} has an empty cell")
            ids = request.row_ids(batch[id_column].to_numpy(), batch.num_rows)
            x = _matrix(batch[column].combine_chunks(), ids, self.d)
            report = self._write(x, ids)
        except (ValueError, TypeError) as error:
            report = _report(error=str(error))
        return {name: [value] for name, value in report.items()}

    def _write(self, x: request.Vectors, ids: ArrayLike) -> dict[str, Any]:
        labels = request.row_ids(ids, len(x))
        if len(x) == 0:
            return _report()
        codes = Shard.read(self.model_file).encode(x)
        counts, sections = log.additions(codes, labels, self.shards)
        # Named by the first id, so that the order in which tasks finish does not order the rows.
        path = self.folder / f"{labels[0]:019}-{uuid.uuid4().hex}.npz"
        log.write_sections(path, sections)
        return _report(f"{self.folder.name}/{path.name}", counts)


def list_files(paths: Sequence[Path]) -> list[Path]:
    """The files, all .npy or all Parquet. A folder stands for those below it, in order of name."""
    suffixes = {".npy": ".npy", ".parquet": ".parquet", ".pq": ".parquet"}
    files: list[Path] = []
    for path in paths:
        if path.is_dir():
            found = sorted(file for file in path.rglob("*") if file.suffix in suffixes)
            found = [file for file in found if file.is_file() and file.name[0] not in "._"]
            if not found:
                raise ValueError(f"{path} holds no .npy or .parquet file")
            files += found
        elif not path.exists():
            raise FileNotFoundError(f"{path} does not exist")
        elif path.suffix not in suffixes:
            raise ValueError(f"{path} is neither a .npy nor a .parquet file")
        else:
            files.append(path)
    if len({suffixes[file.suffix] for file in files}) != 1:
        raise ValueError("give one or more files, either all .npy or all Parquet")
    return files


def encode_npy(encoder: Encoder, files: list[Path], first_id: int) -> log.Entry:
    """Tasks map slices of the files, since ray.data.read_numpy would hold each file whole."""
    pieces = list(_slices(encoder, files, first_id))
    if not pieces:
        return _gather([], encoder.shards)
    dataset = ray.data.from_items(pieces, override_num_blocks=len(pieces))
    return _gather(dataset.map(encoder.npy_slice).iter_rows(), encoder.shards)


def read_parquet(files: list[Path], column: str, id_column: str) -> Any:
    import pyarrow.parquet  # here, so that a leaf does not load it

    for file in files:
        try:
            _require_columns(pyarrow.parquet.read_schema(file).names, column, id_column)
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
    return ray.data.read_parquet(list(map(str, files))).select_columns([id_column, column])


def encode_dataset(encoder: Encoder, dataset: Any, column: str, id_column: str) -> log.Entry:
    if names := dataset.columns(fetch_if_missing=False):
        _require_columns(names, column, id_column)
    reports = dataset.map_batches(
        encoder.table,
        fn_args=(column, id_column),
        batch_size=encoder.rows_per_task,
        batch_format="pyarrow",
    )
    return _gather(reports.iter_rows(), encoder.shards)


def _report(part: str = "", counts: Sequence[int] = (), error: str = "") -> dict[str, Any]:
    """Bad input comes back as data, since Ray Data would bury an exception in a traceback."""
    return {"part": part, "counts": " ".join(map(str, counts)), "error": error}


def _gather(reports: Any, shards: int) -> log.Entry:
    parts, counts = [], np.zeros(shards, np.int64)
    for report in reports:
        if report["error"]:
            raise ValueError(f"{report['error']}; nothing was added")
        if report["part"]:
            parts.append(report["part"])
            counts += np.array(report["counts"].split(), np.int64)
    return log.Entry("add", tuple(counts.tolist()), tuple(sorted(parts)))


def _slices(encoder: Encoder, files: list[Path], first_id: int) -> Iterator[dict[str, Any]]:
    for file in files:
        try:
            array = np.load(file, mmap_mode="r")
        except (ValueError, EOFError) as error:
            raise ValueError(f"{file} is not a whole .npy file of numbers: {error}") from None
        if array.ndim != 2 or array.shape[1] != encoder.d or array.dtype.kind not in "fiu":
            raise ValueError(
                f"{file} holds {array.dtype} of shape {array.shape}, "
                f"not numbers of shape (n, {encoder.d})"
            )
        if first_id + len(array) > request.MAX_ID:
            raise ValueError(f"the ids of {file} would not fit int64")
        for start in range(0, len(array), encoder.rows_per_task):
            stop = min(start + encoder.rows_per_task, len(array))
            yield {"path": str(file), "start": start, "stop": stop, "first_id": first_id}
        first_id += len(array)


def _require_columns(names: list[str], *wanted: str) -> None:
    for name in wanted:
        if name not in names:
            raise ValueError(f"there is no column {name!r}, only {', '.join(names)}")


def _matrix(cells: Any, ids: request.Ids, d: int) -> request.Vectors:
    """An Arrow column of lists or tensors as rows. Messages name a row by its id."""
    cells = getattr(cells, "storage", cells)
    if not hasattr(cells, "value_lengths"):
        raise ValueError(f"the vector column holds {cells.type}, not lists of numbers")
    lengths = cells.value_lengths().fill_null(0).to_numpy()
    for row in np.flatnonzero(lengths != d)[:1]:
        raise ValueError(f"the vector of id {ids[row]} has {lengths[row]} values, not {d}")
    with np.errstate(over="ignore"):
        x: request.Vectors = cells.flatten().to_numpy(zero_copy_only=False).astype(np.float32)
    x = x.reshape(len(ids), d)
    for row in np.flatnonzero(~np.isfinite(x).all(axis=1))[:1]:
        raise ValueError(f"the vector of id {ids[row]} has a value that is empty or not finite")
    return x
