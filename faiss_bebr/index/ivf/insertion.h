#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "faiss_bebr/index/ivf/direct_map.h"

namespace faiss_bebr {

/// Borrowed arrays of n each.
struct NewEntries {
    size_t n = 0;
    const uint8_t* codes = nullptr;
    size_t stride = 0;
    const idx_t* ids = nullptr;
    const idx_t* lists = nullptr;  ///< an entry whose list is -1 is left out
};

/// Writes new entries into their lists. `reserve` may throw and changes nothing that can be seen;
/// after it, `apply` cannot throw.
class Insertion {
public:
    /// The entries of one list, which grows once for all of them.
    struct Run {
        size_t list;
        size_t offset;
        size_t count;
    };

    Insertion() = default;
    /// @param offset  where the entries take the place of a list's own; otherwise they are appended
    Insertion(const NewEntries& entries, const Stores& lists, std::optional<size_t> offset = {});

    const NewEntries& entries() const { return entries_; }
    const std::vector<Run>& runs() const { return runs_; }
    bool overwrites() const { return overwrites_; }
    /// How many entries the lists gain.
    size_t growth() const { return overwrites_ ? 0 : order_.size(); }
    /// Where each of the n entries will be, packed; -1 for those that are left out.
    std::vector<idx_t> positions() const;

    void reserve(Stores& lists) const;
    /// @param map  null, or one that has places for the ids
    void apply(Stores& lists, DirectMapView* map) const;

private:
    NewEntries entries_;
    bool overwrites_ = false;
    std::vector<size_t> order_;  ///< the entries of one run after another
    std::vector<Run> runs_;
};

}  // namespace faiss_bebr
