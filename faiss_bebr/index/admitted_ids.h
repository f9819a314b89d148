#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/index/selector_ids.h"

namespace faiss_bebr {

/// A selector, made ready to be asked about many ids. FAISS's range, array, batch and bitmap
/// selectors become a table of bits; any other is asked id by id.
///
/// A *mask* has a word for each 64 ids, and a bit for each id. That of a large IDSelectorBatch
/// comes from its Bloom filter, and may have one bit in 32 set for an id that is not admitted.
///
/// It borrows the selector. For any number of threads.
class AdmittedIds {
public:
    /// @param rows  of the index, which says how much listing is worth its cost
    AdmittedIds(const Selector& selector, size_t rows);
    AdmittedIds(const AdmittedIds&) = delete;
    AdmittedIds& operator=(const AdmittedIds&) = delete;

    /// Admits exactly the same ids, and is quick even for an array. It borrows this object.
    Selector selector() const;
    /// Whether the mask of consecutive ids is written a word at a time.
    bool has_words() const { return way_ <= Way::Bloom && ids_.id_map == nullptr; }

    bool has_exact_masks() const { return way_ != Way::Bloom; }

    void write_mask(const idx_t* ids, size_t n, uint64_t* mask) const;
    /// For the ids from 0 to n - 1.
    void write_mask(size_t n, uint64_t* mask) const;

private:
    enum class Way : uint8_t {
        Range,   ///< the `span_` ids from `first_` on
        Bits,    ///< a bit for each of those
        Bloom,   ///< a bit for each value of an id's low bits
        Hashed,  ///< a bit for each hash, and then a look-up
        Asked,
    };

    void list(const idx_t* ids, size_t n, size_t rows);
    bool is_member(idx_t id) const;
    bool is_listed(idx_t id) const;
    /// For up to 64 ids that have been through the id map.
    uint64_t word_of(const idx_t* ids, size_t n) const;
    uint64_t word_from(uint64_t first) const;

    Selector selector_;
    SelectorIds ids_;
    Way way_ = Way::Asked;
    uint64_t first_ = 0;  ///< with bits, a multiple of 64
    uint64_t span_ = 0;
    const uint8_t* bits_ = nullptr;
    int hash_shift_ = 0;
    Scratch<uint8_t> own_bits_;
    Scratch<idx_t> sorted_;  ///< the ids of a hashed array
};

/// The number of bits that are set for the first n ids of a mask.
size_t count_bits(const uint64_t* mask, size_t n);

/// Calls visit(i) for each of the first n ids whose bit is set. Later bits must be clear.
template <class Visit>
void for_each_bit(const uint64_t* mask, size_t n, const Visit& visit) {
    for (size_t first = 0; first < n; first += 64) {
        for (uint64_t word = mask[first / 64]; word != 0; word &= word - 1) {
            visit(first + __builtin_ctzll(word));
        }
    }
}

}  // namespace faiss_bebr
