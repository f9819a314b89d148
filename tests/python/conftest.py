import pytest
from index_cases import CASES

from faiss_bebr.tuning.measure import threads


@pytest.fixture(autouse=True)
def one_thread():
    """These indexes are tiny, so threads only cost time; the tests about threads ask for them."""
    with threads(1):
        yield


@pytest.fixture(params=CASES, ids=str)
def case(request):
    return request.param


@pytest.fixture(params=[case for case in CASES if case.kind == "ivf"], ids=str)
def ivf(request):
    return request.param


@pytest.fixture(params=[case for case in CASES if case.kind == "hnsw"], ids=str)
def hnsw(request):
    return request.param
