import loopback
import pytest


@pytest.fixture(scope="session", autouse=True)
def namespace():
    if not loopback.inside():
        pytest.skip("these tests run only under tests/distributed/loopback.py")


@pytest.fixture(scope="session")
def cluster(namespace):
    """Two nodes of one CPU each."""
    import ray
    from ray.cluster_utils import Cluster
    from sharding import NODE

    head = {"include_dashboard": False, "no_monitor": True, "include_log_monitor": False}
    nodes = Cluster(initialize_head=True, head_node_args=NODE | head)
    try:
        nodes.add_node(**NODE)
        ray.init(address=nodes.address, logging_level="ERROR", log_to_driver=False)
        yield nodes
    finally:
        ray.shutdown()
        nodes.shutdown()
