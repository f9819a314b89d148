#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

/// The rows of a store that one call of the scan kernel covers.
struct RowRange {
    const CodeStore* store;
    uint32_t list;
    float base;
    size_t first;  ///< a multiple of kBlockRows
    size_t end;    ///< rows of the store from here on do not count
    bool holds_second_entries;

    static constexpr uint32_t kMostRows = 4096;
};

/// Room for `count` hits. A thread that keeps one allocates only while it grows.
class HitBuffer {
public:
    Hits reserve(size_t count) {
        if (count > scores_.size()) {
            tags_.resize(count);
            scores_.resize(count);
        }
        return {scores_.data(), tags_.data(), 0};
    }

private:
    Scratch<float> scores_;
    Scratch<uint32_t> tags_;
};

/// A query's hits, held so that the best can be looked at first.
class HitQueue {
public:
    size_t size() const { return scores_.size(); }
    /// Whether it must be emptied before the next push.
    bool is_full() const { return ranges_.size() == kMostRanges; }

    void push(const RowRange& range, const Hits& hits);
    /// Hands out about the best `count` hits that reach the threshold, valid until this thread's
    /// next call. They stay in the queue until `drop`.
    Hits best(size_t count, float threshold);
    /// Forgets those, and all under the threshold.
    void drop(float threshold);

    const RowRange& range(uint32_t tag) const { return ranges_[tag / RowRange::kMostRows]; }
    size_t row(uint32_t tag) const { return range(tag).first + tag % RowRange::kMostRows; }

private:
    static constexpr size_t kMostRanges = 4096;

    Hits held() { return {scores_.data(), tags_.data(), size()}; }

    Scratch<RowRange> ranges_;
    Scratch<float> scores_;
    Scratch<uint32_t> tags_;
    float cut_ = 0;
};

}  // namespace faiss_bebr
