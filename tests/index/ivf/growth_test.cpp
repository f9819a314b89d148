#include "tests/index/growth.h"

#include <faiss/IndexIDMap.h>
#include <faiss/impl/FaissException.h>
#include <faiss/impl/IDSelector.h>

#include <numeric>
#include <typeinfo>

#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

using IndexPointer = std::unique_ptr<faiss::Index>;

Matrix rows_of(const faiss::Index& index) {
    Matrix rows(index.ntotal, index.d);
    index.reconstruct_n(0, index.ntotal, rows.row(0));
    return rows;
}

/// FAISS's own fields must follow the lists.
void expect_lists(const faiss::Index& index, size_t least, size_t most) {
    const auto& ivf = dynamic_cast<const IndexIVFRBE&>(index);
    EXPECT_GE(ivf.nlist, least);
    EXPECT_LE(ivf.nlist, most);
    EXPECT_EQ(ivf.quantizer->ntotal, ivf.nlist);
    EXPECT_EQ(ivf.invlists->nlist, ivf.nlist);
    EXPECT_EQ(ivf.invlists->compute_ntotal(), ivf.ntotal);
}

TEST_P(BothMetrics, ListsWithoutACountWaitThenGrowAndShrink) {
    const IndexPointer index(faiss_bebr::index_factory(kGrowthD, "IVF,RBE64", GetParam()));
    const Matrix rows = topic_rows(2400, 1);
    const Matrix queries = topic_rows(40, 2);
    add_rows(*index, rows.view().some_rows(0, 300));
    EXPECT_FALSE(index->is_trained);
    EXPECT_EQ(rows_of(*index).values, Matrix(rows.view().some_rows(0, 300)).values);
    EXPECT_EQ(Found(*index, queries, 10).labels, best_possible(*index, queries, 10).labels);

    index->train(400, topic_rows(400, 3).row(0));
    expect_lists(*index, 6, 6);
    const Matrix first = rows_of(*index);
    add_in_steps(*index, Matrix(rows.view().some_rows(300, 2100)), 300);
    expect_lists(*index, 45, 55);
    Matrix all = rows_of(*index);
    all.values.resize(first.values.size());
    EXPECT_EQ(all.values, first.values) << "a row was encoded twice";
    dynamic_cast<faiss::IndexIVF&>(*index).nprobe = 8;
    EXPECT_GE(Found(*index, queries, 10).recall(best_possible(*index, queries, 10)), 0.97);

    EXPECT_EQ(index->remove_ids(faiss::IDSelectorRange(300, 2400)), 2100);
    expect_lists(*index, 6, 6);
    EXPECT_EQ(rows_of(*index).values, first.values);
}

TEST_P(BothMetrics, RestructuringKeepsTheRowsOfTwoSources) {
    IndexPointer index = built("IVF4,RBE64", GetParam(), source_rows(400, 0));
    add_rows(*index, source_rows(400, 1));
    ASSERT_EQ(further_codecs(*index), 1);
    const Matrix rows = rows_of(*index);
    const Matrix queries = topic_rows(20, 2);
    const Found best = best_possible(*index, queries, 10);
    const auto restructure_to = [&](const char* structure, const std::type_info& type) {
        SCOPED_TRACE(structure);
        const std::vector<uint8_t> before = file_of(*index);
        IndexPointer next(restructure(index.get(), structure));
        EXPECT_TRUE(file_of(*index) == before);
        index = std::move(next);
        const faiss::Index& result = *index;
        ASSERT_EQ(typeid(result), type);
        EXPECT_EQ(rows_of(result).values, rows.values);
        if (auto* ivf = dynamic_cast<faiss::IndexIVF*>(index.get())) {
            ivf->nprobe = ivf->nlist;
        } else if (auto* graph = dynamic_cast<faiss::IndexHNSW*>(index.get())) {
            graph->hnsw.efSearch = 200;
        }
        EXPECT_GE(Found(result, queries, 10).recall(best), 0.98);
    };
    restructure_to("IVF", typeid(IndexIVFRBE));
    expect_lists(*index, 16, 16);
    restructure_to("HNSW8", typeid(IndexHNSWRBE));
    restructure_to("IVF7", typeid(IndexIVFRBE));
    expect_lists(*index, 7, 7);
    restructure_to("Flat", typeid(IndexRBE));
}

TEST(Restructure, KeepsTheIdsOfListsInAnIDMap) {
    const Matrix rows = topic_rows(200, 1);
    const IndexPointer lists(faiss_bebr::index_factory(kGrowthD, "IVF,RBE64"));
    std::vector<idx_t> ids(rows.rows);
    std::iota(ids.rbegin(), ids.rend(), 1000);
    lists->train(200, rows.row(0));
    lists->add_with_ids(200, rows.row(0), ids.data());
    const IndexPointer flat(restructure(lists.get(), "Flat"));
    EXPECT_NE(dynamic_cast<faiss::IndexIDMap*>(flat.get()), nullptr);
    EXPECT_EQ(Found(*flat, rows, 1).labels, ids);
}

TEST(Restructure, RefusesWithAFaissException) {
    const IndexPointer index = built("RBE64p4", faiss::METRIC_L2, topic_rows(200, 1));
    for (const char* structure : {"", "PQ8", "IVF201", "IVF4,RBE32"}) {
        EXPECT_THROW(restructure(index.get(), structure), faiss::FaissException) << structure;
    }
    const faiss::IndexFlatL2 stock(kGrowthD);
    EXPECT_THROW(restructure(&stock, "IVF"), faiss::FaissException);
    EXPECT_THROW(restructure(nullptr, "IVF"), faiss::FaissException);
}

}  // namespace
}  // namespace faiss_bebr::testing
