#include "faiss_bebr/scan/code_store.h"

#include <algorithm>
#include <cassert>
#include <cstring>
#include <new>
#include <type_traits>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/pages.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

constexpr size_t kSegmentRows = CodeStore::kSegmentRows;
constexpr size_t kWord = 4;  // the largest

/// Widens a block in place. It must have room for the larger width.
void widen_block(const StoreLayout& layout, uint8_t* block, size_t from, size_t to) {
    const size_t head = layout.head_bytes;
    uint8_t words[3 * kWord * kBlockRows];
    std::memcpy(words, block + head * from, layout.extra_bytes() * from);
    for (size_t c = head; c-- > 0;) {
        std::memmove(block + c * to, block + c * from, from);
    }
    for_each_word(layout, [&](size_t offset, auto size) {
        for (size_t lane = 0; lane < from; ++lane) {
            std::memcpy(block + (head + offset) * to + word_place(lane, to) * size,
                        words + offset * from + word_place(lane, from) * size, size);
        }
    });
}

}  // namespace

void read_code(const StoreLayout& layout, const Lane<const uint8_t>& lane, const uint8_t* tail,
               uint8_t* code) {
    const size_t head = layout.head_bytes;
    const size_t width = lane.width;
    if (width == 1) {
        std::memcpy(code, lane.block, head);
    } else {
        const uint8_t* column = lane.column(0);
#pragma GCC unroll 6
        for (size_t c = 0; c < head; ++c, column += width) {
            code[c] = *column;
        }
    }
    read_rest(layout, lane, tail, code);
}

size_t CodeStore::memory_bytes() const {
    size_t bytes = 0;
    for (const Segment& segment : segments_) {
        bytes += layout_.segment_bytes(segment.capacity) + kSlack;
    }
    return bytes;
}

void CodeStore::get(size_t i, uint8_t* code) const {
    const View view = segment(i / kSegmentRows);
    read_code(layout_, {layout_, view.blocks, view.size, i % kSegmentRows}, row(i), code);
}

CentreNumber CodeStore::centre(size_t i) const {
    const View view = segment(i / kSegmentRows);
    return Lane<const uint8_t>(layout_, view.blocks, view.size, i % kSegmentRows).centre(layout_);
}

/// Where code i lies if the store has `size` codes.
Lane<uint8_t> CodeStore::lane_of(size_t i, size_t size) {
    const size_t at = i % kSegmentRows;
    return {layout_, segments_[i / kSegmentRows].bytes.get(), size - (i - at), at};
}

uint8_t* CodeStore::id_bytes(size_t i) {
    const Segment& segment = segments_[i / kSegmentRows];
    return segment.bytes.get() + layout_.ids_offset(segment.capacity) +
           i % kSegmentRows * sizeof(idx_t);
}

void CodeStore::put(size_t i, const uint8_t* code, idx_t id) {
    assert(i < size_ && segments_[i / kSegmentRows].writable);
    const size_t head = layout_.head_bytes;
    std::memcpy(row_bytes(i), code + head, layout_.row_bytes());
    if (layout_.has_ids) {
        store_unaligned(id_bytes(i), id);
    }
    const Lane<uint8_t> lane = lane_of(i, size_);
    if (lane.width == 1) {
        std::memcpy(lane.block, code, head);
    }
    for (size_t c = 0; lane.width > 1 && c < head; ++c) {
        *lane.column(c) = code[c];
    }
    for_each_word(layout_, [&](size_t offset, auto size) {
        std::memcpy(lane.word(layout_, offset, size), code + layout_.sign_bytes + offset, size);
    });
}

uint8_t* CodeStore::make_writable(size_t index, size_t capacity) {
    const Segment& current = segments_[index];
    if (!current.writable || current.capacity < capacity || !is_only_owner(current.bytes)) {
        reallocate(index, capacity);
    }
    return current.bytes.get();
}

