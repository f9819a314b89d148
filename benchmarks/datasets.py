"""The benchmarks' data sets, made from public sources on first use and then cached.

WordNet 3.0 is copyright 2006 Princeton University, under the WordNet licence. Fashion-MNIST is by
Zalando Research, under the MIT licence. Both are read from their Debian packages.
"""

import gzip
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import faiss
import numpy as np
from numpy.typing import NDArray

from . import gradients, medquad, next_token
from .embedding import embed_to_file
from .storage import cache_folder, cached_array, cached_in_pieces
from .token_states import enough_texts, token_states
from .wordnet import Synset, read_synsets, split_pairs

MINILM = "sentence-transformers/all-MiniLM-L6-v2"
E5 = "intfloat/e5-small-v2"
MPNET = "sentence-transformers/all-mpnet-base-v2"

_TRUTH_DEPTH = 100
_TEST_QUERIES = 2000
_E5_PAIRS = 16_000
_MPNET_DOCUMENTS = 25_000
_MPNET_QUERIES = 1000
_CONTEXTUAL_VECTORS = 1_000_000
_CONTEXTUAL_QUERIES = 1000
# About one query from each sentence.
_CONTEXTUAL_QUERY_STEP = 7
_CONTEXTUAL_PIECE = 4096
_SHORTEST_SENTENCE = 21
_TRAINING_QUERIES = 10_000
_NEXT_TOKEN_QUERIES = 1000
_NEXT_TOKEN_TEST_SENTENCES = 300
_NEXT_TOKEN_SENTENCES = 1600
_WIDE_D = 1536
_WIDE_VECTORS = 60_000
_WIDE_QUERIES = 1000
_GRADIENT_QUERIES = 1000
_GRADIENT_PIECE = 2000


@dataclass(frozen=True)
class Dataset:
    name: str
    description: str
    metric: str
    """Either "ip" or "l2"."""
    vectors: NDArray[np.float32]
    queries: NDArray[np.float32]

    @property
    def d(self) -> int:
        return int(self.vectors.shape[1])

    def ground_truth(self, k: int) -> NDArray[np.int64]:
        """Each query's exact k nearest rows."""
        depth = max(k, _TRUTH_DEPTH)
        path = cache_folder(self.name) / f"neighbours_{depth}.npy"
        search = partial(exact_neighbors, self.queries, self.vectors, depth, self.metric)
        return cached_array(path, search)[:, :k]


def exact_neighbors(
    queries: NDArray[np.float32], vectors: NDArray[np.float32], k: int, metric: str
) -> NDArray[np.int64]:
    metric_type = faiss.METRIC_INNER_PRODUCT if metric == "ip" else faiss.METRIC_L2
    labels: NDArray[np.int64] = faiss.knn(queries, vectors, k, metric_type)[1]
    return labels


def _installed(folder: str, package: str) -> Path:
    if not Path(folder).is_dir():
        raise SystemExit(f"{folder} is missing; install it with: sudo apt-get install {package}")
    return Path(folder)


def _synsets() -> list[Synset]:
    return read_synsets(_installed("/usr/share/wordnet", "wordnet-base"))


def _floats(*paths: Path) -> NDArray[np.float32]:
    return np.concatenate([np.load(path) for path in paths]).astype(np.float32)


def wordnet_folder(training: bool = True) -> Path:
    """The folder of the WordNet set, with any missing file made. Rows are float16, d = 384.

        minilm_docs_0.npy, minilm_docs_1.npy        the corpus in two halves; an id is a row
        minilm_test_queries.npy, test_answers.npy   2,000 queries and the id that answers each

    and with `training`:

        minilm_train_queries.npy, train_answers.npy   pairs that share no answer with the test
        e5_train_queries.npy, e5_train_docs.npy       the first 16,000 pairs, by another model
        e5_test_queries.npy                           the test queries, by that model
    """
    folder = cache_folder("wordnet")
    names = ["minilm_docs_0", "minilm_docs_1", "minilm_test_queries", "test_answers"]
    if training:
        names += ["minilm_train_queries", "train_answers"]
        names += ["e5_train_queries", "e5_train_docs", "e5_test_queries"]
    missing = [name for name in names if not (folder / f"{name}.npy").exists()]
    if not missing:
        return folder

    synsets = _synsets()
    documents = [synset.text for synset in synsets]
    train, test = split_pairs(synsets, _TEST_QUERIES)
    half = (len(documents) + 1) // 2
    answers = {"test_answers": test, "train_answers": train}
    texts = {
        "minilm_docs_0": documents[:half],
        "minilm_docs_1": documents[half:],
        "minilm_test_queries": [pair.query for pair in test],
        "minilm_train_queries": [pair.query for pair in train],
        "e5_train_queries": [f"query: {pair.query}" for pair in train[:_E5_PAIRS]],
        "e5_train_docs": [f"passage: {documents[pair.answer]}" for pair in train[:_E5_PAIRS]],
        "e5_test_queries": [f"query: {pair.query}" for pair in test],
    }
    for name in missing:
        path = folder / f"{name}.npy"
        if name in answers:
            cached_array(path, partial(np.array, [pair.answer for pair in answers[name]], np.int32))
        else:
            embed_to_file(path, texts[name], E5 if name.startswith("e5") else MINILM)
    return folder


