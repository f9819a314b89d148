#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/index/coding.h"
#include "faiss_bebr/index/drift.h"
#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// What some rows that came together have in common.
struct OffsetSums {
    size_t rows = 0;
    std::vector<float> offsets;  ///< from their centres, summed
    double squares = 0;
    size_t coarse_rows = 0;  ///< whose errors are unusually large beside their offsets

    void add(const OffsetSums& other);
    /// Whether the rows lie together to one side, where few training rows can have been.
    bool are_displaced(const Codec& codec) const;
    /// The same, or whether nearly all are coarse.
    bool are_misfits(const Codec& codec) const;
};

/// How well an index's codecs suit the rows of an EncodedPiece.
struct PieceFit {
    DriftCounts counts;
    std::vector<float> squared_errors;
    uint64_t unusual = 0;  ///< a bit for each row

    OffsetSums sums;
    size_t codec = 0;  ///< of its last row

    PieceFit() = default;
    PieceFit(const Coding& coding, const EncodedPiece& piece, const CodeTarget& target);
};

/// A sample of the added rows that no codec suits: those that are unusual in themselves, and those
/// that are so together. It is kept from add to add, and not saved.
class Misfits {
public:
    /// A codec that is fitted to so many is nearly as good as any. Set by the `growth` benchmark.
    static constexpr size_t kLeastRows = 320;
    static constexpr size_t kMostRows = 4096;

    /// @param x  the piece's rows
    void take(const Coding& coding, const float* x, const PieceFit& fit);

    bool are_enough() const { return errors_.size() >= kLeastRows; }
    Rows rows(size_t d) const { return {values_.data(), errors_.size(), d}; }

    /// Forgets them, and lets ever more that err as they do pass before the next sample.
    void give_up();

private:
    void forget();

    std::vector<float> values_;
    std::vector<float> errors_;  ///< squared
    size_t rows_seen_ = 0;       ///< since the sample's first
    OffsetSums recent_;
    bool are_misfits_ = false;  ///< the last rows that were enough to tell
    size_t to_pass_ = 0;
    float least_passed_error_ = 0;
    float most_passed_error_ = 0;
    size_t patience_ = kMostRows;
};

}  // namespace faiss_bebr
