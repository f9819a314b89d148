"""No trainer returns less than its baseline, and an upgrade without queries undoes a rotation."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import faiss
import numpy as np
import pytest
from numpy.typing import NDArray

import faiss_bebr
from faiss_bebr.training import Progress

pytestmark = [
    pytest.mark.filterwarnings("ignore:training did not help"),
    pytest.mark.filterwarnings("ignore:train_compatible. without new_queries"),
]

IP, L2 = faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2
Array = NDArray[Any]
Options = dict[str, Any]


def noisy_copies(n: int, d: int, noise: float, seed: int = 0) -> tuple[Array, Array]:
    """Documents, and queries of which pairs can teach nothing."""
    docs, rest = np.random.default_rng(seed).normal(size=(2, n, d)) / np.arange(1, d + 1) ** 0.25
    return docs.astype("float32"), (docs + noise * rest).astype("float32")


def filled(description: str, docs: Array, metric: int = IP, binarizer: Any = None) -> Any:
    index: Any = faiss_bebr.index_factory(docs.shape[1], description, metric, binarizer)
    index.train(docs)
    index.add(docs)
    if description.startswith("IVF"):
        index.nprobe = 4
    return index


def answer_rate(index: Any, queries: Array, first: int) -> float:
    found = index.search(queries[first:], 10)[1]
    return float((found == np.arange(first, len(queries))[:, None]).any(axis=1).mean())


def share_kept(found: Array, before: Array) -> float:
    return float((found[:, :, None] == before[:, None]).any(axis=2).mean())


def rotation(d: int, width: int, scale: float = 1, offset: float = 0) -> Callable[[Array], Array]:
    random = np.random.default_rng(1)
    turn = np.linalg.qr(random.normal(size=(width, width)))[0][:d]
    shift = offset * random.normal(size=width)
    return lambda x: (scale * x @ turn + shift).astype("float32")


@pytest.mark.parametrize("options", [{}, {"signs": False}, {"linear_path": False}], ids=str)
def test_train_binarizer_falls_back_on_the_codes_of_train(quick: Options, options: Options) -> None:
    docs, queries = noisy_copies(3000, 48, 1)
    faiss.normalize_L2(docs)
    with pytest.warns(RuntimeWarning, match="so the result is that baseline"):
        binarizer = faiss_bebr.train_binarizer(
            queries[:1000], docs[:1000], 48, planes=4, corpus=docs, **quick | options
        )
    report = binarizer.report
    assert report.answer_rate >= report.baseline_answer_rate
    assert report.best_step == 0

    untrained = answer_rate(filled("RBE48", docs), queries, 1000)
    binarizer = pickle.loads(pickle.dumps(binarizer))
    index = filled("RBE48", 7 * docs, IP, binarizer)
    assert answer_rate(index, queries, 1000) > untrained - 0.02
    cosines = index.search(queries[:50], 5)[0]
    assert 0 < cosines.min() < cosines.max() < 1.01
    distances = filled("RBE48", docs, L2, binarizer).search(queries[:50], 5)[0]
    np.testing.assert_allclose(distances, 2 - 2 * cosines, atol=0.1)

    # A program written for the layout that it asked for still runs.
    index = filled("RBE48p4", docs, IP, binarizer)
    faiss_bebr.configure(index, symmetric=True)
    assert (index.search(docs[:50], 1)[1].ravel() == np.arange(50)).mean() > 0.9


@pytest.mark.parametrize("seed", range(8))
def test_no_report_is_below_its_baseline(quick: Options, seed: int) -> None:
    docs, queries = noisy_copies(1500, 16, 1, seed)
    index, ids, turned = filled("RBE64", docs), np.arange(1500), rotation(16, 20)
    options = quick | {"seed": seed, "steps": 36, "patience": seed % 2}
    for binarizer in (
        faiss_bebr.train_binarizer(queries, docs, 64, **options),
        faiss_bebr.train_compatible(index, ids, docs, queries, **options),
        faiss_bebr.train_compatible(index, ids, turned(docs), turned(queries), **options),
        faiss_bebr.train_compatible(index, ids, turned(docs), **options),
    ):
        assert binarizer.report.answer_rate >= binarizer.report.baseline_answer_rate


def test_an_upgrade_that_only_harms_leaves_the_index_as_it_is(
    quick: Options, tmp_path: Path
) -> None:
    docs, queries = noisy_copies(2000, 32, 1)
    index = filled("RBE64", docs)
    options = quick | {"linear_path": False, "steps": 24, "holdout": 0.3}
    options |= {"checkpoint": tmp_path / "run"}

    def stop(now: Progress) -> None:
        raise KeyboardInterrupt

    arguments = (index, np.arange(300), docs[:300], queries[:300])
    with pytest.raises(KeyboardInterrupt):
        faiss_bebr.train_compatible(*arguments, progress=stop, **options)
    binarizer = faiss_bebr.train_compatible(*arguments, **options)
    assert binarizer.report.answer_rate == binarizer.report.baseline_answer_rate
    np.testing.assert_equal(
        faiss_bebr.upgrade(index, binarizer).search(queries, 10), index.search(queries, 10)
    )


def test_queries_that_stay_as_they_are_leave_documents_their_map(quick: Options) -> None:
    docs, queries = noisy_copies(2000, 32, 1)
    index = filled("RBE64", docs)
    options = quick | {"linear_path": False, "steps": 2}
    with pytest.warns(RuntimeWarning, match="so the result is that baseline"):
        binarizer = faiss_bebr.train_compatible(
            index, np.arange(2000), 5 * docs, 5 * queries, **options
        )
    upgraded = faiss_bebr.upgrade(index, binarizer)
    upgraded.add(5 * docs)
    assert 0.45 < (upgraded.search(5 * queries, 10)[1] >= 2000).mean() < 0.55


def kept_by_an_upgrade(
    index: Any, docs: Array, queries: Array, model: Callable[[Array], Array], **options: Any
) -> float:
    binarizer = faiss_bebr.train_compatible(index, np.arange(len(docs)), model(docs), **options)
    found = faiss_bebr.upgrade(index, binarizer).search(model(queries), 10)[1]
    return share_kept(found, index.search(queries, 10)[1])


@pytest.mark.parametrize("metric", [IP, L2], ids=["ip", "l2"])
@pytest.mark.parametrize("structure", ["", "IVF16,", "HNSW16,"])
@pytest.mark.parametrize("codes", ["RBE24", "RBE48", "RBE96p4", "RBE192", "trained"])
def test_a_rotation_keeps_the_old_results(
    quick: Options, codes: str, structure: str, metric: int
) -> None:
    docs, queries = (x + 0.2 for x in noisy_copies(4000, 24, 0.5))
    binarizer = None
    if codes == "trained":
        codes = "RBE96"
        binarizer = faiss_bebr.train_binarizer(queries, docs, 96, holdout=0, **quick)
    index = filled(structure + codes, docs, metric, binarizer)
    for model in (rotation(24, 24), rotation(24, 40, scale=30, offset=50)):
        assert kept_by_an_upgrade(index, docs, queries[:400], model, **quick) > 0.97


def test_a_narrower_model_and_any_linear_image_keep_them_too(quick: Options) -> None:
    docs, queries = noisy_copies(4000, 24, 0.5)
    old = rotation(24, 40)
    index = filled("RBE96", old(docs), L2)
    for mixing in (np.eye(24), np.random.default_rng(2).normal(size=(24, 32))):
        binarizer = faiss_bebr.train_compatible(index, np.arange(4000), docs @ mixing, **quick)
        found = faiss_bebr.upgrade(index, binarizer).search(queries[:400] @ mixing, 10)[1]
        assert share_kept(found, index.search(old(queries[:400]), 10)[1]) > 0.97


@pytest.mark.filterwarnings("ignore:add. row")
def test_an_outlier_does_not_decide_the_map(quick: Options) -> None:
    docs, queries = noisy_copies(4000, 24, 0.5)
    docs[5] *= 1000
    index = filled("RBE96", docs, L2)
    assert kept_by_an_upgrade(index, docs, queries[:400], rotation(24, 24), **quick) > 0.97


@pytest.mark.parametrize("holdout", [0, 0.05])
def test_the_same_model_keeps_them_all(quick: Options, holdout: float) -> None:
    docs, queries = noisy_copies(2000, 24, 0.5)
    index = filled("RBE24", docs)
    kept = kept_by_an_upgrade(index, docs[:200], queries, lambda x: x, holdout=holdout, **quick)
    assert kept > 0.999


def test_queries_of_an_unrelated_model_do_better_than_by_procrustes(quick: Options) -> None:
    """Both models see a meaning through noise. The new one has a few wide directions, along which
    its queries stray far from their answers."""
    random = np.random.default_rng(0)
    meanings, old_noise, new_noise, query_noise = random.normal(size=(4, 4000, 32))
    widths = np.where(np.arange(32) < 4, 4, 1)
    old = (meanings + 0.5 * old_noise).astype("float32")
    docs = (meanings + 0.5 * new_noise) * widths
    queries = docs + 0.7 * query_noise * widths
    index = filled("RBE128", old)
    binarizer = faiss_bebr.train_compatible(index, np.arange(2000), docs[:2000], **quick)
    u, _, vt = np.linalg.svd(docs[:2000].T @ old[:2000])
    by_procrustes = answer_rate(index, queries @ u @ vt, 2000)
    assert answer_rate(faiss_bebr.upgrade(index, binarizer), queries, 2000) > by_procrustes + 0.1


@pytest.mark.parametrize("trained", [False, True])
def test_rough_estimates_get_the_length_of_the_old_vectors(quick: Options, trained: bool) -> None:
    old, new = noisy_copies(2000, 24, 1)
    faiss.normalize_L2(old)
    binarizer = faiss_bebr.train_binarizer(old, old, 96, holdout=0, **quick) if trained else None
    index = filled("RBE96", old, IP, binarizer)
    binarizer = faiss_bebr.train_compatible(index, np.arange(2000), new, holdout=0, **quick)
    mapped = faiss_bebr._native.tower_output(binarizer, new, True)
    np.testing.assert_allclose(np.linalg.norm(mapped, axis=1), 1, atol=0.01)
