#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

/// The rows of a store that one call of the scan kernel covers.
struct Stretch {
    const CodeStore* store;
    uint32_t list;
    float base;
    size_t first;  ///< a multiple of kBlockRows
    size_t end;    ///< rows of the store from here on do not count

    static constexpr uint32_t kMostRows = 4096;
};

/// A query's hits, held so that the best can be looked at first.
class HitQueue {
public:
    size_t size() const { return size_; }
    /// Whether it must be emptied before the next push.
    bool is_full() const { return stretches_.size() == kMostStretches; }

    void push(const Stretch& stretch, const Hits& hits);
    /// Hands out about the best `count` hits that reach the bar, valid until this thread's next
    /// call. They stay in the queue until `drop`.
    Hits best(size_t count, float bar);
    /// Forgets those, and all under the bar.
    void drop(float bar);

    const Stretch& stretch(uint32_t tag) const { return stretches_[tag / Stretch::kMostRows]; }
    size_t row(uint32_t tag) const { return stretch(tag).first + tag % Stretch::kMostRows; }

private:
    static constexpr size_t kMostStretches = 4096;

    Hits held() const { return {keys_.get(), tags_.get(), size_}; }

    std::vector<Stretch> stretches_;
    AlignedArray<float> keys_;
    AlignedArray<uint32_t> tags_;
    size_t size_ = 0;
    size_t capacity_ = 0;
    float cut_ = 0;
};

/// Room for `count` hits. A thread that keeps one allocates only while it grows.
class HitBuffer {
public:
    Hits room(size_t count) {
        if (count > keys_.size()) {
            tags_.resize(count);
            keys_.resize(count);
        }
        return {keys_.data(), tags_.data(), 0};
    }

private:
    std::vector<float> keys_;
    std::vector<uint32_t> tags_;
};

}  // namespace faiss_bebr
