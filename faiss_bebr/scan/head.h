#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

/// Shorter heads save less than rescoring costs.
/// Set by the `two-stage` benchmark.
constexpr size_t kLeastHeadBytes = 12;
/// The kernels look up three bytes at a time.
constexpr size_t kHeadStep = kGroupBytes / 2;

/// How many leading bytes of each code a scan reads through tables.
uint32_t head_bytes_for(const Codec& codec, bool two_stage);

/// The same for a graph, which reads heads at random: with its words, a head fills whole cache
/// lines.
uint32_t hnsw_head_bytes(const Codec& codec, size_t extra_bytes);

/// How many leading groups of a head are looked up twice. Where a few bits are far stronger than
/// the rest, their rounding would drown what the rest say.
size_t lead_groups_for(const Codec& codec, size_t head_bytes);

/// What the sum over a code's head says about its whole sum, if the code is a neighbor: that is
/// at most slope * head + sigmas * spread.
///
/// Among codes of a given whole sum, the head holds its share of it on average, and varies about
/// that as a sum of random signs does.
struct HeadBound {
    float slope = 1;
    float spread = 0;

    /// The squares of the query's weights, summed over each part.
    struct Energies {
        float head;
        float tail;
    };

    HeadBound(const Codec& codec, size_t head_bytes, Energies energies);
    /// @param weights  the query's, one for each bit
    HeadBound(const Codec& codec, size_t head_bytes, const float* weights);
};

/// A neighbor that only just makes the top k exceeds this bound about once in a hundred times.
/// Set by the `two-stage` benchmark.
constexpr float kUsualSigmas = 2.3F;
/// Where a miss would be seen: in a range search, or among so few codes that a scan is quick
/// anyway.
constexpr float kSafeSigmas = 6;

/// The `sigmas` of a search among `rows` codes.
/// @param may_miss  false for a range search, and where the two-stage scan is off
float sigmas_for(const Codec& codec, size_t rows, bool may_miss);

}  // namespace faiss_bebr
