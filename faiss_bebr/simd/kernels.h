#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "faiss_bebr/base/half.h"
#include "faiss_bebr/simd/factor_bits.h"

namespace faiss_bebr {

/// Float sums run in this many interleaved parts on every instruction set, which are then added
/// pairwise. That fixed order makes results equal bit for bit, whatever the CPU and the batch.
constexpr size_t kSumLanes = 16;
/// Vectors in a block of transposed codes.
constexpr size_t kBlockRows = 64;
/// The look-ups of this many bytes of a code are added in one byte.
constexpr size_t kGroupBytes = 6;
/// Room for the tables of a group, on any instruction set.
constexpr size_t kGroupTableBytes = 576;
/// The most queries that one scan call takes.
constexpr size_t kScanQueries = 8;
/// Vectors in a panel of byte_dots, short_dots and nibble_dots.
constexpr size_t kPanelRows = 16;
/// Columns in a panel of add_product.
constexpr size_t kPanelCols = 64;

/// Where a lane's factor stands among those of a block, and likewise its bias: lanes 0, 4, 8...
/// come first, then 1, 5, 9... That is the order in which bytes widen to floats without shuffles.
/// Static, so that no instruction set's copy is shared.
static constexpr size_t word_place(size_t lane, size_t width) {
    return lane % 4 * (width / 4) + (lane % 4 < width % 4 ? lane % 4 : width % 4) + lane / 4;
}

/// What a stored vector subtracts from its score. CentreGain is minus its gain times the base.
enum class Penalty : uint8_t { None, SquaredLength, Bias, CentreGain };

/// A group adds factor * (start + the weights of its set bits) to a row's sum. The part in brackets
/// must fit 8 bits, and the sum 16.
struct GroupWeights {
    int8_t weights[8 * kGroupBytes];  ///< 0 past the end of the head
    uint8_t start;
    uint8_t factor;  ///< at most 127
};

/// Consecutive blocks of a CodeStore. 64 bytes past their end must be readable.
struct Blocks {
    const uint8_t* bytes;
    size_t rows;
};

struct ScanRun {
    Blocks blocks;
    Blocks next;        ///< what is scanned after them, to prefetch
    size_t head_bytes;  ///< 1 to 512
    /// So many whole groups are looked up twice. Their first tables precede all others.
    size_t lead_groups;
    Penalty penalty;
    FactorLayout factors = FactorLayout::LengthRatio;  ///< ScaleGain goes with CentreGain
    size_t number_bytes = 0;  ///< of each vector, after the factors and biases; not read
};

/// Scores, and a number with each.
struct Hits {
    float* scores;
    uint32_t* tags;
    size_t count;
};

/// A row is a hit if its score, fma(scale, fma(gain, sum, offset), -penalty) + base, is at
/// least the threshold.
struct ScanQuery {
    const uint8_t* tables;  ///< from make_tables of the same kernels
    float gain;
    float offset;
    float base;
    float threshold;
    Hits hits;  ///< receives scores and rows, in any order; room for whole blocks
    /// Null, or a base for each row in place of `base`, in whole blocks that are ordered by
    /// word_place. A row with a NaN is never a hit.
    const float* row_bases = nullptr;
};

/// The codes of a node's edges: `bytes` columns of one byte an edge, and then a word of EdgeFields
/// for each edge. Edge i is in the lane whose word_place is i. 64 bytes past their end must be
/// readable.
struct EdgeBlock {
    const uint8_t* columns;
    size_t bytes;  ///< 1 to 512
    size_t width;  ///< the number of edges, at most kMaxWidth

    static constexpr size_t kMaxWidth = 4096;
};

/// An edge is a hit if its score, fma(factor * scale, along, base), is at least the threshold.
/// `along` is fma(scale, bias, fma(slope, radial, fma(gain, sum, offset))).
struct EdgeQuery {
    const uint8_t* tables;  ///< from make_tables of the same kernels
    float gain;
    float offset;
    float radial;
    float factor;
    float base;
    float threshold;
    uint32_t first_tag;  ///< of edge 0; the others count on from it
};

/// A tabu search for the signs s that minimise |s D - target|^2. Arrays have `bits` entries.
struct FlipSearch {
    size_t bits;       ///< a multiple of kSumLanes, at most kMaxBits
    const Half* gram;  ///< bits x bits: D D^T
    float* field;      ///< D (s D - target); overwritten
    float* signs;      ///< +1 or -1; overwritten
    float* barrier;    ///< the diagonal of `gram`, or kForbidden for padding; overwritten
    size_t tenure;     ///< a flipped bit rests for this many steps; less than the unpadded bits
    size_t steps;
    uint16_t* flips;  ///< receives the bit of each step

    /// The low bits of a cost's mantissa carry its bit's number through the search for the least.
    static constexpr uint32_t kMaxBits = 1024;
    static constexpr float kForbidden = 0x1p100F;
};

/// Per-axis grids of levels (i + 1/2) * step, for i from 0 to top and their negatives.
struct Grids {
    size_t count;  ///< a multiple of kSumLanes; padding has step 0
    const float* steps;
    const float* inverse_steps;
    const float* tops;
};

struct LevelFit {
    float product;  ///< sizes . levels
    float energy;   ///< levels . levels
};

struct Rounding {
    float squared_error;  ///< of x * scale against the bytes
    float shortfall;      ///< the sum of |x * scale| - |byte|
    float energy;         ///< the sum of (x * scale)^2
    int32_t sum;          ///< of the bytes
};

/// The inner loops, for one instruction set. No pointer needs any alignment.
struct Kernels {
    const char* name;

