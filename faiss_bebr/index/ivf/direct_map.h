#pragma once

#include <cstddef>
#include <optional>
#include <unordered_map>
#include <vector>

#include "faiss_bebr/index/ivf/host_ivf.h"

namespace faiss_bebr {

/// One for each inverted list.
using Stores = std::vector<CodeStore>;

/// Where an entry of inverted lists is.
struct EntryPosition {
    size_t list;
    size_t offset;

    /// As faiss::lo_build.
    idx_t packed() const { return static_cast<idx_t>(list << 32 | offset); }
    static EntryPosition unpacked(idx_t value) {
        return {static_cast<size_t>(value) >> 32, static_cast<size_t>(value) & 0xffffffffU};
    }
    bool exists_in(const Stores& lists) const {
        return list < lists.size() && offset < lists[list].size();
    }
    bool has_id(const Stores& lists, idx_t id) const {
        return exists_in(lists) && lists[list].id(offset) == id;
    }
};

/// Calls visit(id, offset) for each entry of a list, in order.
template <class Visit>
void for_each_id(const CodeStore& list, const Visit& visit) {
    for (size_t index = 0; index < list.segment_count(); ++index) {
        const CodeStore::View view = list.segment(index);
        for (size_t i = 0; i < view.size; ++i) {
            visit(view.ids[i], index * CodeStore::kSegmentRows + i);
        }
    }
}

/// Calls visit(id, position) for each entry of all lists, in order.
template <class Visit>
void for_each_entry(const Stores& lists, const Visit& visit) {
    for (size_t list = 0; list < lists.size(); ++list) {
        for_each_id(lists[list], [&](idx_t id, size_t i) { visit(id, EntryPosition{list, i}); });
    }
}

/// Up to n entries drawn at random, in order.
std::vector<EntryPosition> sample_entries(const Stores& lists, size_t n, uint64_t seed);

/// A direct map that is not the host's.
struct DirectMapContents {
    /// An array needs ids below ntotal; otherwise it becomes a hash table.
    DirectMapContents(DirectMapType wanted, const Stores& lists, size_t ntotal);

    DirectMapType type;
    std::vector<idx_t> array;
    std::unordered_map<idx_t, idx_t> hashtable;
};

/// The host's faiss::DirectMap. Its tables are the only copy, since FAISS's own calls fill them
/// too.
class DirectMapView {
public:
    explicit DirectMapView(HostIVF& host)
        : host_(host), tables_(host.direct_map()), type_(host.settings().direct_map) {}

    DirectMapType type() const { return type_; }

    /// Nothing if the map does not know the id, or points outside the lists.
    std::optional<EntryPosition> find(idx_t id, const Stores& lists) const;
    /// Where the entries of n ids are, if the map can tell: a hash table that
    /// knows each of the `stored` entries, so that no id is there twice.
    std::optional<std::vector<EntryPosition>> find_listed(const idx_t* listed, size_t n,
                                                          const Stores& lists, size_t stored) const;

    /// Makes places for n new ids, which count as unknown until they are recorded. An array gets
    /// the size ntotal. If it throws, nothing has changed. The calls below it never throw.
    /// @param lists  the ids whose list is -1 need no place
    void reserve(size_t n, const idx_t* ids, const idx_t* lists, size_t ntotal);
    /// Does nothing for an id that has no place.
    void record(idx_t id, EntryPosition position);
    /// The same for those of these rows that the list has.
    void record(size_t list, const CodeStore& entries, const RowNumbers& rows);
    /// Takes the ids of these rows out of a hash table.
    void erase(const CodeStore& entries, const RowNumbers& rows);
    /// Takes the type and the tables, and leaves its own tables in their place.
    void take(DirectMapContents& contents);

private:
    HostIVF& host_;
    DirectMapTables tables_;
    DirectMapType type_;
};

}  // namespace faiss_bebr
