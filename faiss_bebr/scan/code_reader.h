#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

/// Puts codes together from their blocks and tails. A head is picked out of its block a byte at a
/// time, unless so many are wanted that transposing the block costs less.
class CodeReader {
public:
    explicit CodeReader(const StoreLayout& layout) : layout_(layout) {}

    /// The rows of one block that are worth its transposition.
    static constexpr size_t kManyRows = 8;
    /// Says that so many of this lane's block will be read.
    void expect_many(const Lane<const uint8_t>& lane) {
        if (lane.block != block_ && lane.width == kBlockRows && layout_.head_bytes >= kSquare) {
            transpose(lane.block);
        }
    }

    /// As read_code. It may write kSquare bytes past the code.
    void read(const Lane<const uint8_t>& lane, const uint8_t* tail, uint8_t* code) const {
        if (lane.block != block_) {
            return read_code(layout_, lane, tail, code);
        }
        const size_t head_bytes = layout_.head_bytes;
        const uint8_t* const head = &heads_[lane.lane * head_bytes];
        for (size_t at = 0; at < head_bytes; at += kSquare) {
            std::memcpy(code + at, head + at, kSquare);
        }
        read_rest(layout_, lane, tail, code);
    }

    static constexpr size_t kSquare = 16;

private:
    void transpose(const uint8_t* block);

    StoreLayout layout_;
    const uint8_t* block_ = nullptr;  ///< the one that heads_ holds
    Scratch<uint8_t> heads_;
};

}  // namespace faiss_bebr
