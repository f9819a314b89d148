"""Reads the records beside released files, and compares indexes with them. See v1/README.md."""

from pathlib import Path

import faiss
import numpy as np

import faiss_bebr
from faiss_bebr import _native

ROOT = Path(__file__).parent
# Of the largest recorded value. Neighbors in a recorded ranking are at least 4 times as far apart.
TOLERANCE = 1e-3
# Subclasses come before their bases.
CLASSES = (
    faiss_bebr.IndexRBE,
    faiss_bebr.IndexIVFRBE,
    faiss_bebr.IndexHNSWRBE,
    faiss.IndexIDMap2,
    faiss.IndexIDMap,
    faiss.IndexPreTransform,
    faiss.IndexRefine,
    faiss.IndexIVF,
    faiss.IndexHNSW,
    faiss.IndexFlat,
    faiss.Index,
)
RBE_CLASSES = CLASSES[:3]


class Record:
    """What the release that wrote a file found in it: lines of a key and its values."""

    def __init__(self, path):
        self._lines = {}
        for line in path.read_text(encoding="utf-8").splitlines():
            key, _, values = line.partition(" ")
            self._lines.setdefault(key, []).append(values)

    def __contains__(self, key):
        return key in self._lines

    def lines(self, key):
        return self._lines.get(key, [])

    def text(self, key):
        (line,) = self._lines[key]
        return line

    def rows(self, key, dtype=np.float32):
        return np.array([line.split() for line in self._lines[key]]).astype(dtype)

    def integers(self, key):
        return self.rows(key, np.int64).ravel()

    def ids(self):
        """Every stored id, in ascending order."""
        runs = self.integers("id_runs").reshape(-1, 2)
        return np.concatenate([first + np.arange(count) for first, count in runs])


def record_of(path):
    return Record(path.with_name(path.name + ".record"))


def nodes(index):
    """The indexes of a tree, parents first."""
    yield index
    children = ()
    if isinstance(index, faiss.IndexIDMap | faiss.IndexIDMap2 | faiss.IndexPreTransform):
        children = (index.index,)
    elif isinstance(index, faiss.IndexRefine):
        children = (index.base_index, index.refine_index)
    elif isinstance(index, faiss.IndexIVF):
        children = (index.quantizer,)
    for child in children:
        yield from nodes(faiss.downcast_index(child))


def weighted_sum(values):
    """Changes when any value does, or when two change places."""
    return sum(place * int(value) for place, value in enumerate(values, 1))


def describe(node):
    """The class and the saved settings of one index, as a `node` line has them."""
    fields = {"d": node.d, "metric": node.metric_type, "ntotal": node.ntotal}
    fields["is_trained"] = node.is_trained
    if isinstance(node, RBE_CLASSES):
        fields |= {"nbits": node.nbits, "planes": node.planes}
        options = faiss_bebr.options(node)
        for name in ("two_stage", "symmetric", "effort", "seed"):
            fields[name] = getattr(options, name)
    if isinstance(node, faiss.IndexIVF):
        fields |= {"nlist": node.nlist, "nprobe": node.nprobe, "direct_map": node.direct_map.type}
        fields["list_sizes"] = weighted_sum(map(node.invlists.list_size, range(node.nlist)))
    if isinstance(node, faiss_bebr.IndexIVFRBE):
        fields["max_codes"] = node.max_codes
        fields["quantizer_trains_alone"] = ord(node.quantizer_trains_alone)
    if isinstance(node, faiss.IndexHNSW):
        for name in ("efConstruction", "efSearch", "entry_point", "max_level"):
            fields[name] = getattr(node.hnsw, name)
        for name in ("cum_nneighbor_per_level", "levels", "neighbors"):
            fields[name] = weighted_sum(faiss.vector_to_array(getattr(node.hnsw, name)))
    if isinstance(node, faiss.IndexRefine):
        fields["k_factor"] = node.k_factor
    kind = next(each for each in CLASSES if isinstance(node, each))
    return " ".join([kind.__name__, *(f"{name}={int(value)}" for name, value in fields.items())])


def later_options(node):
    """What an RBE index has from format version 2 on, as a `later_options` line has it."""
    options = faiss_bebr.options(node)
    fields = {
        name: getattr(options, name) for name in ("unbiased", "lists_per_vector", "edge_bits")
    }
    fields["shaped"] = node.binarizer.shaped
    return " ".join(f"{name}={int(value)}" for name, value in fields.items())


def growth(node):
    """What an RBE index has from format version 3 on, as a `growth` line has it."""
    grows, codecs, centres = _native.growth_of(node)
    target = faiss_bebr.options(node).target_recall or 0
    return f"grows={int(grows)} codecs={codecs} centres={centres} target_recall={target}"


def make_exhaustive(index):
    """Makes every vector a candidate, so that results do not depend on how those are chosen.

    Asks for raw scores, which the records hold: those are what a quantizer gives.
    """
    for node in nodes(index):
        if isinstance(node, RBE_CLASSES):
            faiss.IndexIVFFlat(node, node.d, 1)
        if isinstance(node, faiss.IndexIVF):
            node.nprobe, node.max_codes = node.nlist, 0
        elif isinstance(node, faiss.IndexHNSW):
            node.hnsw.efSearch = 2 * node.ntotal + 16
        elif isinstance(node, faiss.IndexRefine):
            node.k_factor = node.ntotal


def all_scores(index, query):
    """Every stored id in ascending order, and its score."""
    (scores,), (ids,) = index.search(query[None], index.ntotal)
    order = np.argsort(ids)
    return ids[order], scores[order]


def assert_close(actual, recorded):
    np.testing.assert_allclose(actual, recorded, rtol=0, atol=TOLERANCE * np.abs(recorded).max())


def assert_ranks_as_recorded(index, record):
    labels = record.rows("labels", np.int64)
    found_scores, found_labels = index.search(record.rows("query"), labels.shape[1])
    np.testing.assert_array_equal(found_labels, labels)
    assert_close(found_scores, record.rows("scores"))


def assert_holds_as_recorded(index, record, added=False):
    """Every recorded vector is there with its score, and no other, unless `add_new` `added` it."""
    ids, scores = all_scores(index, record.rows("query")[0])
    if added:
        new = np.isin(ids, record.integers("new_ids"))
        np.testing.assert_array_equal(ids[new], record.integers("new_ids"))
        assert_close(scores[new], record.rows("new_scores")[0])
        ids, scores = ids[~new], scores[~new]
    if "id_runs" not in record:
        assert len(ids) == 0
        return
    np.testing.assert_array_equal(ids, record.ids())
    starts = np.arange(0, len(ids), int(record.text("rows_per_sum")))
    assert_close(np.add.reduceat(scores, starts), record.rows("score_sums")[0])


def add_new(index, record):
    if isinstance(index, faiss.IndexIDMap | faiss.IndexIDMap2):
        index.add_with_ids(record.rows("new"), record.integers("new_ids"))
    else:
        index.add(record.rows("new"))
