"""The real LangChain, LlamaIndex and Hugging Face datasets stores, each around an RBE index."""

import pathlib
import pickle
import re

import faiss
import numpy as np
import pytest

import faiss_bebr

D = 32
TEXTS = [f"document {i}" for i in range(300)]
VECTORS = np.random.default_rng(0).standard_normal((len(TEXTS), D), "float32")
FLAT, LISTS, GRAPH = "RBE256", "IVF4,RBE256", "HNSW16,RBE256"
CLASSES = {
    FLAT: faiss_bebr.IndexRBE,
    LISTS: faiss_bebr.IndexIVFRBE,
    GRAPH: faiss_bebr.IndexHNSWRBE,
}
STATES = [(FLAT, False), (FLAT, True), (GRAPH, False), (GRAPH, True), (LISTS, True)]


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("LANGSMITH_TRACING", "false")
    monkeypatch.chdir(tmp_path)


def new_index(string, trained):
    index = faiss.index_factory(D, string)
    if trained:
        index.train(VECTORS)
    return index


def langchain_store(index, texts):
    stores = pytest.importorskip("langchain_community.vectorstores")
    from langchain_community.docstore.in_memory import InMemoryDocstore
    from langchain_core.embeddings import DeterministicFakeEmbedding

    store = stores.FAISS(DeterministicFakeEmbedding(size=D), index, InMemoryDocstore(), {})
    store.add_texts(texts, ids=texts)
    return store


def assert_finds(store, texts):
    assert [store.similarity_search(text, k=1)[0].page_content for text in texts] == texts


@pytest.mark.parametrize(("string", "trained"), STATES)
def test_langchain(string, trained):
    store, kept = langchain_store(new_index(string, trained), TEXTS), TEXTS
    if string == LISTS:
        store.index.make_direct_map()
    else:
        store.delete(TEXTS[::3])
        kept = [text for text in TEXTS if text not in TEXTS[::3]]
    assert store.max_marginal_relevance_search(kept[5], k=2)[0].page_content == kept[5]
    store.save_local("store")
    loaded = store.load_local("store", store.embeddings, allow_dangerous_deserialization=True)
    for each in (store, loaded, pickle.loads(pickle.dumps(store))):
        assert (type(each.index), each.index.ntotal) == (CLASSES[string], len(kept))
        assert_finds(each, kept[::10])


@pytest.mark.parametrize(("first", "second"), [(False, False), (True, False), (True, True)])
def test_langchain_merges_flat_stores(first, second):
    store = langchain_store(new_index(FLAT, first), TEXTS[:100])
    store.merge_from(langchain_store(new_index(FLAT, second), TEXTS[100:]))
    assert_finds(store, TEXTS[::10])


@pytest.mark.parametrize("with_map", [False, True])
@pytest.mark.parametrize(("string", "trained"), STATES)
def test_llama_index(string, trained, with_map):
    stores = pytest.importorskip("llama_index.vector_stores.faiss")
    from llama_index.core.schema import TextNode
    from llama_index.core.vector_stores import VectorStoreQuery

    def nearest(store, row):
        query = VectorStoreQuery(query_embedding=VECTORS[row].tolist(), similarity_top_k=1)
        return store.query(query).ids[0]

    if with_map:
        store = stores.FaissMapVectorStore(new_index(f"IDMap2,{string}", trained))
    else:
        store = stores.FaissVectorStore(new_index(string, trained))
    nodes = [TextNode(id_=text, embedding=VECTORS[i].tolist()) for i, text in enumerate(TEXTS)]
    ids = store.add(nodes)
    if with_map:
        ids = TEXTS
        store.delete_nodes(TEXTS[:20:2])
        store.delete_nodes(TEXTS[1:20:2])
        assert nearest(store, 0) not in TEXTS[:20]
    store.persist("store/vectors.faiss")
    for each in (store, type(store).from_persist_path("store/vectors.faiss")):
        index = faiss.downcast_index(each.client.index) if with_map else each.client
        assert type(index) is CLASSES[string]
        assert [nearest(each, row) for row in range(20, len(TEXTS), 10)] == ids[20::10]


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@pytest.mark.parametrize(("string", "trained"), STATES)
def test_hugging_face_datasets(string, trained, metric):
    datasets = pytest.importorskip("datasets")
    vectors = VECTORS / np.linalg.norm(VECTORS, axis=1, keepdims=True)
    dataset = datasets.Dataset.from_dict({"text": TEXTS, "embedding": vectors})
    dataset.add_faiss_index(
        "embedding",
        string_factory=string,
        metric_type=metric,
        train_size=len(TEXTS) if trained else None,
        faiss_verbose=True,
    )
    dataset.save_faiss_index("embedding", "dataset.faiss")
    dataset.load_faiss_index("loaded", "dataset.faiss")
    for name in ("embedding", "loaded"):
        assert type(dataset.get_index(name).faiss_index) is CLASSES[string]
        found = dataset.get_nearest_examples_batch(name, vectors[::10], k=1).total_examples
        assert [each["text"][0] for each in found] == TEXTS[::10]


def test_the_examples_in_the_manual():
    for module in ("langchain_community", "llama_index.vector_stores.faiss", "datasets"):
        pytest.importorskip(module)
    page = pathlib.Path(__file__).parents[2] / "docs" / "integrations.md"
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    assert len(blocks) == 3
    exec("\n".join(blocks), {})
