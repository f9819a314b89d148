"""An index larger than one machine, on Ray. The guide is docs/distributed.md.

Each module uses only those after it. These need Ray: index, bulk, status, service, session,
coordinator, fleet, pool, replica, cluster. These do not: deployment, placement, parts, sources,
routing, leaf, snapshot, subset, store, log, directory, files, shard, ids, results, request.
"""

from importlib.util import find_spec

if find_spec("ray") is None:
    raise ImportError("faiss_bebr.distributed needs Ray: pip install 'faiss-bebr[ray]'")

from .index import ShardedIndex
from .results import Added, SearchResult, ShardUnavailable
from .status import LeafStatus, Status

__all__ = ["Added", "LeafStatus", "SearchResult", "ShardUnavailable", "ShardedIndex", "Status"]
