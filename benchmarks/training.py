"""Answer rates of trained and upgraded binarizers: `python -m benchmarks.training`."""

import argparse
import resource
from collections.abc import Callable, Iterable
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
SEEDS = (1, 2, 3)
SHORT_RUN = 300
"""The steps of each run in the tables that compare options."""
PAPER = {"recipe": "paper", "batch_size": 256, "steps": 1500, "patience": 0}
"""The paper's batches of 4,096 would make its queue longer than the data."""
ROTATED = (4000, 32000)
"""How many documents the upgrades of `rotation` learn from."""

Array = NDArray[Any]


@dataclass
class Labelled:
    """Documents, and queries with their answers, in the files of `datasets.wordnet_folder`."""

    folder: Path

    def __post_init__(self) -> None:
        parts = sorted(self.folder.glob("minilm_docs_?.npy"))
        self.corpus = np.vstack([np.load(path) for path in parts])
        self.queries = self.file("minilm_train_queries")
        self.answers = self.file("train_answers")
        # Of these, a search probes one in 16.
        nlist = 1024 if len(self.corpus) > 100_000 else 256
        self.structures = {"flat": CODES, "IVF": f"IVF{nlist},{CODES}", "HNSW": f"HNSW32,{CODES}"}

    def file(self, name: str) -> Array:
        rows: Array = np.load(self.folder / f"{name}.npy")
        return rows

    def binarizer(self, pairs: int | None = None, **options: Any) -> Binarizer:
        docs = self.corpus[self.answers[:pairs]]
        return faiss_bebr.train_binarizer(
            self.queries[:pairs], docs, BITS, corpus=self.corpus, **options
        )

    def index(self, description: str, binarizer: Binarizer | None = None) -> faiss.Index:
        index: Any = faiss_bebr.index_factory(self.corpus.shape[1], description, IP, binarizer)
        if not index.is_trained:
            index.train(self.corpus)
        index.add(self.corpus)
        if description.startswith("IVF"):
            index.nprobe = index.nlist // 16
        elif description.startswith("HNSW"):
            index.hnsw.efSearch = 128
        return index

    def answer_rate(self, index: faiss.Index, queries: Array | None = None) -> float:
        queries = self.file("minilm_test_queries") if queries is None else queries
        return share_answered(index.search(queries, 10)[1], self.file("test_answers"))

    def rate_of_recipe(self, **options: Any) -> float:
        binarizer = self.binarizer(**{"steps": SHORT_RUN} | options)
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


def seed_rows(rates: dict[str, list[float]]) -> list[Row]:
    return [
        {
            "index": name,
            "mean": float(np.mean(own)),
            **{
                f"seed {seed}": rate for seed, rate in zip(SEEDS, own, strict=False) if len(own) > 1
            },
        }
        for name, own in rates.items()
    ]


def shares_kept(rates: dict[str, list[float]]) -> list[Figure]:
    return [
        Figure(f"share kept under {name}", sum(rates[name]) / sum(rates["flat"]), at_least=0.95)
        for name in ("IVF", "HNSW")
    ]


def relevance(data: Labelled) -> Result:
    binarizers = [data.binarizer(seed=seed) for seed in SEEDS]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    rates = {
        "floats, exact": [data.answer_rate(data.index("Flat"))],
        f"{CODES} from train(x)": [data.answer_rate(data.index(CODES))],
    }
    for binarizer in binarizers:
        for name, description in data.structures.items():
            index = data.index(description, binarizer)
            rates.setdefault(name, []).append(data.answer_rate(index))
            if name == "flat":
                faiss_bebr.configure(index, symmetric=True)
                rates.setdefault("flat, symmetric", []).append(data.answer_rate(index))
    goal = 0.585 if data.folder.name == "wordnet" else rates["floats, exact"][0]
    return Result(
        f"Codes trained for relevance on {data.folder.name}",
        f"Default options, {len(data.queries):,} pairs, {len(data.corpus):,} documents, "
        f"{faiss.omp_get_max_threads()} threads. "
        "The memory is the peak of the process, with its data, when training ends.",
        seed_rows(rates),
        [
            Figure("answer rate", float(np.mean(rates["flat"])), at_least=goal),
            *shares_kept(rates),
            Figure("seconds of training", min(map(seconds_of, binarizers)), at_most=180),
            Figure("GB of memory", peak, at_most=2),
        ],
    )


