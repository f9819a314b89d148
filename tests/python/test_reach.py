"""Every node of a graph can be reached, and rows near the centre hide no others."""

from pathlib import Path

import faiss
import numpy as np
import pytest
from benchmarks.awkward.properties import build, out_of_reach
from index_cases import IP, L2, snapshot, stored

import faiss_bebr

pytestmark = pytest.mark.filterwarnings("ignore:add. :RuntimeWarning")

RELEASED = Path(__file__).parents[1] / "released"
N, D = 2000, 96


def unit_rows(n, d=D, seed=0):
    x = np.random.default_rng(seed).standard_normal((n, d), "float32")
    faiss.normalize_L2(x)
    return x


def rows_of_many_lengths(n):
    return unit_rows(n, 16) * np.random.default_rng(1).lognormal(0, 1, (n, 1)).astype("float32")


def links(index):
    return faiss.vector_to_array(index.hnsw.neighbors)


def assert_rows_find_themselves(index, x, ids, ef=64):
    assert out_of_reach(index) == 0
    index.hnsw.efSearch = ef
    for edge_bits in (0, 64):
        faiss_bebr.configure(index, edge_bits=edge_bits)
        assert np.mean(index.search(x[ids], 1)[1][:, 0] == ids) >= 0.99


@pytest.mark.parametrize(
    ("central", "length"),
    [(np.s_[::500], 0), (np.s_[::10], 0), (np.s_[:200], 0.3), (np.s_[-200:], 0.6)],
)
def test_rows_near_the_centre_hide_no_others(central, length):
    x = unit_rows(N)
    x[central] *= length
    index = build("HNSW16,RBE384p4", x, L2)
    assert_rows_find_themselves(index, x, np.delete(np.arange(N), central)[::4])
    # They are the nearest rows all the same.
    labels = index.search(unit_rows(100, seed=1), 1)[1]
    assert np.isin(labels, np.arange(N)[central]).mean() >= 0.9


def test_the_mean_direction_hides_no_rows_from_the_inner_product():
    x = unit_rows(N) + 2 * unit_rows(1, seed=1)
    x[::10] = x.mean(axis=0)
    faiss.normalize_L2(x)
    assert_rows_find_themselves(build("HNSW16,RBE384p4", x, IP), x, np.arange(1, N, 5))


def test_the_means_of_groups_hide_no_rows():
    x = unit_rows(N)
    x[::51] = 0
    x += 3 * unit_rows(2, seed=1)[np.arange(N) % 2]
    others = np.delete(np.arange(N), np.s_[::51])
    assert_rows_find_themselves(build("HNSW16,RBE384p4", x, L2), x, others[::4], ef=128)


def test_central_rows_hide_no_others_after_single_adds_and_a_removal():
    x = unit_rows(N)
    index = faiss.index_factory(D, "HNSW16,RBE384p4")
    index.train(x)
    x[::10] = 0
    for row in x:
        index.add(row[None])
    index.remove_ids(np.arange(0, N, 3))
    x = np.delete(x, np.s_[::3], axis=0)
    assert_rows_find_themselves(index, x, np.flatnonzero(x.any(axis=1))[::3])


@pytest.mark.parametrize("m", [2, 5])
def test_no_change_leaves_a_node_out_of_reach(hnsw, m):
    x, random = rows_of_many_lengths(1200), np.random.default_rng(2)
    x[::7], x[1::7] = 0, x[1]
    index = build(f"HNSW{m},RBE64p4", x[:600], hnsw.metric)
    changes = [
        lambda part: index.add(part),
        lambda part: index.remove_ids(random.choice(index.ntotal, 100, replace=False)),
        lambda part: [index.add(row[None]) for row in part],
        lambda part: index.remove_ids(faiss.IDSelectorRange(0, 30)),
        lambda part: index.permute_entries(random.permutation(index.ntotal)),
    ]
    for step, part in enumerate(np.split(x[600:], 12)):
        # One permutation is followed by an add, and one by a removal.
        changes[(step + step // 10) % 5](part)
        assert out_of_reach(index) == 0, step


@pytest.mark.parametrize("flags", [0, faiss.IO_FLAG_MMAP])
def test_reading_rebuilds_a_graph_that_zero_rows_have_spoiled(flags):
    index = faiss.read_index(str(RELEASED / "faulty/zero_rows.bebr"), flags)
    assert_rows_find_themselves(index, stored(index), np.arange(1, 800, 2), ef=128)


@pytest.mark.parametrize("flags", [0, faiss.IO_FLAG_MMAP])
def test_reading_links_the_nodes_that_are_out_of_reach(flags):
    index = faiss.read_index(str(RELEASED / "faulty/short_rows_ip.bebr"), flags)
    index.hnsw.efSearch = index.ntotal
    labels = index.search(unit_rows(1, 16), index.ntotal)[1]
    np.testing.assert_array_equal(np.sort(labels[0]), np.arange(index.ntotal))
    assert out_of_reach(index) == 0


@pytest.mark.parametrize("name", ["v1/graph_removals", "v2/graph_edges_ip"])
def test_reading_leaves_a_sound_graph_as_it_was_saved(name):
    path = RELEASED / f"{name}.bebr"
    index = faiss.read_index(str(path))
    assert links(index).tobytes() in path.read_bytes()


def test_a_graph_of_this_release_is_never_mended():
    index = build("HNSW4,RBE64p4", rows_of_many_lengths(500), L2)
    index.remove_ids(np.arange(0, 500, 3))
    assert snapshot(faiss.deserialize_index(faiss.serialize_index(index))) == snapshot(index)
