#pragma once

#include <cstddef>
#include <cstdint>
#include <mutex>

#include "faiss_bebr/index/admitted_ids.h"
#include "faiss_bebr/scan/scan.h"

namespace faiss_bebr {

/// What a selector admits of rows whose ids run from 0, as in a flat index or a graph. It borrows
/// the selector. For one call, and any number of its threads.
class AdmittedRows {
public:
    AdmittedRows(const Selector& selector, size_t rows) : ids_(selector, rows), rows_(rows) {}

    const AdmittedIds& ids() const { return ids_; }
    /// The share that is admitted, by a fixed sample, less half its standard error. Never 0.
    double sampled_share() const;
    /// As AdmittedIds writes it. The first call makes it.
    const uint64_t* mask() const;
    /// Exactly those that are admitted.
    RowNumbers numbers() const;

private:
    AdmittedIds ids_;
    size_t rows_;
    mutable std::mutex mutex_;
    mutable Scratch<uint64_t> mask_;
};

/// `scan` over those blocks of a range that have a bit in `mask`, or over all if it is null. Each
/// query's own mask still says which rows of them count.
void scan_blocks_in(const uint64_t* mask, ScanRange range, const ScanningQuery* scanning,
                    size_t count);

}  // namespace faiss_bebr