void CodeStore::reallocate(size_t index, size_t capacity) {
    Segment fresh{allocate_bytes(layout_.segment_bytes(capacity) + kSlack),
                  static_cast<uint32_t>(capacity), true};
    uint8_t* const bytes = fresh.bytes.get();
    if (const size_t n = rows_in(index); n > 0) {
        const View view = segment(index);
        std::memcpy(bytes, view.blocks, n * layout_.block_bytes());
        std::memcpy(bytes + layout_.ids_offset(capacity), view.ids,
                    layout_.has_ids ? n * sizeof(idx_t) : 0);
        std::memcpy(bytes + layout_.rows_offset(capacity), view.rows, n * layout_.row_bytes());
    }
    segments_[index] = std::move(fresh);
}

void CodeStore::reserve_more(size_t count) {
    const size_t total = size_ + count;
    for (size_t index = size_ / kSegmentRows; count > 0 && index * kSegmentRows < total; ++index) {
        if (index == segments_.size()) {
            segments_.emplace_back();
        }
        const size_t needed = std::min(kSegmentRows, total - index * kSegmentRows);
        const size_t held = segments_[index].capacity;
        // Growing by an eighth bounds both the spare room and the copies of a code.
        const size_t grown = std::min(kSegmentRows, held + held / 8);
        make_writable(index, needed <= held ? needed : std::max(needed, grown));
    }
}

void CodeStore::grow(size_t count) {
    reserve_more(count);
    if (const size_t last = size_ % kBlockRows; layout_.transposed && last != 0 && count > 0) {
        widen_block(layout_, lane_of(size_ - 1, size_).block, last,
                    std::min(kBlockRows, last + count));
    }
    size_ += count;
}

void CodeStore::append(size_t n, const uint8_t* codes, size_t stride, const idx_t* ids) {
    const size_t first = size_;
    grow(n);
    for (size_t i = 0; i < n; ++i) {
        put(first + i, codes + i * stride, layout_.has_ids ? ids[i] : 0);
    }
}

void CodeStore::append(const CodeStore& other, idx_t add_id) {
    assert(layout_.sign_bytes == other.layout_.sign_bytes &&
           layout_.has_bias == other.layout_.has_bias &&
           (layout_.number_bytes >= other.layout_.number_bytes || other.size_ == 0));
    // On the stack, so that nothing can throw once there is room.
    uint8_t code[kMaxBits / 8 + 3 * kWord];
    std::fill_n(code, layout_.code_size(), 0);
    const size_t first = size_;
    grow(other.size_);
    for (size_t i = 0; first + i < size_; ++i) {
        other.get(i, code);
        put(first + i, code, static_cast<idx_t>(static_cast<uint64_t>(other.id(i)) + add_id));
    }
}

void CodeStore::reserve_change(size_t i) {
    make_writable(i / kSegmentRows, rows_in(i / kSegmentRows));
}

void CodeStore::set(size_t i, const uint8_t* code, idx_t id) {
    reserve_change(i);
    put(i, code, id);
}

void CodeStore::truncate(size_t n) {
    if (n >= size_) {
        return;
    }
    if (n % kSegmentRows != 0) {
        reserve_change(n);
    }
    if (const size_t last = n % kBlockRows; layout_.transposed && last != 0) {
        const Run kept{n - last, n - last, last};
        fill_block(&kept, 1, n);
    }
    size_ = n;
    segments_.resize(segment_count());
}

void CodeStore::move_ids_and_rows(const Run& run) {
    std::memmove(row_bytes(run.to), row(run.from), run.count * layout_.row_bytes());
    if (layout_.has_ids) {
        std::memmove(id_bytes(run.to), id_bytes(run.from), run.count * sizeof(idx_t));
    }
}

void CodeStore::move_code(size_t from, size_t to) {
    const Lane<uint8_t> source = lane_of(from, size_);
    const Lane<uint8_t> target = lane_of(to, size_);
    const auto move_head = [&](auto source_width, auto target_width) {
        const uint8_t* const in = source.column(0);
        uint8_t* const out = target.column(0);
        const size_t head = layout_.head_bytes;
#pragma GCC unroll 8
        for (size_t c = 0; c < head; ++c) {
            out[c * target_width] = in[c * source_width];
        }
    };
    if (target.width == kBlockRows) {
        move_head(source.width, std::integral_constant<size_t, kBlockRows>());
    } else {
        move_head(source.width, target.width);
    }
    for_each_word(layout_, [&](size_t offset, auto size) {
        std::memcpy(target.word(layout_, offset, size), source.word(layout_, offset, size), size);
    });
    move_ids_and_rows({from, to, 1});
}

