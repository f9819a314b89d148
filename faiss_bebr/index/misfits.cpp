#include "faiss_bebr/index/misfits.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/profile.h"

namespace faiss_bebr {

namespace {

// The tests in tests/python/test_drift.py bound these constants from both sides.
/// So many rows tell whether they are displaced.
constexpr size_t kTellingRows = 32;
/// Rows are displaced if their mean holds this share of their squared offsets and those are longer
/// than usual, or the next share at any length. With the last, they are copies of one row.
constexpr double kLeastShareIfLong = 0.4;
constexpr double kLeastShare = 0.6;
constexpr double kMostShare = 0.98;
constexpr double kLongSquare = 1.5;
/// And if their mean lies so many variances out. A cluster that holds one in n of the training rows
/// lies at most n out.
constexpr size_t kLeastVariances = 64;
/// A row is coarse if its error, beside its offset, is so many times the usual one, and above this.
constexpr float kCoarseFactor = 2;
constexpr float kLeastCoarseError = 1e-3F;
/// Misfits count only if they are one in so many rows.
constexpr size_t kRowsPerMisfit = 25;

}  // namespace

void OffsetSums::add(const OffsetSums& other) {
    offsets.resize(other.offsets.size());
    kernels().add_scaled(1, other.offsets.data(), offsets.data(), offsets.size(), offsets.data());
    rows += other.rows;
    squares += other.squares;
    coarse_rows += other.coarse_rows;
}

bool OffsetSums::are_displaced(const Codec& codec) const {
    const size_t d = offsets.size();
    const auto n = static_cast<double>(rows);
    const double length = std::sqrt(precise_dot(offsets.data(), offsets.data(), d));
    const double mean_square = length * length / n / n;
    const double share = mean_square * n / squares;
    const double usual = codec.model().profile.usual_length;
    const bool is_long = squares / n > kLongSquare * usual * usual;
    if (!(usual > 0 && share > (is_long ? kLeastShareIfLong : kLeastShare) && share < kMostShare)) {
        return false;
    }
    std::vector<float> direction(d);
    kernels().add_scaled(static_cast<float>(1 / length), offsets.data(), nullptr, d,
                         direction.data());
    return mean_square > kLeastVariances * usual * usual * codec.share_along(direction.data());
}

bool OffsetSums::are_misfits(const Codec& codec) const {
    return coarse_rows >= rows - rows / 4 || are_displaced(codec);
}

PieceFit::PieceFit(const Coding& coding, const EncodedPiece& piece, const CodeTarget& target) {
    const size_t d = coding.codec().d();
    sums = {piece.count, std::vector<float>(d)};
    Scratch<float> offset(d);
    for (size_t i = 0; i < piece.count; ++i) {
        const RowError& error = piece.errors[i];
        const size_t row = piece.first + i;
        const CentreNumber number = coding.centre_of(target.from(row).codes);
        codec = coding.codec_of(number);
        unusual |= uint64_t{counts.count(coding, number, row, error)} << i;
        squared_errors.push_back(error.squared_error);
        const float usual = coding.codec(codec).model().profile.relative_error;
        sums.coarse_rows +=
            usual > 0 && relative_error(error) > std::max(kCoarseFactor * usual, kLeastCoarseError)
                ? 1
                : 0;
        kernels().add_scaled(-1, piece.centres + i * d, piece.rows + i * d, d, offset.data());
        kernels().add_scaled(1, offset.data(), sums.offsets.data(), d, sums.offsets.data());
        sums.squares += double{error.length} * error.length;
    }
    counts.find_runs();
}

void Misfits::take(const Coding& coding, const float* x, const PieceFit& fit) {
    const size_t d = coding.codec().d();
    recent_.add(fit.sums);
    if (recent_.rows >= kTellingRows) {
        are_misfits_ = recent_.are_misfits(coding.codec(fit.codec));
        recent_ = {};
    }
    for (size_t i = 0; i < fit.sums.rows && errors_.size() < kMostRows; ++i) {
        rows_seen_ += values_.empty() ? 0 : 1;
        if (!are_misfits_ && (fit.unusual >> i & 1) == 0) {
            continue;
        }
        const float error = fit.squared_errors[i];
        if (to_pass_ > 0 && error >= least_passed_error_ && error <= most_passed_error_) {
            --to_pass_;
        } else {
            values_.insert(values_.end(), x + i * d, x + (i + 1) * d);
            errors_.push_back(error);
        }
    }
    if (!are_enough() && rows_seen_ > kRowsPerMisfit * errors_.size() + kLeastRows) {
        forget();
    }
}

void Misfits::forget() {
    values_ = std::vector<float>();
    errors_.clear();
    rows_seen_ = 0;
}

void Misfits::give_up() {
    least_passed_error_ = quantile(errors_, 0.02F) / 2;
    most_passed_error_ = quantile(errors_, 0.98F) * 2;
    forget();
    to_pass_ = patience_;
    patience_ = std::min(2 * patience_, 16 * kMostRows);
}

}  // namespace faiss_bebr
