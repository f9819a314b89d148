#include <algorithm>
#include <array>
#include <cmath>
#include <queue>
#include <tuple>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/fit_steps.h"
#include "faiss_bebr/codec/spec.h"

namespace faiss_bebr {
namespace {

/// The rows on which the error of a column's levels is measured; its range comes from all.
constexpr size_t kMeasuredRows = 1024;
constexpr size_t kMostColumnPlanes = 16;

/// 2^planes levels, `step` apart and symmetric about `centre`.
struct Levels {
    float centre = 0;
    float step = 0;
    double error = HUGE_VAL;  ///< mean squared
};

struct Column {
    std::array<Levels, kMostColumnPlanes + 1> by_planes;
    double importance = 1;  ///< of an error
    size_t planes = 1;
};

double error_of(const std::vector<float>& values, double lowest, double step, double top) {
    const double inverse = 1 / step;
    double sum = 0;
    for (const float value : values) {
        const double exact = (value - lowest) * inverse;
        const double error = exact - static_cast<int>(std::clamp(exact, 0.0, top) + 0.5 + 0x1p-30);
        sum += error * error;
    }
    return sum * step * step / static_cast<double>(values.size());
}

/// @param values  sorted
Column fit_column(const std::vector<float>& values, double low, double high) {
    const double median = values[values.size() / 2];
    double gap = HUGE_VAL;
    double variance = 0;
    for (size_t i = 0; i < values.size(); ++i) {
        variance += (values[i] - median) * (values[i] - median);
        if (i > 0 && values[i] > values[i - 1]) {
            gap = std::min(gap, double{values[i]} - values[i - 1]);
        }
    }
    const double range = high - low;
    Column column;
    column.importance = std::pow(variance, Allotment{}.variance_power - 1);
    for (size_t planes = 1; planes <= kMostColumnPlanes; ++planes) {
        Levels& best = column.by_planes[planes];
        const auto top = static_cast<double>((1U << planes) - 1);
        const auto offer = [&](double lowest, double step) {
            if (const double error = error_of(values, lowest, step, top); error < best.error) {
                best = {static_cast<float>(lowest + step * top / 2), static_cast<float>(step),
                        error};
            }
        };
        if (range == 0) {
            best = {static_cast<float>(low), 0, 0};
            continue;
        }
        // Even cells; a level on the median, which is 0 in sparse data; the values' own grid.
        offer(low + range / (top + 1) / 2, range / (top + 1));
        offer(median - std::round((median - low) / range * top) * range / top, range / top);
        if (const double cells = std::round(range / gap); cells >= 1 && cells <= top) {
            offer(low, range / cells);
        }
    }
    return column;
}

/// Greedy, by the error removed for each bit. A column may take several planes at once, since its
/// error falls to 0 when they reach its grid.
void share_out_planes(std::vector<Column>& columns, size_t bits) {
    const auto best_offer = [&](size_t c) {
        const Column& column = columns[c];
        std::tuple<double, size_t, size_t> best{0, c, 0};
        for (size_t more = 1; more <= bits && column.planes + more <= kMostColumnPlanes; ++more) {
            const double gain = column.by_planes[column.planes].error -
                                column.by_planes[column.planes + more].error;
            best = std::max(best, {column.importance * gain / static_cast<double>(more), c, more});
        }
        return best;
    };
    std::priority_queue<std::tuple<double, size_t, size_t>> offers;
    for (size_t c = 0; c < columns.size(); ++c) {
        offers.push(best_offer(c));
    }
    while (bits > 0 && std::get<0>(offers.top()) > 0) {
        const auto [gain, c, more] = offers.top();
        offers.pop();
        if (more <= bits) {
            columns[c].planes += more;
            bits -= more;
        }
        offers.push(best_offer(c));
    }
}

/// Strongest first, with neighboring columns of equal weight in one run.
std::vector<BitRun> runs_of(const std::vector<Column>& columns, float unit) {
    std::vector<BitRun> bits;
    for (uint32_t c = 0; c < columns.size(); ++c) {
        const size_t planes = columns[c].planes;
        const float step = std::max(columns[c].by_planes[planes].step / unit, 0x1p-36F);
        for (size_t plane = 0; plane < planes; ++plane) {
            bits.push_back({c, 1, std::ldexp(step, static_cast<int>(planes - plane) - 2)});
        }
    }
    std::stable_sort(bits.begin(), bits.end(),
                     [](const BitRun& a, const BitRun& b) { return a.weight > b.weight; });
    std::vector<BitRun> runs;
    for (const BitRun& bit : bits) {
        if (!runs.empty() && runs.back().weight == bit.weight &&
            runs.back().first_axis + runs.back().count == bit.first_axis) {
            ++runs.back().count;
        } else {
            runs.push_back(bit);
        }
    }
    return runs;
}

}  // namespace

std::optional<CodecModel> fit_columns(Rows rows, const CodecModel& model, double most_error) {
    const size_t d = rows.cols;
    if (model.nbits < d) {
        return std::nullopt;
    }
    std::vector<float> lows(rows.row(0), rows.row(0) + d);
    std::vector<float> highs = lows;
    for (size_t i = 1; i < rows.rows; ++i) {
        for (size_t c = 0; c < d; ++c) {
            lows[c] = std::min(lows[c], rows.row(i)[c]);
            highs[c] = std::max(highs[c], rows.row(i)[c]);
        }
    }
    const Matrix measured = transposed(rows.some_rows(0, std::min(rows.rows, kMeasuredRows)));
    std::vector<Column> columns(d);
    parallel_for(d, [&](size_t c) {
        std::vector<float> values(measured.row(c), measured.row(c) + measured.cols);
        std::sort(values.begin(), values.end());
        columns[c] = fit_column(values, lows[c], highs[c]);
    });
    share_out_planes(columns, model.nbits - d);

    CodecModel fitted = model;
    double error = 0;
    float widest = 0;
    for (size_t c = 0; c < d; ++c) {
        const Levels& levels = columns[c].by_planes[columns[c].planes];
        fitted.centre[c] = levels.centre;
        error += levels.error;
        widest = std::max(widest, highs[c] - lows[c]);
    }
    if (error > most_error || widest < kMinSpread) {
        return std::nullopt;
    }
    fitted.length_rule = LengthRule::Free;
    fitted.usual_scale = std::ldexp(1.0F, std::ilogb(widest));
    fitted.axes.clear();
    fitted.runs = runs_of(columns, fitted.usual_scale);
    return fitted;
}

}  // namespace faiss_bebr
