#pragma once

#include <cstddef>
#include <limits>
#include <optional>
#include <vector>

#include "faiss_bebr/index/admitted_ids.h"
#include "faiss_bebr/index/ivf/coder.h"
#include "faiss_bebr/index/ivf/direct_map.h"
#include "faiss_bebr/index/ivf/stop.h"

namespace faiss_bebr {

/// What all queries of one search of inverted lists share. It borrows everything.
struct SearchPlan {
    static constexpr size_t kNoLimit = std::numeric_limits<size_t>::max();

    /// How far a query goes.
    enum class Extent : uint8_t {
        Probes,   ///< through `nprobe` lists
        Widened,  ///< on from those, until it makes up for what a selector rejects
        Recall,   ///< until the stop says so
        All,
    };

    const IVFCoder& coder;
    const Stores& lists;
    size_t stored;  ///< the number of first entries

    size_t k = 0;  ///< 0 for a range
    Extent extent = Extent::Probes;
    size_t nprobe = 0;  ///< for Recall and All, about how many lists a query takes
    std::optional<Stop> stop{};
    size_t max_codes = kNoLimit;
    float sigmas = 0;
    const Stores* second = nullptr;                    ///< null unless second entries are scanned
    const std::vector<ListLength>* lengths = nullptr;  ///< null unless lists are ranked by them
    const AdmittedIds* admitted = nullptr;             ///< null without a selector
    ListCentres centres = coder.list_centres();

    /// Whether a query needs a ListRanking, and not only the quantizer's nearest lists.
    bool ranks_lists() const { return extent != Extent::Probes || lengths != nullptr; }
    /// The number of entries, first and second.
    size_t entries() const { return second != nullptr ? 2 * stored : stored; }
    size_t second_size(size_t list) const { return second != nullptr ? (*second)[list].size() : 0; }

    /// Whether a list's second entries are scanned, if a selector admits so many of its first ones.
    /// They have no mask, so where few are admitted, it is cheaper to probe more lists.
    bool scans_second_entries(size_t list, size_t admitted_rows) const {
        return second_size(list) > 0 &&
               (extent == Extent::Probes || 4 * admitted_rows >= lists[list].size());
    }
    /// How many entries count as admitted in a visit of a list. Its second entries are taken to be
    /// like its first ones.
    size_t admitted_entries(size_t list, size_t admitted_rows) const {
        const size_t size = lists[list].size();
        const size_t others = scans_second_entries(list, admitted_rows) ? second_size(list) : 0;
        return admitted_rows + (admitted_rows == size ? others : others * admitted_rows / size);
    }

    /// Whether so many queries should scan their lists together.
    bool pays_to_group(size_t queries) const {
        /// Queries that scan together take turns in the cache. That costs more than it saves unless
        /// each would read so many bytes of heads, and more for each result, whose head has left
        /// the cache when it is scored. Set by the `high-recall-ivf` and `short-lists` benchmarks.
        constexpr size_t kLeastGroupedBytes = size_t{200} << 10;
        constexpr size_t kBytesPerResult = size_t{16} << 10;
        const size_t list_bytes = entries() * lists[0].layout().block_bytes() / lists.size();
        return queries > 1 && queries * nprobe >= 2 * lists.size() &&
               nprobe * list_bytes >= kLeastGroupedBytes + kBytesPerResult * std::min(k, stored);
    }
};

}  // namespace faiss_bebr
