"""Answer rates of trained and upgraded binarizers on WordNet: `python -m benchmarks.training`."""

import argparse
import resource
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_bebr
from faiss_bebr import Binarizer
from faiss_bebr._native import tower_output

from . import datasets, report
from .results import Figure, Result, Row

BITS = 256
CODES = f"RBE{BITS}"
IP = faiss.METRIC_INNER_PRODUCT
SHORT_RUN = 300
"""The steps of each run in the tables that compare recipes."""

Array = NDArray[Any]


@dataclass
class WordNet:
    folder: Path

    def __post_init__(self) -> None:
        self.corpus = np.vstack([self.file("minilm_docs_0"), self.file("minilm_docs_1")])
        self.queries = self.file("minilm_train_queries")
        self.answers = self.file("train_answers")

    def file(self, name: str) -> Array:
        rows: Array = np.load(self.folder / f"{name}.npy")
        return rows

    def binarizer(self, pairs: int | None = None, **options: Any) -> Binarizer:
        docs = self.corpus[self.answers[:pairs]]
        return faiss_bebr.train_binarizer(
            self.queries[:pairs], docs, BITS, corpus=self.corpus, **options
        )

    def index(self, description: str, binarizer: Binarizer | None = None) -> faiss.Index:
        index = faiss_bebr.index_factory(self.corpus.shape[1], description, IP, binarizer)
        if not index.is_trained:
            index.train(self.corpus)
        index.add(self.corpus)
        return index

    def answer_rate(self, index: faiss.Index, queries: Array | None = None) -> float:
        queries = self.file("minilm_test_queries") if queries is None else queries
        return share_answered(index.search(queries, 10)[1], self.file("test_answers"))

    def rate_of_recipe(self, **options: Any) -> float:
        binarizer = self.binarizer(steps=SHORT_RUN, **options)
        if options.get("signs", True):
            return self.answer_rate(self.index(CODES, binarizer))
        documents = tower_output(binarizer, self.corpus, False)
        floats = faiss.IndexFlatIP(documents.shape[1])
        floats.add(documents)
        queries = tower_output(binarizer, self.file("minilm_test_queries"), True)
        return self.answer_rate(floats, queries)


def share_answered(found: Array, answers: Array) -> float:
    return float((found == answers[:, None]).any(axis=1).mean())


def seconds_of(binarizer: Binarizer) -> float:
    assert binarizer.report is not None
    return binarizer.report.seconds


def rate_rows(column: str, rates: dict[str, float]) -> list[Row]:
    return [{column: name, "answer rate": rate} for name, rate in rates.items()]


def relevance(data: WordNet) -> Result:
    binarizer = data.binarizer()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    flat = data.index(CODES, binarizer)
    lists = data.index(f"IVF1024,{CODES}", binarizer)
    lists.nprobe = 64
    graph = data.index(f"HNSW32,{CODES}", binarizer)
    graph.hnsw.efSearch = 128
    in_flat, in_lists, in_graph = map(data.answer_rate, (flat, lists, graph))
    faiss_bebr.configure(flat, symmetric=True)
    rates = {
        "floats, exact": data.answer_rate(data.index("Flat")),
        f"{CODES} from train(x)": data.answer_rate(data.index(CODES)),
        f"{CODES} from train_binarizer": in_flat,
        "under IVF1024, nprobe 64": in_lists,
        "under HNSW32, efSearch 128": in_graph,
        "flat, symmetric": data.answer_rate(flat),
    }
    return Result(
        "Codes trained for relevance",
        f"Default options, {len(data.queries):,} pairs, {faiss.omp_get_max_threads()} threads. "
        "The memory is the peak of the process, with its data, when training ends.",
        rate_rows("index", rates),
        [
            Figure("answer rate", in_flat, at_least=0.53),
            Figure("share kept under IVF", in_lists / in_flat, at_least=0.95),
            Figure("share kept under HNSW", in_graph / in_flat, at_least=0.95),
            Figure("seconds of training", seconds_of(binarizer), at_most=180),
            Figure("GB of memory", peak, at_most=2),
        ],
    )


