#pragma once

#include "faiss_bebr/simd/group_tables.h"

namespace faiss_bebr {

/// The table look-ups over a few blocks of transposed codes.
template <class Isa>
class LookUpLoop {
public:
    static constexpr size_t kMostRows = 8 * kBlockRows;

    /// A 16-bit sum for each byte lane of a register.
    struct Sums {
        typename Isa::Words even;
        typename Isa::Words odd;
    };
    using RowSums = Sums[kMostRows / Isa::kBytes];

    /// Columns of `width` bytes.
    struct Block {
        const uint8_t* bytes;
        size_t width;

        FAISS_BEBR_INLINE void prefetch(size_t first, size_t count) const {
            FAISS_BEBR_UNROLL
            for (size_t c = first; c < first + count; ++c) {
                __builtin_prefetch(bytes + c * width, 0, 3);
            }
        }
    };

    explicit LookUpLoop(const ScanRun& run)
        : run_(run),
          vector_bytes_(run.head_bytes + (run.penalty == Penalty::Bias ? 8 : 4) + run.number_bytes),
          end_((run.blocks.rows + kBlockRows - 1) / kBlockRows * kBlockRows),
          distance_(L::min(end_, ((kPrefetchBytes - 1) / uint32_t(kBlockRows * vector_bytes_) + 1) *
                                     kBlockRows)) {}

    /// The block of the run that starts at a row.
    FAISS_BEBR_INLINE Block block_at(size_t row) const { return block_at(run_.blocks, row); }

    /// Sums up to kMostRows rows from `first` on, for each of n queries.
    void sum(size_t first, const ScanQuery* queries, size_t n, RowSums* out) const {
        for (; n >= kQueriesAtOnce; n -= kQueriesAtOnce) {
            sum_blocks<kQueriesAtOnce>(first, queries + n - kQueriesAtOnce,
                                       out + n - kQueriesAtOnce);
        }
        switch (n) {
            case 1:
                return sum_blocks<1>(first, queries, out);
            case 2:
                return sum_blocks<2>(first, queries, out);
            case 3:
                return sum_blocks<3>(first, queries, out);
            default:
                return;
        }
    }

private:
    using L = Lanes<Isa>;
    using Tables = GroupTables<Isa>;
    using Group = typename Tables::Group;
    using Bytes = typename Isa::Bytes;
    /// Far enough ahead to cover the latency of memory at full speed.
    static constexpr uint32_t kPrefetchBytes = 4096;
    // Queries share the unpacking of codes, and registers of rows share the load of a table.
    static constexpr size_t kQueriesAtOnce = 4;
    static constexpr size_t kRegistersAtOnce = Isa::kBytes < kBlockRows ? 2 : 1;

    FAISS_BEBR_INLINE Block block_at(const Blocks& blocks, size_t row) const {
        return row < blocks.rows ? Block{blocks.bytes + row * vector_bytes_,
                                         L::min(kBlockRows, blocks.rows - row)}
                                 : Block{blocks.bytes, 0};
    }

    template <size_t kQueries>
    __attribute__((noinline)) void sum_blocks(size_t first, const ScanQuery* queries,
                                              RowSums* out) const {
        constexpr size_t kLanes = kRegistersAtOnce * Isa::kBytes;
        for (size_t row = first; row < L::min(end_, first + kMostRows); row += kBlockRows) {
            const Block block = block_at(row);
            const Block ahead = row + distance_ < end_
                                    ? block_at(row + distance_)
                                    : block_at(run_.next, row + distance_ - end_);
            ahead.prefetch(run_.head_bytes, 4);
            if (run_.penalty == Penalty::Bias) {
                ahead.prefetch(run_.head_bytes + 4, 4);
            }

            for (size_t lane = 0; lane < block.width; lane += kLanes) {
                const Block lanes{block.bytes + lane, block.width};
                const size_t at = (row - first + lane) / Isa::kBytes;
                if (block.width == kBlockRows && ahead.width == kBlockRows) {
                    // Constant widths spare the arithmetic on addresses.
                    sum_lanes<kQueries, kRegistersAtOnce>(
                        {lanes.bytes, kBlockRows}, {ahead.bytes, kBlockRows}, queries, out, at);
                } else if (kRegistersAtOnce == 1 || lane + Isa::kBytes < block.width) {
                    sum_lanes<kQueries, kRegistersAtOnce>(lanes, ahead, queries, out, at);
                } else {
                    sum_lanes<kQueries, 1>(lanes, ahead, queries, out, at);
                }
            }
        }
    }

    template <size_t kQueries, size_t kRegisters>
    FAISS_BEBR_INLINE void sum_lanes(Block block, Block ahead, const ScanQuery* queries,
                                     RowSums* out, size_t at) const {
        Sums sums[kQueries][kRegisters] = {};
        size_t group = 0;
        for (; group < run_.lead_groups; ++group) {
            add_group<2>(block, ahead, group * kGroupBytes, queries, group, sums);
        }
        size_t column = 0;
        for (; column + Tables::kTripleBytes < run_.head_bytes; column += kGroupBytes) {
            add_group<2>(block, ahead, column, queries, group++, sums);
        }
        // A last triple that is not whole reads on into the factors, whose weights are 0.
        if (column < run_.head_bytes) {
            add_group<1>(block, ahead, column, queries, group, sums);
        }
        FAISS_BEBR_UNROLL
        for (size_t i = 0; i < kQueries * kRegisters; ++i) {
            out[i / kRegisters][at + i % kRegisters] = sums[i / kRegisters][i % kRegisters];
        }
    }

    template <size_t kTriples, size_t kQueries, size_t kRegisters>
    static FAISS_BEBR_INLINE void add_group(Block block, Block ahead, size_t column,
                                            const ScanQuery* queries, size_t group,
                                            Sums (&sums)[kQueries][kRegisters]) {
        const auto group_of = [&](size_t q) -> const Group& {
            return reinterpret_cast<const Group*>(queries[q].tables)[group];
        };
        ahead.prefetch(column, kTriples * Tables::kTripleBytes);
        Bytes totals[kQueries][kRegisters] = {};
        FAISS_BEBR_UNROLL
        for (size_t table = 0; table < kTriples * Tables::kTripleTables; ++table) {
            Bytes indices[kRegisters];
            FAISS_BEBR_UNROLL
            for (size_t r = 0; r < kRegisters; ++r) {
                indices[r] = Tables::indices(block.bytes + column * block.width + r * Isa::kBytes,
                                             block.width, table);
            }
            FAISS_BEBR_UNROLL
            for (size_t i = 0; i < kQueries * kRegisters; ++i) {
                const size_t q = i / kRegisters;
                const size_t r = i % kRegisters;
                totals[q][r] += Isa::look_up(group_of(q).tables[table], indices[r]);
            }
        }
        FAISS_BEBR_UNROLL
        for (size_t i = 0; i < kQueries * kRegisters; ++i) {
            const size_t q = i / kRegisters;
            const size_t r = i % kRegisters;
            Isa::add_pairs(sums[q][r].even, sums[q][r].odd, totals[q][r], group_of(q).factors);
        }
    }

    const ScanRun run_;
    const size_t vector_bytes_;
    const size_t end_;       ///< of the last block, if it were whole
    const size_t distance_;  ///< in rows, to the block that is prefetched
};

}  // namespace faiss_bebr