/// Makes a transposed block of the runs, which may start in that block. It gets the width that it
/// has among `new_size` codes.
void CodeStore::fill_block(const Run* runs, size_t count, size_t new_size) {
    // Copies of a fixed size need no call and no branch. Each run overwrites the excess of the
    // last.
    constexpr size_t kShortRun = 16;
    constexpr size_t kColumns = 32;
    static_assert(kSlack >= kBlockRows);
    const StoreLayout layout = layout_;  // A copy that no store below can alias.
    const Lane<uint8_t> target = lane_of(runs[0].to, new_size);
    const size_t ahead = std::min(runs[count - 1].from + kBlockRows, size_ - 1);
    const uint8_t* const next = lane_of(ahead, size_).block;
    const size_t next_width = lane_of(ahead, size_).width;
    for (size_t first = 0; first < layout.head_bytes; first += kColumns) {
        const size_t columns = std::min(kColumns, layout.head_bytes - first);
        alignas(kCacheLine) uint8_t staged[kColumns][2 * kBlockRows];
        for (size_t r = 0; r < count; ++r) {
            const Lane<uint8_t> source = lane_of(runs[r].from, size_);
            const size_t lane = runs[r].to % kBlockRows;
            const auto stage = [&](auto bytes) {
                const uint8_t* column = source.column(first);
#pragma GCC unroll 8
                for (size_t c = 0; c < columns; ++c, column += source.width) {
                    std::memcpy(&staged[c][lane], column, bytes);
                }
            };
            if (runs[r].count <= kShortRun) {
                stage(std::integral_constant<size_t, kShortRun>());
            } else {
                stage(std::integral_constant<size_t, kBlockRows>());
            }
        }
        for (size_t c = 0; c < columns; ++c) {
            prefetch_line(next + (first + c) * next_width);
            if (target.width == kBlockRows) {
                std::memcpy(target.column(first + c), staged[c], kBlockRows);
            } else {
                std::memcpy(target.column(first + c), staged[c], target.width);
            }
        }
    }
    for_each_word(layout, [&](size_t offset, auto size) {
        uint8_t staged[kBlockRows * kWord];
        for (size_t r = 0; r < count; ++r) {
            Lane<uint8_t> source = lane_of(runs[r].from, size_);
            const size_t first = runs[r].to % kBlockRows;
            for (size_t lane = first; lane < first + runs[r].count; ++lane, ++source.lane) {
                std::memcpy(staged + word_place(lane, target.width) * size,
                            source.word(layout, offset, size), size);
            }
        }
        std::memcpy(target.word(layout, offset, size), staged, target.width * size);
    });
}

void CodeStore::reserve_erase(const RowNumbers& rows) {
    const size_t new_size = size_ - rows.size();
    for (size_t index = rows.empty() ? segment_count() : rows.front() / kSegmentRows;
         index * kSegmentRows < new_size; ++index) {
        make_writable(index, rows_in(index));
    }
}

void CodeStore::erase(const RowNumbers& rows) {
    if (rows.empty()) {
        return;
    }
    assert(std::is_sorted(rows.begin(), rows.end()) && rows.back() < size_);
    reserve_erase(rows);
    const size_t new_size = size_ - rows.size();
    auto gap = rows.begin();
    size_t from = rows.front() / kBlockRows * kBlockRows;
    for (size_t to = from; to < new_size;) {
        Run runs[kBlockRows];
        size_t count = 0;
        for (const size_t end = std::min(to + kBlockRows, new_size); to < end; ++count) {
            for (; gap != rows.end() && *gap == from; ++gap) {
                ++from;
            }
            const size_t length = std::min({end - to, kBlockRows - from % kBlockRows,
                                            (gap != rows.end() ? *gap : size_) - from});
            runs[count] = {from, to, length};
            const size_t ahead = std::min(from + kBlockRows, size_ - length);
            prefetch_bytes(row(ahead), length * layout_.row_bytes());
            move_ids_and_rows(runs[count]);
            if (!layout_.transposed) {
                std::memmove(lane_of(to, size_).block, head(from), length * layout_.block_bytes());
            }
            from += length;
            to += length;
        }
        if (layout_.transposed) {
            fill_block(runs, count, new_size);
        }
    }
    size_ = new_size;
    segments_.resize(segment_count());
}

