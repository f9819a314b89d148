"""Files of arrays: NumPy's .npy and .npz, safetensors and HDF5."""

import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
import safetensors

from .columns import Column, find_layout, is_id_name, refuse_columns
from .matrix import Array, MatrixSource, Opener, sliced
from .source import DEEPEST, MOST_COLUMNS, TOO_DEEP, Numbers, require

_BAD_ZIP = (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error)
_METRICS = {"euclidean": "l2", "dot": "ip", "ip": "ip"}
_METRICS |= dict.fromkeys(("angular", "cosine", "normalized"), "cosine")


def _npy_array(source: MatrixSource, opener: Opener, size: int) -> Array:
    """The array of a .npy file of `size` bytes. A single vector becomes a matrix of one row."""
    npy: Any = np.lib.format
    with opener() as file, source.reading(ValueError, SyntaxError, tokenize.TokenError):
        version = npy.read_magic(file)
        read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = read(file, max_header_size=16 * MOST_COLUMNS)
        start = file.tell()
    if version == (3, 0) and dtype.names:  # it differs from 2.0 only in that its names are UTF-8
        dtype.names = [name.encode("latin-1").decode() for name in dtype.names]
    missing = math.prod(shape) * dtype.itemsize - (size - start)
    if missing and not dtype.hasobject:
        cause = "the file is cut short" if missing > 0 else "more data follows the array"
        raise source.error(f"{cause}; its header promises one array, of shape {shape}")

    def whole_array(rows: range) -> Iterator[Numbers]:
        if dtype.hasobject:
            raise source.error("a pickled array is not safe to load; save ids with .astype(str)")
        if source.options.format == "npy":
            return sliced(np.load(source.path, mmap_mode="r"), rows)
        with opener() as file:
            return sliced(npy.read_array(file), rows)

    if source.options.format == "npy" and len(shape) == 1 and dtype.kind in "biuf" and shape[0]:
        source.notice(f"the array has one dimension, so it is one vector of {shape[0]:,} numbers")
        shape, fortran = (1, *shape), False
    if dtype.hasobject or (fortran and len(shape) > 1):
        return Array(shape, dtype, whole_array)
    return source.stored(shape, dtype, start, opener)


class NpySource(MatrixSource):
    def _open(self) -> None:
        array = _npy_array(self, lambda: self.path.open("rb"), self.path.stat().st_size)
        if not (array.dtype.names and len(array.shape) == 1 and array.shape[0]):
            refuse_columns(self, by_number=True)
            return self.use(array)
        head = array.head()
        columns = [Column(name, name, head[name].tolist()) for name in array.dtype.names]
        coordinates, ids = find_layout(self, columns)

        def joined(fields: list[Column]) -> Array:
            def take(block: Numbers) -> Numbers:
                return np.column_stack([block[field.name] for field in fields])

            shape = (*array.shape, *take(head).shape[1:])
            return Array(shape, take(head).dtype, lambda rows: map(take, array.blocks(rows)))

        self.use(joined(coordinates), joined([ids]) if ids else None)

    def mapped(self) -> Numbers | None:
        """The whole file as a memory-mapped array of its own type, if it is a plain one."""
        if self.column or self.has_ids or self._packing.dtype:
            return None
        return np.asarray(np.load(self.path, mmap_mode="r")).reshape(self.count(), self.d)


class NpzSource(MatrixSource):
    def _open(self) -> None:
        with self.reading(*_BAD_ZIP), zipfile.ZipFile(self.path) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
        names = [name for name in sizes if name.endswith(".npy")]
        self.choose({n[:-4]: _npy_array(self, partial(self._member, n), sizes[n]) for n in names})

    @contextmanager
    def _member(self, name: str) -> Iterator[IO[bytes]]:
        with self.reading(*_BAD_ZIP), zipfile.ZipFile(self.path) as zip, zip.open(name) as file:
            yield file


class SafetensorsSource(MatrixSource):
    """The library checks the file. It gives NumPy no bfloat16, so the rows are read here."""

    def _open(self) -> None:
        library: Any = safetensors
        with self.reading(library.SafetensorError), library.safe_open(self.path, "np") as tensors:
            names = tensors.keys()
        with self.path.open("rb") as file:
            header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
            self.choose({name: self._tensor(header[name], file.tell()) for name in names})

    def _tensor(self, entry: dict[str, Any], start: int) -> Array:
        name = entry["dtype"]
        dtype = {"BF16": "V2", "BOOL": "?"}.get(name, "V1")
        if name[0] in "FIU" and name[1:] in ("8", "16", "32", "64"):
            dtype = f"<{name[0].lower()}{int(name[1:]) // 8}"
        return self.stored(entry["shape"], dtype, start + entry["data_offsets"][0])


class Hdf5Source(MatrixSource):
    """As ann-benchmarks lays it out, "train" holds the vectors and "test" the queries."""

    def _open(self) -> None:
        self._h5py = require("h5py", "hdf5", f"reading {self.path}")
        with self.reading(OSError, RuntimeError), self._h5py.File(self.path) as file:
            self.choose(dict(self._arrays(file, "", {file.id})))
            if (vectors := file[self.column]).dtype.kind != "V":
                self.blank = float(vectors.fillvalue)
            distance = file.attrs.get("distance")
        if distance is not None:
            name = distance.decode(errors="replace") if isinstance(distance, bytes) else distance
            self.metric = _METRICS.get(str(name))
            if self.metric is None:
                self.notice(f"the file is meant for {name} distance, which RBE does not offer")

    def _arrays(self, group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Array]]:
        """Follows links, which h5py's own walk passes over."""
        if prefix.count("/") >= DEEPEST:
            raise self.error(TOO_DEEP)
        for name, item in ((f"{prefix}{key}", item) for key, item in group.items()):
            if item is None and (self.options.column in (None, name) or is_id_name(name)):
                raise self.error(f"{name} is a link to something that is missing")
            if isinstance(item, self._h5py.Dataset):
                yield name, Array(item.shape or (), item.dtype, partial(self._blocks, name))
            elif isinstance(item, self._h5py.Group) and item.id not in seen:
                seen.add(item.id)
                yield from self._arrays(item, f"{name}/", seen)

    def _blocks(self, name: str, rows: range) -> Iterator[Numbers]:
        with self.reading(OSError, RuntimeError), self._h5py.File(self.path) as file:
            yield from sliced(file[name], rows)
