#include "faiss_bebr/index/admitted_ids.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <numeric>

#include "faiss_bebr/base/span.h"

namespace faiss_bebr {

namespace {

// Speed in the `filters` benchmark sets these constants.

/// A batch with more ids than this, and than one in kRowsPerListedId rows, takes too long to list.
constexpr size_t kAlwaysListed = 1024;
constexpr size_t kRowsPerListedId = 16;
/// Ids that lie further apart than a table of so many bits allows are hashed.
constexpr size_t kBitsPerId = 64;
constexpr size_t kBitsPerRow = 8;
constexpr size_t kLeastHashBits = size_t{1} << 16;

constexpr uint64_t kHashFactor = 0x9e3779b97f4a7c15ULL;

uint64_t low_bits(size_t n) {
    return n >= 64 ? ~uint64_t{0} : (uint64_t{1} << n) - 1;
}

uint64_t bit_at(const uint8_t* bits, uint64_t place) {
    return bits[place / 8] >> (place % 8) & 1;
}

/// Without a branch on an answer, which is as good as random.
template <class Test>
uint64_t word_where(const idx_t* ids, size_t n, const Test& test) {
    uint64_t word = 0;
    const auto answer = [&](size_t i) -> uint64_t { return test(static_cast<uint64_t>(ids[i])); };
    size_t i = 0;
    for (; i + 4 <= n; i += 4) {
        word |= (answer(i) + 2 * answer(i + 1) + 4 * (answer(i + 2) + 2 * answer(i + 3))) << i;
    }
    for (; i < n; ++i) {
        word |= answer(i) << i;
    }
    return word;
}

}  // namespace

AdmittedIds::AdmittedIds(const Selector& selector, size_t rows)
    : selector_(selector), ids_(SelectorIds::of(selector)) {
    switch (ids_.kind) {
        case SelectorIds::Kind::Range:
            way_ = Way::Range;
            first_ = ids_.imin;
            span_ = ids_.imax > ids_.imin ? ids_.imax - first_ : 0;
            break;
        case SelectorIds::Kind::Bitmap:
            way_ = ids_.bytes > 0 ? Way::Bits : Way::Range;
            bits_ = ids_.bits;
            span_ = 8 * ids_.bytes;
            break;
        case SelectorIds::Kind::Array:
            list(ids_.array, ids_.array_size, rows);
            break;
        case SelectorIds::Kind::Batch:
            if (ids_.set->size() <= std::max(kAlwaysListed, rows / kRowsPerListedId)) {
                Scratch<idx_t> members(ids_.set->size());
                std::copy(ids_.set->begin(), ids_.set->end(), members.begin());
                list(members.data(), members.size(), rows);
            } else if (ids_.bytes >= 8 && (ids_.bytes & (ids_.bytes - 1)) == 0) {
                way_ = Way::Bloom;
                bits_ = ids_.bits;
                span_ = 8 * ids_.bytes;
            }
            break;
        case SelectorIds::Kind::Unknown:
            break;
    }
}

void AdmittedIds::list(const idx_t* ids, size_t n, size_t rows) {
    if (n == 0) {
        way_ = Way::Range;
        return;
    }
    idx_t least = ids[0];
    idx_t most = ids[0];
    for (size_t i = 1; i < n; ++i) {
        least = std::min(least, ids[i]);
        most = std::max(most, ids[i]);
    }
    const uint64_t widest = std::max(kBitsPerId * n, kBitsPerRow * rows);
    // A table that spans the ids of most indexes is the quickest to ask.
    const uint64_t first = least >= 0 && static_cast<uint64_t>(most) < widest
                               ? 0
                               : static_cast<uint64_t>(least) / 64 * 64;
    const bool is_dense = most - first < widest;
    const uint64_t places = is_dense ? std::max<uint64_t>(most - first + 1, rows)
                                     : std::max(kBitsPerId * n, kLeastHashBits);
    int span_bits = 6;
    while (uint64_t{1} << span_bits < places) {
        ++span_bits;
    }
    way_ = is_dense ? Way::Bits : Way::Hashed;
    first_ = first;
    span_ = uint64_t{1} << span_bits;
    hash_shift_ = 64 - span_bits;
    own_bits_.assign(span_ / 8, 0);
    uint8_t* const bits = own_bits_.data();
    for (size_t i = 0; i < n; ++i) {
        const uint64_t place = is_dense ? ids[i] - first : ids[i] * kHashFactor >> (64 - span_bits);
        bits[place / 8] |= 1 << (place % 8);
    }
    bits_ = bits;
    if (!is_dense && ids_.set == nullptr) {
        sorted_.assign(ids, ids + n);
        std::sort(sorted_.begin(), sorted_.end());
    }
}

Selector AdmittedIds::selector() const {
    if (way_ == Way::Asked || way_ == Way::Bloom) {
        return selector_;
    }
    return {[](const void* self, idx_t id) {
                return static_cast<const AdmittedIds*>(self)->is_member(id);
            },
            this};
}

bool AdmittedIds::is_member(idx_t id) const {
    uint64_t word = 0;
    write_mask(&id, 1, &word);
    return word != 0;
}

bool AdmittedIds::is_listed(idx_t id) const {
    return ids_.set != nullptr ? ids_.set->count(id) > 0
                               : std::binary_search(sorted_.begin(), sorted_.end(), id);
}

uint64_t AdmittedIds::word_of(const idx_t* ids, size_t n) const {
    const uint64_t first = first_;
    const uint64_t span = span_;
    const uint8_t* const bits = bits_;
    if (way_ == Way::Range) {
        return word_where(ids, n, [=](uint64_t id) { return id - first < span ? 1 : 0; });
    }
    if (way_ == Way::Bits && (span & (span - 1)) == 0) {
        uint64_t all = 0;
        uint64_t word = word_where(ids, n, [&all, first, span, bits](uint64_t id) {
            all |= id - first;
            return bit_at(bits, (id - first) & (span - 1));
        });
        const uint64_t wrapped = all < span ? 0 : word;
        for_each_bit(&wrapped, n, [&](size_t i) { word ^= uint64_t{ids[i] - first >= span} << i; });
        return word;
    }
    if (way_ == Way::Bits) {
        return word_where(ids, n, [=](uint64_t id) {
            const uint64_t is_inside = id - first < span ? 1 : 0;
            return is_inside & bit_at(bits, (id - first) & -is_inside);
        });
    }
    if (way_ == Way::Bloom) {
        return word_where(ids, n, [=](uint64_t id) { return bit_at(bits, id & (span - 1)); });
    }
    const int shift = hash_shift_;
    const uint64_t hashed =
        word_where(ids, n, [=](uint64_t id) { return bit_at(bits, id * kHashFactor >> shift); });
    uint64_t word = 0;
    for_each_bit(&hashed, n, [&](size_t i) { word |= uint64_t{is_listed(ids[i])} << i; });
    return word;
}

void AdmittedIds::write_mask(const idx_t* ids, size_t n, uint64_t* mask) const {
    for (size_t first = 0; first < n; first += 64, ids += 64, ++mask) {
        const size_t count = std::min<size_t>(64, n - first);
        if (way_ == Way::Asked) {
            const Selector selector = selector_;
            *mask =
                word_where(ids, count, [=](idx_t id) { return selector.is_member(id) ? 1 : 0; });
        } else if (ids_.id_map == nullptr) {
            *mask = word_of(ids, count);
        } else {
            std::array<idx_t, 64> mapped;
            const size_t size = ids_.id_map_size;
            for (size_t i = 0; i < count; ++i) {
                mapped[i] = ids_.id_map[std::min<uint64_t>(ids[i], size - 1)];
            }
            *mask = word_of(mapped.data(), count) &
                    word_where(ids, count, [=](uint64_t id) { return id < size ? 1 : 0; });
        }
    }
}

/// The word of the 64 ids from a multiple of 64 on.
uint64_t AdmittedIds::word_from(uint64_t first) const {
    if (way_ == Way::Range) {
        const auto below = [first](idx_t end) {
            return end > static_cast<idx_t>(first) ? low_bits(end - first) : 0;
        };
        return span_ > 0 ? below(ids_.imax) & ~below(ids_.imin) : 0;
    }
    const uint64_t place = way_ == Way::Bloom ? first & (span_ - 1) : first - first_;
    uint64_t word = 0;
    if (place < span_ && span_ - place >= 64) {
        word = load_unaligned<uint64_t>(bits_ + place / 8);
    } else if (place < span_) {
        std::memcpy(&word, bits_ + place / 8, (span_ - place) / 8);
    }
    return word;
}

void AdmittedIds::write_mask(size_t n, uint64_t* mask) const {
    for (size_t first = 0; first < n; first += 64, ++mask) {
        const size_t count = std::min<size_t>(64, n - first);
        if (has_words()) {
            *mask = word_from(first) & low_bits(count);
        } else if (way_ != Way::Asked && first + count <= ids_.id_map_size) {
            *mask = word_of(ids_.id_map + first, count);
        } else {
            std::array<idx_t, 64> ids;
            std::iota(ids.begin(), ids.end(), first);
            write_mask(ids.data(), count, mask);
        }
    }
}

size_t count_bits(const uint64_t* mask, size_t n) {
    size_t count = 0;
    for (size_t first = 0; first < n; first += 64) {
        // Without instruction-set flags, the compiler's own count is a slow call.
        uint64_t word = mask[first / 64] & low_bits(n - first);
        word -= word >> 1 & 0x5555555555555555;
        word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
        count += ((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
    }
    return count;
}

}  // namespace faiss_bebr