def medquad_folder(source: Path | None) -> Path | None:
    """The folder of the MedQuAD set, with the files of `wordnet_folder` by all-MiniLM-L6-v2.

    They are made from the XML files in `source`. None if they are missing and it is not given.
    """
    folder = cache_folder("medquad")
    corpus = folder / "minilm_docs_0.npy"
    if not corpus.exists() and source is not None:
        documents, train, test = medquad.read_pairs(source, _TEST_QUERIES)
        for name, pairs in (("train", train), ("test", test)):
            np.save(folder / f"{name}_answers.npy", np.array([p.answer for p in pairs], np.int32))
            embed_to_file(folder / f"minilm_{name}_queries.npy", [p.query for p in pairs], MINILM)
        embed_to_file(corpus, documents, MINILM)
    return folder if corpus.exists() else None


def _wordnet() -> Dataset:
    folder = wordnet_folder(training=False)
    return Dataset(
        "wordnet",
        "WordNet's definitions, searched with its example sentences, by all-MiniLM-L6-v2",
        "ip",
        _floats(folder / "minilm_docs_0.npy", folder / "minilm_docs_1.npy"),
        _floats(folder / "minilm_test_queries.npy"),
    )


def _mpnet_sample() -> list[Synset]:
    synsets = _synsets()
    rows = np.random.default_rng(0).choice(len(synsets), _MPNET_DOCUMENTS, replace=False)
    return [synsets[row] for row in rows]


def _mpnet_training_queries() -> NDArray[np.float32]:
    path = cache_folder("mpnet") / "training_queries.npy"
    if not path.exists():
        asked = [synset for synset in _mpnet_sample() if synset.examples][:_MPNET_QUERIES]
        tested = {text for synset in asked for text in synset.examples}
        texts = [text for text in _example_sentences() if text not in tested]
        embed_to_file(path, texts[:_TRAINING_QUERIES], MPNET)
    return _floats(path)


def _mpnet() -> Dataset:
    documents, queries = (cache_folder("mpnet") / f"{name}.npy" for name in ("docs", "queries"))
    if not (documents.exists() and queries.exists()):
        sample = _mpnet_sample()
        examples = [synset.examples[0] for synset in sample if synset.examples]
        embed_to_file(queries, examples[:_MPNET_QUERIES], MPNET)
        embed_to_file(documents, [synset.text for synset in sample], MPNET)
    return Dataset(
        "mpnet",
        "a sample of WordNet, by all-mpnet-base-v2",
        "ip",
        _floats(documents),
        _floats(queries),
    )


def _shuffled_once_each(texts: list[str]) -> list[str]:
    """A repeated text would give equal vectors, whose order no ground truth can fix."""
    order = np.random.default_rng(0).permutation(len(texts))
    return list(dict.fromkeys(texts[i] for i in order))


def _unit_floats(rows: NDArray[np.float16]) -> NDArray[np.float32]:
    """Rounding to float16 moves lengths enough for L2 to rank close neighbors differently."""
    floats = np.array(rows, np.float32)
    faiss.normalize_L2(floats)
    return floats


def _example_sentences() -> list[str]:
    examples = [text for s in _synsets() for text in s.examples if len(text) >= _SHORTEST_SENTENCE]
    return _shuffled_once_each(examples)


def _contextual() -> Dataset:
    states, queries = (cache_folder("contextual") / f"{name}.npy" for name in ("states", "queries"))
    if not (states.exists() and queries.exists()):
        definitions = _shuffled_once_each([synset.definition for synset in _synsets()])
        for path, texts, rows in (
            (queries, _example_sentences(), _CONTEXTUAL_QUERIES * _CONTEXTUAL_QUERY_STEP),
            (states, definitions, _CONTEXTUAL_VECTORS),
        ):
            cached_in_pieces(path, enough_texts(texts, rows), _CONTEXTUAL_PIECE, token_states)
    return Dataset(
        "contextual",
        "the token states of all-MiniLM-L6-v2 over WordNet's definitions, searched with those of "
        "its example sentences",
        "ip",
        _unit_floats(np.load(states, mmap_mode="r")[:_CONTEXTUAL_VECTORS]),
        _unit_floats(np.load(queries)[::_CONTEXTUAL_QUERY_STEP][:_CONTEXTUAL_QUERIES]),
    )