def paper(data: Labelled) -> Result:
    slower = PAPER | {"learning_rate": 0.002}
    changes: dict[str, dict[str, Any]] = {
        "recurrent, 128 x 2, at the paper's learning rate": PAPER,
        "hash, 256 x 1": slower | {"planes": 1},
        "recurrent, 128 x 2": slower,
        "float, 128": slower | {"signs": False, "binary_queries": False},
    }
    rates = {name: data.rate_of_recipe(**options) for name, options in changes.items()}
    note = f"{PAPER}, at a tenth of the paper's learning rate but for the first row."
    return Result("The paper's recipe", note, rate_rows("code", rates))


def recipes(data: Labelled) -> Result:
    changes: dict[str, dict[str, Any]] = {
        "default": {},
        "hash, 256 x 1": {"planes": 1},
        "64 x 4": {"planes": 4},
        "128 floats": {"signs": False},
        "no grouping": {"grouping": 0},
        "no MLP": {"hidden": 0},
        "no negatives from the corpus": {"negatives": 0},
        "a queue of 16 batches in their place": {"negatives": 0, "queue_batches": 16},
    }
    rates = {name: data.rate_of_recipe(**options) for name, options in changes.items()}
    title = f"What each part adds on {data.folder.name}"
    return Result(title, f"{SHORT_RUN} steps.", rate_rows("recipe", rates))


def new_model_pairs(data: Labelled) -> tuple[Array, Array, Array]:
    docs = data.file("e5_train_docs")
    return data.answers[: len(docs)], docs, data.file("e5_train_queries")


def upgrade(data: Labelled) -> Result:
    rates: dict[str, list[float]] = {}
    seconds = []
    for name, description in data.structures.items():
        index = data.index(description)
        rates[f"{name}, MiniLM queries"], rates[name] = [data.answer_rate(index)], []
        for seed in SEEDS:
            binarizer = faiss_bebr.train_compatible(index, *new_model_pairs(data), seed=seed)
            upgraded = faiss_bebr.upgrade(index, binarizer)
            rates[name].append(data.answer_rate(upgraded, data.file("e5_test_queries")))
            seconds.append(seconds_of(binarizer))
    return Result(
        "A new model on old codes",
        f"From MiniLM to e5 with default options, on {faiss.omp_get_max_threads()} threads.",
        seed_rows(rates),
        [
            Figure("answer rate", float(np.mean(rates["flat"])), at_least=0.41),
            *shares_kept(rates),
            Figure("seconds of training", min(seconds), at_most=120),
        ],
    )


def other_upgrades(data: Labelled) -> Result:
    index = data.index(CODES)
    ids, docs, queries = new_model_pairs(data)
    test = data.file("e5_test_queries")
    x, q, y = (rows.astype("float64") for rows in (docs, queries, data.corpus[ids]))

    u, _, vt = np.linalg.svd((x - x.mean(axis=0)).T @ (y - y.mean(axis=0)))
    turn = u @ vt * np.sqrt(y.var(axis=0).sum() / x.var(axis=0).sum())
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
    assert unpaired.report is not None
    rates = {
        "Procrustes on documents": data.answer_rate(
            index, (test - x.mean(axis=0)) @ turn + y.mean(axis=0)
        ),
        "the same, less the mean query": data.answer_rate(index, (test - q.mean(axis=0)) @ turn),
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
        "e5 queries on the same MiniLM index. All but the last need the old model's floats. "
        f"In its report, documents keep {unpaired.report.answer_rate:.3f} of their neighbors.",
        rate_rows("method", rates),
    )


