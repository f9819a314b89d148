#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "faiss_bebr/index/ivf/insertion.h"

namespace faiss_bebr {

/// Some entries of one list.
struct ListRows {
    size_t list;
    RowNumbers rows;

    static ListRows range(size_t list, size_t first, size_t n);
};

size_t row_count(const std::vector<ListRows>& rows);
/// The entries at these positions, which may repeat.
std::vector<ListRows> entries_at(const std::vector<EntryPosition>& positions);

/// All that inverted lists hold. A copy shares the codes.
struct ListContents {
    Stores first;  ///< none until trained
    /// None unless lists_per_vector = 2. The id of a second entry (scan/first_entries.h) is the
    /// packed position of its first entry.
    Stores second;
    size_t unlisted = 0;  ///< rows that were assigned to list -1, which only ntotal counts
    std::vector<ListLength> lengths{};  ///< one a list, or none (list_lengths.h)

    static ListContents empty(const Options& options, size_t nlist, const StoreLayout& layout);
    /// Throws unless the second entries of a state that has passed check_state suit its lists.
    static ListContents of(const IndexState& state, const StoreLayout& layout);

    size_t stored() const;
    /// Adds empty lists, or drops the last, which must hold no first entries.
    void resize(size_t nlist);
    ListContents rearranged(const Options& options, const StoreLayout& layout) const;
    /// The other entries, in their order, and no unlisted rows.
    ListContents without(const std::vector<ListRows>& dropped) const;
    /// List i becomes what list order[i] was.
    ListContents permuted(const std::vector<size_t>& order) const;
};

/// A change to first entries, whose parts happen in this order. The second entries, the counts and
/// the direct map follow from it.
struct ListChange {
    Insertion added;
    /// With two lists a vector, the second list of each added entry; -1 for none.
    std::vector<idx_t> second_lists;
    /// If the lists have lengths: those of each added entry, and of each merged list.
    std::vector<ListLength> added_lengths;
    std::vector<ListLength> merged_lengths;
    const ListContents* merged = nullptr;  ///< appended list by list
    idx_t add_id = 0;                      ///< to the merged ids
    /// The last entries of a list fill its gaps, as in FAISS. If the change adds entries too, they
    /// take over the ids of these.
    std::vector<ListRows> removed;
    /// If set, is called with each list. It may change the ids, and must not throw.
    std::function<void(CodeStore&)> renumber;
    ptrdiff_t more_unlisted = 0;
    /// Whether the host's direct map and ntotal follow. faiss::InvertedLists leaves them alone.
    bool updates_host = true;
};

/// Owns the entries of inverted lists, and keeps their counts and the host's direct map in step.
/// A change is prepared under the writer lock, and committed under the exclusive lock too.
class IVFLists {
public:
    /// After `commit` it holds what was replaced, so let it outlive the exclusive lock.
    class Prepared {
    public:
        /// What it only appends, in place; nothing if it does more.
        const ListChange* appending() const { return appends_ ? &change_ : nullptr; }
        /// How many entries come or go.
        size_t changed_entries() const { return changed_; }
        const NewEntries& added() const { return change_.added.entries(); }
        bool updates_host() const { return change_.updates_host; }

    private:
        friend class IVFLists;

        ListChange change_;  ///< what is left to do in place
        std::unique_ptr<uint8_t[]> second_codes_;
        std::vector<idx_t> second_ids_;
        Insertion second_added_;  ///< of those two, in place
        std::optional<Stores> first_;
        std::optional<Stores> second_;
        std::optional<DirectMapContents> map_;
        size_t stored_ = 0;
        size_t unlisted_ = 0;
        std::optional<std::vector<ListLength>> lengths_;
        size_t changed_ = 0;
        bool appends_ = false;
    };

    explicit IVFLists(HostIVF& host) : host_(host) {}

    const ListContents& contents() const { return contents_; }
    const Stores& first() const { return contents_.first; }
    const CodeStore& operator[](size_t list) const { return contents_.first[list]; }
    size_t stored() const { return stored_; }
    size_t ntotal() const { return stored_ + contents_.unlisted; }
    /// Whether a ranking by centroids alone would be poor.
    bool lengths_differ_widely() const { return lengths_differ_widely_; }
    /// Const, since only `commit` changes the map.
    const DirectMapView map() const { return DirectMapView(host_); }
    /// Where the direct map has n ids. Throws, naming `call`, if there is none or an id is unknown.
    std::vector<EntryPosition> find(const char* call, size_t n, const idx_t* ids) const;

    Prepared prepare(ListChange change) const;
    /// Prepares a replacement of everything, whose commit cannot throw.
    /// @param map  the type of the new direct map; nothing if no entry moves, so that the map stays
    static Prepared prepare(ListContents contents, std::optional<DirectMapType> map);
    /// The only call that changes the lists. If it throws, nothing has changed.
    void commit(Prepared& next);

private:
    void prepare_second_entries(Prepared& next) const;

    HostIVF& host_;
    ListContents contents_;
    size_t stored_ = 0;  ///< the number of first entries
    bool lengths_differ_widely_ = false;
};

}  // namespace faiss_bebr