def _contextual_training_queries() -> NDArray[np.float32]:
    """From the last sentences, as the test queries are from the first."""
    states = cached_array(
        cache_folder("contextual") / "training_queries.npy",
        lambda: token_states(enough_texts(_example_sentences()[::-1], _TRAINING_QUERIES)),
    )
    return _unit_floats(states[:_TRAINING_QUERIES])


def _next_token_states(name: str, sentences: slice) -> NDArray[np.float32]:
    return cached_array(
        cache_folder("next_token") / f"{name}.npy",
        lambda: next_token.hidden_states(_example_sentences()[sentences]),
    )


def _next_token() -> Dataset:
    return Dataset(
        "next_token",
        "the output matrix of distilgpt2, searched with its hidden states over WordNet's example "
        "sentences",
        "ip",
        next_token.output_matrix(),
        _next_token_states("queries", slice(_NEXT_TOKEN_TEST_SENTENCES))[::2][:_NEXT_TOKEN_QUERIES],
    )


def _images(part: str) -> NDArray[np.float32]:
    folder = _installed("/usr/share/datasets/fashion-mnist", "dataset-fashion-mnist")
    content = gzip.decompress((folder / f"{part}-images-idx3-ubyte.gz").read_bytes())
    return np.frombuffer(content, np.uint8, offset=16).reshape(-1, 28 * 28).astype(np.float32)


def _fashion_mnist() -> Dataset:
    return Dataset(
        "fashion",
        "Fashion-MNIST's pixels, unnormalised, searched with its first 2,000 test images",
        "l2",
        _images("train"),
        _images("t10k")[:_TEST_QUERIES],
    )


def widen(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    """Unit rows through a fixed random layer, whose tanh spreads them over all 1,536 dimensions."""
    weights = np.random.default_rng(0).standard_normal((rows.shape[1], _WIDE_D), np.float32)
    wide: NDArray[np.float32] = np.tanh(rows @ (2 * weights))
    faiss.normalize_L2(wide)
    return wide


def _wide() -> Dataset:
    source = _wordnet()
    rows = np.random.default_rng(0).choice(len(source.vectors), _WIDE_VECTORS, replace=False)
    return Dataset(
        "wide",
        "a sample of WordNet, by all-MiniLM-L6-v2 and then a fixed random layer",
        "ip",
        widen(source.vectors[rows]),
        widen(source.queries[:_WIDE_QUERIES]),
    )


def _descriptors(name: str, part: str, pictures: slice) -> NDArray[np.float32]:
    """Shuffled, so that the first rows are a fair sample."""

    def make() -> NDArray[np.uint8]:
        chosen = _images(part)[pictures]
        pieces = np.split(chosen, range(_GRADIENT_PIECE, len(chosen), _GRADIENT_PIECE))
        rows = np.concatenate([gradients.descriptors(piece) for piece in pieces])
        return np.random.default_rng(0).permutation(rows)

    return cached_array(cache_folder("gradients") / f"{name}.npy", make).astype(np.float32)


def _gradients() -> Dataset:
    return Dataset(
        "gradients",
        "histograms of gradients over patches of Fashion-MNIST, searched with those of its test "
        "images",
        "l2",
        _descriptors("vectors", "train", slice(None)),
        _descriptors("queries", "t10k", slice(_TEST_QUERIES))[:_GRADIENT_QUERIES],
    )


_MAKERS: dict[str, Callable[[], Dataset]] = {
    "wordnet": _wordnet,
    "mpnet": _mpnet,
    "fashion": _fashion_mnist,
    "contextual": _contextual,
    "next_token": _next_token,
    "wide": _wide,
    "gradients": _gradients,
}
_TRAINING_QUERY_MAKERS: dict[str, Callable[[], NDArray[np.float32]]] = {
    "wordnet": lambda: _floats(wordnet_folder() / "minilm_train_queries.npy")[:_TRAINING_QUERIES],
    "mpnet": _mpnet_training_queries,
    "fashion": lambda: _images("t10k")[_TEST_QUERIES:],
    "contextual": _contextual_training_queries,
    "next_token": lambda: _next_token_states(
        "training_queries", slice(_NEXT_TOKEN_TEST_SENTENCES, _NEXT_TOKEN_SENTENCES)
    ),
    "wide": lambda: widen(training_queries("wordnet")),
    "gradients": lambda: _descriptors("training_queries", "t10k", slice(_TEST_QUERIES, None))[
        :_TRAINING_QUERIES
    ],
}
NAMES = tuple(_MAKERS)
SMALL = ("wordnet", "mpnet", "fashion")


@cache
def load(name: str) -> Dataset:
    return _MAKERS[name]()


def training_queries(name: str) -> NDArray[np.float32]:
    """Queries of the same source as a set's own, and none of them."""
    return _TRAINING_QUERY_MAKERS[name]()
