#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "faiss_bebr/index/coding.h"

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

    /// Counts one more row, which has a codec and a centre of the coding.
    /// @param row  its number in its add
    /// @return whether it is unusual
    bool count(const Coding& coding, CentreNumber centre, size_t row, const RowError& error);
    /// Says that the rows so far came together, so that those of a kind that most have form a run.
    void find_runs();
    void add(const DriftCounts& other);
};

/// Warns of added vectors that no codec of the index was trained on.
class DriftMonitor {
public:
    /// @param is_harmless  whether the codes are known to be as good as those of a new codec
    /// @return a warning, or an empty string. There is one for a change in the data, and ever fewer
    ///         for outliers.
    std::string observe(const CodecModel& model, const DriftCounts& counts, bool is_harmless);

private:
    std::string change_warning(const CodecModel& model, const DriftCounts& counts) const;

    DriftCounts recent_;  ///< so that rows which come one at a time are seen too
    bool warned_of_change_ = false;
    size_t adds_with_outliers_ = 0;
};

}  // namespace faiss_bebr