def planes(data: WordNet) -> Result:
    rows: list[Row] = []
    for name, count, signs in (
        ("hash, 256 x 1", 1, True),
        ("recurrent, 128 x 2", 2, True),
        ("recurrent, 64 x 4", 4, True),
        ("128 x 2 without signs", 2, False),
    ):
        paper = {"shared_towers": True, "learned_loops": True, "binary_queries": signs}
        rows.append(
            {
                "code": name,
                "default network": data.rate_of_recipe(planes=count, signs=signs),
                "paper's network": data.rate_of_recipe(planes=count, signs=signs, **paper),
            }
        )
    return Result(
        "Planes at equal bits",
        f"Answer rates after {SHORT_RUN} steps of the default loss and optimizer. The paper's "
        "network is one tower with learned loops, which binarizes queries too.",
        rows,
    )


def recipes(data: WordNet) -> Result:
    changes: dict[str, dict[str, Any]] = {
        "default": {},
        "no grouping": {"grouping": 0},
        "no MLP": {"hidden": 0},
        "no negatives from the corpus": {"negatives": 0},
        "a queue of 16 batches in their place": {"negatives": 0, "queue_batches": 16},
        "that queue, hardest 256 only": {
            "negatives": 0,
            "queue_batches": 16,
            "hard_negatives": 256,
        },
        "default, hardest 256 only": {"hard_negatives": 256},
        "the paper's recipe, in batches of 256": {"recipe": "paper", "batch_size": 256},
    }
    rates = {name: data.rate_of_recipe(**options) for name, options in changes.items()}
    return Result("What each part adds", f"{SHORT_RUN} steps.", rate_rows("recipe", rates))


def new_model_pairs(data: WordNet) -> tuple[Array, Array, Array]:
    docs = data.file("e5_train_docs")
    return data.answers[: len(docs)], docs, data.file("e5_train_queries")


def upgrade(data: WordNet) -> Result:
    index = data.index(CODES)
    binarizer = faiss_bebr.train_compatible(index, *new_model_pairs(data))
    old = data.answer_rate(index)
    new = data.answer_rate(faiss_bebr.upgrade(index, binarizer), data.file("e5_test_queries"))
    return Result(
        "A new model on old codes",
        f"From MiniLM to e5 with default options, on {faiss.omp_get_max_threads()} threads.",
        rate_rows("queries", {"MiniLM": old, "e5, by train_compatible": new}),
        [
            Figure("answer rate", new, at_least=0.37),
            Figure("gain over the old model", new - old, at_least=0),
            Figure("seconds of training", seconds_of(binarizer), at_most=120),
        ],
    )


def other_upgrades(data: WordNet) -> Result:
    index = data.index(CODES)
    ids, docs, queries = new_model_pairs(data)
    test = data.file("e5_test_queries")
    x, q, y = (rows.astype("float64") for rows in (docs, queries, data.corpus[ids]))

    u, _, vt = np.linalg.svd((x - x.mean(axis=0)).T @ (y - y.mean(axis=0)))
    rotated = (test - q.mean(axis=0)) @ u @ vt
    centred = q - q.mean(axis=0)
    gram = centred.T @ centred
    gram += 0.1 * gram.diagonal().mean() * np.eye(len(gram))
    regressed = (test - q.mean(axis=0)) @ np.linalg.solve(gram, centred.T @ (y - y.mean(axis=0)))

    # Eight bits a dimension are as good as the old floats, so these towers align floats.
    fine = faiss.index_factory(index.d, f"RBE{8 * index.d}", IP)
    fine.train(data.corpus[::8])
    fine.add(data.corpus)
    aligner = faiss_bebr.train_compatible(fine, ids, docs, queries)
    aligned = tower_output(aligner, test, True)
    second = faiss_bebr.train_compatible(
        index, ids, tower_output(aligner, docs, False), tower_output(aligner, queries, True)
    )
    unpaired = faiss_bebr.train_compatible(index, ids, docs)
    rates = {
        "Procrustes on documents": data.answer_rate(index, rotated),
        "ridge from queries to answers": data.answer_rate(index, regressed),
        "normal: aligned floats, old binarizer": data.answer_rate(index, aligned),
        "two-stage: aligned floats, then L + L_BC": data.answer_rate(
            faiss_bebr.upgrade(index, second), aligned
        ),
        "train_compatible without queries": data.answer_rate(
            faiss_bebr.upgrade(index, unpaired), test
        ),
    }
    return Result(
        "Other ways to the old codes",
        "e5 queries on the same MiniLM index. All but the last need the old model's floats.",
        rate_rows("method", rates),
    )


