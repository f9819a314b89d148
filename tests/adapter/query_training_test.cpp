// train_with_queries through the C++ library. tests/python/test_query_training.py has the rest.

#include <faiss/AutoTune.h>
#include <faiss/IndexFlat.h>
#include <faiss/impl/FaissException.h>

#include <algorithm>
#include <cmath>
#include <tuple>

#include "tests/adapter/support.h"

namespace faiss_bebr::testing {
namespace {

constexpr int kBase = 2000;
constexpr int kSample = 400;

/// They use the last columns alone, where the vectors vary least.
std::vector<float> queries(size_t n, uint64_t seed) {
    std::vector<float> x = vectors(n, seed);
    for (size_t i = 0; i < x.size(); i++) {
        x[i] *= i % kD < 10 ? 0.02F : 4;
    }
    return x;
}

double recall(const faiss::Index& index) {
    constexpr int kAsked = 200;
    faiss::IndexFlat exact(kD, index.metric_type);
    add(exact, vectors(kBase));
    const std::vector<float> xq = queries(kAsked, 3);
    std::vector<idx_t> truth(size_t{kAsked} * kK), found(truth.size());
    exact.assign(kAsked, xq.data(), truth.data(), kK);
    index.assign(kAsked, xq.data(), found.data(), kK);
    const idx_t first_id = dynamic_cast<const faiss::IndexIDMap*>(&index) != nullptr ? kFirstId : 0;
    double right = 0;
    for (size_t i = 0; i < found.size(); i++) {
        const idx_t* const own = &truth[i / kK * kK];
        right += static_cast<double>(std::count(own, own + kK, found[i] - first_id));
    }
    return right / static_cast<double>(found.size());
}

class WithQueries : public ::testing::TestWithParam<std::tuple<std::string, faiss::MetricType>> {};

TEST_P(WithQueries, RecallRisesAndSurvivesSaving) {
    const auto& [description, metric] = GetParam();
    const std::vector<float> x = vectors(kBase);
    const IndexPointer plain = make(description, metric);
    plain->train(kBase, x.data());
    add(*plain, x);

    const IndexPointer shaped = make(description, metric);
    train_with_queries(shaped.get(), kBase, x.data(), kSample, queries(kSample, 2).data());
    ASSERT_TRUE(shaped->is_trained);
    faiss::VectorIOWriter writer;
    faiss_bebr::write_index(shaped.get(), &writer);
    faiss::VectorIOReader reader;
    reader.data = writer.data;
    const IndexPointer loaded(faiss_bebr::read_index(&reader));
    add(*loaded, x);
    EXPECT_GT(recall(*loaded), recall(*plain) + 0.1);
}

INSTANTIATE_TEST_SUITE_P(
    Each, WithQueries,
    ::testing::Combine(::testing::Values("RBE32", "IVF8,RBE32", "HNSW16,RBE32", "IDMap,RR16,RBE32"),
                       ::testing::Values(faiss::METRIC_L2, faiss::METRIC_INNER_PRODUCT)));

TEST(TrainWithQueries, BadQueriesTrainNothing) {
    const IndexPointer index = make("RR16,RBE32");
    const std::vector<float> x = vectors(kRows);
    std::vector<float> xq = queries(kSample, 2);
    xq[kD] = NAN;
    EXPECT_THROW(train_with_queries(index.get(), kRows, x.data(), kSample, xq.data()),
                 faiss::FaissException);
    EXPECT_THROW(train_with_queries(index.get(), kRows, x.data(), kSample, nullptr),
                 faiss::FaissException);
    EXPECT_THROW(train_with_queries(nullptr, kRows, x.data(), 0, nullptr), faiss::FaissException);
    EXPECT_FALSE(index->is_trained);
}

}  // namespace
}  // namespace faiss_bebr::testing
