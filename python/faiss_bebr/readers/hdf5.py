"""HDF5, as ann-benchmarks lays it out: vectors in "train", queries in "test"."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .arrays import choose_arrays
from .ids import id_texts
from .source import Batch, ReadOptions, Source, require, rows_from

_METRICS = {"euclidean": "l2", "angular": "cosine", "cosine": "cosine", "dot": "ip", "ip": "ip"}


class Hdf5Source(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        self._h5py = require("h5py", "hdf5", f"reading {path}")
        arrays: dict[str, tuple[tuple[int, ...], Any]] = {}

        def collect(name: str, item: Any) -> None:
            if isinstance(item, self._h5py.Dataset):
                arrays[name] = (item.shape or (), item.dtype)

        with self._open() as file:
            file.visititems(collect)
            distance = file.attrs.get("distance")
        self._name, self._id_name = choose_arrays(self, arrays, options)
        self._rows, self.d = arrays[self._name][0]
        if self._rows == 0 or self.d == 0:
            raise self.error(f"{self._name} is empty")
        if distance is not None:
            name = distance.decode(errors="replace") if isinstance(distance, bytes) else distance
            self.metric = _METRICS.get(str(name))
            if self.metric is None:
                self.notice(f"the file is meant for {name} distance, which RBE does not offer")

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with self._h5py.File(self.path, "r") as file:
                yield file
        except (OSError, RuntimeError) as error:
            raise self.error(f"not an HDF5 file, or damaged or cut short ({error})") from None

    def count(self) -> int:
        return int(self._rows)

    def batches(self) -> Iterator[Batch]:
        with self._open() as file:
            for first in range(0, self._rows, self.batch_rows):
                rows = slice(first, first + self.batch_rows)
                ids = None
                if self._id_name is not None:
                    ids = id_texts(self.path, file[self._id_name][rows].tolist(), first)
                yield Batch(self.floats(file[self._name][rows], rows_from(first)), ids)
