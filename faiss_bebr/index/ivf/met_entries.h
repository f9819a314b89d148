#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "faiss_bebr/index/ivf/list_bases.h"

namespace faiss_bebr {

/// The FirstEntries of a query that probes lists in several rounds. It may meet a vector through
/// its second entry, and probe the vector's own list in a later round. That scan must leave the
/// vector out, or it would be found twice. It borrows the bases. For one thread.
class MetEntries final : public FirstEntries {
public:
    explicit MetEntries(ListBases& bases) : bases_(bases) {}

    /// Call it when the hits of a round have been settled.
    void start_round();
    /// Whether the earlier rounds have met an entry of this list.
    bool has_any_of(size_t list) const;
    /// Clears the bits of those entries in a mask of the list.
    void clear_bits(size_t list, uint64_t* mask) const;

    void write_bases(const idx_t* ids, size_t n, float* out) override {
        bases_.write_bases(ids, n, out);
    }
    std::optional<Entry> find(idx_t id) const override;
    float exact_base(uint32_t list) override { return bases_.exact_base(list); }

private:
    const idx_t* first_of(size_t list) const;

    ListBases& bases_;
    mutable Scratch<idx_t> met_;  ///< packed positions; those of the earlier rounds are sorted
    size_t earlier_ = 0;
};

}  // namespace faiss_bebr
