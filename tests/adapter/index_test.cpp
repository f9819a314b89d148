// The methods of faiss::Index, on all three classes in both metrics.

#include <faiss/AutoTune.h>
#include <faiss/IndexFlat.h>
#include <faiss/IndexShards.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/DistanceComputer.h>
#include <faiss/impl/FaissException.h>
#include <faiss/utils/distances.h>

#include <cmath>
#include <thread>
#include <tuple>

#include "tests/adapter/raw_scores.h"
#include "tests/adapter/support.h"

namespace faiss_bebr::testing {
namespace {

class EveryIndex : public ::testing::TestWithParam<std::tuple<std::string, faiss::MetricType>> {
protected:
    static std::string description() { return std::get<0>(GetParam()); }
    static faiss::MetricType metric() { return std::get<1>(GetParam()); }

    /// An index whose searches reach every vector, and which can reconstruct them.
    static IndexPointer thorough(size_t n = kRows) {
        IndexPointer index = filled(description(), metric(), n);
        if (auto* lists = dynamic_cast<faiss::IndexIVF*>(index.get())) {
            faiss::ParameterSpace().set_index_parameter(lists, "nprobe", 4);
            lists->set_direct_map_type(faiss::DirectMap::Hashtable);
        } else if (dynamic_cast<faiss::IndexHNSW*>(index.get()) != nullptr) {
            faiss::ParameterSpace().set_index_parameter(index.get(), "efSearch", kRows);
        }
        return index;
    }

    static std::vector<float> reconstructions(const faiss::Index& index) {
        std::vector<float> rows(index.ntotal * kD);
        index.reconstruct_n(0, index.ntotal, rows.data());
        return rows;
    }

    static faiss::IndexFlat exact_over(const std::vector<float>& rows) {
        faiss::IndexFlat exact(kD, metric());
        add(exact, rows);
        return exact;
    }

