#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "faiss_bebr/codec/binarizer.h"
#include "faiss_bebr/codec/codec.h"

namespace faiss_bebr {

/// How the rows of an add differ from the training rows.
struct DriftCounts {
    /// The rows that are unusual in one way.
    struct Kind {
        size_t rows = 0;
        size_t rows_in_runs = 0;  ///< those among mostly unusual ones
        size_t first = SIZE_MAX;
        size_t last = 0;
        double log_sum = 0;  ///< of the figure that the warning gives

        void count(size_t row, double figure);
        void add(const Kind& other);
    };

    size_t rows = 0;
    Kind turned;    ///< their codes are far less accurate
    Kind enlarged;  ///< far from their centre
    Kind shrunk;    ///< far nearer to the origin
    Kind outliers;  ///< many times farther from their centre still

    DriftCounts() = default;
    /// @param first  the number of the first row in its add
    DriftCounts(const CodecModel& model, size_t first, const std::vector<RowError>& errors);
    void add(const DriftCounts& other);
};

/// Notices when added vectors are unlike those that the codec was trained on.
class DriftMonitor {
public:
    /// @return a warning, or an empty string. A codec gets one for a change in the data, and ever
    ///         fewer for outliers.
    std::string observe(const Binarizer& binarizer, const DriftCounts& counts);

private:
    std::string change_warning(const CodecModel& model, const DriftCounts& counts) const;

    uint64_t fingerprint_ = 0;
    DriftCounts recent_;  ///< so that rows which come one at a time are seen too
    bool warned_of_change_ = false;
    size_t adds_with_outliers_ = 0;
};

}  // namespace faiss_bebr
