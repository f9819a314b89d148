#include "faiss_bebr/scan/row_bases.h"

#include <algorithm>
#include <cmath>

namespace faiss_bebr {

namespace {

/// Calls visit(place, number) for each code, with its place in ScanQuery::row_bases.
/// @tparam kFills  whether it also visits the other places of the last block, with any number. That
///                 spares the branches on its width.
template <class Number, bool kFills, class Visit>
void for_each_number_of(const StoreLayout& layout, const Blocks& blocks, const Visit& visit) {
    const size_t block_bytes = layout.block_bytes();
    for (size_t first = 0; first < blocks.rows; first += kBlockRows) {
        const size_t width = std::min(kBlockRows, blocks.rows - first);
        const uint8_t* const numbers =
            blocks.bytes + first * block_bytes + (block_bytes - sizeof(Number)) * width;
        for (size_t part = 0; part < 4; ++part) {
            const uint8_t* const own = numbers + word_place(part, width) * sizeof(Number);
            const size_t place = first + word_place(part, kBlockRows);
            const size_t count = kFills ? kBlockRows / 4 : (width + 3 - part) / 4;
#pragma GCC unroll 16
            for (size_t i = 0; i < count; ++i) {
                visit(place + i, load_unaligned<Number>(own + i * sizeof(Number)));
            }
        }
    }
}

template <bool kFills, class Visit>
void for_each_number(const StoreLayout& layout, const Blocks& blocks, const Visit& visit) {
    if (layout.number_bytes == sizeof(uint16_t)) {
        for_each_number_of<uint16_t, kFills>(layout, blocks, visit);
    } else if (layout.number_bytes > 0) {
        for_each_number_of<uint32_t, kFills>(layout, blocks, visit);
    }
}

}  // namespace

void prefetch_numbers(const StoreLayout& layout, const Blocks& blocks) {
    constexpr size_t kMostRows = 8 * kBlockRows;
    for (size_t first = 0; first < std::min(blocks.rows, kMostRows); first += kBlockRows) {
        const size_t width = std::min(kBlockRows, blocks.rows - first);
        const size_t bytes = width * layout.number_bytes;
        prefetch_bytes(blocks.bytes + (first + width) * layout.block_bytes() - bytes, bytes);
    }
}

bool has_rows_of(const FurtherBases& further, const StoreLayout& layout, const Blocks& blocks) {
    bool any = false;
    for_each_number<false>(layout, blocks, [&](size_t /*place*/, CentreNumber number) {
        any = any || !std::isnan(further.of(number, 0));
    });
    return any;
}

void write_row_bases(const FurtherBases& further, float usual, const StoreLayout& layout,
                     const Blocks& blocks, float* bases) {
    // So that there is no branch on the number. Threads share a query only in a flat index, whose
    // usual base is there already.
    if (further.has_usual && further.values[0] != usual) {
        further.values[0] = usual;
    }
    for_each_number<true>(
        layout, blocks,
        [values = further.values, end = further.end, bases](size_t place, CentreNumber number) {
            bases[place] = values[std::min(number, end)];
        });
}

void replace_further_bases(const FurtherBases& further, const StoreLayout& layout,
                           const Blocks& blocks, float* bases) {
    for_each_number<false>(layout, blocks, [&](size_t place, CentreNumber number) {
        bases[place] = std::isnan(bases[place]) ? bases[place] : further.of(number, bases[place]);
    });
}

}  // namespace faiss_bebr
