#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "faiss_bebr/scan/rounded_weights.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// Some stored vectors that a query has not ruled out, with bounds on their scores.
struct BoundedRows {
    /// The bytes of so many load side by side, which is all that the memory can serve.
    static constexpr size_t kMost = 96;
    template <class T>
    using Each = std::array<T, kMost>;

    size_t count = 0;
    Each<uint32_t> tags;
    Each<const uint8_t*> tails;
    Each<const uint8_t*> factors;
    Each<const uint8_t*> biases;
    Each<float> bases;
    Each<float> base_errors;  ///< as in FirstEntries::Entry
    Each<float> uppers;
    Each<float> lowers;
};

/// A query in integers: tables that bound a score from a code's head (head.h), and weights in bytes
/// that narrow it to an interval with the tail.
class PreparedQuery {
public:
    /// @param sigmas  how much room the head's bound leaves for the tail
    PreparedQuery(const FloatQuery& query, size_t head_bytes, float sigmas);

    /// The kernel's view, for vectors with the given base.
    ScanQuery for_kernel(float base, float cut, const Hits& hits) const {
        return {head_.tables(),
                by_head_.slope * head_.gain,
                by_head_.slope * head_.offset + by_head_.allowance,
                base,
                cut,
                hits};
    }
    const FurtherBases& further() const { return query_.further; }
    // These are the same for every query of one codec.
    Penalty penalty() const { return query_.penalty; }
    size_t lead_groups() const { return head_.lead_groups(); }
    FactorLayout factors() const { return query_.factors; }

    /// How much of a tail `narrow` will read first.
    size_t first_step_bytes() const { return near_bytes_; }
    /// Reads the tails of rows that have the kernel's bounds, and drops some that prove to be under
    /// the cut. Lowers the bounds of the others, and sets their lower bounds. Only those and the
    /// tags stay valid.
    void narrow(BoundedRows& rows, float cut) const;

private:
    /// A code's w . s is at most slope * (the sum over its first bytes) + allowance.
    struct Bound {
        float slope = 1;
        float allowance = 0;
    };

    const FloatQuery& query_;
    TableWeights head_;
    size_t near_bytes_;
    size_t far_bytes_;
    // The two steps of the tail.
    RowWeights near_;
    RowWeights far_;
    Bound by_head_;
    Bound by_near_step_;
    float margin_;
};

}  // namespace faiss_bebr
