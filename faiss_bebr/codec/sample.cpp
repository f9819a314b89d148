#include "faiss_bebr/codec/sample.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <string_view>
#include <unordered_set>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

constexpr size_t kMostSampleRows = 65536;
constexpr size_t kMostSampleFloats = size_t{1} << 26;

/// A row is a near-copy if it is this share of the sample's spread from one of the first kPivots
/// rows.
constexpr double kCopyDistance = 0.125;
constexpr size_t kPivots = 512;
/// A fit wants this many different rows for each dimension, and never more than kPlentyRows.
constexpr size_t kRowsPerDimension = 8;
constexpr size_t kPlentyRows = 2048;

}  // namespace

size_t most_sample_rows(size_t d) {
    return std::min(kMostSampleRows, kMostSampleFloats / d);
}

Matrix training_sample(size_t n, const float* x, size_t d, uint64_t seed) {
    Random random(mix_bits(seed));
    std::vector<size_t> chosen = random.sample(n, most_sample_rows(d));
    // In random order, so that any leading rows are a sample too.
    for (size_t i = chosen.size(); i > 1; --i) {
        std::swap(chosen[i - 1], chosen[random.below(i)]);
    }
    Matrix sample = chosen_rows({x, n, d}, chosen);
    if (n == 0) {
        return sample;
    }
    const Bulk bulk(sample);
    require(bulk.spread() == 0 || bulk.spread() >= kMinSpread, "train: most vectors lie within ",
            bulk.spread(), " of their centre, but a code holds lengths from ", kMinSpread, " to ",
            kMaxCoordinate, "; scale the vectors up");
    const std::vector<size_t> outliers = bulk.outliers(sample);
    return outliers.empty() ? sample : without_rows(sample, outliers);
}

std::optional<Matrix> varied_rows(Matrix sample) {
    const double radius = kCopyDistance * Bulk(sample).spread();
    const size_t pivots = std::min(kPivots, sample.rows);
    std::vector<uint8_t> is_copy(sample.rows);
    parallel_ranges(sample.rows, 256, [&](size_t first, size_t count) {
        for (size_t i = first; i < first + count; ++i) {
            for (size_t pivot = 0; pivot < std::min(i, pivots) && is_copy[i] == 0; ++pivot) {
                is_copy[i] = kernels().squared_distance(sample.row(i), sample.row(pivot),
                                                        sample.cols) <= radius * radius
                                 ? 1
                                 : 0;
            }
        }
    });
    std::vector<size_t> copies;
    for (size_t i = 0; i < sample.rows; ++i) {
        if (is_copy[i] != 0) {
            copies.push_back(i);
        }
    }
    const size_t varied = sample.rows - copies.size();
    if (varied < std::min(kRowsPerDimension * sample.cols, kPlentyRows)) {
        return std::nullopt;
    }
    // In few dimensions every row has a near one, and a few copies do no harm.
    const bool thins = varied >= kPlentyRows && copies.size() > sample.rows / 4;
    return thins ? without_rows(sample, copies) : std::move(sample);
}

std::vector<size_t> without_copies(Rows rows, std::vector<size_t> numbers) {
    std::unordered_set<std::string_view> seen(numbers.size());
    size_t kept = 0;
    for (const size_t number : numbers) {
        if (seen.emplace(reinterpret_cast<const char*>(rows.row(number)), rows.cols * sizeof(float))
                .second) {
            numbers[kept++] = number;
        }
    }
    numbers.resize(kept);
    return numbers;
}

std::vector<float> mean_row(Rows rows) {
    std::vector<double> sums(rows.cols);
    for (size_t i = 0; i < rows.rows; ++i) {
        std::transform(sums.begin(), sums.end(), rows.row(i), sums.begin(), std::plus<>());
    }
    std::vector<float> mean(rows.cols);
    std::transform(sums.begin(), sums.end(), mean.begin(), [&](double sum) {
        return static_cast<float>(sum / static_cast<double>(rows.rows));
    });
    return mean;
}

Matrix chosen_rows(Rows rows, const std::vector<size_t>& numbers) {
    Matrix chosen(numbers.size(), rows.cols);
    for (size_t i = 0; i < numbers.size(); ++i) {
        std::copy_n(rows.row(numbers[i]), rows.cols, chosen.row(i));
    }
    return chosen;
}

Matrix offsets_of(Rows rows, const Matrix* centres, const std::vector<float>& mean) {
    Matrix offsets(rows.rows, rows.cols);
    for (size_t i = 0; i < rows.rows; ++i) {
        kernels().add_scaled(-1, centres != nullptr ? centres->row(i) : mean.data(), rows.row(i),
                             rows.cols, offsets.row(i));
    }
    return offsets;
}

Matrix directions_of(Rows rows, const Matrix* centres, const std::vector<float>& mean) {
    const size_t d = rows.cols;
    Matrix directions = offsets_of(rows, centres, mean);
    size_t count = 0;
    for (size_t i = 0; i < rows.rows; ++i) {
        const float length = std::sqrt(dot(directions.row(i), directions.row(i), d));
        if (length > 0x1p-60F) {
            kernels().add_scaled(1 / length, directions.row(i), nullptr, d,
                                 directions.row(count++));
        }
    }
    if (count == 0) {
        std::fill_n(directions.row(count++), d, 1 / std::sqrt(static_cast<float>(d)));
    }
    directions.rows = count;
    directions.values.resize(count * d);
    return directions;
}

}  // namespace faiss_bebr
