"""`build` and `search` over an index that is sharded on Ray."""

import argparse
import json
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from .._saving import saving, sync_folder
from ..readers import Dataset, InputError, Integers, require
from ..tuning.recipe import add_all
from .outputs import report

_STRING_IDS = "string-ids.json"


def add_ray_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("sharded indexes", "These need faiss-bebr[ray].")
    group.add_argument(
        "--ray-address",
        metavar="ADDRESS",
        help="the cluster to join, or auto; its nodes must all see the index's folder "
        "(default: $RAY_ADDRESS, or else Ray is started here for this command)",
    )
    return group


def require_ray() -> Any:
    return require("ray", "ray", "a sharded index")


class _ResultsOnly:
    """Standard output for this thread, and standard error for the others.

    A thread of Ray's prints the death of any worker, which would land among the results.
    """

    def __init__(self) -> None:
        self._stdout, self._thread = sys.stdout, threading.current_thread()

    def __getattr__(self, name: str) -> Any:
        ours = threading.current_thread() is self._thread
        return getattr(self._stdout if ours else sys.stderr, name)


@contextmanager
def _on_ray(address: str | None) -> Iterator[Any]:
    """Yields the class ShardedIndex, with Ray running."""
    ray = require_ray()
    from ..distributed import ShardedIndex

    address = address or os.environ.get("RAY_ADDRESS") or "local"
    options = {}
    if address == "local":
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        options["include_dashboard"] = False
    with redirect_stdout(_ResultsOnly()):
        ray.init(address=address, logging_level="ERROR", log_to_driver=False, **options)
        try:
            yield ShardedIndex
        except ray.exceptions.RayError as error:
            raise RuntimeError(f"Ray failed: {error}") from error
        finally:
            with redirect_stdout(sys.stderr):  # Ray prints the messages that it held back
                ray.shutdown()


@contextmanager
def _filling(path: Path) -> Iterator[Path]:
    """Yields a name for a sharded index, which moves into `path` if the block succeeds.

    A folder that exists stays, with its group and ACL, and passes them on to what is made in it.
    """
    path = path.resolve()
    with tempfile.TemporaryDirectory(
        prefix=".bebr-", dir=path if path.exists() else path.parent
    ) as scratch:
        # Ray's workers may run as other users.
        os.chmod(scratch, os.stat(scratch).st_mode | 0o011)
        new = Path(scratch, "index")
        yield new
        path.mkdir(exist_ok=True)
        # The manifest makes it an index, so it comes last.
        for entry in sorted(new.iterdir(), key=lambda each: each.name == "manifest.json"):
            entry.rename(path / entry.name)
            sync_folder(path)
    sync_folder(path.parent)


def build(
    args: argparse.Namespace,
    trained: Any,
    data: Dataset,
    labels: Integers | None,
    names: list[str] | None,
    what: str,
) -> None:
    with _filling(args.output) as folder, _on_ray(args.ray_address) as sharded_index:
        with sharded_index(trained, shards=args.shards, directory=folder) as index:
            add_all(index, data, labels)
            index.save()
        if names is not None:
            with saving(folder / _STRING_IDS) as new:
                new.write_text(json.dumps(names), encoding="ascii")
    size = sum(path.stat().st_size for path in args.output.rglob("*") if path.is_file())
    report(args.output, f"{args.shards} shards of {what}", trained, len(data), size)


@contextmanager
def load(args: argparse.Namespace) -> Iterator[tuple[Any, list[str] | None]]:
    """Yields the index, for reading only, and its string ids."""
    folder, address = args.index, args.ray_address
    if not (folder / "manifest.json").is_file():
        raise InputError(f"{folder}: a folder without manifest.json is not a sharded index")
    names = None
    if (folder / _STRING_IDS).exists():
        try:
            names = json.loads((folder / _STRING_IDS).read_bytes())
        except ValueError as error:
            raise InputError(f"{folder / _STRING_IDS}: the file is damaged ({error})") from None
    with _on_ray(address) as sharded_index, sharded_index.load(folder, read_only=True) as index:
        yield index, names
