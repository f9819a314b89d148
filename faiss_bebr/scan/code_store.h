#pragma once

#include <algorithm>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <type_traits>
#include <vector>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/factor.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

/// Names the centre that a code is relative to, and with it the codec. 0 is the *usual centre*: the
/// first codec's own, or that of the code's inverted list. The others are *further centres*.
using CentreNumber = uint32_t;

/// Reads a centre's number of 0, 2 or 4 bytes.
inline CentreNumber load_centre_number(const uint8_t* bytes, size_t size) {
    return size == 0   ? 0
           : size == 2 ? load_unaligned<uint16_t>(bytes)
                       : load_unaligned<uint32_t>(bytes);
}

/// How a CodeStore arranges its codes. The same for every instruction set.
struct StoreLayout {
    uint32_t sign_bytes = 0;  ///< nbits / 8
    uint32_t head_bytes = 0;  ///< leading sign bytes, which are kept in blocks
    bool has_bias = false;    ///< a float follows the factor (L2 with several centres)
    bool has_ids = false;
    bool transposed = true;    ///< for scans; otherwise a block is one vector, for a graph
    uint8_t number_bytes = 0;  ///< of the CentreNumber that ends a code

    static constexpr uint32_t kMaxHeadBytes = 512;

    /// What follows the signs are *words*: the factor, the bias and the centre's number.
    size_t number_offset() const { return kFactorBytes + (has_bias ? sizeof(float) : 0); }
    size_t extra_bytes() const { return number_offset() + number_bytes; }
    size_t code_size() const { return sign_bytes + extra_bytes(); }
    /// Bytes of a vector in the blocks, and in the rows.
    size_t block_bytes() const { return head_bytes + extra_bytes(); }
    size_t block_rows() const { return transposed ? kBlockRows : 1; }
    size_t row_bytes() const { return code_size() - block_bytes(); }

    /// Where the parts of a segment with room for n vectors start, and its size.
    size_t ids_offset(size_t n) const { return round_up(n * block_bytes(), sizeof(idx_t)); }
    size_t rows_offset(size_t n) const { return ids_offset(n) + (has_ids ? n * sizeof(idx_t) : 0); }
    size_t segment_bytes(size_t n) const { return rows_offset(n) + n * row_bytes(); }

    bool operator==(const StoreLayout& other) const {
        return sign_bytes == other.sign_bytes && head_bytes == other.head_bytes &&
               has_bias == other.has_bias && has_ids == other.has_ids &&
               transposed == other.transposed && number_bytes == other.number_bytes;
    }
};

/// Where vector i of a segment of `size` vectors lies in its blocks.
template <class Byte>
struct Lane {
    size_t lane;
    size_t width;
    Byte* block;

    Lane(const StoreLayout& layout, Byte* blocks, size_t size, size_t i)
        : lane(i & (layout.block_rows() - 1)),
          width(std::min(layout.block_rows(), size - (i - lane))),
          block(blocks + (i - lane) * layout.block_bytes()) {}

    Byte* column(size_t c) const { return block + c * width + lane; }
    /// The word that starts `offset` bytes after the signs.
    Byte* word(const StoreLayout& layout, size_t offset, size_t size = kFactorBytes) const {
        return block + (layout.head_bytes + offset) * width + word_place(lane, width) * size;
    }
    CentreNumber centre(const StoreLayout& layout) const {
        return load_centre_number(word(layout, layout.number_offset(), layout.number_bytes),
                                  layout.number_bytes);
    }
};

/// Calls visit(offset, size) for each word of a code. The size is a constant.
template <class Visit>
void for_each_word(const StoreLayout& layout, const Visit& visit) {
    constexpr std::integral_constant<size_t, kFactorBytes> kWide;
    visit(size_t{0}, kWide);
    if (layout.has_bias) {
        visit(kFactorBytes, kWide);
    }
    if (layout.number_bytes == 2) {
        visit(layout.number_offset(), std::integral_constant<size_t, 2>());
    } else if (layout.number_bytes > 0) {
        visit(layout.number_offset(), kWide);
    }
}

/// Writes the layout's code_size() bytes of the code that has this lane and this tail.
void read_code(const StoreLayout& layout, const Lane<const uint8_t>& lane, const uint8_t* tail,
               uint8_t* code);

/// The same but for the head.
inline void read_rest(const StoreLayout& layout, const Lane<const uint8_t>& lane,
                      const uint8_t* tail, uint8_t* code) {
    if (layout.row_bytes() > 0) {
        std::memcpy(code + layout.head_bytes, tail, layout.row_bytes());
    }
    for_each_word(layout, [&](size_t offset, auto size) {
        std::memcpy(code + layout.sign_bytes + offset, lane.word(layout, offset, size), size);
    });
}

/// Positions in a CodeStore, ascending and distinct.
using RowNumbers = std::vector<size_t>;

/// A sequence of codes, held once, in segments of kSegmentRows. A segment holds
///
///   blocks  of 64 vectors: head_bytes columns of one byte a vector, then each kind of word,
///           by word_place. The last block is exactly as wide as its vectors, so short
///           lists are not padded.
///   ids     if the layout has them
///   rows    the other bytes of each code, for rescoring
///
/// A copy shares the segments, and a writer copies a shared or mapped segment before changing it.
/// Any number of readers, or one writer.
class CodeStore {
public:
    static constexpr size_t kSegmentRows = 16384;
    /// Kernels may read, and then ignore, this many bytes past the end of a segment.
    static constexpr size_t kSlack = 64;

    struct View {
        const uint8_t* blocks;
        const idx_t* ids;
        const uint8_t* rows;
        size_t size;
    };