    /// out (na x nb) = a (na x d) times the transpose of b (nb x d).
    void (*dots)(const float* a, size_t na, const float* b, size_t nb, size_t d, float* out);
    void (*half_dots)(const float* a, size_t na, const Half* b, size_t nb, size_t d, float* out);
    /// out (na x d) = a (na x nb) times b (nb x d), summed in the order of b's rows.
    void (*combine)(const float* a, size_t na, const Half* b, size_t nb, size_t d, float* out);
    /// out (na x kPanelCols) += a (na x nb) times b (nb x kPanelCols), in the same order.
    void (*add_product)(const float* a, size_t na, const float* b, size_t nb, float* out);
    float (*squared_distance)(const float* a, const float* b, size_t d);
    /// What `dots` and `squared_distance` give for x and each of n rows, which may lie anywhere.
    void (*row_dots)(const float* x, const float* const* rows, size_t n, size_t d, float* out);
    void (*row_distances)(const float* x, const float* const* rows, size_t n, size_t d, float* out);
    /// out = fma(factor, x, y); `out` may be x or y, and a null y stands for zeros.
    void (*add_scaled)(float factor, const float* x, const float* y, size_t n, float* out);
    /// The largest absolute value; a NaN if there is one.
    float (*max_abs)(const float* x, size_t n);
    /// Rounds x * scale, which must lie within +-127, to the nearest integers, ties to even.
    Rounding (*round_to_bytes)(const float* x, size_t n, float scale, int8_t* out);
    /// Writes the positions of the values that are at least `threshold`, and returns their number.
    /// `positions` needs room for n.
    size_t (*at_least)(const float* values, size_t n, float threshold, uint32_t* positions);
    /// Moves the hits whose scores reach `high` to `best`, and keeps those of the others that reach
    /// `low`. Both stay in order, and need room for kSumLanes more than they hold.
    void (*split_hits)(Hits& hits, float low, float high, Hits& best);
    /// The k-th largest of n >= k values, none a NaN.
    float (*kth_largest)(const float* values, size_t n, size_t k);
    /// One of them that k or usually a few more reach, the same on every instruction set.
    float (*cut_for_best)(const float* values, size_t n, size_t k);

    /// Writes 8 * bytes floats: +1 for a set bit and -1 for a clear one, lowest bit first.
    void (*expand_signs)(const uint8_t* signs, size_t bytes, float* out);
    /// The dot products of 8 * bytes weights with n rows of signs, `stride` bytes apart.
    void (*signed_sums)(const float* weights, const uint8_t* signs, size_t n, size_t stride,
                        size_t bytes, float* out);
    /// For each of n rows, the sum of the weights of its set bits. `bytes` is a multiple of 8.
    /// Within each 8 bytes, bit b of byte j has weight 8 b + j. `out` needs room for n rounded up
    /// to a multiple of 4.
    void (*bit_sums)(const int8_t* weights, const uint8_t* const* rows, size_t n, size_t bytes,
                     int32_t* out);
    /// Writes at most kGroupTableBytes for each of n groups.
    void (*make_tables)(const GroupWeights* groups, size_t n, uint8_t* tables);
    /// Looks up each row of the run in the tables of 1 to kScanQueries queries.
    void (*scan)(const ScanRun& run, ScanQuery* queries, size_t n);
    /// Appends the hits, in order. `hits` needs room for kSumLanes more than the edges.
    void (*scan_edges)(const EdgeBlock& block, const EdgeQuery& query, Hits& hits);

    /// out (na x panels * kPanelRows) = the dot products of a (na x 4 * quads, each at most 127)
    /// with the vectors of the panels. A panel holds, for each 4 columns, those of each vector.
    void (*byte_dots)(const uint8_t* a, size_t na, const int8_t* b, size_t panels, size_t quads,
                      float* out);
    /// The same for a (na x 2 * pairs), and panels of 2 columns at a time. Sums must fit 32 bits.
    void (*short_dots)(const int16_t* a, size_t na, const int8_t* b, size_t panels, size_t pairs,
                       float* out);
    /// The same for a (na x 8 * octets), and panels of 8 columns at a time, whose values are 0
    /// to 15. A vector's four bytes hold the first four columns in their low halves.
    void (*nibble_dots)(const int8_t* a, size_t na, const uint8_t* b, size_t panels, size_t octets,
                        float* out);

    /// Rounds gain * sizes, which are not negative, to the grids.
    LevelFit (*fit_levels)(const Grids& grids, const float* sizes, float gain);
    /// Returns how many of the leading flips lead to the best signs met.
    size_t (*search_flips)(const FlipSearch& search);
};

/// Null until the first call of choose_kernels or set_simd_level (level.h).
extern std::atomic<const Kernels*> chosen_kernels;
const Kernels& choose_kernels();

/// The kernels in use.
inline const Kernels& kernels() {
    const Kernels* const set = chosen_kernels.load(std::memory_order_relaxed);
    return set != nullptr ? *set : choose_kernels();
}

// Plain loops that define the results, and the sets of the instruction sets that were compiled.
extern const Kernels kScalarKernels;
extern const Kernels kNeonKernels;
extern const Kernels kAvx2Kernels;
extern const Kernels kAvx512Kernels;
extern const Kernels kAvx512VbmiKernels;

inline float dot(const float* a, const float* b, size_t d) {
    float product = 0;
    kernels().dots(a, 1, b, 1, d, &product);
    return product;
}

inline float signed_sum(const float* weights, const uint8_t* signs, size_t bytes) {
    float sum = 0;
    kernels().signed_sums(weights, signs, 1, 0, bytes, &sum);
    return sum;
}

}  // namespace faiss_bebr