def rotation(data: Labelled) -> Result:
    random = np.random.default_rng(0)
    d = data.corpus.shape[1]
    turn = np.linalg.qr(random.normal(size=(512, 512)))[0][:d]
    offset = random.normal(size=512)
    queries = data.file("minilm_test_queries")
    order = random.permutation(len(data.corpus))

    def new_model(x: Array) -> Array:
        rows: Array = 3 * x.astype("float64") @ turn + offset
        return rows

    def kept(index: faiss.Index, documents: int) -> float:
        ids = order[:documents]
        binarizer = faiss_bebr.train_compatible(index, ids, new_model(data.corpus[ids]))
        found = faiss_bebr.upgrade(index, binarizer).search(new_model(queries), 10)[1]
        return float((found[:, :, None] == index.search(queries, 10)[1][:, None]).any(2).mean())

    indexes = {name: data.index(name) for name in (CODES, "RBE768", data.structures["IVF"])}
    indexes["trained"] = data.index(CODES, data.binarizer(steps=SHORT_RUN))
    rows: list[Row] = [
        {"index": name, **{f"{n:,} documents": kept(index, n) for n in ROTATED}}
        for name, index in indexes.items()
    ]
    return Result(
        "An upgrade without queries to a rotation of the old model",
        "The share of the old top 10 that is kept. The new model also has another dimension, "
        "scale and offset.",
        rows,
    )


def mixed(data: Labelled) -> Result:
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


def replaced(data: Labelled) -> Result:
    ids, e5_docs, e5_queries = new_model_pairs(data)
    distinct, first, answers = np.unique(ids, return_index=True, return_inverse=True)
    asked = (np.random.default_rng(0).random(len(distinct)) < 0.25)[answers]
    e5, minilm = e5_docs[first], data.corpus[distinct]

    def filled(docs: Array, binarizer: Binarizer | None = None) -> faiss.Index:
        index: Any = faiss_bebr.index_factory(docs.shape[1], CODES, IP, binarizer)
        index.train(docs)
        index.add(docs)
        return index

    def move(name: str, old: Array, new: Array, queries: Array, labelled: bool) -> Row:
        def rate(index: faiss.Index) -> float:
            return share_answered(index.search(queries[asked], 10)[1], answers[asked])

        known, known_queries = answers[~asked], queries[~asked] if labelled else None
        index = filled(old)
        binarizer = faiss_bebr.train_compatible(index, known, new[known], known_queries)
        index = faiss_bebr.upgrade(index, binarizer)
        with_old_codes = rate(index)
        index.reset()
        index.add(new)
        own = faiss_bebr.train_binarizer(queries[~asked], new[known], BITS) if labelled else None
        return {
            "move": name,
            "old codes": with_old_codes,
            "all replaced": rate(index),
            "fresh index": rate(filled(new, own)),
        }

    return Result(
        "The end of a move to a new model",
        f"The {len(distinct):,} documents that both models embedded. The {asked.sum():,} queries "
        "of a quarter of them are left out of training.",
        [
            move("e5 to MiniLM, without queries", e5, minilm, data.queries[: len(ids)], False),
            move("MiniLM to e5, with queries", minilm, e5, e5_queries, True),
        ],
    )


def same_model(data: Labelled) -> Result:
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


PARTS: dict[str, Callable[[Labelled], Result]] = {
    "relevance": relevance,
    "paper": paper,
    "recipes": recipes,
    "upgrade": upgrade,
    "other-upgrades": other_upgrades,
    "rotation": rotation,
    "mixed": mixed,
    "replaced": replaced,
    "same-model": same_model,
}


# The others need a second embedding model.
ON_MEDQUAD = ("relevance", "recipes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--data", choices=("wordnet", "medquad"), help="by default both")
    parser.add_argument(
        "--medquad", type=Path, metavar="FOLDER", help="a copy of MedQuAD; needed on the first run"
    )
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("build/results"))
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    faiss.omp_set_num_threads(args.threads)

    def run(folder: Path, names: Iterable[str]) -> None:
        data = Labelled(folder)
        for name in names:
            if name in args.parts or not args.parts:
                stem = f"training-{name}-{folder.name}"
                print(report.write(args.out, stem, PARTS[name](data)), flush=True)

    if args.data != "medquad":
        run(datasets.wordnet_folder(), PARTS)
    if args.data != "wordnet":
        if medquad := datasets.medquad_folder(args.medquad):
            run(medquad, ON_MEDQUAD)
        else:
            print("MedQuAD is left out: pass a copy of github.com/abachaa/MedQuAD as --medquad")


if __name__ == "__main__":
    main()
