#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

/// Room for `count` hits, and for what kernels write past them. It keeps what it holds.
class HitBuffer {
public:
    Hits reserve(size_t count) {
        if (count + kSumLanes > scores_.size()) {
            const size_t size = std::max({count + kSumLanes, 2 * scores_.size(), kLeastSize});
            tags_.resize(size);
            scores_.resize(size);
        }
        return {scores_.data(), tags_.data(), 0};
    }

private:
    static constexpr size_t kLeastSize = 512;

    Scratch<float> scores_;
    Scratch<uint32_t> tags_;
};

/// Hits, held so that the best can be looked at first.
class HitQueue {
public:
    size_t size() const { return size_; }

    /// Those that it holds, with room for `more`. Call `resize` after appending to them.
    Hits with_room(size_t more) {
        Hits held = buffer_.reserve(size_ + more);
        held.count = size_;
        return held;
    }
    void resize(size_t size) { size_ = size; }
    /// Adds `first_tag` to their tags.
    void push(const Hits& hits, uint32_t first_tag);

    /// Takes out about the best `count` hits, and forgets all that are under the threshold.
    Hits pop(size_t count, float threshold, HitBuffer& out);
    void drop_under(float threshold);

private:
    HitBuffer buffer_;
    size_t size_ = 0;
};

}  // namespace faiss_bebr
