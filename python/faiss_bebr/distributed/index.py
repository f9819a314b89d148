"""ShardedIndex: FAISS's calls, over leaves on a Ray cluster."""

import math
import operator
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike

import faiss_bebr

from . import bulk, log, request, service
from .cluster import require_ray
from .deployment import DEFAULT_RESOURCES, Deployment
from .directory import Directory
from .results import Added, SearchResult, ShardUnavailable, merge_nearest, merge_ranges
from .session import PrivateSession, Session
from .shard import Shard
from .sources import Columns
from .status import Status, gather_status
from .store import Store

StrPath = str | os.PathLike[str]


class ShardedIndex:
    """An index spread over the Ray cluster that this process has started or joined.

    Any number of threads may use it at once. A write is on disk when it returns, and every search
    that starts afterwards sees it. `close`, or the end of a `with` block, ends the leaves.

    Without a name, the index also ends when it is dropped or its process ends. With one it is a
    service: it runs until it is closed, and any process of the cluster can `connect` to it.

    Args:
        trained_index: An empty flat, IVF or HNSW index, bare or under IDMap and transforms. Every
            shard is a copy of it, with its options and search settings. Only IVF without a list
            count may be untrained, and each shard then trains itself.
        shards: The number of parts. An id's hash chooses its part.
        replicas: The number of leaves for each shard.
        directory: A new or empty directory that every node sees at the same path.
        name: The name of the service, which no other on the cluster may have.
        threads: The number of threads with which each leaf searches.
        resources: The Ray resources reserved for each leaf, such as {"CPU": 8, "memory": 2e10}.
        timeout: The seconds for which a search or a removal waits for a shard.
        load_timeout: The seconds for which leaves may start, load or save.
        cluster_grows: Wait, up to `load_timeout`, for resources that the cluster does not have.
    """

    __slots__ = ("_model", "_session", "_settings")

    def __init__(
        self,
        trained_index: faiss.Index,
        *,
        shards: int,
        replicas: int = 1,
        directory: StrPath,
        name: str | None = None,
        threads: int = 1,
        resources: Mapping[str, float] | None = None,
        timeout: float = 60,
        load_timeout: float = 600,
        cluster_grows: bool = False,
    ) -> None:
        need, shards = dict(resources or DEFAULT_RESOURCES), request.count("shards", shards)
        deployment = Deployment(
            shards, replicas, threads, need, timeout, load_timeout, cluster_grows
        )
        empty, place = Shard.like(trained_index), _directory(directory)
        _check_cluster(name)
        Store.create(place, empty, shards, deployment.replicas)
        try:
            self._attach(_start(name, place, deployment), 0)
        except BlockingIOError:  # another process has loaded it already
            raise
        except BaseException:
            if not log.Log(place).versions():  # a client may have connected and written
                place.clear()
            raise

    @classmethod
    def load(
        cls,
        directory: StrPath,
        *,
        shards: int | None = None,
        replicas: int | None = None,
        read_only: bool = False,
        name: str | None = None,
        threads: int = 1,
        resources: Mapping[str, float] | None = None,
        timeout: float = 60,
        load_timeout: float = 600,
        cluster_grows: bool = False,
    ) -> "ShardedIndex":
        """Opens the last snapshot and the writes made since, for the newest model.

        `shards` and `replicas` default to the numbers last saved. With other `shards`, the codes
        are dealt out anew and, unless `read_only` is set, saved that way. Only one process at a
        time may load a directory without `read_only`. The other arguments are the constructor's.
        """
        place, need = _directory(directory), dict(resources or DEFAULT_RESOURCES)
        manifest = place.read_manifest()
        replicas = manifest.replicas if replicas is None else replicas
        deployment = Deployment(
            shards, replicas, threads, need, timeout, load_timeout, cluster_grows, read_only
        )
        _check_cluster(name)
        return cls.__new__(cls)._attach(_start(name, place, deployment))

    @classmethod
    def connect(cls, name: str, *, timeout: float | None = None) -> "ShardedIndex":
        """The service of this name, for its newest model. Closing this object leaves it running.

        Args:
            timeout: The seconds for which this object's searches wait, in place of the service's.

        Raises:
            LookupError: The cluster has no such service.
        """
        seconds = None if timeout is None else request.seconds("timeout", timeout)
        return cls.__new__(cls)._attach(service.ServiceSession.connect(name, seconds))

    @property
    def name(self) -> str | None:
        return self._session.name

    @property
    def d(self) -> int:
        return int(self._empty.index.d)

    @property
    def metric_type(self) -> int:
        return int(self._empty.index.metric_type)

    @property
    def ntotal(self) -> int:
        return self._session.look().ntotal

    @property
    def shards(self) -> int:
        return self._session.shards

    @property
    def replicas(self) -> int:
        return self._session.deployment.replicas

    @property
    def target_recall(self) -> float | None:
        """The default for this object's searches, unless nprobe or efSearch has taken its place.

        It is not saved; the one that the trained index had is.
        """
        return request.overridden(self._empty.defaults, self._settings).get(request.TARGET)

    @target_recall.setter
    def target_recall(self, value: float) -> None:
        self._set({request.TARGET: request.target(value)})

    @property
    def nprobe(self) -> int:
        """The default for this object's searches of IVF shards. It is not saved."""
        return self._setting("nprobe")

    @nprobe.setter
    def nprobe(self, value: int) -> None:
        self._set({"nprobe": request.count("nprobe", value)})

    @property
    def efSearch(self) -> int:
        """The default for this object's searches of HNSW shards. It is not saved."""
        return self._setting("efSearch")

    @efSearch.setter
    def efSearch(self, value: int) -> None:
        self._set({"efSearch": request.count("efSearch", value)})

    def search(
        self,
        x: ArrayLike,
        k: int,
        *,
        params: Mapping[str, Any] | faiss.SearchParameters | None = None,
        selectors: Iterable[Any] | None = None,
        distinct: bool = False,
        timeout: float | None = None,
        allow_partial: bool = False,
    ) -> SearchResult:
        """Finds the k nearest vectors of each query, and returns (D, I).

        Args:
            params: A dict with any of target_recall, nprobe, max_codes and efSearch, which apply to
                each shard; sel, the ids to search among; and exclude, the ids to leave out. Ids are
                an array or a range. FAISS's SearchParameters serve too if they hold no selector.
            selectors: For each query, the ids that it may find, or None for all.
            distinct: Vectors that share an id count once, by their best score.
            timeout: In seconds, in place of the index's own.
            allow_partial: Return what the other shards found if one does not answer in time.
                The result's `missing` then names it.

        Raises:
            ShardUnavailable: A shard did not answer, and `allow_partial` is false.
        """
        query = self._query(x, params, k=request.count("k", k))
        if selectors is not None:
            if not self._empty.is_rbe:
                raise ValueError("a selector for each query needs shards of RBE codes")
            query = replace(query, selectors=request.id_sets(selectors, len(query.x)))
        # The vectors of one id are in one shard, so distinct results stay so when they are merged.
        return self._search(replace(query, distinct=bool(distinct)), timeout, allow_partial)

    def range_search(
        self,
        x: ArrayLike,
        radius: float,
        *,
        params: Mapping[str, Any] | faiss.SearchParameters | None = None,
        timeout: float | None = None,
        allow_partial: bool = False,
    ) -> SearchResult:
        """Finds the vectors within `radius`, best first, and returns (lims, D, I). See `search`."""
        if math.isnan(radius):
            raise ValueError("the radius is NaN")
        return self._search(self._query(x, params, radius=float(radius)), timeout, allow_partial)

    def add_with_ids(self, x: ArrayLike, ids: ArrayLike) -> None:
        """Adds all of the vectors or none. No leaf need be up.

        They are encoded in this process, or if the shards grow, by the leaves.
        """
        rows = request.vectors(x, self.d)
        labels = request.row_ids(ids, len(rows))
        self._session.write("add", self._model, *self._addition(rows, labels))

    def upsert(self, x: ArrayLike, ids: ArrayLike) -> None:
        """Replaces the vectors that have these ids and adds the others, as faiss_bebr.upsert does.

        Raises:
            ShardUnavailable: A shard did not answer, and nothing was changed.
        """
        rows = request.vectors(x, self.d)
        labels, from_end = np.unique(request.row_ids(ids, len(rows))[::-1], return_index=True)
        addition = self._addition(rows[len(rows) - 1 - from_end], labels)
        self._session.write("upsert", self._model, *addition, labels)

    def _addition(self, rows: request.Vectors, ids: request.Ids) -> tuple[log.Entry, log.Sections]:
        self._session.check_writable()
        entry, sections = log.additions(self._empty.encode(rows), ids, self.shards)
        return replace(entry, token=log.new_token()), sections

    def add_files(
        self,
        paths: StrPath | Iterable[StrPath],
        *,
        column: str = "embedding",
        id_column: str = "id",
        first_id: int | None = None,
    ) -> Added:
        """Encodes files across the cluster, and adds all their rows or none.

        If it is interrupted, the same call again goes on from where it was.

        Args:
            paths: Files or folders that every node sees, all Parquet or all .npy.
            column: The Parquet column of vectors.
            id_column: The Parquet column of integer ids.
            first_id: The rows of .npy files are numbered from here. The default is `ntotal`, or
                if that would repeat an id that the index has ever held, the id after them all. The
                result's `ids` tells which.
        """
        given = [paths] if isinstance(paths, str | os.PathLike) else paths
        absolute = [Path(path).absolute() for path in given]
        first = None if first_id is None else operator.index(first_id)
        columns = Columns(column, id_column)
        return bulk.add_files(self._session, self._model, absolute, columns, first)

    def add_dataset(
        self, dataset: Any, *, column: str = "embedding", id_column: str = "id"
    ) -> Added:
        """As `add_files`, from any ray.data.Dataset with a vector and an integer id in each row."""
        return bulk.add_dataset(self._session, self._model, dataset, Columns(column, id_column))

    def remove_ids(self, ids: ArrayLike | range) -> int:
        """Removes the vectors that have these ids, and returns how many there were.

        Raises:
            ShardUnavailable: A shard did not answer, and nothing was removed.
        """
        return int(self._session.write("remove", log.new_token(), self._model, request.id_set(ids)))

    def save(self) -> None:
        """Writes a snapshot and empties the log, so that leaves restart quickly.

        Writes wait meanwhile. If the save fails, the previous snapshot and its log remain.
        """
        self._session.model(self._model)
        self._session.write("save")

    def subset(self, ids: ArrayLike | range) -> faiss.Index:
        """An ordinary index in this process with copies of these ids' codes, for train_compatible.

        Ids that are not stored are left out. HNSW shards give a flat index.
        """
        return self._session.subset(self._model, request.id_set(ids))

    def upgrade(self, binarizer: faiss_bebr.Binarizer) -> "ShardedIndex":
        """Returns the same index for a new embedding model, as faiss_bebr.upgrade does.

        This object goes on serving the old model until `retire`. Each sees what the other writes.
        """
        empty = self._empty.upgraded(binarizer).index
        model = self._session.write("upgrade", log.new_token(), self._model, empty)
        upgraded = self.__new__(type(self))._attach(self._session, model)
        upgraded._settings |= self._settings
        return upgraded

    @property
    def previous(self) -> "ShardedIndex | None":
        """The index for the model before an upgrade, unless that has been retired."""
        oldest = self._session.look().models[0]
        if oldest >= self._model:
            return None
        return self.__new__(type(self))._attach(self._session, oldest)

    def retire(self) -> None:
        """Stops serving this object's model, once no client needs it after an upgrade."""
        self._session.write("retire", log.new_token(), self._model)

    def status(self, timeout: float = 2) -> Status:
        """The acknowledged writes, and what each leaf reports within `timeout` seconds."""
        return gather_status(self._session, request.seconds("timeout", timeout))

    def close(self) -> None:
        """Ends the leaves, for every model. No write is lost, whether saved or not.

        An object from `connect` only disconnects.
        """
        self._session.close()

    def shutdown(self) -> None:
        """As `close`, but ends a service whichever process started it."""
        self._session.shutdown()

    def __enter__(self) -> "ShardedIndex":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> Any:
        if self.name is None:
            raise TypeError(
                "a ShardedIndex without a name stays in its process; give it a name, or open it "
                "with ShardedIndex.load"
            )
        timeout = self._session.deployment.timeout
        return _reconnect, (type(self), self.name, timeout, self._model, self._settings)

    def _attach(self, session: Session, model: int | None = None) -> "ShardedIndex":
        self._session = session
        self._model = session.last_view.models[-1] if model is None else model
        self._settings: request.Settings = {}
        # Read now, since a later save may delete its file. An error waits for the first use, so
        # that a service whose directory is gone can still be shut down.
        with suppress(RuntimeError, OSError):
            session.model(self._model)
        return self

    @property
    def _empty(self) -> Shard:
        return self._session.model(self._model)

    def _setting(self, name: str) -> int:
        if name not in self._empty.settings:
            raise AttributeError(f"{type(self._empty.inner).__name__} has no {name}")
        return int(self._settings.get(name, self._empty.setting(name)))

    def _set(self, settings: request.Settings) -> None:
        self._settings = request.overridden(self._settings, self._checked(settings))

    def _checked(self, settings: request.Settings) -> request.Settings:
        for name in settings:
            if name not in self._empty.settings:
                raise ValueError(f"{type(self._empty.inner).__name__} has no {name}")
        return settings

    def _query(
        self, x: ArrayLike, params: Any, k: int = 0, radius: float | None = None
    ) -> request.Query:
        settings, include, exclude = request.parameters(params)
        settings = request.overridden(self._settings, self._checked(settings))
        rows = request.vectors(x, self.d)
        return request.Query(self._model, rows, settings, include, exclude, k, radius)

    def _search(
        self, query: request.Query, timeout: float | None, allow_partial: bool
    ) -> SearchResult:
        if timeout is None:
            timeout = self._session.deployment.timeout
        n, larger_is_better = len(query.x), faiss.is_similarity_metric(self.metric_type)
        answers = self._session.search(query, request.seconds("timeout", timeout))
        if answers.failures and not allow_partial:
            raise ShardUnavailable(answers.failures)
        found = [answers.values[shard] for shard in sorted(answers.values)]
        if query.radius is None:
            return SearchResult(
                merge_nearest(found, n, query.k, larger_is_better), answers.failures
            )
        return SearchResult(merge_ranges(found, n, larger_is_better), answers.failures)


def _directory(path: StrPath) -> Directory:
    return Directory(Path(path).absolute())


def _check_cluster(name: str | None) -> None:
    require_ray()
    if name is not None:
        service.check_name_is_free(name)


def _start(name: str | None, directory: Directory, deployment: Deployment) -> Session:
    directory = directory.pinned()
    if name is None:
        return PrivateSession(directory, deployment)
    return service.ServiceSession.start(name, directory, deployment)


def _reconnect(
    cls: type[ShardedIndex], name: str, timeout: float, model: int, settings: request.Settings
) -> ShardedIndex:
    index = cls.__new__(cls)._attach(service.ServiceSession.connect(name, timeout), model)
    index._settings |= settings
    return index
