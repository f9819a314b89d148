"""ShardedIndex: FAISS's calls, over leaves on a Ray cluster."""

import math
import operator
import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import faiss
from numpy.typing import ArrayLike

import faiss_bebr

from . import bulk, request
from .coordinator import Coordinator, Deployment, require_ray
from .directory import Directory
from .pool import DEFAULT_RESOURCES
from .results import Result, ShardUnavailable, merge_nearest, merge_ranges
from .shard import Shard

StrPath = str | os.PathLike[str]

# A second replica is asked once a search has taken this many times as long as the last, for its
# number of queries, and at least this many seconds. Ray needs seconds to report a dead actor.
_PATIENCE_FACTOR, _LEAST_PATIENCE = 4, 0.1


class ShardedIndex:
    """An index spread over the Ray cluster that this process has started or joined.

    Any number of threads may use it at once. A write is on disk when it returns, and every search
    that starts afterwards sees it. `close`, or the end of a `with` block, ends the leaves.

    Args:
        trained_index: An empty flat, IVF or HNSW index, bare or under IDMap and transforms. Every
            shard is a copy of it, with its options and search settings.
        shards: The number of parts, which is fixed from here on. An id's hash chooses its part.
        replicas: The number of leaves for each shard.
        directory: A new or empty directory that every node sees at the same path.
        threads: The number of threads with which each leaf searches.
        resources: The Ray resources reserved for each leaf, such as {"CPU": 8, "memory": 2e10}.
        timeout: The seconds for which a search or a removal waits for a shard.
        load_timeout: The seconds for which leaves may start, load or save.
    """

    __slots__ = ("_coordinator", "_model", "_seconds_per_query", "_settings")

    def __init__(
        self,
        trained_index: faiss.Index,
        *,
        shards: int,
        replicas: int = 1,
        directory: StrPath,
        threads: int = 1,
        resources: Mapping[str, float] | None = None,
        timeout: float = 60,
        load_timeout: float = 600,
    ) -> None:
        deployment = _deployment(replicas, threads, resources, timeout, load_timeout)
        empty, shards = Shard.like(trained_index), request.count("shards", shards)
        self._attach(Coordinator.create(_directory(directory), empty, shards, deployment), 0)

    @classmethod
    def load(
        cls,
        directory: StrPath,
        *,
        replicas: int | None = None,
        read_only: bool = False,
        threads: int = 1,
        resources: Mapping[str, float] | None = None,
        timeout: float = 60,
        load_timeout: float = 600,
    ) -> "ShardedIndex":
        """Opens the last snapshot and the writes made since, for the newest model.

        `replicas` defaults to the number in use at that snapshot. Only one process at a time may
        load a directory without `read_only`. The other arguments are the constructor's.
        """
        place = _directory(directory)
        manifest = place.read_manifest()
        replicas = manifest.replicas if replicas is None else replicas
        deployment = _deployment(replicas, threads, resources, timeout, load_timeout)
        coordinator = Coordinator.open(place, read_only, deployment)
        return cls.__new__(cls)._attach(coordinator, coordinator.state.models[-1])

    @property
    def d(self) -> int:
        return int(self._empty.index.d)

    @property
    def metric_type(self) -> int:
        return int(self._empty.index.metric_type)

    @property
    def ntotal(self) -> int:
        return sum(self._coordinator.state.counts)

    @property
    def shards(self) -> int:
        return self._coordinator.shards

    @property
    def replicas(self) -> int:
        return self._coordinator.deployment.replicas

    @property
    def nprobe(self) -> int:
        """The default for this object's searches of IVF shards. It is not saved."""
        return self._setting("nprobe")

    @nprobe.setter
    def nprobe(self, value: int) -> None:
        self._settings |= self._checked({"nprobe": request.count("nprobe", value)})

    @property
    def efSearch(self) -> int:
        """The default for this object's searches of HNSW shards. It is not saved."""
        return self._setting("efSearch")

    @efSearch.setter
    def efSearch(self, value: int) -> None:
        self._settings |= self._checked({"efSearch": request.count("efSearch", value)})

    def search(
        self,
        x: ArrayLike,
        k: int,
        *,
        params: Mapping[str, Any] | faiss.SearchParameters | None = None,
        timeout: float | None = None,
        allow_partial: bool = False,
    ) -> Result:
        """Finds the k nearest vectors of each query, and returns (D, I).

        Args:
            params: A dict with any of nprobe, max_codes and efSearch, which apply to each shard;
                sel, the ids to search among; and exclude, the ids to leave out. Ids are an array
                or a range. FAISS's SearchParameters serve too if they hold no selector.
            timeout: In seconds, in place of the index's own.
            allow_partial: Return what the other shards found if one does not answer in time.
                The result's `missing` then names it.

        Raises:
            ShardUnavailable: A shard did not answer, and `allow_partial` is false.
        """
        query = self._query(x, params, k=request.count("k", k))
        return self._search(query, timeout, allow_partial)

    def range_search(
        self,
        x: ArrayLike,
        radius: float,
        *,
        params: Mapping[str, Any] | faiss.SearchParameters | None = None,
        timeout: float | None = None,
        allow_partial: bool = False,
    ) -> Result:
        """Finds the vectors within `radius`, best first, and returns (lims, D, I). See `search`."""
        if math.isnan(radius):
            raise ValueError("the radius is NaN")
        return self._search(self._query(x, params, radius=float(radius)), timeout, allow_partial)

    def add_with_ids(self, x: ArrayLike, ids: ArrayLike) -> None:
        """Encodes the vectors in this process and adds all of them or none. No leaf need be up."""
        rows = request.vectors(x, self.d)
        self._coordinator.add(self._model, rows, request.row_ids(ids, len(rows)))

    def add_files(
        self,
        paths: StrPath | Iterable[StrPath],
        *,
        column: str = "embedding",
        id_column: str = "id",
        first_id: int | None = None,
    ) -> int:
        """Encodes files across the cluster, adds all their rows or none, and returns how many.

        Args:
            paths: Files or folders that every node sees, all Parquet or all .npy.
            column: The Parquet column of vectors.
            id_column: The Parquet column of integer ids.
            first_id: The rows of .npy files are numbered from here. The default is `ntotal`.
        """
        given = [paths] if isinstance(paths, str | os.PathLike) else paths
        files = bulk.list_files([Path(path).absolute() for path in given])
        if files[0].suffix != ".npy":
            if first_id is not None:
                raise ValueError("first_id is for .npy files; Parquet files need an id column")
            require_ray()
            dataset = bulk.read_parquet(files, column, id_column)
            return self.add_dataset(dataset, column=column, id_column=id_column)
        first = None if first_id is None else operator.index(first_id)
        return self._coordinator.add_in_bulk(
            self._model,
            lambda encoder: bulk.encode_npy(
                encoder, files, self.ntotal if first is None else first
            ),
        )

    def add_dataset(self, dataset: Any, *, column: str = "embedding", id_column: str = "id") -> int:
        """As `add_files`, from any ray.data.Dataset with a vector and an integer id in each row."""
        return self._coordinator.add_in_bulk(
            self._model, lambda encoder: bulk.encode_dataset(encoder, dataset, column, id_column)
        )

    def remove_ids(self, ids: ArrayLike | range) -> int:
        """Removes the vectors that have these ids, and returns how many there were.

        Raises:
            ShardUnavailable: A shard did not answer, and nothing was removed.
        """
        return self._coordinator.remove(self._model, request.id_set(ids))

    def save(self) -> None:
        """Writes a snapshot and empties the log, so that leaves restart quickly.

        Writes wait meanwhile. If the save fails, the previous snapshot and its log remain.
        """
        self._coordinator.save(self._model)

    def subset(self, ids: ArrayLike | range) -> faiss.Index:
        """An ordinary index in this process with copies of these ids' codes, for train_compatible.

        Ids that are not stored are left out. HNSW shards give a flat index.
        """
        return self._coordinator.subset(self._model, request.id_set(ids))

    def upgrade(self, binarizer: faiss_bebr.Binarizer) -> "ShardedIndex":
        """Returns the same index for a new embedding model, as faiss_bebr.upgrade does.

        This object goes on serving the old model until `retire`. Each sees what the other writes.
        """
        model = self._coordinator.upgrade(self._model, binarizer)
        upgraded = self.__new__(type(self))._attach(self._coordinator, model)
        upgraded._settings |= self._settings
        return upgraded

    @property
    def previous(self) -> "ShardedIndex | None":
        """The index for the model before an upgrade, unless that has been retired."""
        oldest = self._coordinator.state.models[0]
        if oldest >= self._model:
            return None
        return self.__new__(type(self))._attach(self._coordinator, oldest)

    def retire(self) -> None:
        """Stops serving this object's model, once no client needs it after an upgrade."""
        self._coordinator.retire(self._model)

    def close(self) -> None:
        """Ends the leaves, for every model. No write is lost, whether saved or not."""
        self._coordinator.close()

    def __enter__(self) -> "ShardedIndex":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> Any:
        raise TypeError("a ShardedIndex stays in its process; open it with ShardedIndex.load")

    def _attach(self, coordinator: Coordinator, model: int) -> "ShardedIndex":
        self._coordinator, self._model = coordinator, model
        self._settings: dict[str, int] = {}
        self._seconds_per_query = 0.0
        return self

    @property
    def _empty(self) -> Shard:
        return self._coordinator.model(self._model)

    def _setting(self, name: str) -> int:
        if name not in self._empty.settings:
            raise AttributeError(f"{type(self._empty.inner).__name__} has no {name}")
        return self._settings.get(name, self._empty.setting(name))

    def _checked(self, settings: dict[str, int]) -> dict[str, int]:
        for name in settings:
            if name not in self._empty.settings:
                raise ValueError(f"{type(self._empty.inner).__name__} has no {name}")
        return settings

    def _query(
        self, x: ArrayLike, params: Any, k: int = 0, radius: float | None = None
    ) -> request.Query:
        settings, include, exclude = request.parameters(params)
        settings = self._settings | self._checked(settings)
        rows = request.vectors(x, self.d)
        return request.Query(self._model, rows, settings, include, exclude, k, radius)

    def _search(self, query: request.Query, timeout: float | None, allow_partial: bool) -> Result:
        if timeout is None:
            timeout = self._coordinator.deployment.timeout
        n, start = len(query.x), time.monotonic()
        patience = max(_LEAST_PATIENCE, _PATIENCE_FACTOR * n * self._seconds_per_query)
        answers = self._coordinator.search(query, request.seconds("timeout", timeout), patience)
        # Raises if the model was retired, or the index closed, during the search.
        larger_is_better = faiss.is_similarity_metric(self.metric_type)
        if not answers.failures:
            self._seconds_per_query = (time.monotonic() - start) / max(n, 1)
        elif not allow_partial:
            raise ShardUnavailable(answers.failures)
        found = [answers.values[shard] for shard in sorted(answers.values)]
        if query.radius is None:
            return Result(merge_nearest(found, n, query.k, larger_is_better), answers.failures)
        return Result(merge_ranges(found, n, larger_is_better), answers.failures)


def _directory(path: StrPath) -> Directory:
    return Directory(Path(path).absolute())


def _deployment(
    replicas: int,
    threads: int,
    resources: Mapping[str, float] | None,
    timeout: float,
    load_timeout: float,
) -> Deployment:
    return Deployment(
        request.count("replicas", replicas),
        request.count("threads", threads),
        dict(resources or DEFAULT_RESOURCES),
        request.seconds("timeout", timeout),
        request.seconds("load_timeout", load_timeout),
    )
