#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/scan/rounded_weights.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// A stored vector that a query has not ruled out.
struct BoundedRow {
    const CodeStore* store;
    size_t row;
    uint32_t list;
    float base;
    float base_error;  ///< as in FirstEntries::Entry
    float upper;       ///< a bound on its score
};

/// A query in integers: tables that bound a score from a code's head (head.h), and weights in bytes
/// that narrow it to an interval with the tail.
class PreparedQuery {
public:
    /// Rows that `narrow` takes at most.
    static constexpr size_t kMostRows = 64;

    /// @param sigmas    how much room the head's bound leaves for the tail
    /// @param is_range  whether scores will be held against a radius, and not against each other
    PreparedQuery(const FloatQuery& query, size_t head_bytes, float sigmas, bool is_range);

    /// The kernel's view, for vectors with the given base.
    ScanQuery for_kernel(float base, float cut, const Hits& hits) const {
        return {head_.tables(),
                slope_ * head_.gain,
                slope_ * head_.offset + tail_allowance_,
                base,
                cut,
                hits};
    }
    // Both are the same for every query of one index.
    size_t lead_groups() const { return head_.lead_groups(); }
    FactorLayout factors() const { return query_.factors; }

    /// Reads the tails of rows that have the kernel's bounds. Lowers those, and writes lower bounds
    /// that do not exceed them.
    void narrow(BoundedRow* rows, size_t count, float* lowers) const;

private:
    const FloatQuery& query_;
    TableWeights head_;
    RowWeights tail_;
    // The kernel bounds w . s by slope * (the head's sum) + tail_allowance.
    float slope_;
    float tail_allowance_;
    float margin_;
};

}  // namespace faiss_bebr
