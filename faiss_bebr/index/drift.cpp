#include "faiss_bebr/index/drift.h"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/profile.h"

namespace faiss_bebr {
namespace {

// The tests in tests/python/test_drift.py bound these constants from both sides.

/// A row is turned if its scaled error exceeds both the usual and the high one by these factors.
constexpr float kOverUsualError = 2.5F;
constexpr float kOverHighError = 1.2F;
/// Below this relative error, only floats were rounded.
constexpr float kLeastError = 1e-5F;
/// The same for a codec without a profile, whose mean squared error is all that is known.
constexpr float kOverMeanError = 4;
constexpr float kScaleFactor = 4;
constexpr float kOutlierFactor = 32;

/// A change shows in this many rows, which are a share of the recent ones or come in runs.
constexpr size_t kLeastRows = 32;
constexpr size_t kLeastShare = 10;
constexpr size_t kLeastRowsInRuns = 256;
constexpr size_t kRecentRows = 256;

/// Two significant digits, without an exponent for ordinary numbers.
std::string rounded(double value) {
    const double unit = std::pow(10, std::floor(std::log10(std::max(value, 1e-300))) - 1);
    return concat(std::setprecision(6), std::round(value / unit) * unit);
}

double figure_of(const DriftCounts::Kind& kind) {
    return std::exp(kind.log_sum / static_cast<double>(kind.rows));
}

std::string rows_of(const DriftCounts::Kind& kind) {
    return kind.rows == 1
               ? concat("row ", kind.first)
               : concat(kind.rows, " rows, from row ", kind.first, " to row ", kind.last, ",");
}

std::string outlier_warning(const DriftCounts::Kind& outliers) {
    return concat("add: ", rows_of(outliers), outliers.rows == 1 ? " is " : " are ",
                  rounded(figure_of(outliers)),
                  " times as far from the centre as a usual training vector. The other rows are "
                  "not affected; "
                  "if this is a fault in the data, remove_ids removes such rows");
}

}  // namespace

void DriftCounts::Kind::count(size_t row, double figure) {
    add({1, 0, row, row, std::log(std::clamp(figure, 1e-38, 1e38))});
}

void DriftCounts::Kind::add(const Kind& other) {
    rows += other.rows;
    rows_in_runs += other.rows_in_runs;
    first = std::min(first, other.first);
    last = std::max(last, other.last);
    log_sum += other.log_sum;
}

bool DriftCounts::count(const Coding& coding, CentreNumber centre, size_t row,
                        const RowError& error) {
    const CodecModel& model = coding.codec(coding.codec_of(centre)).model();
    ++rows;
    if (!(model.typical_error > 0)) {
        return false;
    }
    const DataProfile& usual = model.profile;
    const bool has_profile = usual.high_length > 0;
    const float most_error =
        std::max(kOverUsualError * usual.usual_error, kOverHighError * usual.high_error);
    // Vectors of one length say what a profile would.
    const float low_norm = has_profile ? usual.low_norm : model.radius;
    const float usual_norm = has_profile ? usual.usual_norm : model.radius;
    const float usual_length = usual.usual_length > 0 ? usual.usual_length : usual.high_length;
    // A row that is as long as those of another codec has been seen before.
    float high_length = 0;
    for (size_t codec = 0; codec < coding.codec_count(); ++codec) {
        high_length = std::max(high_length, coding.codec(codec).model().profile.high_length);
    }
    const bool is_enlarged = has_profile && error.length > kScaleFactor * high_length;
    // A further centre says nothing of where the origin lies.
    const bool is_shrunk =
        centre == 0 && !is_enlarged && error.norm > 0 && error.norm < low_norm / kScaleFactor;
    const bool is_turned =
        (has_profile ? scaled_error(error) > most_error
                     : error.squared_error > kOverMeanError * model.typical_error) &&
        relative_error(error) > kLeastError;
    if (is_enlarged) {
        enlarged.count(row, error.length / usual_length);
    }
    if (is_enlarged && error.length > kOutlierFactor * high_length) {
        outliers.count(row, error.length / usual_length);
    }
    if (is_shrunk) {
        shrunk.count(row, usual_norm / error.norm);
    }
    if (is_turned) {
        turned.count(row, relative_error(error));
    }
    return is_enlarged || is_shrunk || is_turned;
}

void DriftCounts::find_runs() {
    for (Kind* kind : {&turned, &enlarged, &shrunk}) {
        kind->rows_in_runs = 2 * kind->rows > rows ? kind->rows : 0;
    }
}

void DriftCounts::add(const DriftCounts& other) {
    rows += other.rows;
    turned.add(other.turned);
    enlarged.add(other.enlarged);
    shrunk.add(other.shrunk);
    outliers.add(other.outliers);
}

std::string DriftMonitor::change_warning(const CodecModel& model, const DriftCounts& counts) const {
    const auto shows = [&](DriftCounts::Kind DriftCounts::*member) {
        const DriftCounts::Kind& kind = recent_.*member;
        return (counts.*member).rows > 0 && kind.rows >= kLeastRows &&
               (kind.rows * kLeastShare >= recent_.rows || kind.rows_in_runs >= kLeastRowsInRuns);
    };
    const auto warning = [](const DriftCounts::Kind& kind, const std::string& how) {
        return concat(
            "add: ", rows_of(kind), kind.rows == 1 ? " and others before it have" : " have",
            " left the trained range: ", how,
            ". They were added, but recall may suffer: they are too few for a codec of their own, "
            "or the index cannot start one. To mend that, make a new index, train it on "
            "a sample that includes such vectors, and add the original vectors to it");
    };
    if (shows(&DriftCounts::turned)) {
        const float usual = model.profile.relative_error;
        return warning(counts.turned,
                       concat("their codes are off by ", rounded(100 * figure_of(counts.turned)),
                              "% of their distance from the centre",
                              usual > 0 ? concat(", against ", rounded(100 * usual),
                                                 "% for the training vectors")
                                        : ""));
    }
    if (shows(&DriftCounts::enlarged)) {
        return warning(counts.enlarged,
                       concat("they are ", rounded(figure_of(counts.enlarged)),
                              " times as far from the centre as the training vectors"));
    }
    if (shows(&DriftCounts::shrunk)) {
        return warning(counts.shrunk, concat("the training vectors were ",
                                             rounded(figure_of(counts.shrunk)), " times as long"));
    }
    return {};
}

std::string DriftMonitor::observe(const CodecModel& model, const DriftCounts& counts,
                                  bool is_harmless) {
    recent_.add(counts);
    const std::string change = change_warning(model, counts);
    if (recent_.rows >= kRecentRows) {
        recent_ = {};
    }
    if (!change.empty() && !is_harmless && !std::exchange(warned_of_change_, true)) {
        return change;
    }
    // Where all rows have grown, none is an outlier. The others are told at the 1st, 2nd, 4th...
    // add.
    const size_t adds = counts.outliers.rows > 0 && change.empty() ? ++adds_with_outliers_ : 0;
    return adds > 0 && (adds & (adds - 1)) == 0 ? outlier_warning(counts.outliers) : std::string();
}

}  // namespace faiss_bebr
