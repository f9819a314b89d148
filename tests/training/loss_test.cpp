#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "faiss_bebr/towers/rowwise.h"
#include "faiss_bebr/towers/towers_io.h"
#include "training/adam.h"
#include "training/feedback.h"
#include "training/made_queries.h"
#include "training/objective.h"
#include "training/validation.h"

namespace faiss_bebr::training {
namespace {

double score(const Matrix& a, size_t i, const Matrix& b, size_t j) {
    return std::inner_product(a.row(i), a.row(i + 1), b.row(j), 0.0);
}

TEST(InfoNce, MatchesItsDefinition) {
    // More anchors than are scored at once, and many that share a document or a query.
    constexpr size_t kAnchors = 600;
    Random random(1);
    const Matrix anchors = random_normal(kAnchors, 4, random);
    const Matrix documents = random_normal(kAnchors + 33, 4, random);
    std::vector<Origin> origins;
    for (size_t i = 0; i < documents.rows; ++i) {
        origins.push_back({random.below(40), 40 + random.below(300)});
    }
    for (const size_t k : {0, 1, 10, 620, 5000}) {
        const InfoNce loss{0.5F, 0.2F, k};
        double expected = 0;
        for (size_t i = 0; i < kAnchors; ++i) {
            std::vector<double> terms;
            for (size_t j = 0; j < documents.rows; ++j) {
                if (origins[j].document != origins[i].document &&
                    origins[j].query != origins[i].query) {
                    terms.push_back(3 * std::exp(score(anchors, i, documents, j) / 0.5));
                }
            }
            std::sort(terms.begin(), terms.end(), std::greater<>());
            terms.resize(k == 0 ? terms.size() : k);
            const double own = std::exp((score(anchors, i, documents, i) - 0.2) / 0.5);
            expected -= std::log(own / std::accumulate(terms.begin(), terms.end(), own)) / kAnchors;
        }
        Matrix gradient(kAnchors, 4);
        EXPECT_NEAR(loss({anchors, documents, origins.data(), &gradient},
                         {{documents, origins.data(), nullptr, std::log(3.0F)}}),
                    expected, 1e-4)
            << "k = " << k;
    }
}

TEST(InfoNce, IsZeroWhenEveryNegativeIsFalse) {
    Random random(1);
    const Matrix x = random_normal(3, 4, random);
    const std::vector<Origin> origins(3, {7, 7});
    Matrix gradient(3, 4);
    EXPECT_EQ(InfoNce()({x, x, origins.data(), &gradient}, {{x, origins.data()}}), 0);
    EXPECT_EQ(sum_of_squares(gradient), 0);
}

TEST(QueryMaker, MadeQueriesKeepTheirOwnAnswerAndBorrowTheRest) {
    constexpr size_t kRows = 400;
    Random random(1);
    Batch batch;
    batch.documents = {random_normal(kRows, 64, random), std::vector<Origin>(kRows)};
    const Matrix answers = batch.documents.vectors;
    const Matrix rests = random_normal(kRows, 64, random);
    EXPECT_FALSE(QueryMaker::fitted_to(rests, answers));
    batch.queries = rests;
    for (size_t i = 0; i < kRows; ++i) {
        add_scaled(batch.queries.row(i), 2, answers.row(i), 16);
    }
    EXPECT_FALSE(QueryMaker::fitted_to(batch.queries, answers)) << "they ignore most directions";
    batch.queries = rests;
    add_scaled(batch.queries, 0.5F, answers);
    const double spread = sum_of_squares(batch.queries) / kRows;

    QueryMaker::fitted_to(batch.queries, answers).value().apply(300, batch);
    ASSERT_EQ(batch.pairs(), 100);
    EXPECT_EQ(batch.documents.vectors.rows, 100);
    double with_answer = 0, with_own_rest = 0, with_next_answer = 0;
    for (size_t i = 100; i + 1 < kRows; ++i) {
        with_answer += score(batch.queries, i, answers, i) / 64 / 299;
        with_own_rest += score(batch.queries, i, rests, i) / 64 / 299;
        with_next_answer += score(batch.queries, i, answers, i + 1) / 64 / 299;
    }
    EXPECT_GT(with_answer, 0.5);
    // A quarter of them are their answer alone.
    Matrix asked = batch.queries;
    Matrix alone = answers;
    set_lengths(asked, 1);
    set_lengths(alone, 1);
    size_t bare = 0;
    for (size_t i = 100; i < kRows; ++i) {
        bare += score(asked, i, alone, i) > 0.95 ? 1 : 0;
    }
    EXPECT_EQ(bare, 75);
    EXPECT_NEAR(with_own_rest, 0, 0.03);
    EXPECT_NEAR(with_next_answer, 0, 0.03);
    EXPECT_NEAR(sum_of_squares(batch.queries.view().some_rows(100, 300)) / 300 / spread, 1, 0.03);
}

TEST(Feedback, MovesTheErrorToWhereQueriesDoNotLook) {
    constexpr size_t kWidth = 32;
    Random random(1);
    Design design;
    design.space.planes = 2;
    design.documents = {{std::vector<float>(kWidth)},
                        orthonormal_rows(random_normal(kWidth, kWidth, random), kWidth),
                        {}};
    // The queries span half of the outputs.
    design.queries = {design.documents.input,
                      times(random_normal(kWidth, 16, random), random_normal(16, kWidth, random)),
                      {}};
    TowerModel model = Encoder(design, {}, random).freeze();
    const Matrix documents = random_normal(500, kWidth, random);
    const Matrix queries =
        mapped_queries(NetworkTowers(model), random_normal(200, kWidth, random), kWidth);
    const auto score_error = [&] {
        const std::vector<uint8_t> bytes = write_towers(NetworkTowers(model));
        Matrix errors =
            mapped_documents(*read_towers(bytes.data(), bytes.size()), documents, kWidth);
        set_lengths(errors, 1);
        Matrix floats = model.documents.floats(documents);
        set_lengths(floats, 1);
        add_scaled(errors, -1, floats);
        return sum_of_squares(times_transposed(errors, queries));
    };
    const double before = score_error();
    fit_feedback(random_normal(500, kWidth, random), random_normal(500, kWidth, random), model);
    EXPECT_LT(score_error(), 0.7 * before);
}

TEST(Queue, DropsTheOldestBatch) {
    Queue queue(2);
    for (size_t rows = 1; rows <= 3; ++rows) {
        queue.push(Matrix(rows, 4), std::vector<Origin>(rows));
    }
    std::vector<Negatives> held;
    queue.add_to(held);
    ASSERT_EQ(held.size(), 2);
    EXPECT_EQ(held[0].vectors.rows, 2);
    EXPECT_EQ(held[1].vectors.rows, 3);
}

/// The loss against the queue alone, after the trained weights have jumped.
double loss_after_a_jump(double momentum, bool from_queue) {
    Random random(1);
    Design design;
    design.queries = design.documents = {{std::vector<float>(4)}, random_normal(4, 4, random), {}};
    TrainingOptions options;
    options.hidden = 0;
    options.momentum = momentum;
    options.both_directions = true;
    options.batch_negatives = !from_queue;
    options.queue_batches = from_queue ? 1 : 0;
    Objective objective(design, options);
    objective.encoder().weights().parameters[0]->value = random_normal(4, 4, random);
    Batch batch;
    batch.queries = random_normal(3, 4, random);
    batch.documents = {random_normal(3, 4, random), {{1, 1}, {2, 2}, {3, 3}}};
    objective.enqueue(batch);
    return objective.evaluate(batch);
}

TEST(MomentumEncoder, LagsUnlessTheMomentumIsZero) {
    const double in_batch = loss_after_a_jump(0, false);
    EXPECT_NEAR(loss_after_a_jump(0, true), in_batch, 1e-5);
    EXPECT_GT(std::abs(loss_after_a_jump(0.9, true) - in_batch), 0.1);
}

TEST(Adam, MatchesTheUpdateRuleOnClippedGradients) {
    Parameter first(Matrix(1, 1));
    Parameter second(Matrix(1, 1));
    first.decays = true;
    first.pace = 0.5F;
    Adam adam({&first, &second}, 5, 2);
    double mean = 0;
    double square = 0;
    double value = 0;
    size_t step = 0;
    for (const float size : {0.1F, 10.0F, -0.5F}) {
        first.gradient.values = {3 * size};
        second.gradient.values = {4 * size};
        EXPECT_NEAR(adam.update(++step, 0.1), 5 * std::abs(size), 1e-5);
        const double clipped = 3 * std::min(size, 1.0F);
        mean = 0.9 * mean + 0.1 * clipped;
        square = 0.99 * square + 0.01 * clipped * clipped;
        value *= std::exp(-0.1 * 2);
        value -= 0.05 * mean / (1 - std::pow(0.9, step)) /
                 std::sqrt(square / (1 - std::pow(0.99, step)));
        EXPECT_NEAR(first.value.values[0], value, 1e-5);
    }
    second.gradient.values = {NAN};
    EXPECT_TRUE(std::isnan(adam.update(++step, 0.1)));
    EXPECT_NEAR(first.value.values[0], value, 1e-5);
}

}  // namespace
}  // namespace faiss_bebr::training
