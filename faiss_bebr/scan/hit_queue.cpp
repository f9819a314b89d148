#include "faiss_bebr/scan/hit_queue.h"

#include <algorithm>
#include <cassert>
#include <limits>

namespace faiss_bebr {

void HitQueue::push(const RowRange& range, const Hits& hits) {
    assert(!is_full() && hits.count > 0);
    const size_t before = size();
    scores_.reserve(512);
    tags_.reserve(512);
    ranges_.reserve(32);
    scores_.resize(before + hits.count);
    tags_.resize(before + hits.count);
    std::copy_n(hits.scores, hits.count, &scores_[before]);
    const uint32_t first = ranges_.size() * RowRange::kMostRows;
    std::transform(hits.tags, hits.tags + hits.count, &tags_[before],
                   [first](uint32_t row) { return first + row; });
    ranges_.push_back(range);
}

Hits HitQueue::best(size_t count, float threshold) {
    const Kernels& simd = kernels();
    cut_ = count >= size() / 2
               ? threshold
               : std::max(threshold, simd.kth_largest(scores_.data(), size(), count, count / 2));
    thread_local HitBuffer buffer;
    Hits out = buffer.reserve(size());
    simd.hits_between(held(), cut_, std::numeric_limits<float>::quiet_NaN(), out);
    return out;
}

void HitQueue::drop(float threshold) {
    Hits rest = held();
    rest.count = 0;
    if (threshold < cut_) {
        kernels().hits_between(held(), threshold, cut_, rest);
    }
    scores_.resize(rest.count);
    tags_.resize(rest.count);
    if (rest.count == 0) {
        ranges_.clear();
    }
}

}  // namespace faiss_bebr
