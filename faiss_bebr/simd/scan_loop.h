#pragma once

#include "faiss_bebr/simd/factor_bits.h"
#include "faiss_bebr/simd/vectors.h"

namespace faiss_bebr {

/// The table look-ups over transposed codes.
template <class Isa>
class ScanLoop {
public:
    static void scan(const ScanRun& run, ScanQuery* queries, size_t n) {
        static_assert(kScanQueries == 4);
        switch (n) {
            case 1:
                return scan_blocks<1>(run, queries);
            case 2:
                return scan_blocks<2>(run, queries);
            case 3:
                return scan_blocks<3>(run, queries);
            default:
                return scan_blocks<4>(run, queries);
        }
    }

private:
    using L = Lanes<Isa>;
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    using Uints = typename Isa::Uints;
    using Words = typename Isa::Words;
    using Bytes = typename Isa::Bytes;
    static constexpr size_t kFloats = Isa::kFloats;

    /// A 16-bit sum for each byte lane. Adding the bytes as words, and their high halves apart, is
    /// cheaper than widening them; the high halves are taken out of the words at the end.
    struct Sums {
        Words both;
        Words odd;

        FAISS_BEBR_INLINE void add(Bytes bytes) {
            both += Words(bytes);
            odd += Words(bytes) >> 8;
        }
        FAISS_BEBR_INLINE void widen(Ints (&out)[4]) const {
            Isa::interleave(both - (odd << 8), odd, out);
        }
    };

    /// One byte of a register's worth of vectors.
    struct Column {
        Bytes low;
        Bytes high;

        FAISS_BEBR_INLINE explicit Column(const uint8_t* codes) {
            const auto bytes = L::template load<Bytes>(codes);
            low = Isa::nibbles(bytes);
            high = Isa::nibbles(Bytes(Words(bytes) >> 4));
        }
        FAISS_BEBR_INLINE Bytes look_up(const uint8_t* tables) const {
            return Isa::look_up(Isa::table(tables), low) +
                   Isa::look_up(Isa::table(tables + 16), high);
        }
    };

    template <size_t kQueries>
    static void scan_blocks(const ScanRun run, ScanQuery* queries) {
        const size_t vector_bytes = run.head_bytes + (run.penalty == Penalty::Bias ? 8 : 4);
        for (size_t q = 0; q < kQueries; ++q) {
            queries[q].count = 0;
        }
        for (size_t first = 0; first < run.rows; first += kBlockRows) {
            const size_t width = L::least(kBlockRows, run.rows - first);
            const uint8_t* block = run.blocks + first * vector_bytes;
            const uint8_t* ahead = run.prefetch + first * vector_bytes;
            for (size_t c = run.head_bytes; c < vector_bytes; ++c) {
                __builtin_prefetch(ahead + c * width);
            }
            for (size_t lane = 0; lane < width; lane += Isa::kBytes) {
                Sums sums[kQueries] = {};
                if (run.lead_bytes > 0) {
                    add_columns(block + lane, ahead, width, run.lead_bytes, queries, 0, sums);
                    FAISS_BEBR_UNROLL
                    for (Sums& lead : sums) {
                        lead = {lead.both * kLeadFactor, lead.odd * kLeadFactor};
                    }
                }
                add_columns(block + lane, ahead, width, run.head_bytes, queries,
                            32 * run.lead_bytes, sums);
                find_hits(block + run.head_bytes * width + 4 * lane, width, run.penalty,
                          first + lane, L::least(Isa::kBytes, width - lane), sums, queries);
            }
        }
    }

    template <size_t kQueries>
    static FAISS_BEBR_INLINE void add_columns(const uint8_t* codes, const uint8_t* ahead,
                                              size_t width, size_t columns,
                                              const ScanQuery* queries, size_t skipped,
                                              Sums (&sums)[kQueries]) {
        size_t c = 0;
        for (; c + 2 <= columns; c += 2) {
            __builtin_prefetch(ahead + c * width);
            __builtin_prefetch(ahead + (c + 1) * width);
            const Column first(codes + c * width);
            const Column second(codes + (c + 1) * width);
            FAISS_BEBR_UNROLL
            for (size_t q = 0; q < kQueries; ++q) {
                const uint8_t* tables = queries[q].tables + skipped + 32 * c;
                sums[q].add(first.look_up(tables) + second.look_up(tables + 32));
            }
        }
        if (c < columns) {
            const Column last(codes + c * width);
            FAISS_BEBR_UNROLL
            for (size_t q = 0; q < kQueries; ++q) {
                sums[q].add(last.look_up(queries[q].tables + skipped + 32 * c));
            }
        }
    }

    template <size_t kQueries>
    static FAISS_BEBR_INLINE void find_hits(const uint8_t* factors, size_t width, Penalty penalty,
                                            size_t first_row, size_t rows,
                                            const Sums (&sums)[kQueries], ScanQuery* queries) {
        Floats scales[4];
        Floats penalties[4];
        FAISS_BEBR_UNROLL
        for (size_t part = 0; part < 4; ++part) {
            // Parts past the last row would be read from past the slack; their lanes are masked.
            const uint8_t* at = factors + (part * kFloats < rows ? part * Isa::kBytes : 0);
            const auto words = L::template load<Uints>(at);
            const auto length = Floats(((words & kLengthMask) >> kLengthShiftRight) + kLengthBias);
            scales[part] = length * Floats(((words & kRatioMask) << kRatioShiftLeft) + kRatioBias);
            penalties[part] = penalty == Penalty::None   ? Floats{}
                              : penalty == Penalty::Bias ? L::template load<Floats>(at + 4 * width)
                                                         : length * length;
        }
        const uint64_t valid = ~uint64_t{0} >> (64 - rows);
        FAISS_BEBR_UNROLL
        for (size_t q = 0; q < kQueries; ++q) {
            ScanQuery& query = queries[q];
            Ints wide[4];
            sums[q].widen(wide);
            Floats keys[4];
            uint64_t mask = 0;
            FAISS_BEBR_UNROLL
            for (size_t part = 0; part < 4; ++part) {
                const Floats product =
                    Isa::fma(L::all(query.gain), __builtin_convertvector(wide[part], Floats),
                             L::all(query.offset));
                keys[part] = Isa::fma(scales[part], product, L::all(query.base)) - penalties[part];
                mask |= uint64_t{Isa::at_least(keys[part], L::all(query.threshold))}
                        << (part * kFloats);
            }
            if ((mask &= valid) != 0) {
                uint32_t lane_sums[Isa::kBytes];
                float lane_keys[Isa::kBytes];
                FAISS_BEBR_UNROLL
                for (size_t part = 0; part < 4; ++part) {
                    L::store(lane_sums + part * kFloats, wide[part]);
                    L::store(lane_keys + part * kFloats, keys[part]);
                }
                size_t count = query.count;
                for (; mask != 0; mask &= mask - 1) {
                    const uint32_t lane = __builtin_ctzll(mask);
                    query.hits[count++] = {static_cast<uint32_t>(first_row) + lane, lane_sums[lane],
                                           lane_keys[lane]};
                }
                query.count = count;
            }
        }
    }
};

}  // namespace faiss_bebr
