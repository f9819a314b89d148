#pragma once

#include "faiss_bebr/simd/vectors.h"

namespace faiss_bebr {

/// The look-up tables of a group, for an instruction set's width of index.
///
/// Three bytes of a code, a triple, make six indices of 4 bits or four of 6 bits: the low six bits
/// of each byte, and their high two together. Entries wrap around; only a group's total must fit.
template <class Isa>
class GroupTables {
public:
    using Bytes = typename Isa::Bytes;
    static constexpr size_t kTripleBytes = 3;
    static constexpr size_t kEntries = 1 << Isa::kTableBits;
    static constexpr size_t kTripleTables = 8 * kTripleBytes / Isa::kTableBits;
    static constexpr size_t kTables = kTripleTables * kGroupBytes / kTripleBytes;

    struct alignas(kEntries) Group {
        uint8_t tables[kTables][kEntries];
        PairFactors factors;
    };
    static_assert(sizeof(Group) <= kGroupTableBytes);

    static void make(const GroupWeights* groups, size_t n, uint8_t* tables) {
        using Table = typename VectorOf<uint8_t, kEntries>::Type;
        Table numbers;
        for (size_t entry = 0; entry < kEntries; ++entry) {
            numbers[entry] = entry;
        }
        for (const GroupWeights* group = groups; group < groups + n; ++group) {
            FAISS_BEBR_UNROLL
            for (size_t t = 0; t < kTables; ++t) {
                Table table = t == 0 ? Table{} + group->start : Table{};
                FAISS_BEBR_UNROLL
                for (size_t bit = 0; bit < Isa::kTableBits; ++bit) {
                    const auto weight = static_cast<uint8_t>(group->weights[bit_of(t, bit)]);
                    const uint8_t mask = 1 << bit;
                    table += Table((numbers & mask) != 0) & weight;
                }
                L::store(tables + t * kEntries, table);
            }
            const uint32_t even = group->factor * 0x00010001U;
            L::store(tables + offsetof(Group, factors), PairFactors{even, even << 8});
            tables += sizeof(Group);
        }
    }

    /// The indices into a table, from the group whose columns are `width` apart.
    static FAISS_BEBR_INLINE Bytes indices(const uint8_t* codes, size_t width, size_t table) {
        const auto column = [&](size_t c) { return L::template load<Bytes>(codes + c * width); };
        if constexpr (Isa::kTableBits == 6) {
            const size_t first = table / kTripleTables * kTripleBytes;
            if (table % kTripleTables < kTripleBytes) {
                return column(first + table % kTripleTables);
            }
            return blend(0x03, shifted(column(first), 6),
                         blend(0x0f, shifted(column(first + 1), 4), shifted(column(first + 2), 2)));
        }
        return (table % 2 == 0 ? column(table / 2) : shifted(column(table / 2), 4)) & 15;
    }

private:
    using L = Lanes<Isa>;

    /// The bit of the group that a bit of an index stands for.
    static constexpr size_t bit_of(size_t table, size_t bit) {
        if constexpr (Isa::kTableBits == 6) {
            const size_t first = table / kTripleTables * 8 * kTripleBytes;
            const size_t own = table % kTripleTables;
            return first + (own < kTripleBytes ? 8 * own + bit : 8 * (bit / 2) + 6 + bit % 2);
        }
        return 4 * table + bit;
    }

    /// The high bits of each byte come from its neighbor.
    static FAISS_BEBR_INLINE Bytes shifted(Bytes bytes, int bits) {
        return Bytes(typename Isa::Words(bytes) >> bits);
    }
    static FAISS_BEBR_INLINE Bytes blend(uint8_t mask, Bytes inside, Bytes outside) {
        return ((inside ^ outside) & mask) ^ outside;
    }
};

}  // namespace faiss_bebr
