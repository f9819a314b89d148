#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "faiss_bebr/index/adaptation.h"
#include "faiss_bebr/index/code_set.h"
#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/index/ivf/coder.h"
#include "faiss_bebr/index/ivf/draft.h"
#include "faiss_bebr/index/ivf/ivf_impl.h"
#include "faiss_bebr/index/ivf/lists.h"
#include "faiss_bebr/index/ivf/pending_entries.h"
#include "faiss_bebr/index/locks.h"
#include "faiss_bebr/index/recall_target.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

struct SearchPlan;

/// The IVFImpl. Each operation has a file of its name, such as add.cpp; update_vectors is in
/// upsert.cpp, reset in remove.cpp, and the work of a faiss::InvertedLists in invlists.cpp.
/// commit.cpp applies a change, and recall.cpp and grow.cpp have what follows one.
class IVFRBEImpl final : public IVFImpl {
public:
    IVFRBEImpl(const Spec& spec, size_t nlist, HostIVF& host);

    IndexKind kind() const override { return IndexKind::IVF; }
    Spec spec() const override { return spec_; }
    Options options() const override;
    void configure(const Options& options) override;
    std::optional<double> target_recall() const override;
    void set_target_recall(std::optional<double> target) override;
    void train(idx_t n, const float* x, idx_t query_count, const float* queries) override;
    void train_quantizer(idx_t n, const float* x) override;
    void reset() override;
    void visit(const std::function<void(const IndexState&)>& reader) const override;
    void restore(const IndexState& state) override;
    CodeSet code_set() const override;
    void adopt(CodeSet rows) override;
    bool grows() const override { return grows_; }

    void search(idx_t n, const float* x, const SearchOutput& out,
                const SearchParams& params) const override;
    RangeResults range_search(idx_t n, const float* x, float radius,
                              const SearchParams& params) const override;
    void reconstruct(idx_t n, const idx_t* ids, float* out) const override;
    void reconstruct_n(idx_t first, idx_t n, float* out) const override;
    void reconstruct_from_offset(idx_t list, idx_t offset, float* out) const override;
    void reconstruct_in_code_space(idx_t n, const idx_t* ids, idx_t* places,
                                   float* out) const override;
    size_t sample_in_code_space(size_t n, uint64_t seed, float* out, idx_t* ids) const override;
    std::unique_ptr<Distances> distances() const override;
    std::unique_ptr<Scanner> scanner() const override;
    size_t list_size(size_t list) const override;
    void read_entries(size_t list, size_t first, size_t n, idx_t* ids,
                      uint8_t* codes) const override;

    size_t code_size() const override { return number_bytes_ + entry_bytes_; }
    void encode(idx_t n, const float* x, uint8_t* codes) const override;
    void decode(idx_t n, const uint8_t* codes, float* x) const override;
    void encode_vectors(idx_t n, const float* x, const idx_t* lists, uint8_t* codes,
                        bool include_list_numbers) const override;
    void decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists, float* x) const override;

    void add(idx_t n, const float* x, const idx_t* ids) override;
    void add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* lists) override;
    void add_codes(idx_t n, const uint8_t* codes, const idx_t* ids) override;
    void upsert(idx_t n, const float* x, const idx_t* ids) override;
    size_t remove_ids(const Selector& selector) override;
    void update_vectors(idx_t n, const idx_t* ids, const float* x) override;
    void check_compatible_for_merge(const IndexImpl& other) const override;
    void merge_from(IndexImpl& other, idx_t add_id) override;
    void copy_subset_to(IndexImpl* other, int type, idx_t a1, idx_t a2) const override;
    size_t add_entries(size_t list, size_t n, const idx_t* ids, const uint8_t* codes) override;
    void update_entries(size_t list, size_t first, size_t n, const idx_t* ids,
                        const uint8_t* codes) override;
    void resize_list(size_t list, size_t size) override;
    void permute_lists(const std::vector<size_t>& order) override;

