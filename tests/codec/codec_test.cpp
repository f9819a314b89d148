#include "faiss_bebr/codec/codec.h"

#include <gtest/gtest.h>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/simd/level.h"
#include "tests/codec/data.h"

namespace faiss_bebr::testing {
namespace {

CodecModel fitted(const Matrix& rows, size_t nbits, size_t planes = 0, bool decoder = true) {
    return fit_codec({rows.cols, nbits, planes, Metric::L2}, rows, {1, decoder, false});
}

std::vector<uint8_t> codes_of(const Codec& codec, const Matrix& rows, int effort = 1) {
    std::vector<uint8_t> codes(rows.rows * codec.code_size());
    codec.encode(rows.rows, rows.row(0), nullptr, effort, codes.data(), codec.code_size());
    return codes;
}

Matrix decoded(const Codec& codec, const std::vector<uint8_t>& codes) {
    Matrix rows(codes.size() / codec.code_size(), codec.d());
    codec.decode(rows.rows, codes.data(), codec.code_size(), nullptr, rows.row(0));
    return rows;
}

/// The squared error as a share of the squared length.
double error_of(const CodecModel& model, const Matrix& rows, int effort = 1) {
    const Codec codec(model);
    const Matrix back = decoded(codec, codes_of(codec, rows, effort));
    const size_t n = rows.values.size();
    return kernels().squared_distance(rows.row(0), back.row(0), n) /
           precise_dot(rows.row(0), rows.row(0), n);
}

TEST(Factor, RoundsToTheNearestAndClamps) {
    Random random(1);
    for (int i = 0; i < 1000; ++i) {
        const float high = std::exp(10 * random.normal());
        const auto share = float(random.uniform());
        const float ratio = 1 + 14.9F * share;
        const Factor kept(pack_length_ratio(high, ratio), FactorLayout::LengthRatio);
        EXPECT_NEAR(kept.length / high, 1, 0x1p-11);
        EXPECT_NEAR(kept.scale / kept.length / ratio, 1, 0x1p-14);
        const Factor free(pack_scale_norm(high, share), FactorLayout::ScaleNorm);
        EXPECT_NEAR(free.scale / high, 1, 0x1p-5);
        EXPECT_NEAR(free.length / free.scale / share, 1, 0x1p-17);
        const Factor gained(pack_scale_gain(high, share - 0.5F), FactorLayout::ScaleGain);
        EXPECT_NEAR(gained.scale / high, 1, 0x1p-13);
        EXPECT_NEAR(gained.gain / (share - 0.5F), 1, 0x1p-8);
    }
    EXPECT_EQ(Factor(pack_length_ratio(0, 0), FactorLayout::LengthRatio).length, 0x1p-64F);
    EXPECT_EQ(pack_length_ratio(1e38F, 1e9F), 0xffffffffU);
}

TEST(Codec, UniformPlanesReachTheBestEvenQuantizerOfNormalValues) {
    const Matrix train = normal_rows(2000, 64, 0, 1);
    const Matrix fresh = normal_rows(500, 64, 0, 2);
    for (const size_t planes : {1, 2, 3, 4}) {
        // A kept length turns a quantizer's error e into 2 - 2 sqrt(1 - e).
        const double best = 2 - 2 * std::sqrt(1 - normal_error(planes));
        EXPECT_LT(error_of(fitted(train, 64 * planes, planes), fresh), 1.02 * best) << planes;
    }
}

TEST(Codec, PlanesAreTheSignsOfWhatEarlierPlanesLeft) {
    CodecModel model;
    model.d = 8;
    model.nbits = 24;
    model.centre.assign(8, 0);
    model.runs = {{0, 8, 1}, {0, 8, 0.5F}, {0, 8, 0.25F}};
    const Lattice lattice(model);
    const Matrix rows = normal_rows(200, 8, 0, 1);
    for (size_t i = 0; i < rows.rows; ++i) {
        uint8_t signs[3];
        lattice.round(rows.row(i), 1, signs);
        for (size_t axis = 0; axis < 8; ++axis) {
            float left = rows.row(i)[axis];
            for (size_t plane = 0; plane < 3; ++plane) {
                ASSERT_EQ((signs[plane] >> axis & 1) != 0, left > 0);
                left -= (left > 0 ? 1.0F : -1.0F) * model.runs[plane].weight;
            }
        }
    }
}

TEST(Codec, EachStepOfTheMethodLowersTheError) {
    const Matrix train = normal_rows(6000, 96, 0.5F, 1);
    const Matrix fresh = normal_rows(1000, 96, 0.5F, 2);
    const CodecModel searched = fitted(train, 128);
    ASSERT_FALSE(searched.decoder.empty());
    const double uniform = error_of(fitted(train, 128, 2), fresh);
    const double shared_out = error_of(fitted(train, 128, 0, false), fresh);
    const double usual = error_of(searched, fresh);
    EXPECT_LT(shared_out, 0.8 * uniform);
    EXPECT_LT(usual, 0.88 * shared_out);
    EXPECT_LT(usual, 0.85 * error_of(searched, fresh, 0));
    EXPECT_LT(error_of(searched, fresh, 2), usual);
}

TEST(Codec, FewRowsOfANarrowSourceAreNotTakenForAWideOne) {
    Random random(1);
    const Matrix span = random_normal(12, 400, random);
    const Matrix train = times(random_normal(60, 12, random), span);
    EXPECT_LT(error_of(fitted(train, 256), times(random_normal(200, 12, random), span)), 0.004);
}

TEST(Codec, FewRowsOfAWideSourceAreNotTakenForANarrowOne) {
    const Matrix fresh = normal_rows(300, 128, 0, 2);
    EXPECT_LT(error_of(fitted(normal_rows(40, 128, 0, 1), 512), fresh), 0.02);
}

TEST(Codec, UnitVectorsAreDecodedToUnitLength) {
    Matrix rows = normal_rows(1000, 48, 0.3F, 1, 0.2F);
    for (size_t i = 0; i < rows.rows; ++i) {
        const float length = std::sqrt(dot(rows.row(i), rows.row(i), 48));
        kernels().add_scaled(1 / length, rows.row(i), nullptr, 48, rows.row(i));
    }
    const Codec codec(fitted(rows, 96));
    const Matrix back = decoded(codec, codes_of(codec, rows));
    for (size_t i = 0; i < back.rows; ++i) {
        ASSERT_NEAR(precise_dot(back.row(i), back.row(i), 48), 1, 2e-3);
    }
}

class EveryLayout : public ::testing::TestWithParam<std::pair<size_t, size_t>> {
protected:
    const Matrix train = normal_rows(4200, 27, 0.5F, 1, 3);
    const Matrix rows = normal_rows(37, 27, 0.5F, 2, 3);
    const Codec codec{fitted(train, GetParam().first, GetParam().second)};
};

TEST_P(EveryLayout, WeightsGiveInnerProductsWithTheReconstructions) {
    const std::vector<uint8_t> codes = codes_of(codec, rows);
    Matrix offsets = decoded(codec, codes);
    const size_t bytes = codec.nbits() / 8;
    for (size_t i = 0; i < rows.rows; ++i) {
        kernels().add_scaled(-1, codec.model().centre.data(), offsets.row(i), 27, offsets.row(i));
    }
    std::vector<float> of_floats(codec.nbits());
    std::vector<float> of_signs(codec.nbits());
    codec.weights(1, offsets.row(0), of_floats.data());
    codec.weights_of_signs(codes.data(), codec.scale(codes.data()), of_signs.data());
    for (size_t i = 0; i < rows.rows; ++i) {
        const uint8_t* code = &codes[i * codec.code_size()];
        const Factor factor = codec.factor(code);
        const double expected = precise_dot(offsets.row(0), offsets.row(i), 27);
        const float scale = codec.scale(code);
        EXPECT_NEAR(scale * signed_sum(of_floats.data(), code, bytes), expected, 2e-5);
        EXPECT_NEAR(scale * signed_sum(of_signs.data(), code, bytes), expected, 5e-3);
        EXPECT_NEAR(std::sqrt(precise_dot(offsets.row(i), offsets.row(i), 27)) / factor.length, 1,
                    1e-4);
    }
}

TEST_P(EveryLayout, CodesDependOnNeitherTheBatchNorTheKernels) {
    const std::vector<uint8_t> together = codes_of(codec, rows);
    const std::string before = simd_level();
    for (const std::string& level : simd_levels()) {
        set_simd_level(level);
        const Codec again(codec.model());
        std::vector<uint8_t> singly;
        for (size_t i = 0; i < rows.rows; ++i) {
            const std::vector<uint8_t> code = codes_of(again, Matrix(rows.view().some_rows(i, 1)));
            singly.insert(singly.end(), code.begin(), code.end());
        }
        EXPECT_EQ(singly, together) << level;
    }
    set_simd_level(before);
}

INSTANTIATE_TEST_SUITE_P(Codec, EveryLayout,
                         ::testing::Values(std::pair(8, 0), std::pair(56, 0), std::pair(200, 0),
                                           std::pair(512, 0), std::pair(48, 2), std::pair(128, 1)));

TEST(CodecModel, DamageIsRefusedAndChangesTheFingerprint) {
    const CodecModel model = fitted(normal_rows(300, 16, 0.5F, 1), 48);
    CodecModel changed = model;
    changed.axes[5] ^= 1;
    EXPECT_NE(changed.fingerprint(), model.fingerprint());
    changed.axes[5] = 0x7c00;
    EXPECT_THROW(changed.validate(), Error);
    changed = model;
    changed.runs[0].count += 100;
    EXPECT_THROW(changed.validate(), Error);
}

}  // namespace
}  // namespace faiss_bebr::testing