void CodeStore::reserve_erase_unordered(const RowNumbers& rows) {
    const size_t new_size = size_ - rows.size();
    size_t reserved = 0;  // The segments of the codes below this are private.
    for (const size_t i : rows) {
        if (i >= reserved && i < new_size) {
            reserve_change(i);
            reserved = round_up(i + 1, kSegmentRows);
        }
    }
    if (!rows.empty() && new_size % kSegmentRows != 0 && new_size > reserved) {
        reserve_change(new_size);
    }
}

void CodeStore::prefetch_heads(size_t part, size_t parts) const {
    const View view = segment(0);
    const size_t lines = view.size * layout_.block_bytes() / kCacheLine;
    for (size_t line = lines * part / parts; line < lines * (part + 1) / parts; ++line) {
        prefetch_line(view.blocks + line * kCacheLine);
    }
}

void CodeStore::erase_unordered(const RowNumbers& rows, const CodeStore* next) {
    assert(std::is_sorted(rows.begin(), rows.end()) && (rows.empty() || rows.back() < size_));
    reserve_erase_unordered(rows);
    const size_t new_size = size_ - rows.size();
    constexpr size_t kMovesAhead = 4;
    const auto prefetch_move = [&](size_t move) {
        for (const size_t i : {rows[move], size_ - 1 - move}) {
            prefetch_bytes(row(i), layout_.row_bytes());
            prefetch_line(layout_.has_ids ? id_bytes(i) : row(i));
        }
    };
    for (size_t move = 0; move < std::min(kMovesAhead, rows.size()); ++move) {
        prefetch_move(move);
    }
    auto last_gap = rows.rbegin();
    size_t end = size_;
    for (auto gap = rows.begin(); gap != rows.end() && *gap < new_size; ++gap) {
        for (; *last_gap == end - 1; ++last_gap) {
            --end;
        }
        // The tails of a later move are loaded meanwhile.
        if (const size_t later = gap - rows.begin() + kMovesAhead; later < rows.size()) {
            prefetch_move(later);
        }
        if (next != nullptr) {
            next->prefetch_heads(gap - rows.begin(), rows.size());
        }
        move_code(--end, *gap);
    }
    truncate(new_size);
}

void CodeStore::release_spare_room() {
    const size_t last = size_ / kSegmentRows;
    if (last < segment_count() && segments_[last].capacity > 2 * rows_in(last)) {
        try {
            reallocate(last, rows_in(last));
        } catch (const std::bad_alloc&) {
            return;  // The codes are as good where they are.
        }
    }
}

CodeStore CodeStore::rearranged(const StoreLayout& layout) const {
    if (layout == layout_) {
        return *this;
    }
    CodeStore store(layout);
    store.append(*this, 0);
    return store;
}

void CodeStore::write_segment(size_t index,
                              const std::function<void(const void*, size_t)>& sink) const {
    const View view = segment(index);
    const auto pass = [&](const void* data, size_t size) {
        if (size > 0) {
            sink(data, size);
        }
    };
    const idx_t zero = 0;
    const size_t block_bytes = view.size * layout_.block_bytes();
    pass(view.blocks, block_bytes);
    pass(&zero, layout_.ids_offset(view.size) - block_bytes);
    pass(view.ids, layout_.has_ids ? view.size * sizeof(idx_t) : 0);
    pass(view.rows, view.size * layout_.row_bytes());
}

void CodeStore::adopt_segment(const Span<uint8_t>& image, size_t n) {
    require(size_ % kSegmentRows == 0 && n > 0 && n <= kSegmentRows &&
                image.size >= layout_.segment_bytes(n) && image.owner != nullptr &&
                reinterpret_cast<uintptr_t>(image.data) % alignof(idx_t) == 0,
            "the codes are corrupted: a segment does not fit its place");
    segments_.resize(segment_count());
    segments_.push_back({std::shared_ptr<uint8_t>(image.owner, const_cast<uint8_t*>(image.data)),
                         static_cast<uint32_t>(n), false});
    size_ += n;
}

}  // namespace faiss_bebr
