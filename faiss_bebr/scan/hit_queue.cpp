#include "faiss_bebr/scan/hit_queue.h"

#include <algorithm>
#include <limits>

namespace faiss_bebr {

void HitQueue::push(const Stretch& stretch, const Hits& hits) {
    if (size_ + hits.count > capacity_) {
        const size_t capacity = std::max<size_t>(512, (size_ + hits.count) * 3 / 2);
        AlignedArray<float> keys(capacity);
        AlignedArray<uint32_t> tags(capacity);
        std::copy_n(keys_.get(), size_, keys.get());
        std::copy_n(tags_.get(), size_, tags.get());
        keys_ = std::move(keys);
        tags_ = std::move(tags);
        capacity_ = capacity;
        stretches_.reserve(32);
    }
    std::copy_n(hits.keys, hits.count, keys_.get() + size_);
    const uint32_t first = stretches_.size() * Stretch::kMostRows;
    std::transform(hits.tags, hits.tags + hits.count, tags_.get() + size_,
                   [first](uint32_t row) { return first + row; });
    size_ += hits.count;
    stretches_.push_back(stretch);
}

Hits HitQueue::best(size_t count, float bar) {
    const Kernels& simd = kernels();
    cut_ = count >= size_ / 2
               ? bar
               : std::max(bar, simd.kth_largest(keys_.get(), size_, count, count / 2));
    thread_local HitBuffer buffer;
    Hits out = buffer.room(size_);
    simd.hits_between(held(), cut_, std::numeric_limits<float>::quiet_NaN(), out);
    return out;
}

void HitQueue::drop(float bar) {
    Hits rest = held();
    rest.count = 0;
    if (bar < cut_) {
        kernels().hits_between(held(), bar, cut_, rest);
    }
    size_ = rest.count;
    if (size_ == 0) {
        stretches_.clear();
    }
}

}  // namespace faiss_bebr
