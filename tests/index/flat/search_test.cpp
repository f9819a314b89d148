#include <bitset>

#include "faiss_bebr/simd/kernels.h"
#include "tests/adapter/raw_scores.h"
#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

TEST_P(BothMetrics, TheTwoStageScanLosesLittleAtAnySpectrumOrK) {
    for (const float decay : {0.0F, 0.5F, 1.2F}) {
        const Matrix queries = normal_rows(200, 96, decay, 2, 0.05F);
        const auto index = built("RBE576", GetParam(), normal_rows(12000, 96, decay, 1, 0.05F));
        use_raw_scores(*index);
        for (const size_t k : {1, 10, 100}) {
            const Found best = best_possible(*index, queries, k);
            OptionChanges changes;
            changes.two_stage = true;
            configure(index.get(), changes);
            // 200 single results leave more to chance.
            EXPECT_GE(Found(*index, queries, k).recall(best), k == 1 ? 0.965 : 0.985)
                << decay << " " << k;
            changes.two_stage = false;
            configure(index.get(), changes);
            const Found found(*index, queries, k);
            for (size_t i = 0; i < found.distances.size(); ++i) {
                // By distance, since the rounding of a stored length may turn a near tie.
                ASSERT_NEAR(found.distances[i], best.distances[i],
                            3e-3 + 2e-4 * std::fabs(best.distances[i]))
                    << decay << " " << k;
            }
        }
    }
}

TEST_P(BothMetrics, OfManyEqualVectorsTheLowestIdsWin) {
    const Matrix rows = normal_rows(300, 16, 0.3F, 1);
    const auto index = built("RBE128", GetParam(), rows);
    Matrix copies(20000, 16);
    std::fill(copies.values.begin(), copies.values.end(), 2.0F);
    index->add(20000, copies.row(0));
    EXPECT_EQ(Found(*index, copies.view().some_rows(0, 1), 3).labels,
              (std::vector<idx_t>{300, 301, 302}));
}

/// The paper's bitwise formula: the inner product of two codes' levels.
double popcount_product(const uint8_t* a, const uint8_t* b, size_t m, size_t planes) {
    double product = 0;
    for (size_t i = 0; i < planes; ++i) {
        for (size_t j = 0; j < planes; ++j) {
            size_t differing = 0;
            for (size_t byte = 0; byte < m / 8; ++byte) {
                differing += std::bitset<8>(a[i * m / 8 + byte] ^ b[j * m / 8 + byte]).count();
            }
            product += std::ldexp(double(m) - 2.0 * double(differing), -int(i + j));
        }
    }
    return product;
}

TEST(Symmetric, ScoresAreTheCosinesOfThePopcountFormula) {
    // Unit vectors and their opposites: no centre and no length stands between code and cosine.
    Matrix rows = normal_rows(600, 160, 0.2F, 1);
    for (size_t i = 0; i < 600; i += 2) {
        const float length = std::sqrt(dot(rows.row(i), rows.row(i), 160));
        kernels().add_scaled(-1 / length, rows.row(i), nullptr, 160, rows.row(i + 1));
        kernels().add_scaled(1 / length, rows.row(i), nullptr, 160, rows.row(i));
    }
    for (const size_t planes : {1, 2, 4}) {
        const std::string description = "RBE128p" + std::to_string(planes);
        const auto index = built(description.c_str(), faiss::METRIC_INNER_PRODUCT, rows);
        OptionChanges changes;
        changes.symmetric = true;
        configure(index.get(), changes);
        const size_t size = index->sa_code_size();
        std::vector<uint8_t> codes(600 * size);
        index->sa_encode(600, rows.row(0), codes.data());
        const auto product = [&](size_t a, size_t b) {
            return popcount_product(&codes[a * size], &codes[b * size], 128 / planes, planes);
        };
        const Found found(*index, rows.view().some_rows(0, 5), 600);
        for (size_t i = 0; i < found.labels.size(); ++i) {
            const size_t q = i / 600;
            const size_t row = found.labels[i];
            ASSERT_NEAR(found.distances[i],
                        product(q, row) / std::sqrt(product(q, q) * product(row, row)), 5e-4);
        }
    }
}

}  // namespace
}  // namespace faiss_bebr::testing