private:
    class IVFScanner;
    class IVFDistances;

    // All of these need a lock or the writer lock.
    bool trained() const { return !lists_.first().empty(); }
    /// Whether it grows and has no lists yet, so that its rows are pending.
    bool holds_floats() const { return grows_ && !trained(); }
    size_t ntotal() const { return lists_.ntotal() + pending_.size(); }
    /// Throws, naming `call`, unless the index is trained and still has its own lists.
    void check_usable(const char* call) const;
    std::shared_ptr<const CoarseQuantizer> coarse(const char* call) const;
    IVFCoder coder(const char* call) const { return {coding_, coarse(call)}; }
    ListDraft draft(const char* call) const {
        return {host_, coding_, lists_.contents(), coarse(call)};
    }
    CodeSet code_set_of(const ListContents& contents) const;
    void decode_standalone(const char* call, const NewEntries& entries, float* x) const;
    void check_lists(const char* call, size_t n, const idx_t* lists, idx_t least) const;
    /// @return the list's size
    size_t check_entries(const char* call, size_t list, size_t first, size_t n) const;
    void check_biases(const char* call, size_t n, const uint8_t* codes, size_t stride) const;
    std::vector<idx_t> read_list_numbers(const char* call, size_t n, const uint8_t* codes) const;
    void write_list_numbers(size_t n, const idx_t* lists, uint8_t* codes) const;

    /// Takes the locks itself, and returns a warning or an empty string.
    std::string train_lists(Rows x, Rows queries);

    SearchPlan plan_search(const IVFCoder& coder, const ResultHandler& results,
                           bool keeps_heaps) const;
    void answer(ResultHandler& results) const;
    void decode_entries(const IVFCoder& coder, const std::vector<EntryPosition>& positions,
                        bool in_code_space, float* out) const;

    /// @param lists  null to ask the quantizer
    void add_to_lists(idx_t n, const float* x, const idx_t* ids, const idx_t* lists);

    // These need the writer lock. Those that change the lists take the exclusive lock themselves.
    /// Rows to store. Borrowed arrays of n each.
    struct NewRows {
        size_t n;
        const float* x;
        const idx_t* ids;
        const idx_t* lists = nullptr;  ///< null to ask the quantizer
    };
    /// Their codes, and the change that stores them in a draft.
    struct StagedRows {
        AddedCodes added;
        std::vector<idx_t> lists;
        ListChange change;
    };

    StagedRows stage(ListDraft& draft, const NewRows& rows, const Drift& drift) const;
    /// Commits rows in the place of old entries, if any. These return a warning or an empty string.
    std::string store_rows(const char* call, const NewRows& rows,
                           std::vector<ListRows> old_entries = {});
    /// The same while holds_floats. @param replaced  selects the old rows; empty for none
    std::string store_pending(const NewRows& rows, const Selector& replaced = {});
    void set_pending(PendingEntries next);
    std::string train_growing(Rows x, Rows queries);
    /// Draws lists anew for all entries, the pending rows, `codes` and `rows`, and commits those.
    std::string store_redrawn(IVFCoding coding, const PendingEntries& pending, CodeSet codes,
                              const NewRows& rows);
    /// Commits the rows of another index, whose codes go to the nearest lists.
    std::string store_code_set(CodeSet rows);
    /// Returns `ids`, or if that is null, the next n numbers in `numbers`.
    const idx_t* checked_ids(size_t n, const idx_t* ids, std::vector<idx_t>& numbers) const;

    IVFLists::Prepared prepare_empty_lists(const IVFCoding& coding, size_t nlist) const;
    /// Applies a change under the exclusive lock, with the draft's coding and centroids if there
    /// is one. Throws and changes nothing, or calls `on_applied`, which must not throw.
    void apply(IVFLists::Prepared& change, ListDraft* draft, FunctionRef<void()> on_applied);
    /// The same for a change of entries, which `changed` counts. Then it does what is due.
    void commit(IVFLists::Prepared change, ListDraft* draft, size_t changed,
                const NewEntries& added);
    void commit(IVFLists::Prepared change) {
        const size_t changed = change.changed_entries();
        const NewEntries added = change.added();
        commit(std::move(change), nullptr, changed, added);
    }
    void commit(ListDraft& draft, ListChange change);
    /// @return the warning for the rows, if any
    std::string commit(ListDraft& draft, StagedRows staged);
    /// What replaces all contents with those of a draft.
    IVFLists::Prepared prepare_contents(const ListDraft& draft) const {
        return IVFLists::prepare(draft.contents(), lists_.map().type());
    }
    /// Takes the steps of upkeep.h that are due, and calibrates the scan if that is. A failure
    /// leaves them to the next change.
    void tend() noexcept;
    void calibrate(size_t mark);
    /// Commits lists that are empty.
    void clear(IVFLists::Prepared emptied);
    /// Measures the lengths of the lists anew, and fits the rule to all entries.
    void refit() noexcept;
    /// Fits it to the lists as they were before the last `later` entries were appended.
    /// @param lengths  as they were then   @param later_lists  of those entries; -1 for none
    void fit_rule(const std::vector<ListLength>& lengths, const idx_t* later_lists,
                  size_t later) noexcept;
    void write_entries(const char* call, size_t list, std::optional<size_t> offset, size_t n,
                       const idx_t* ids, const uint8_t* codes);
    std::vector<ListRows> selected_entries(const Selector& selector) const;
    /// remove_ids under an IndexIDMap, whose ids are row numbers that shift down.
    size_t remove_rows(const RowNumbers& rows);

    IVFRBEImpl& mergeable(const IndexImpl& other) const;
    void check_same_coding(const IVFRBEImpl& other) const;
    /// Commits entries of an index with which this one can be merged.
    std::string take_entries(const IVFRBEImpl& source, const ListContents& contents, idx_t add_id);

    const Spec spec_;
    bool grows_ = false;   ///< set by `restore` while the index is new, as is the next
    size_t number_bytes_;  ///< of the list's number, ahead of a standalone code
    const size_t entry_bytes_;
    HostIVF& host_;
    IndexLocks locks_;
    CoarseQuantizerCache coarse_;
    Drift drift_;
    size_t largest_size_ = 0;  ///< so that a size which goes up and down calibrates once

    size_t nlist_;
    Growth growth_;
    PendingEntries pending_;
    IVFCoding coding_;
    IVFLists lists_;
    RecallTarget recall_;
};

}  // namespace faiss_bebr
