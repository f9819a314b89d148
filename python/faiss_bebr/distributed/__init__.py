"""An index larger than one machine, on Ray. The guide is docs/distributed.md.

Each module uses only those listed after it:

    index        ShardedIndex, the public calls
    coordinator  the one writer: commits, saves and upgrades
    bulk         encoding files with Ray Data
    pool         placing the leaves, and choosing among replicas
    leaf         the actor: a snapshot of one shard, and the log replayed onto it
    subset       gathering some codes into one ordinary index
    results      merging the leaves' answers
    log          the writes since the snapshot
    directory    the files, and the manifest that names a snapshot
    shard        one ordinary index, as a leaf uses it
    request      the caller's arguments, as plain data
"""

from importlib.util import find_spec

if find_spec("ray") is None:
    raise ImportError("faiss_bebr.distributed needs Ray: pip install 'faiss-bebr[ray]'")

from .index import ShardedIndex
from .results import Result, ShardUnavailable

__all__ = ["Result", "ShardUnavailable", "ShardedIndex"]
