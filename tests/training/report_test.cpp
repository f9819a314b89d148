// The members of the training types that the manual does not name.

#include <gtest/gtest.h>

#include <cmath>
#include <cstdint>
#include <vector>

#include "faiss_bebr/training.h"
#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

class ShortRun : public ::testing::Test {
protected:
    static constexpr size_t kCount = 300;
    static constexpr size_t kWidth = 16;

    const std::vector<float> x = normal_rows(kCount, kWidth, 0, 1).values;
    const Embeddings floats{kCount, kWidth, x.data()};
    TrainingOptions options;

    ShortRun() {
        options.hidden = 8;
        options.batch_size = 32;
        options.negatives = 32;
        options.steps = 12;
    }
};

TEST_F(ShortRun, ReportsItsProgress) {
    options.holdout = 0.1;
    options.patience = 0;
    const Matrix corpus = normal_rows(kCount, kWidth, 0, 2);
    TrainingProgress last;
    options.progress = [&](const TrainingProgress& now) { last = now; };
    const TrainingReport report =
        train_binarizer(floats, floats, 32, 2, {kCount, kWidth, corpus.row(0)}, options).report;
    EXPECT_EQ(report.held_out, kCount / 10);
    EXPECT_GT(report.candidates, report.held_out);
    EXPECT_EQ(report.steps, options.steps);
    EXPECT_LE(report.best_step, report.steps);
    EXPECT_EQ(last.step, report.steps);
    EXPECT_EQ(last.steps, options.steps);
    EXPECT_TRUE(std::isfinite(last.loss));
    EXPECT_GT(last.answer_rate, 0.8);
    EXPECT_GE(last.seconds_left, 0);
}

TEST_F(ShortRun, TakesEmbeddingsOfEachType) {
    const std::vector<double> doubles(x.begin(), x.end());
    std::vector<uint16_t> halves;  // from 1 to 2, with the sign of x
    for (const float value : x) {
        halves.push_back((value < 0 ? 0xbc00 : 0x3c00) | (halves.size() % 1021));
    }
    const auto rows = [](const void* data, Embeddings::Type type, ptrdiff_t bytes) {
        Embeddings embeddings;
        embeddings.data = data;
        embeddings.n = kCount;
        embeddings.d = kWidth;
        embeddings.type = type;
        embeddings.row_stride = kWidth * bytes;
        embeddings.column_stride = bytes;
        return embeddings;
    };
    const TrainedBinarizer trained =
        train_binarizer(rows(doubles.data(), Embeddings::Type::Float64, 8),
                        rows(x.data(), Embeddings::Type::Float32, 4), 32, 2,
                        rows(halves.data(), Embeddings::Type::Float16, 2), options);
    EXPECT_GT(trained.report.answer_rate, 0.8);
}

}  // namespace
}  // namespace faiss_bebr::testing
