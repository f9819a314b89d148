#include "faiss_bebr/codec/profile.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/codec/outliers.h"

namespace faiss_bebr {

std::vector<RowError> errors_of(const CodecModel& model, const Matrix& rows, const Matrix* centres,
                                size_t count) {
    const Codec codec(model);
    const size_t n = std::min(rows.rows, count);
    const size_t first = rows.rows - n;
    std::vector<uint8_t> codes(n * codec.code_size());
    std::vector<RowError> errors(n);
    codec.encode(n, rows.row(first), centres != nullptr ? centres->row(first) : nullptr,
                 Options{}.effort, codes.data(), codec.code_size(), {nullptr, errors.data()});
    return errors;
}

float relative_error(const RowError& row) {
    return row.length > 0 ? std::sqrt(row.squared_error) / row.length : 0;
}

void add_profile(const Matrix& rows, const Matrix* centres, CodecModel& model) {
    constexpr size_t kProfileRows = 512;
    const std::vector<RowError> errors = errors_of(model, rows, centres, kProfileRows);
    const auto at = [&](float share, auto of) {
        std::vector<float> values(errors.size());
        std::transform(errors.begin(), errors.end(), values.begin(), of);
        return quantile(std::move(values), share);
    };
    const auto length = [](const RowError& row) { return row.length; };
    const auto norm = [](const RowError& row) { return row.norm; };
    DataProfile& profile = model.profile;
    profile.usual_error = at(0.5F, scaled_error);
    profile.high_error = at(0.99F, scaled_error);
    profile.relative_error = at(0.5F, relative_error);
    profile.usual_length = at(0.5F, length);
    profile.high_length = at(0.99F, length);
    profile.usual_norm = at(0.5F, norm);
    profile.low_norm = at(0.01F, norm);
    // Never 0, which would mean unknown.
    model.typical_error = std::max(mean_squared_error(errors), 1e-36F);
}

float mean_squared_error(const std::vector<RowError>& errors) {
    double sum = 0;
    for (const RowError& row : errors) {
        sum += row.squared_error;
    }
    return static_cast<float>(sum / static_cast<double>(errors.size()));
}

}  // namespace faiss_bebr
