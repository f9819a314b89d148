#pragma once

#include <cstddef>
#include <cstdint>

namespace faiss_bebr {

using idx_t = int64_t;

/// The values are those of faiss::MetricType.
enum class Metric : uint8_t { InnerProduct = 0, L2 = 1 };

constexpr size_t kMaxDimension = 16384;
constexpr size_t kMaxBits = 65536;
constexpr size_t kMaxUniformPlanes = 8;
constexpr int kMaxEffort = 4;
constexpr int kMaxEdgeBits = 4096;
/// Squared distances between vectors of such coordinates still fit in a float.
constexpr float kMaxCoordinate = 1e15F;
/// Squared distances between vectors of a smaller spread lose their precision in a float.
constexpr float kMinSpread = 1e-17F;

/// What a factory string or a constructor fixes about the codes.
struct Spec {
    size_t d = 0;
    size_t nbits = 0;
    size_t planes = 0;  ///< of the uniform layout RBE<bits>p<planes>; 0 lets training choose
    Metric metric = Metric::L2;

    /// Throws unless the arguments are within the limits. `metric` is a faiss::MetricType.
    static Spec checked(int64_t d, int64_t nbits, int64_t planes, int metric);
};

/// The settings that `configure` changes. They are saved with an index.
struct Options {
    bool two_stage = true;   ///< scan the leading bits, and read the rest only for a shortlist
    bool symmetric = false;  ///< binarize the query too; needs a uniform layout
    int effort = 1;          ///< how hard the encoder searches, 0 to kMaxEffort
    uint64_t seed = 1234;    ///< of training and of a graph's levels
    /// A stored copy of the query scores what its floats would. Fixed once there are codes.
    bool unbiased = false;
    /// IVF: 2 keeps each vector in a second list too. Fixed once there are codes.
    int lists_per_vector = 1;
    /// HNSW: the bits of the code that a node keeps of each edge of the lowest level; 0 for none.
    int edge_bits = 0;

    /// Throws, naming `call`, unless these options are within their limits.
    void validate(const char* call) const;
};

}  // namespace faiss_bebr