def mixed(data: WordNet) -> Result:
    ids, docs, queries = new_model_pairs(data)
    random = np.random.default_rng(0)
    distinct, first = np.unique(ids, return_index=True)
    unseen = random.random(len(distinct)) < 0.25
    asked = np.isin(ids, distinct[unseen])
    renewed = unseen & (random.random(len(distinct)) < 0.5)
    kept = distinct[unseen & ~renewed]
    answer_is_new = np.isin(ids[asked], distinct[renewed])

    index = faiss.index_factory(data.corpus.shape[1], f"IDMap,{CODES}", IP)
    index.train(data.corpus)
    index.add_with_ids(data.corpus, np.arange(len(data.corpus)))
    binarizer = faiss_bebr.train_compatible(index, ids[~asked], docs[~asked], queries[~asked])
    index = faiss_bebr.upgrade(index, binarizer)

    def measure(state: str) -> Row:
        found = index.search(queries[asked], 10)[1]
        others = found[found != ids[asked, None]]
        of_renewed, of_kept = (np.isin(others, group).sum() for group in (distinct[renewed], kept))
        return {
            "index": state,
            "answer in A": share_answered(found[answer_is_new], ids[asked][answer_is_new]),
            "answer in B": share_answered(found[~answer_is_new], ids[asked][~answer_is_new]),
            "A's share of wrong results": float(of_renewed / (of_renewed + of_kept)),
        }

    rows = [measure("all old")]
    index.remove_ids(distinct[renewed])
    index.add_with_ids(docs[first[renewed]], distinct[renewed])
    rows.append(measure("A re-encoded from e5"))
    return Result(
        "New documents beside old ones",
        "A quarter of the e5 documents are left out of training, and split at random into A and B. "
        f"Their {asked.sum():,} queries search the whole corpus. Wrong results are counted in A "
        "and B alone; a fair ranking leaves A's share where it was.",
        rows,
    )


def same_model(data: WordNet) -> Result:
    index = data.index(CODES, data.binarizer(pairs=len(data.queries) // 10))
    binarizer = faiss_bebr.train_compatible(
        index, data.answers, data.corpus[data.answers], data.queries
    )
    before, after = data.answer_rate(index), data.answer_rate(faiss_bebr.upgrade(index, binarizer))
    return Result(
        "More pairs for the same model",
        "The documents keep their codes.",
        rate_rows("binarizer", {"a tenth of the pairs": before, "upgraded with all": after}),
        [Figure("gain", after - before, at_least=0)],
    )


PARTS: dict[str, Callable[[WordNet], Result]] = {
    "relevance": relevance,
    "planes": planes,
    "recipes": recipes,
    "upgrade": upgrade,
    "other-upgrades": other_upgrades,
    "mixed": mixed,
    "same-model": same_model,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("build/results"))
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    faiss.omp_set_num_threads(args.threads)
    data = WordNet(datasets.wordnet_folder())
    for name in PARTS:
        if name in args.parts or not args.parts:
            print(report.write(args.out, f"training-{name}", PARTS[name](data)), flush=True)


if __name__ == "__main__":
    main()
