#pragma once

#include "faiss_bebr/simd/factor_bits.h"
#include "faiss_bebr/simd/look_up_loop.h"

namespace faiss_bebr {

/// Turns the sums of look-ups into keys, and keeps the hits.
///
/// From a sum to a branch is a long chain of dependent steps. In a loop of their own those chains
/// overlap; at the end of each block they would stall the look-ups.
template <class Isa>
class ScanLoop {
public:
    static void scan(const ScanRun& run, ScanQuery* queries, size_t n) {
        for (size_t q = 0; q < n; ++q) {
            queries[q].hits.count = 0;
        }
        switch (run.penalty) {
            case Penalty::None:
                return scan_rows<Penalty::None>(run, queries, n);
            case Penalty::SquaredLength:
                return scan_rows<Penalty::SquaredLength>(run, queries, n);
            case Penalty::Bias:
                return scan_rows<Penalty::Bias>(run, queries, n);
        }
    }

private:
    using L = Lanes<Isa>;
    using LookUps = LookUpLoop<Isa>;
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    using Uints = typename Isa::Uints;
    static constexpr size_t kLanes = Isa::kBytes;

    /// For the byte lanes of a register. Part p is the lanes p, p + 4, p + 8...
    struct Terms {
        Floats scales[4];
        Floats penalties[4];
    };

    template <Penalty kPenalty>
    static void scan_rows(const ScanRun& run, ScanQuery* queries, size_t n) {
        const LookUps look_ups(run);
        typename LookUps::RowSums sums[kScanQueries];
        Terms terms[LookUps::kMostRows / kLanes];
        for (size_t first = 0; first < run.blocks.rows; first += LookUps::kMostRows) {
            const size_t rows = L::least(LookUps::kMostRows, run.blocks.rows - first);
            look_ups.sum(first, queries, n, sums);
            for (size_t row = 0; row < rows; row += kLanes) {
                const size_t lane = row % kBlockRows;
                const auto block = look_ups.block_at(first + row - lane);
                read_terms<kPenalty>(block.bytes + run.head_bytes * block.width + 4 * lane,
                                     block.width, rows - row, terms[row / kLanes]);
            }
            for (size_t q = 0; q < n; ++q) {
                find_hits<kPenalty>(sums[q], terms, first, rows, queries[q]);
            }
        }
    }

    static FAISS_BEBR_INLINE Uints lanes_of(uint32_t part) {
        return Uints(L::numbers()) * 4 + part;
    }

    static FAISS_BEBR_INLINE void load_parts(const uint8_t* words, size_t rows, Uints (&parts)[4]) {
        Uints in[4];
        FAISS_BEBR_UNROLL
        for (size_t i = 0; i < 4; ++i) {
            // Registers past the last row would be read from past the slack.
            in[i] =
                L::template load<Uints>(words + (i * Isa::kFloats < rows ? i * Isa::kBytes : 0));
        }
        Isa::deal(in, parts);
    }

    /// Lanes from `rows` on get a NaN for a scale, so that they are never hits.
    template <Penalty kPenalty>
    static FAISS_BEBR_INLINE void read_terms(const uint8_t* factors, size_t width, size_t rows,
                                             Terms& terms) {
        const auto read = [&](size_t count) __attribute__((always_inline)) {
            Uints words[4];
            Uints biases[4] = {};
            load_parts(factors, count, words);
            if constexpr (kPenalty == Penalty::Bias) {
                load_parts(factors + 4 * width, count, biases);
            }
            FAISS_BEBR_UNROLL
            for (size_t p = 0; p < 4; ++p) {
                const Uints word = words[p];
                const auto length =
                    Floats(((word & kLengthMask) >> kLengthShiftRight) + kLengthBias);
                const auto ratio = Floats(((word & kRatioMask) << kRatioShiftLeft) + kRatioBias);
                terms.scales[p] = length * ratio;
                if (count < kLanes) {
                    terms.scales[p] =
                        Floats(Ints(terms.scales[p]) | (lanes_of(p) >= uint32_t(count)));
                }
                if constexpr (kPenalty != Penalty::None) {
                    terms.penalties[p] =
                        kPenalty == Penalty::Bias ? Floats(biases[p]) : length * length;
                }
            }
        };
        rows >= kLanes ? read(kLanes) : read(rows);
    }

    template <Penalty kPenalty>
    static FAISS_BEBR_INLINE void find_hits(const typename LookUps::Sums* sums, const Terms* terms,
                                            uint32_t first, size_t rows, ScanQuery& query) {
        const Floats gain = L::all(query.gain);
        const Floats offset = L::all(query.offset);
        const Floats base = L::all(query.base);
        const Floats threshold = L::all(query.threshold);
        // Not a constant, with which GCC would not see a maximum below.
        const Floats lowest = -L::size(gain) - __builtin_inff();
        Hits hits = query.hits;
        for (uint32_t row = 0; row < rows; row += kLanes, ++sums, ++terms) {
            Floats keys[4];
            FAISS_BEBR_UNROLL
            for (size_t p = 0; p < 4; ++p) {
                const auto pairs = Uints(p % 2 == 0 ? sums->even : sums->odd);
                const auto sum = Ints(p < 2 ? pairs & 0xffff : pairs >> 16);
                const Floats product = Isa::fma(gain, __builtin_convertvector(sum, Floats), offset);
                keys[p] = kPenalty == Penalty::None
                              ? terms->scales[p] * product
                              : Isa::fma(terms->scales[p], product, -terms->penalties[p]);
            }
            Floats best = lowest;
            FAISS_BEBR_UNROLL
            for (const Floats key : keys) {
                best = key > best ? key : best;
            }
            if (Isa::at_least(best + base, threshold) != 0) {
                FAISS_BEBR_UNROLL
                for (size_t p = 0; p < 4; ++p) {
                    const Floats key = keys[p] + base;
                    L::append(hits, key, lanes_of(p) + (first + row),
                              Isa::at_least(key, threshold));
                }
            }
        }
        query.hits.count = hits.count;
    }
};

}  // namespace faiss_bebr
