#include "faiss_bebr/scan/hit_queue.h"

#include <limits>

namespace faiss_bebr {

void HitQueue::push(const Hits& hits, uint32_t first_tag) {
    const Hits held = with_room(hits.count);
    std::copy_n(hits.scores, hits.count, held.scores + size_);
    std::transform(hits.tags, hits.tags + hits.count, held.tags + size_,
                   [first_tag](uint32_t tag) { return first_tag + tag; });
    size_ += hits.count;
}

Hits HitQueue::pop(size_t count, float threshold, HitBuffer& out) {
    const Kernels& simd = kernels();
    Hits held = with_room(0);
    Hits best = out.reserve(size_);
    const float cut = count < size_ ? simd.cut_for_best(held.scores, size_, count) : threshold;
    simd.split_hits(held, threshold, std::max(cut, threshold), best);
    size_ = held.count;
    return best;
}

void HitQueue::drop_under(float threshold) {
    Hits held = with_room(0);
    float scores[kSumLanes];
    uint32_t tags[kSumLanes];
    Hits none{scores, tags, 0};
    kernels().split_hits(held, threshold, std::numeric_limits<float>::quiet_NaN(), none);
    size_ = held.count;
}

}  // namespace faiss_bebr
