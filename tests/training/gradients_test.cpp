#include <gtest/gtest.h>

#include <cmath>
#include <functional>
#include <string>

#include "faiss_bebr/towers/rowwise.h"
#include "training/objective.h"

namespace faiss_bebr::training {
namespace {

constexpr size_t kInputs = 6;
constexpr size_t kOutputs = 5;
constexpr size_t kPairs = 7;

struct Setting {
    Design design;
    TrainingOptions options;
    bool upgrade = false;
    size_t made_queries = 0;
};

struct Case {
    const char* name;
    std::function<void(Setting&)> change;
};

Start random_start(Random& random) {
    Start start;
    start.input = {random_normal(1, kInputs, random).values, 0.8F};
    start.map = random_normal(kOutputs, kInputs, random);
    scale(start.map, 0.3F);
    return start;
}

Tagged tagged(size_t rows, size_t cols, uint64_t seed, Random& random) {
    Tagged result{random_normal(rows, cols, random), {}};
    for (size_t i = 0; i < rows; ++i) {
        // Two pairs share a document, so that some negatives are masked.
        result.origins.push_back({seed + (i == 1 ? 0 : i), seed + 50 + i});
    }
    return result;
}

Batch random_batch(const Setting& setting, uint64_t seed) {
    const bool upgrade = setting.upgrade;
    Random random(seed);
    Batch batch;
    batch.made_queries = setting.made_queries;
    batch.queries = random_normal(kPairs + batch.made_queries, kInputs, random);
    batch.documents = tagged(upgrade ? kPairs : kPairs + 4, kInputs, 100 * seed, random);
    if (upgrade) {
        batch.stored = tagged(kPairs + 4, kOutputs, 100 * seed, random);
        scale(batch.stored.vectors, 0.5F);
    }
    return batch;
}

void use_loops(Setting& setting, size_t planes) {
    setting.design.space.planes = setting.design.loops = planes;
}

void use_paper(Setting& setting) {
    const TrainingOptions small = setting.options;
    setting.options = TrainingOptions::paper();
    setting.options.hidden = small.hidden;
    setting.options.temperature = small.temperature;
    setting.options.hard_negatives = 0;
    use_loops(setting, 2);
}

void use_floats(Setting& setting, float radius, bool by_distance) {
    setting.upgrade = true;
    const std::vector<float> centre(kOutputs, 0.3F);
    setting.design.space = {0, radius, centre, 1.5F, by_distance, std::nullopt, {}};
    for (Start* start : {&setting.design.queries, &setting.design.documents}) {
        start->offset = centre;
        start->gain = 0.6F;
    }
    Random random(4);
    setting.design.queries.basis =
        orthonormal_rows(random_normal(kOutputs, kOutputs, random), kOutputs);
}

const Case kCases[] = {
    {"Default", [](Setting&) {}},
    {"Linear", [](Setting& s) { s.options.hidden = 0; }},
    {"MlpAlone", [](Setting& s) { s.options.linear_path = false; }},
    {"Shared", [](Setting& s) { s.options.shared_towers = true; }},
    {"BinaryQueries", [](Setting& s) { s.options.binary_queries = true; }},
    {"BothDirections", [](Setting& s) { s.options.both_directions = true; }},
    {"Queue", [](Setting& s) { s.options.queue_batches = 2; }},
    {"HardNegatives", [](Setting& s) { s.options.hard_negatives = 3; }},
    {"OnePlane", [](Setting& s) { use_loops(s, 1); }},
    {"TwoPlanes", [](Setting& s) { use_loops(s, 2); }},
    {"ThreePlanes", [](Setting& s) { use_loops(s, 3); }},
    {"FourPlanes", [](Setting& s) { use_loops(s, 4); }},
    {"LoopsWithoutSigns",
     [](Setting& s) {
         s.design.space.planes = 0;
         s.design.loops = 2;
         s.design.signs = Signs::None;
     }},
    {"Paper", use_paper},
    {"UpgradeWithMadeQueries",
     [](Setting& s) {
         s.upgrade = s.options.both_directions = true;
         s.options.queue_batches = 2;
         s.made_queries = 3;
     }},
    {"UpgradeToLevels", [](Setting& s) { s.upgrade = true; }},
    {"UpgradeByPaper",
     [](Setting& s) {
         use_paper(s);
         s.upgrade = true;
     }},
    {"UpgradeOnSphere", [](Setting& s) { use_floats(s, 2, false); }},
    {"UpgradeByInnerProduct", [](Setting& s) { use_floats(s, 0, false); }},
    {"UpgradeByDistance", [](Setting& s) { use_floats(s, 0, true); }},
};

Setting setting_of(const Case& test, Signs signs) {
    Random random(1);
    Setting setting;
    setting.design.space.planes = 2;
    setting.design.queries = random_start(random);
    setting.design.documents = random_start(random);
    setting.design.signs = signs;
    setting.options.hidden = 8;
    setting.options.temperature = 0.3;
    test.change(setting);
    return setting;
}

/// Some weights start at zero, where they would hide the gradients behind them.
void disturb(Encoder& encoder) {
    Random random(2);
    for (Parameter* parameter : encoder.weights().parameters) {
        add_scaled(parameter->value, 0.1F,
                   random_normal(parameter->value.rows, parameter->value.cols, random));
    }
}

class Networks : public testing::TestWithParam<Case> {};

TEST_P(Networks, GradientsMatchFiniteDifferences) {
    const Setting setting = setting_of(GetParam(), Signs::Clamped);
    Objective objective(setting.design, setting.options);
    disturb(objective.encoder());
    const Batch batch = random_batch(setting, 1);
    objective.enqueue(random_batch(setting, 2));
    objective.enqueue(batch);

    size_t number = 0;
    for (Parameter* parameter : objective.encoder().weights().parameters) {
        objective.evaluate(batch);
        const Matrix gradient = parameter->gradient;
        const double size = std::sqrt(sum_of_squares(gradient) / gradient.values.size());
        EXPECT_GT(size, 1e-3) << "parameter " << number;
        for (size_t i = 0; i < gradient.values.size(); ++i) {
            float& value = parameter->value.values[i];
            const float middle = value;
            // A long step may cross a kink of a ReLU or a clamp, and a short one meets rounding.
            double error = INFINITY;
            for (const float step : {1e-2F, 2e-3F, 4e-4F}) {
                value = middle + step;
                const double above = objective.evaluate(batch);
                value = middle - step;
                const double slope = (above - objective.evaluate(batch)) / (2 * step);
                error = std::min(error, std::abs(slope - gradient.values[i]));
            }
            value = middle;
            EXPECT_LT(error, 0.02 * size + 2e-4) << "parameter " << number << ", entry " << i;
        }
        ++number;
    }
}

TEST_P(Networks, FrozenTowersComputeWhatWasTrained) {
    Setting setting = setting_of(GetParam(), Signs::Hard);
    setting.options.dropout = 0;
    Encoder encoder(setting.design, setting.options, Random(3));
    disturb(encoder);
    const Batch batch = random_batch(Setting(), 1);
    const Matrix& x = batch.documents.vectors;
    Encoder::Terms terms;
    // BatchNorm's running statistics become those of this batch.
    for (int i = 0; i < 200; ++i) {
        terms = encoder.forward(batch.queries, x, Random(i));
    }

    const NetworkTowers towers(encoder.freeze());
    const CodeSpace& space = setting.design.space;
    Matrix queries(kPairs, kOutputs);
    Matrix documents(x.rows, kOutputs);
    towers.map_queries(kPairs, batch.queries.row(0), false, queries.row(0));
    towers.map_documents(x.rows, x.row(0), documents.row(0));
    if (space.planes > 0) {
        set_lengths(documents, 1);
    }
    add_scaled(terms.queries, -1, space.query_terms(queries));
    add_scaled(terms.documents, -1, space.document_terms(documents));
    EXPECT_LT(sum_of_squares(terms.queries), 1e-7);
    EXPECT_LT(sum_of_squares(terms.documents), 1e-7);
}

INSTANTIATE_TEST_SUITE_P(Training, Networks, testing::ValuesIn(kCases),
                         [](const auto& test) { return std::string(test.param.name); });

TEST(NormRelu, DropoutZeroesItsShareAndKeepsTheMean) {
    Random random(1);
    const Matrix x = random_normal(100, 300, random);
    const std::vector<float> whole = NormRelu(300, 0).forward(x, random).values;
    const std::vector<float> thinned = NormRelu(300, 0.25).forward(x, random).values;
    double active = 0;
    double kept = 0;
    for (size_t i = 0; i < whole.size(); ++i) {
        active += whole[i] > 0 ? 1 : 0;
        if (thinned[i] != 0) {
            ++kept;
            ASSERT_FLOAT_EQ(thinned[i], whole[i] / 0.75F);
        }
    }
    EXPECT_NEAR(kept / active, 0.75, 0.015);
}

TEST(StraightThrough, SignsForwardAndAWindowBackward) {
    Matrix x(1, 5);
    x.values = {-1.5F, -1, 0, 0.25F, 1.5F};
    Matrix ones(1, 5);
    ones.values.assign(5, 1);
    StraightThrough sign;
    EXPECT_EQ(sign.forward(x, 1, 1, Signs::Hard).values, (std::vector<float>{-1, -1, -1, 1, 1}));
    EXPECT_EQ(sign.backward(ones).values, (std::vector<float>{0, 1, 1, 1, 0}));
    EXPECT_EQ(sign.forward(x, 3, 2, Signs::Hard).values,
              (std::vector<float>{-1.75F, -1.25F, -0.25F, 0.25F, 1.25F}));
}

}  // namespace
}  // namespace faiss_bebr::training