    static void expect_close(const ResultHandler& actual, const ResultHandler& expected) {
        EXPECT_EQ(actual.labels, expected.labels);
        for (size_t i = 0; i < actual.distances.size(); i++) {
            EXPECT_NEAR(actual.distances[i], expected.distances[i], 0.01);
        }
    }
};

TEST_P(EveryIndex, SearchesItsReconstructionsExactly) {
    const IndexPointer index = thorough();
    use_raw_scores(*index);
    const std::vector<float> rows = reconstructions(*index);
    const std::vector<float> x = vectors(kRows);
    EXPECT_LT(faiss::fvec_L2sqr(rows.data(), x.data(), x.size()),
              0.02 * faiss::fvec_norm_L2sqr(x.data(), x.size()));
    const faiss::IndexFlat exact = exact_over(rows);
    expect_close(search(*index), search(exact));

    faiss::IDSelectorRange selector(100, 200);
    faiss::SearchParameters plain;  // as IndexIDMap passes them
    plain.sel = &selector;
    expect_close(search(*index, &plain), search(exact, &plain));
}

TEST_P(EveryIndex, RangeSearchHoldsTheRadius) {
    const IndexPointer index = thorough();
    const ResultHandler nearest = search(*index);
    const float radius = (nearest.distances[2] + nearest.distances[3]) / 2;
    faiss::RangeSearchResult result(1);
    index->range_search(1, queries().data(), radius, &result);
    ASSERT_EQ(result.lims[1], 3U);
    EXPECT_TRUE(std::equal(result.labels, result.labels + 3, nearest.labels.begin()));
    EXPECT_REFUSED(index->range_search(2, queries().data(), radius, &result), "RangeSearchResult");
}

TEST_P(EveryIndex, EveryWayToAVectorAgrees) {
    const IndexPointer index = thorough();
    ResultHandler found;
    std::vector<float> beside(found.labels.size() * kD);
    index->search_and_reconstruct(kQueries, queries().data(), kK, found.distances.data(),
                                  found.labels.data(), beside.data());
    EXPECT_EQ(found, search(*index));
    std::vector<float> batch(beside.size());
    index->reconstruct_batch(idx_t{kQueries} * kK, found.labels.data(), batch.data());
    EXPECT_EQ(batch, beside);

    std::vector<float> residual(kD);
    index->compute_residual_n(1, queries().data(), residual.data(), found.labels.data());
    EXPECT_EQ(residual[3], queries()[3] - batch[3]);

    const std::unique_ptr<faiss::DistanceComputer> computer(index->get_distance_computer());
    const std::vector<float> query = queries();
    computer->set_query(query.data());
    EXPECT_NEAR((*computer)(found.labels[1]), found.distances[1], 1e-3);
}

TEST_P(EveryIndex, StandaloneCodesAreTheStoredOnes) {
    const IndexPointer index = thorough();
    Bytes codes(kRows * index->sa_code_size());
    index->sa_encode(kRows, vectors(kRows).data(), codes.data());
    std::vector<float> decoded(size_t{kRows} * kD);
    index->sa_decode(kRows, codes.data(), decoded.data());
    EXPECT_EQ(decoded, reconstructions(*index));
}

TEST_P(EveryIndex, KeepsIdsThroughRemovalsUnderIDMap) {
    const IndexPointer index = filled("IDMap," + description(), metric());
    EXPECT_EQ(index->remove_ids(faiss::IDSelectorRange(kFirstId, kFirstId + 50)), 50U);
    EXPECT_EQ(index->remove_ids(faiss::IDSelectorRange(kFirstId + 40, kFirstId + 100)), 50U);

    faiss::Index* inner = as<faiss::IndexIDMap>(index.get()).index;
    const std::vector<float> all = reconstructions(*filled(description(), metric()));
    EXPECT_EQ(reconstructions(*inner), std::vector<float>(all.begin() + 100L * kD, all.end()));
    for (const idx_t label : search(*index).labels) {
        EXPECT_GE(label, kFirstId + 100);
    }
}

TEST_P(EveryIndex, WorksAsAShard) {
    const IndexPointer first = thorough(0);
    const IndexPointer second = clone(*first);
    faiss::IndexShards shards(kD);
    shards.add_shard(first.get());
    shards.add_shard(second.get());
    add(*first, vectors(kRows));
    shards.syncWithSubIndexes();
    EXPECT_EQ(search(shards), search(*first));

    OptionChanges changes;
    changes.effort = 3;
    configure(&shards, changes);
    EXPECT_EQ(as<ImplOwner>(second.get()).options().effort, 3);
    EXPECT_REFUSED(to_bytes(shards), "one by one");
}

TEST_P(EveryIndex, BadCallsThrowFaissExceptionAndChangeNothing) {
    const IndexPointer index = thorough();
    const Bytes before = to_bytes(*index);
    std::vector<float> x = vectors(3);
    x[kD + 2] = NAN;
    ResultHandler out;
    const idx_t missing = kRows;
    faiss::IndexFlat stock(kD, metric());

    EXPECT_THROW(index->add(3, x.data()), faiss::FaissException);
    EXPECT_THROW(index->train(kRows, vectors(kRows, 5).data()), faiss::FaissException);
    EXPECT_THROW(index->search(3, x.data(), kK, out.distances.data(), out.labels.data()),
                 faiss::FaissException);
    EXPECT_THROW(index->search(1, x.data(), -1, out.distances.data(), out.labels.data()),
                 faiss::FaissException);
    EXPECT_THROW(index->reconstruct(missing, x.data()), faiss::FaissException);
    EXPECT_THROW(index->compute_residual_n(1, x.data(), x.data(), &missing), faiss::FaissException);
    EXPECT_THROW(index->merge_from(stock, 0), faiss::FaissException);
    EXPECT_EQ(to_bytes(*index), before);

    index->reset();
    EXPECT_EQ(index->ntotal, 0);
    EXPECT_EQ(search(*index).labels, std::vector<idx_t>(out.labels.size(), -1));
}

TEST_P(EveryIndex, StockWriteRefusesIt) {
    faiss::VectorIOWriter writer;
    EXPECT_THROW(faiss::write_index(thorough().get(), &writer), faiss::FaissException);
}

TEST_P(EveryIndex, IsSearchedSavedAndClonedWhileAnotherThreadAdds) {
    const IndexPointer index = thorough();
    constexpr idx_t kBatch = 10;
    std::thread adder([&] {
        for (int batch = 0; batch < 20; batch++) {
            index->add(kBatch, vectors(kBatch, 10 + batch).data());
        }
    });
    for (int round = 0; round < 10; round++) {
        EXPECT_GE(search(*index).labels.back(), 0);
        EXPECT_EQ(from_bytes(to_bytes(*index))->ntotal % kBatch, 0);
        EXPECT_EQ(clone(*index)->ntotal % kBatch, 0);
    }
    adder.join();
    EXPECT_EQ(index->ntotal, kRows + 20 * kBatch);
}

INSTANTIATE_TEST_SUITE_P(Kinds, EveryIndex,
                         ::testing::Combine(::testing::Values("RBE64", "IVF4,RBE64", "HNSW8,RBE64"),
                                            ::testing::Values(faiss::METRIC_L2,
                                                              faiss::METRIC_INNER_PRODUCT)));

TEST(Constructors, MakeWhatTheFactoryDoes) {
    const auto metric = faiss::METRIC_INNER_PRODUCT;
    faiss::IndexFlat quantizer(kD, metric);
    EXPECT_EQ(to_bytes(IndexRBE(kD, 32)), to_bytes(*make("RBE32")));
    EXPECT_EQ(to_bytes(IndexRBE(kD, 32, metric, 2)), to_bytes(*make("RBE32p2", metric)));
    EXPECT_EQ(to_bytes(IndexIVFRBE(&quantizer, kD, 4, 32, metric, 2)),
              to_bytes(*make("IVF4,RBE32p2", metric)));
    EXPECT_EQ(to_bytes(IndexHNSWRBE(kD, 32, 8, metric, 2)),
              to_bytes(*make("HNSW8,RBE32p2", metric)));
    EXPECT_EQ(IndexRBE(kD, 32, metric, 2).nbits(), 32U);
    EXPECT_EQ(IndexRBE(kD, 32, metric, 2).planes(), 2U);
}

TEST(Constructors, RefuseBadArguments) {
    faiss::IndexFlatL2 quantizer(kD);
    EXPECT_THROW(IndexRBE(-1, 64), faiss::FaissException);
    EXPECT_THROW(IndexRBE(kD, 60), faiss::FaissException);
    EXPECT_THROW(IndexRBE(kD, 64, faiss::METRIC_L1), faiss::FaissException);
    EXPECT_THROW(IndexHNSWRBE(kD, 64, 1), faiss::FaissException);
    EXPECT_THROW(IndexIVFRBE(&quantizer, kD, 0, 64), faiss::FaissException);
    EXPECT_REFUSED(IndexIVFRBE(nullptr, kD, 4, 64), "null");
    EXPECT_REFUSED(IndexIVFRBE(&quantizer, kD + 1, 4, 64), "the quantizer has d = 16");
}

TEST(Merge, EqualsOneBuild) {
    for (const char* description : {"RBE64", "IVF4,RBE64"}) {
        const IndexPointer first = filled(description, faiss::METRIC_L2, 150);
        const IndexPointer second = filled(description, faiss::METRIC_L2, 0);
        const std::vector<float> x = vectors(kRows);
        second->add(kRows - 150, &x[size_t{150} * kD]);
        first->merge_from(*second, description[0] == 'I' ? 150 : 0);
        EXPECT_EQ(search(*first), search(*filled(description)));
        EXPECT_EQ(second->ntotal, 0);
    }
}

}  // namespace
}  // namespace faiss_bebr::testing
