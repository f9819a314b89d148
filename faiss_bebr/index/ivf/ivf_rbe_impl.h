#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/index/ivf/coder.h"
#include "faiss_bebr/index/ivf/ivf_impl.h"
#include "faiss_bebr/index/ivf/lists.h"
#include "faiss_bebr/index/locks.h"
#include "faiss_bebr/index/recall_target.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

struct SearchPlan;

/// The IVFImpl. Each operation has a file of its name, such as add.cpp; update_vectors and reset
/// are in remove.cpp, the work of a faiss::InvertedLists is in invlists.cpp, and `commit`, which
/// keeps the rule for target_recall in step, in recall.cpp.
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
    /// Throws, naming `call`, unless the index is trained and still has its own lists.
    void check_usable(const char* call) const;
    IVFCoder coder(const char* call) const;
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
    /// The change that writes these entries, with a second list chosen for each if need be.
    ListChange insertion(const char* call, const NewEntries& entries,
                         std::optional<size_t> offset = {}) const;
    IVFLists::Prepared prepare_empty_lists(const IVFCoding& coding, size_t nlist) const;
    /// Also fits the rule for target_recall, if that is due.
    void commit(IVFLists::Prepared change);
    /// Commits lists that are empty.
    void clear(IVFLists::Prepared emptied);
    /// Measures the lengths of the lists anew, and fits the rule to all entries.
    void refit() noexcept;
    /// Fits it to the lists as they were before the last `later` entries were appended.
    /// @param lengths  as they were then   @param later_lists  of those entries; -1 for none
    void fit_rule(const std::vector<ListLength>& lengths, const idx_t* later_lists,
                  size_t later) noexcept;
    /// Null ids number the rows from ntotal.
    void store_entries(NewEntries entries);
    void write_entries(const char* call, size_t list, std::optional<size_t> offset, size_t n,
                       const idx_t* ids, const uint8_t* codes);
    std::vector<ListRows> selected_entries(const Selector& selector) const;
    /// Commits n new entries in the place of the old ones. @return a warning, or an empty string
    std::string replace_entries(const char* call, size_t n, const float* x, const idx_t* ids,
                                std::vector<ListRows> old_entries);
    /// remove_ids under an IndexIDMap, whose ids are row numbers that shift down.
    size_t remove_rows(const RowNumbers& rows);

    IVFRBEImpl& mergeable(const IndexImpl& other) const;
    void check_same_coding(const IVFRBEImpl& other) const;
    /// Those of lists that are to be merged into ours, if ours have any.
    std::vector<ListLength> lengths_for(const Stores& merged) const;

    const Spec spec_;
    const size_t nlist_;
    const size_t number_bytes_;  ///< of the list's number, ahead of a standalone code
    const size_t entry_bytes_;
    HostIVF& host_;
    IndexLocks locks_;
    CoarseQuantizerCache coarse_;
    DriftMonitor drift_;

    IVFCoding coding_;
    IVFLists lists_;
    RecallTarget recall_;
};

}  // namespace faiss_bebr
