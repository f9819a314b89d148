"""Serves a sharded index over HTTP with Ray Serve: python examples/serve.py NAME

NAME is that of a ShardedIndex that runs on the cluster. It needs `pip install 'ray[serve]'`.

    POST /search   {"queries": [[...], ...], "k": 10, "params": {"target_recall": 0.99}}
    GET  /status

There is no authentication, so it listens on loopback alone.
"""

import argparse
import asyncio
from dataclasses import asdict
from typing import Any

import ray
from ray import serve
from starlette.requests import Request
from starlette.responses import JSONResponse

from faiss_bebr.distributed import ShardedIndex

MOST_RESULTS = 1_000_000
"""Of one request, which bounds the memory that it takes."""


class Proxy:
    """Each replica is a client of the same leaves."""

    def __init__(self, name: str) -> None:
        self.index = ShardedIndex.connect(name, timeout=10)

    async def __call__(self, request: Request) -> JSONResponse:
        # Calls to the index block, so they run in threads.
        try:
            if (request.method, request.url.path) == ("POST", "/search"):
                return JSONResponse(await asyncio.to_thread(self.search, await request.json()))
            if (request.method, request.url.path) == ("GET", "/status"):
                status = await asyncio.to_thread(self.index.status)
                return JSONResponse(asdict(status) | {"healthy": status.healthy})
        except (ValueError, TypeError, OverflowError) as error:
            return JSONResponse({"error": str(error)}, 400)
        except RuntimeError as error:  # a shard is unavailable, or the service has ended
            return JSONResponse({"error": str(error)}, 503)
        return JSONResponse({"error": "use POST /search or GET /status"}, 404)

    def search(self, body: Any) -> dict[str, Any]:
        if not isinstance(body, dict) or not isinstance(body.get("queries"), list):
            raise ValueError('the body must be an object with a list of "queries"')
        queries, k = body["queries"], body.get("k", 10)
        if not isinstance(k, int) or k * len(queries) > MOST_RESULTS:
            raise ValueError(f"k must be an integer, and ask for at most {MOST_RESULTS} results")
        scores, ids = self.index.search(queries, k, params=body.get("params"))
        found = ids >= 0
        return {
            "ids": [row[kept].tolist() for row, kept in zip(ids, found, strict=True)],
            "scores": [row[kept].tolist() for row, kept in zip(scores, found, strict=True)],
        }


def start(name: str, port: int, replicas: int = 1, blocking: bool = False) -> None:
    """Requests beyond those that are running or queued get the status 503."""
    deployment = serve.deployment(
        num_replicas=replicas,
        max_ongoing_requests=8,
        max_queued_requests=100,
        ray_actor_options={"num_cpus": 0},
    )(Proxy)
    serve.start(proxy_location="HeadOnly", http_options={"host": "127.0.0.1", "port": port})
    serve.run(deployment.bind(name), blocking=blocking)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name")
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--replicas", type=int, default=1, help="of the proxy, not of the leaves")
    parser.add_argument("--ray-address", default="auto")
    arguments = parser.parse_args()
    ray.init(address=arguments.ray_address)
    start(arguments.name, arguments.port, arguments.replicas, blocking=True)


if __name__ == "__main__":
    main()