    CodeStore() = default;
    explicit CodeStore(StoreLayout layout) : layout_(layout) {}

    const StoreLayout& layout() const { return layout_; }
    size_t size() const { return size_; }
    size_t segment_count() const { return divide_up(size_, kSegmentRows); }
    View segment(size_t index) const {
        assert(index < segments_.size());
        const Segment& own = segments_[index];
        const uint8_t* bytes = own.bytes.get();
        return {bytes, reinterpret_cast<const idx_t*>(bytes + layout_.ids_offset(own.capacity)),
                bytes + layout_.rows_offset(own.capacity), rows_in(index)};
    }
    /// Starts to load what `segment` reads.
    void prefetch_index() const { prefetch_line(segments_.data()); }
    /// The bytes allocated or mapped.
    size_t memory_bytes() const;

    /// The part of code i that is kept in rows.
    const uint8_t* row(size_t i) const {
        assert(i < size_);
        const Segment& segment = segments_[i / kSegmentRows];
        return segment.bytes.get() + layout_.rows_offset(segment.capacity) +
               i % kSegmentRows * layout_.row_bytes();
    }
    /// The head of code i, followed by its factor. The layout must not be transposed.
    const uint8_t* head(size_t i) const {
        assert(i < size_ && !layout_.transposed);
        return segments_[i / kSegmentRows].bytes.get() + i % kSegmentRows * layout_.block_bytes();
    }
    void prefetch_id(size_t i) const {
        if (layout_.has_ids) {
            prefetch_line(segment(i / kSegmentRows).ids + i % kSegmentRows);
        }
    }
    /// The stored id, or i itself if the layout has none.
    idx_t id(size_t i) const {
        return layout_.has_ids ? segment(i / kSegmentRows).ids[i % kSegmentRows]
                               : static_cast<idx_t>(i);
    }
    /// Writes the code_size() bytes of code i.
    void get(size_t i, uint8_t* code) const;
    CentreNumber centre(size_t i) const;

    /// Makes room, so that appending `count` codes cannot throw.
    void reserve_more(size_t count);
    /// Appends `count` codes, which hold nothing until they are `put`.
    void grow(size_t count);
    /// Writes a code that `grow` has just appended. Several threads may write different codes.
    void put(size_t i, const uint8_t* code, idx_t id);
    /// @param codes  n codes as Codec::encode writes them, `stride` bytes apart
    /// @param ids    n ids; ignored if the layout has none
    void append(size_t n, const uint8_t* codes, size_t stride, const idx_t* ids);
    /// Appends every code of `other`, adding `add_id` to its ids. Its layout may have another head,
    /// and shorter numbers.
    void append(const CodeStore& other, idx_t add_id);
    /// Makes the segment of code i private, so that `set` and `truncate` there cannot throw.
    void reserve_change(size_t i);
    void set(size_t i, const uint8_t* code, idx_t id);
    /// Replaces each id by change(id). The layout must have ids.
    template <class Change>
    void change_ids(const Change& change) {
        for (size_t i = 0; i < size_; ++i) {
            if (i % kSegmentRows == 0) {
                reserve_change(i);
            }
            uint8_t* const id = id_bytes(i);
            store_unaligned<idx_t>(id, change(load_unaligned<idx_t>(id)));
        }
    }
    void truncate(size_t n);

    /// Makes private the segments that `erase` changes, so that it cannot throw.
    void reserve_erase(const RowNumbers& rows);
    /// Removes codes, and shifts the later ones down.
    void erase(const RowNumbers& rows);
    /// The same for erase_unordered.
    void reserve_erase_unordered(const RowNumbers& rows);
    /// Removes codes, and fills each gap with the last code, as FAISS does in an inverted list.
    /// @param next  null, or a short store whose heads are to be loaded meanwhile
    void erase_unordered(const RowNumbers& rows, const CodeStore* next = nullptr);
    /// Frees the spare room if it is most of the last segment. Never throws.
    void release_spare_room();

    /// The same codes in another layout.
    CodeStore rearranged(const StoreLayout& layout) const;

    /// Passes on, in pieces, the layout().segment_bytes(segment(index).size) bytes that a segment
    /// has when it holds no spare room.
    void write_segment(size_t index,
                       const std::function<void(const void* data, size_t size)>& sink) const;
    /// Appends a segment that write_segment wrote, without copying it. Earlier segments must be
    /// full. `image` must have an owner, start on 8 bytes and be followed by kSlack readable bytes.
    void adopt_segment(const Span<uint8_t>& image, size_t n);

private:
    struct Segment {
        std::shared_ptr<uint8_t> bytes;
        uint32_t capacity = 0;
        bool writable = false;
    };

    /// Consecutive codes that move together, from one block to one block.
    struct Run {
        size_t from;
        size_t to;
        size_t count;
    };

    size_t rows_in(size_t index) const {
        return std::min(kSegmentRows, size_ - std::min(size_, index * kSegmentRows));
    }
    Lane<uint8_t> lane_of(size_t i, size_t size);
    uint8_t* id_bytes(size_t i);
    uint8_t* row_bytes(size_t i) { return const_cast<uint8_t*>(row(i)); }
    void move_ids_and_rows(const Run& run);
    void prefetch_heads(size_t part, size_t parts) const;
    void move_code(size_t from, size_t to);
    void fill_block(const Run* runs, size_t count, size_t new_size);
    uint8_t* make_writable(size_t index, size_t capacity);
    void reallocate(size_t index, size_t capacity);

    StoreLayout layout_;
    size_t size_ = 0;
    std::vector<Segment> segments_;
};

}  // namespace faiss_bebr
