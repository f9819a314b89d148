#include "faiss_bebr/tree/id_scan.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "faiss_bebr/base/random.h"

namespace faiss_bebr {

namespace {

// The `updates` benchmark sets these constants.

constexpr size_t kLineIds = kCacheLine / sizeof(idx_t);
constexpr size_t kPrefetchedIds = 512;
constexpr size_t kSampledIds = 64;

/// Two bytes of an id. Unlike a hash they take no arithmetic.
uint16_t key_of(const idx_t* id, size_t offset) {
    return load_unaligned<uint16_t>(reinterpret_cast<const uint8_t*>(id) + offset);
}

/// The offset of the key that tells the ids apart best: their low bytes may all be alike.
size_t best_offset(const Span<idx_t>& id_map) {
    Random random(0);
    std::array<idx_t, kSampledIds> sample;
    std::generate(sample.begin(), sample.end(),
                  [&] { return id_map.data[random.below(id_map.size)]; });
    size_t best = 0;
    ptrdiff_t most = 0;
    for (size_t offset = 0; offset + sizeof(uint16_t) <= sizeof(idx_t); ++offset) {
        std::array<uint16_t, kSampledIds> keys;
        for (size_t i = 0; i < kSampledIds; ++i) {
            keys[i] = key_of(&sample[i], offset);
        }
        std::sort(keys.begin(), keys.end());
        // A later offset must be clearly better, since a sample shows only a gross difference.
        if (const ptrdiff_t distinct = std::unique(keys.begin(), keys.end()) - keys.begin();
            distinct > most + 2) {
            best = offset;
            most = distinct;
        }
    }
    return best;
}

}  // namespace

RowNumbers candidate_rows(const Span<idx_t>& id_map, size_t n, const idx_t* ids) {
    const size_t offset = id_map.size > kPrefetchedIds ? best_offset(id_map) : 0;
    std::vector<uint8_t> table(size_t{UINT16_MAX} + 1);
    uint8_t* const marks = table.data();
    for (size_t i = 0; i < n; ++i) {
        marks[key_of(ids + i, offset)] = 1;
    }

    RowNumbers rows;
    const auto take_marked = [&](const idx_t* id, const idx_t* end) {
        for (; id < end; ++id) {
            if (marks[key_of(id, offset)] != 0) {
                rows.push_back(id - id_map.data);
            }
        }
    };
    // Nearly all rows fail the test, so there is one branch for a cache line.
    const idx_t* line = id_map.data;
    const idx_t* const last = line + id_map.size - std::min(id_map.size, kPrefetchedIds);
    for (; line < last; line += kLineIds) {
        prefetch_line(line + kPrefetchedIds);
        uint8_t any = 0;
#pragma GCC unroll 8
        for (size_t i = 0; i < kLineIds; ++i) {
            any |= marks[key_of(line + i, offset)];
        }
        if (any != 0) {
            take_marked(line, line + kLineIds);
        }
    }
    take_marked(line, id_map.data + id_map.size);
    return rows;
}

}  // namespace faiss_bebr
