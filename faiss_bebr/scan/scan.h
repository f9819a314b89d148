#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/scan/shortlists.h"

namespace faiss_bebr {

/// A query that scans a store, and its base with the usual centre there.
struct ScanningQuery {
    Shortlists* shortlists;
    float base;
    /// Null, or a word for each block of the store, with a bit for each row that counts.
    const uint64_t* mask = nullptr;
};

/// Rows of a store that has a head.
struct ScanRange {
    const CodeStore* store;
    uint32_t list;
    size_t first;  ///< a multiple of kBlockRows
    size_t end;
    const CodeStore* next = nullptr;  ///< the store that is scanned after this one, to prefetch
    bool warm = false;                ///< whether the visitors have seen enough to have a threshold
    bool holds_second_entries = false;  ///< as in first_entries.h
};

/// Scans the rows for each query, with FastScan's look-ups in registers (Andre et al., 2015). They
/// share each pass over a run of blocks that fits the cache.
void scan(const ScanRange& range, const ScanningQuery* scanning, size_t count);

}  // namespace faiss_bebr
