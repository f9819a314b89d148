"""Bulk loads: tasks across the cluster write parts, and one entry of the log names them all."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayActorError, RayTaskError

from . import cluster, log, sources
from .parts import BadRows, Encoder, folder_of_load
from .replica import outcome
from .request import MAX_ID
from .results import Added
from .session import Session
from .sources import Columns, Piece

_MOST_NUMBERINGS = 20
"""How often a load gives its rows new ids, because other writes have taken those that it chose."""

_encode_piece: Any = ray.remote(num_cpus=1)(Encoder.encode_piece)


class DatasetRunner:
    """Runs a dataset outside the caller's process.

    Ray Data cancels its tasks when a run stops early, and Ray ends a process that cancels a task
    just as it finishes. The tasks end with this actor, which owns them.
    """

    def encode(self, dataset: Any, encoder: Encoder, columns: Columns) -> tuple[list[str], int]:
        """The names of the parts, and the checksum of all rows."""
        reports = dataset.map_batches(
            encoder.encode_table,
            fn_args=(columns,),
            batch_size=sources.rows_per_task(encoder.d),
            batch_format="pyarrow",
        )
        # Kept, so that a bad row is reported before anything is cancelled.
        self._reports = iter(reports.iter_rows())
        names, checksum = [], 0
        for report in self._reports:
            if report["error"]:
                raise BadRows(f"{report['error']}; nothing was added")
            names += [report["part"]] if report["part"] else []
            checksum += int(report["checksum"])
        return names, checksum


_DatasetRunner: Any = ray.remote(num_cpus=0)(DatasetRunner)


def add_files(
    session: Session, model: int, paths: Sequence[Path], columns: Columns, first_id: int | None
) -> Added:
    files = sources.list_files(paths)
    numbered, d = sources.format_of(files[0]) == "npy", session.model(model).index.d
    if first_id is not None and not numbered:
        raise ValueError("first_id is for .npy files; Parquet files need an id column")
    pieces = [piece for file in files for piece in sources.pieces(file, d, columns)]
    *offsets, rows = accumulate((len(piece.span) * numbered for piece in pieces), initial=0)
    if first_id is not None and not 0 <= first_id <= MAX_ID - rows:
        raise ValueError(f"{rows} ids from first_id {first_id} would be negative or not fit int64")
    if chooses_ids := numbered and first_id is None:
        session.write("first_unused", rows)  # raises if there are none, before anything is written

    with _load(session, model, (paths, columns)) as encoder:
        token = encoder.token((first_id, [piece.digest for piece in pieces]))
        receipt = session.write("receipt", token)
        for _ in range(_MOST_NUMBERINGS):
            if receipt is not None:
                break
            first = session.write("first_unused", rows) if chooses_ids else first_id
            parts = _encode(encoder, pieces, [(first or 0) + offset for offset in offsets])
            entry = replace(encoder.joined(parts), token=token, first_id=first)
            receipt = session.write("add", model, entry, {}, chooses_ids)
        if receipt is None:
            raise RuntimeError(
                "other writes keep taking the ids chosen for these rows, so nothing was added; "
                "call again with first_id, which keeps what has been encoded"
            )
    return Added(receipt.rows, receipt.first_id)


def add_dataset(session: Session, model: int, dataset: Any, columns: Columns) -> Added:
    if names := dataset.columns(fetch_if_missing=False):
        columns.require(names)
    with _load(session, model, columns) as encoder:
        runner = _DatasetRunner.options(scheduling_strategy=cluster.this_node()).remote()
        try:
            names, checksum = ray.get(runner.encode.remote(dataset, encoder, columns))
        except RayTaskError as error:
            if isinstance(error.cause, BadRows):
                raise error.cause from None
            raise  # it shows the traceback of the dataset's own code
        except RayActorError as error:
            raise RuntimeError(
                "the process that ran the dataset died; nothing was added"
            ) from error
        finally:
            ray.kill(runner)
        parts = [log.read_entry(session.directory.log / name) for name in sorted(names)]
        entry = replace(encoder.joined(parts), token=encoder.token(checksum))
        return Added(session.write("add", model, entry, {}).rows)


@contextmanager
def _load(session: Session, model: int, arguments: object) -> Iterator[Encoder]:
    """A load resumes an interrupted one that had the same arguments."""
    session.check_writable()
    deployment, d = session.deployment, session.model(model).index.d
    reserved = len(session.pool.everyone) * deployment.resources.get("CPU", 0)
    if ray.cluster_resources().get("CPU", 0) - reserved < 1 and not deployment.cluster_grows:
        raise RuntimeError("the leaves reserve every CPU of the cluster, and a bulk load needs one")
    key = sources.digest(repr((model, arguments)).encode())[:16]
    with folder_of_load(session.directory, key, partial(session.write, "prune_parts")) as folder:
        yield Encoder(session.directory.model_file(model), folder, d, session.shards)


def _encode(encoder: Encoder, pieces: list[Piece], first_ids: list[int]) -> list[log.Entry]:
    """The part of each piece, in order. Tasks make those that do not exist yet.

    No task is ever cancelled, because Ray ends the process that cancels one just as it finishes
    (calls of actors are safe). Instead only a few are under way, and a failure waits for those.
    """
    earlier = encoder.parts_by_source()
    parts: dict[int, log.Entry] = {}
    tasks: dict[Any, int] = {}

    def collect() -> None:
        for task in ray.wait(list(tasks), timeout=0.5)[0]:
            parts[tasks.pop(task)] = ray.get(task)

    try:
        most = _most_tasks()
        for number, (piece, first_id) in enumerate(zip(pieces, first_ids, strict=True)):
            if part := encoder.finished(piece.digest, first_id):
                parts[number] = part
                continue
            while len(tasks) >= most:
                collect()
                most = _most_tasks()
            arguments = encoder, piece, first_id, earlier.get(piece.digest)
            tasks[_encode_piece.remote(*arguments)] = number
        while tasks:
            collect()
    except RayTaskError as error:
        raise error.cause from None
    finally:
        if tasks:  # so that none writes into a folder that is being deleted
            for task in ray.wait(list(tasks), num_returns=len(tasks), timeout=10)[0]:
                outcome(task)
    return [parts[number] for number in range(len(pieces))]


def _most_tasks() -> int:
    """More than can run, so that no CPU idles and an autoscaler sees that there is more to do."""
    return max(4, 2 * int(ray.cluster_resources().get("CPU", 0)))
