#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/index/ivf/coder.h"
#include "faiss_bebr/index/ivf/direct_map.h"
#include "faiss_bebr/scan/first_entries.h"

namespace faiss_bebr {

/// One query's base in every list, for the second entries that it meets. Those of a flat quantizer
/// start as upper bounds from its bytes; any other is computed when it is first needed.
/// It borrows everything. For one thread.
class ListBases final : public FirstEntries {
public:
    /// @param table  room for a float a list and one more. It holds the query's RoughScores, unless
    ///               `error` is an infinity
    ListBases(const IVFCoder& coder, const Stores& lists, const FloatQuery& query, float* table,
              float error);

    /// Says that the query scans the list itself. Call it before any scan.
    void mark_probed(size_t list);

    void write_bases(const idx_t* ids, size_t n, float* out) override;
    std::optional<Entry> find(idx_t id) const override;
    float exact_base(uint32_t list) override;

private:
    const IVFCoder& coder_;
    const Stores& lists_;
    const FloatQuery& query_;
    float* table_;
    float error_ = 0;  ///< of a rough score
};

}  // namespace faiss_bebr
