#include "faiss_bebr/scan/head.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/scan/code_store.h"
#include "faiss_bebr/scan/rounded_weights.h"

namespace faiss_bebr {

namespace {

/// Up to so many codes, a scan is quick even with kSafeSigmas.
constexpr size_t kFewRows = 4096;
/// The share of a code's energy in a head that was not calibrated. Set by the `two-stage`
/// benchmark.
constexpr float kUsualShare = 0.7F;
/// The same for HNSW. Set by the `graph` benchmark.
constexpr float kHNSWHeadShare = 0.8F;

}  // namespace

uint32_t head_bytes_for(const Codec& codec, bool two_stage) {
    const size_t most = std::min<size_t>(codec.nbits() / 8, StoreLayout::kMaxHeadBytes);
    size_t bytes = two_stage ? codec.model().head_bytes : most;
    if (bytes == 0) {
        for (bytes = kLeastHeadBytes;
             bytes < most && codec.leading_share(8 * bytes) < kUsualShare;) {
            bytes += kHeadStep;
        }
    }
    return std::min(bytes, most);
}

uint32_t hnsw_head_bytes(const Codec& codec, size_t extra_bytes) {
    const size_t most = std::min<size_t>(codec.nbits() / 8, StoreLayout::kMaxHeadBytes);
    for (size_t bytes = kCacheLine - extra_bytes; bytes + kCacheLine / 2 <= most;
         bytes += kCacheLine) {
        if (codec.leading_share(8 * bytes) >= kHNSWHeadShare) {
            return bytes;
        }
    }
    return most;
}

size_t lead_groups_for(const Codec& codec, size_t head_bytes) {
    constexpr size_t kMost = TableWeights::kMostLeadGroups;
    /// A ratio of two groups' energies. Set by the `flat` benchmark on `fashion`.
    constexpr float kStandsOut = 6;
    const auto energy = [&](size_t group) {
        return codec.leading_share(8 * kGroupBytes * (group + 1)) -
               codec.leading_share(8 * kGroupBytes * group);
    };
    const size_t whole = std::min(head_bytes / kGroupBytes, kMost + 1);
    size_t groups = 0;
    while (groups + 1 < whole && energy(groups) > kStandsOut * energy(whole - 1)) {
        ++groups;
    }
    return groups;
}

HeadBound::HeadBound(const Codec& codec, size_t head_bytes, Energies energies) {
    if (energies.tail > 0) {
        // A query like the data has its own share in the head; a near copy has the code's share.
        const float query_share = std::max(energies.head / (energies.head + energies.tail), 1e-4F);
        slope = 1 / std::clamp(codec.leading_share(8 * head_bytes), 1e-4F, query_share);
        spread = std::sqrt(energies.tail / query_share);
    }
}

HeadBound::HeadBound(const Codec& codec, size_t head_bytes, const float* weights)
    : HeadBound(codec, head_bytes,
                {dot(weights, weights, 8 * head_bytes),
                 dot(weights + 8 * head_bytes, weights + 8 * head_bytes,
                     codec.nbits() - 8 * head_bytes)}) {}

float sigmas_for(const Codec& codec, size_t rows, bool may_miss) {
    const float fitted = codec.model().tail_sigmas > 0 ? codec.model().tail_sigmas : kUsualSigmas;
    return rows <= kFewRows || !may_miss ? std::max(fitted, kSafeSigmas) : fitted;
}

}  // namespace faiss_bebr
