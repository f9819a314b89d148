#pragma once

#include <cstdint>
#include <optional>

namespace faiss_bebr {

/// The settings to change, most of them members of Options. An absent one keeps its value.
struct OptionChanges {
    std::optional<bool> two_stage;
    std::optional<bool> symmetric;
    std::optional<int> effort;
    std::optional<uint64_t> seed;
    std::optional<bool> unbiased = {};
    std::optional<int> lists_per_vector = {};  ///< of the IVF indexes
    std::optional<int> edge_bits = {};         ///< of the HNSW indexes
    /// Of the IVF and HNSW indexes: the share of a full scan's results that a search should find.
    /// It takes the place of nprobe and efSearch, until one of those is assigned.
    std::optional<double> target_recall = {};
};

}  // namespace faiss_bebr
