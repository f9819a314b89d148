// What faiss::IndexIVF and faiss::IndexHNSW add to faiss::Index.

#include <faiss/IVFlib.h>
#include <faiss/IndexIVFFlat.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/FaissException.h>

#include "tests/adapter/support.h"

namespace faiss_bebr::testing {
namespace {

constexpr size_t kLists = 4;

class Lists : public ::testing::TestWithParam<faiss::MetricType> {
protected:
    IndexPointer owner_ = filled("IVF4,RBE64", GetParam());
    faiss::IndexIVF& index_ = as<faiss::IndexIVF>(owner_.get());

    IndexPointer empty_twin() const { return filled("IVF4,RBE64", GetParam(), 0); }
};

TEST_P(Lists, ParametersEqualAttributesAndAreCounted) {
    index_.nprobe = 1;
    faiss::SearchParametersIVF params;
    params.nprobe = kLists;
    faiss::indexIVF_stats.reset();
    const ResultHandler per_call = search(index_, &params);
    EXPECT_EQ(faiss::indexIVF_stats.nq, size_t{kQueries});
    EXPECT_EQ(faiss::indexIVF_stats.ndis, size_t{kQueries} * kRows);
    EXPECT_FALSE(search(index_) == per_call);
    index_.nprobe = kLists;
    EXPECT_EQ(search(index_), per_call);
}

TEST_P(Lists, PreassignedSearchesEqualPlainOnes) {
    index_.nprobe = 1;
    const std::vector<float> x = queries();
    std::vector<float> coarse(kQueries);
    std::vector<idx_t> lists(kQueries);
    index_.quantizer->search(kQueries, x.data(), 1, coarse.data(), lists.data());

    ResultHandler found;
    index_.search_preassigned(kQueries, x.data(), kK, lists.data(), coarse.data(),
                              found.distances.data(), found.labels.data(), true);
    for (idx_t& label : found.labels) {
        label = index_.invlists->get_single_id(faiss::lo_listno(label), faiss::lo_offset(label));
    }
    EXPECT_EQ(found, search(index_));

    // Where this method is not virtual, FAISS's own runs on our scanner.
    faiss::RangeSearchResult range(1);
    index_.range_search_preassigned(1, x.data(), (found.distances[1] + found.distances[2]) / 2,
                                    lists.data(), coarse.data(), &range);
    ASSERT_EQ(range.lims[1], 2U);
    EXPECT_TRUE(std::is_permutation(range.labels, range.labels + 2, found.labels.begin()));
}

TEST_P(Lists, ReturnsTheCodesThatItFinds) {
    ResultHandler found;
    const size_t size = index_.sa_code_size();
    Bytes codes(found.labels.size() * size);
    as<IndexIVFRBE>(&index_).search_and_return_codes(kQueries, queries().data(), kK,
                                                     found.distances.data(), found.labels.data(),
                                                     codes.data(), true);
    ASSERT_EQ(found, search(index_));
    Bytes last(size);
    index_.sa_encode(1, &vectors(kRows)[found.labels.back() * kD], last.data());
    EXPECT_TRUE(std::equal(last.rbegin(), last.rend(), codes.rbegin()));
}

TEST_P(Lists, TheScannerFindsWhatASearchDoes) {
    faiss::IDSelectorRange selector(100, 300);
    const std::unique_ptr<faiss::InvertedListScanner> scanner(
        index_.get_InvertedListScanner(false, &selector));
    const std::vector<float> x = queries();
    scanner->set_query(x.data());
    float distance = scanner->keep_max ? -1e30F : 1e30F;
    idx_t label = -1;
    for (size_t list = 0; list < kLists; list++) {
        scanner->set_list(static_cast<idx_t>(list), 0);
        scanner->scan_codes(index_.get_list_size(list),
                            faiss::InvertedLists::ScopedCodes(index_.invlists, list).get(),
                            faiss::InvertedLists::ScopedIds(index_.invlists, list).get(), &distance,
                            &label, 1);
    }
    faiss::SearchParametersIVF params;
    params.nprobe = kLists;
    params.sel = &selector;
    const ResultHandler expected = search(index_, &params);
    EXPECT_EQ(label, expected.labels[0]);
    EXPECT_NEAR(distance, expected.distances[0], 1e-3);
}

TEST_P(Lists, CodesMoveThroughTheView) {
    const ResultHandler expected = search(index_);
    EXPECT_EQ(index_.invlists->compute_ntotal(), size_t{kRows});
    const IndexPointer twin = empty_twin();
    auto& other = as<faiss::IndexIVF>(twin.get());
    other.invlists->merge_from(index_.invlists, 0);
    other.ntotal = kRows;
    EXPECT_EQ(search(other), expected);
    EXPECT_EQ(index_.invlists->compute_ntotal(), 0U);
    EXPECT_THROW(index_.invlists->get_single_id(0, 0), faiss::FaissException);
    EXPECT_THROW(index_.invlists->list_size(kLists), faiss::FaissException);
}

TEST_P(Lists, EveryWayToAddAgrees) {
    const std::vector<float> x = vectors(kRows);
    std::vector<idx_t> lists(kRows);
    index_.quantizer->assign(kRows, x.data(), lists.data());
    const IndexPointer assigned = empty_twin();
    as<faiss::IndexIVF>(assigned.get()).add_core(kRows, x.data(), nullptr, lists.data());
    EXPECT_EQ(search(*assigned), search(index_));

    Bytes codes(kRows * index_.sa_code_size());
    index_.encode_vectors(kRows, x.data(), lists.data(), codes.data(), true);
    const IndexPointer ours = empty_twin();
    as<IndexIVFRBE>(ours.get()).add_sa_codes(kRows, codes.data(), nullptr);
    EXPECT_EQ(to_bytes(*ours), to_bytes(index_));
    const IndexPointer stock = empty_twin();  // not virtual before FAISS 1.10
    as<faiss::IndexIVF>(stock.get()).add_sa_codes(kRows, codes.data(), nullptr);
    EXPECT_EQ(to_bytes(*stock), to_bytes(index_));

    const IndexPointer subset = empty_twin();
    index_.copy_subset_to(as<faiss::IndexIVF>(subset.get()), IndexIVFRBE::SubsetType{}, 0, kRows);
    EXPECT_EQ(search(*subset), search(index_));
}

TEST_P(Lists, UpdatesThroughADirectMap) {
    index_.make_direct_map();
    const idx_t id = 7;
    index_.update_vectors(1, &id, &vectors(kRows)[size_t{9} * kD]);
    std::vector<float> updated(kD);
    std::vector<float> source(kD);
    index_.reconstruct(id, updated.data());
    index_.reconstruct(9, source.data());
    EXPECT_EQ(updated, source);
}

TEST_P(Lists, RefusesStockListsAndIndexes) {
    faiss::IndexIVFFlat stock(index_.quantizer, kD, kLists, GetParam());
    EXPECT_REFUSED(index_.copy_subset_to(stock, IndexIVFRBE::SubsetType{}, 0, 9), "IndexIVFRBE");
    EXPECT_THROW(stock.merge_from(index_, 0), faiss::FaissException);
    index_.replace_invlists(new faiss::ArrayInvertedLists(kLists, index_.code_size), true);
    EXPECT_THROW(search(index_), faiss::FaissException);
    EXPECT_THROW(to_bytes(index_), faiss::FaissException);
}

INSTANTIATE_TEST_SUITE_P(Metrics, Lists,
                         ::testing::Values(faiss::METRIC_L2, faiss::METRIC_INNER_PRODUCT));

TEST(WrappedLists, AreFoundByFaiss) {
    const IndexPointer index = make("PCA8,IDMap,IVF4,RBE32");
    EXPECT_NE(dynamic_cast<IndexIVFRBE*>(faiss::ivflib::extract_index_ivf(index.get())), nullptr);
}

TEST(WrappedLists, MergeByTheDocumentedRecipe) {
    const IndexPointer first = filled("IDMap,IVF4,RBE64", faiss::METRIC_L2, 150);
    const IndexPointer second = filled("IDMap,IVF4,RBE64", faiss::METRIC_L2, 0);
    const std::vector<float> x = vectors(kRows);
    add(*second, {x.begin() + 150L * kD, x.end()});

    auto& a = as<faiss::IndexIDMap>(first.get());
    auto& b = as<faiss::IndexIDMap>(second.get());
    a.index->merge_from(*b.index, a.ntotal);
    a.merge_from(b, 150);
    EXPECT_EQ(search(a), search(*filled("IDMap,IVF4,RBE64")));
}

TEST(Graph, ParametersEqualAttributes) {
    const IndexPointer index = filled("HNSW2,RBE64");
    faiss::SearchParametersHNSW params;
    params.efSearch = 200;
    faiss::hnsw_stats.reset();
    const ResultHandler per_call = search(*index, &params);
    EXPECT_GT(faiss::hnsw_stats.ndis, size_t{kQueries} * 100);
    EXPECT_FALSE(search(*index) == per_call);
    as<faiss::IndexHNSW>(index.get()).hnsw.efSearch = 200;
    EXPECT_EQ(search(*index), per_call);
}

TEST(Graph, IsOneThatStockFaissCanSearch) {
    const IndexPointer index = filled("HNSW8,RBE64");
    auto& graph = as<faiss::IndexHNSW>(index.get());
    graph.hnsw.efSearch = kRows;
    ResultHandler stock;
    graph.faiss::IndexHNSW::search(kQueries, queries().data(), kK, stock.distances.data(),
                                   stock.labels.data());
    EXPECT_EQ(stock.labels, search(graph).labels);
}

TEST(Graph, HasAReadOnlyStorage) {
    const IndexPointer index = filled("HNSW8,RBE64");
    faiss::Index& storage = *as<faiss::IndexHNSW>(index.get()).storage;
    EXPECT_EQ(storage.ntotal, kRows);
    EXPECT_EQ(search(storage), search(*filled("RBE64")));
    EXPECT_THROW(storage.reset(), faiss::FaissException);
    EXPECT_THROW(add(storage, vectors(1)), faiss::FaissException);
}

TEST(Graph, Permutes) {
    const IndexPointer index = filled("HNSW8,RBE64");
    ResultHandler expected = search(*index);
    std::vector<idx_t> order(kRows);
    std::iota(order.rbegin(), order.rend(), 0);
    as<IndexHNSWRBE>(index.get()).permute_entries(order.data());
    for (idx_t& label : expected.labels) {
        label = order[label];
    }
    EXPECT_EQ(search(*index), expected);
}

}  // namespace
}  // namespace faiss_bebr::testing
