#include "faiss_bebr/index/ivf/centroid_search.h"

#include "faiss_bebr/index/result_handler.h"
#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

void expect_the_same_centroids_as_floats(Metric metric, CentroidBits bits) {
    for (const auto& [count, d, offset] :
         {std::tuple(1, 3, 0.0F), {37, 7, 0.0F}, {500, 50, 0.0F}, {500, 50, 30.0F}}) {
        const Matrix centroids = normal_rows(count, d, 0.7F, 1, offset);
        const Matrix queries = normal_rows(50, d, 0.7F, 2, offset);
        const size_t k = std::min(count, 9);
        std::vector<Probe> probes(50 * k);
        CentroidSearch(centroids.row(0), count, d, metric, bits)
            .search(50, queries.row(0), k, probes.data());
        for (size_t q = 0; q < 50; ++q) {
            std::vector<float> scores(count);
            for (int i = 0; i < count; ++i) {
                scores[i] = exact_score(metric, queries.row(q), centroids.row(i), d);
            }
            std::vector<float> sorted = scores;
            std::sort(sorted.rbegin(), sorted.rend());
            for (size_t rank = 0; rank < k; ++rank) {
                ASSERT_EQ(scores[probes[q * k + rank].list], sorted[rank]);
            }
        }
    }
}

TEST_P(BothMetrics, BytesFindTheSameCentroidsAsFloats) {
    expect_the_same_centroids_as_floats(static_cast<Metric>(GetParam()), CentroidBits::Bytes);
}

TEST_P(BothMetrics, NibblesFindTheSameCentroidsAsFloats) {
    expect_the_same_centroids_as_floats(static_cast<Metric>(GetParam()), CentroidBits::Nibbles);
}

TEST_P(BothMetrics, ManyCentroidsGetNibblesUnlessTheyLieInTightGroups) {
    const auto metric = static_cast<Metric>(GetParam());
    constexpr size_t kCount = 1024;
    constexpr size_t kD = 512;
    // As in embeddings, a few directions matter, and none is a column.
    const Matrix directions = normal_rows(24, kD, 0, 3);
    Matrix centroids = times(normal_rows(kCount, 24, 0, 1), directions);
    const auto search = CentroidSearch::for_queries(centroids.row(0), kCount, kD, metric);
    ASSERT_EQ(search.bits(), CentroidBits::Nibbles);
    const Matrix query = times(normal_rows(1, 24, 0, 2), directions);
    std::vector<float> rough(kCount);
    float error = 0;
    const RoughScores all{rough.data(), kCount, &error};
    Probe probe{};
    search.search(1, query.row(0), 1, &probe, &all);
    ASSERT_TRUE(std::isfinite(error));
    for (size_t i = 0; i < kCount; ++i) {
        ASSERT_NEAR(rough[i], exact_score(metric, query.row(0), centroids.row(i), kD), error);
    }
    for (size_t i = 0; i < kCount * kD; ++i) {
        centroids.values[i] += i / kD % 2 == 0 ? 100.0F : -100.0F;
    }
    EXPECT_EQ(CentroidSearch::for_queries(centroids.row(0), kCount, kD, metric).bits(),
              CentroidBits::Bytes);
}

TEST_P(BothMetrics, AQueryMayEqualEveryCentroid) {
    const std::vector<float> centroids(3 * 4, 0.5F);
    Probe probe{};
    CentroidSearch(centroids.data(), 3, 4, static_cast<Metric>(GetParam()))
        .search(1, centroids.data(), 1, &probe);
    EXPECT_EQ(probe.list, 0);
}

}  // namespace
}  // namespace faiss_bebr::testing
