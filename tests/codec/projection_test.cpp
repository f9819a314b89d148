#include "faiss_bebr/codec/projection.h"

#include <gtest/gtest.h>

#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/simd/kernels.h"
#include "tests/codec/data.h"

namespace faiss_bebr::testing {
namespace {

std::vector<Half> byte_rows(const Matrix& rows) {
    std::vector<Half> halves = to_halves(rows.values);
    round_rows_to_bytes(halves, rows.cols);
    return halves;
}

std::vector<Half> nibble_rows(const Matrix& rows, size_t fine_rows) {
    std::vector<Half> halves = to_halves(rows.values);
    round_rows_to_nibbles(halves, rows.cols, fine_rows);
    return halves;
}

std::vector<float> products(const std::vector<Half>& rows, Rows x) {
    std::vector<float> out(x.rows * rows.size() / x.cols);
    Projection(rows, x.cols).apply(x.rows, x.row(0), out.data());
    return out;
}

/// Each vector's products must be right to within a share of their own size.
void expect_products(const std::vector<Half>& halves, const Matrix& x, double share) {
    ASSERT_TRUE(Projection(halves, x.cols).is_rounded());
    const std::vector<float> rows = to_floats(halves);
    const std::vector<float> got = products(halves, x);
    const size_t count = rows.size() / x.cols;
    for (size_t i = 0; i < x.rows; ++i) {
        double error = 0;
        double size = 0;
        for (size_t j = 0; j < count; ++j) {
            const double expected = precise_dot(x.row(i), &rows[j * x.cols], x.cols);
            error += std::pow(got[i * count + j] - expected, 2);
            size += expected * expected;
        }
        EXPECT_LE(error, share * share * size) << "vector " << i << " of d = " << x.cols;
    }
}

TEST(Projection, RoundingMovesRowsLittleAndOnlyOnce) {
    const Matrix rows = normal_rows(500, 300, 0, 1);
    const std::vector<Half> once = byte_rows(rows);
    const std::vector<float> back = to_floats(once);
    const size_t n = back.size();
    EXPECT_LT(kernels().squared_distance(rows.row(0), back.data(), n),
              1e-4 * precise_dot(rows.row(0), rows.row(0), n));
    std::vector<Half> twice = once;
    round_rows_to_bytes(twice, 300);
    EXPECT_EQ(twice, once);
    EXPECT_FALSE(Projection(to_halves(rows.values), 300).is_rounded());
}

TEST(Projection, NibblesKeepARowsLengthAndHalveWhatIsRead) {
    const Matrix rows = normal_rows(64, 1000, 0, 1);
    const std::vector<Half> halves = nibble_rows(rows, 0);
    const std::vector<float> back = to_floats(halves);
    for (size_t i = 0; i < rows.rows; ++i) {
        const double square = precise_dot(rows.row(i), rows.row(i), 1000);
        EXPECT_NEAR(precise_dot(&back[i * 1000], &back[i * 1000], 1000) / square, 1, 0.016);
        EXPECT_LT(kernels().squared_distance(rows.row(i), &back[i * 1000], 1000), 0.016 * square);
    }
    EXPECT_EQ(Projection(halves, 1000).read_bytes(), 32000U);
    EXPECT_EQ(Projection(nibble_rows(rows, 16), 1000).read_bytes(), 40000U);
    EXPECT_EQ(Projection(byte_rows(rows), 1000).read_bytes(), 64000U);
}

TEST(Projection, RoundedRowsGiveTheProductsAtAnyShapeAndScale) {
    for (size_t d = 1; d < 200; d += 11) {
        Matrix rows = normal_rows(5 + d % 53, d, 0, d);
        std::fill_n(rows.row(1), d, 0.0F);
        Matrix x = normal_rows(21, d, 0.5F, d + 1);
        for (size_t i = 0; i < x.rows; ++i) {
            const float scale = i == 0 ? 0 : std::ldexp(1.0F, 7 * static_cast<int>(i) - 100);
            kernels().add_scaled(scale, x.row(i), nullptr, d, x.row(i));
        }
        expect_products(byte_rows(rows), x, 2e-4);
        expect_products(nibble_rows(rows, 2 + d % 3), x, 2e-4);
    }
}

TEST(Projection, AVectorsProductsDoNotDependOnItsBatch) {
    const std::vector<Half> rows = nibble_rows(normal_rows(70, 45, 0, 1), 20);
    const Matrix x = normal_rows(37, 45, 0, 2);
    std::vector<float> singly;
    for (size_t i = 0; i < x.rows; ++i) {
        const std::vector<float> own = products(rows, x.view().some_rows(i, 1));
        singly.insert(singly.end(), own.begin(), own.end());
    }
    EXPECT_EQ(singly, products(rows, x));
}

TEST(Projection, TheLargestSumsDoNotOverflow) {
    Matrix ones(3, kMaxDimension);
    std::fill(ones.values.begin(), ones.values.end(), 127.0F);
    expect_products(byte_rows(ones), ones, 1e-6);
    expect_products(nibble_rows(ones, 0), ones, 1e-6);
}

TEST(Projection, AHugeValueThatTheRowsIgnoreCostsNoPrecision) {
    Matrix rows = normal_rows(40, 100, 0, 1);
    Matrix x = normal_rows(40, 100, 0, 2);
    for (size_t i = 0; i < rows.rows; ++i) {
        rows.row(i)[7] = 0;
        x.row(i)[7] = std::ldexp(1.0F, static_cast<int>(i));
    }
    expect_products(byte_rows(rows), x, 3e-3);
}

TEST(Projection, AllButTheFinestCodesGetBytes) {
    const Matrix rows = normal_rows(600, 192, 0, 1);
    const auto has_bytes = [&](size_t nbits) {
        const CodecModel model = fit_codec({192, nbits, 0, Metric::L2}, rows, {});
        return Projection(model.axes, 192).is_rounded();
    };
    EXPECT_TRUE(has_bytes(size_t{2} * 192));
    EXPECT_TRUE(has_bytes(size_t{7} * 192));  // The encoder makes up for the rounding.
    EXPECT_FALSE(has_bytes(size_t{10} * 192));
}

/// Of many lengths, and mostly in 32 directions.
Matrix rows_of_a_large_matrix() {
    Matrix rows = normal_rows(1500, 512, 0, 1);
    const Matrix wide = times(normal_rows(1500, 32, 0, 2), normal_rows(32, 512, 0, 3));
    kernels().add_scaled(0.5F, wide.row(0), rows.row(0), rows.values.size(), rows.row(0));
    return rows;
}

TEST(Projection, ALargeMatrixGetsNibblesUnlessTheCodeIsFine) {
    const Matrix rows = rows_of_a_large_matrix();
    const CodecModel model = fit_codec({512, 1536, 0, Metric::L2}, rows, {});
    EXPECT_LT(Projection(model.axes, 512).read_bytes(), 0.6 * model.axes.size());
    EXPECT_FALSE(
        Projection(fit_codec({512, 4096, 0, Metric::L2}, rows, {}).axes, 512).has_nibbles());
}

TEST(Projection, RowsThatOtherVectorsMaySearchGetNoNibbles) {
    // Such queries can be far longer than the rows where those are narrow.
    const CodecModel model =
        fit_codec({512, 1536, 0, Metric::InnerProduct}, rows_of_a_large_matrix(), {});
    EXPECT_FALSE(Projection(model.axes, 512).has_nibbles());
}

}  // namespace
}  // namespace faiss_bebr::testing
