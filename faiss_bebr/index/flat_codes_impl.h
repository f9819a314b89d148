#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "faiss_bebr/base/function_ref.h"
#include "faiss_bebr/index/adaptation.h"
#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/index/flat_codes.h"
#include "faiss_bebr/index/host_index.h"
#include "faiss_bebr/index/index_impl.h"
#include "faiss_bebr/index/locks.h"

namespace faiss_bebr {

/// What the flat and the graph index share: everything but how codes are found.
class FlatCodesImpl : public virtual IndexImpl {
public:
    IndexKind kind() const override { return kind_; }
    Spec spec() const override { return spec_; }
    Options options() const override;
    void configure(const Options& options) override;

    void train(idx_t n, const float* x, idx_t query_count, const float* queries) override;
    void add(idx_t n, const float* x, const idx_t* ids) override;
    void add_codes(idx_t n, const uint8_t* codes, const idx_t* ids) override;
    void upsert(idx_t n, const float* x, const idx_t* ids) override;
    size_t remove_ids(const Selector& selector) override;
    void reset() override;

    void search(idx_t n, const float* x, const SearchOutput& out,
                const SearchParams& params) const override;
    RangeResults range_search(idx_t n, const float* x, float radius,
                              const SearchParams& params) const override;
    void reconstruct(idx_t n, const idx_t* ids, float* out) const override;
    void reconstruct_n(idx_t first, idx_t n, float* out) const override;
    std::unique_ptr<Distances> distances() const override;
    void reconstruct_in_code_space(idx_t n, const idx_t* ids, idx_t* places,
                                   float* out) const override;
    size_t sample_in_code_space(size_t n, uint64_t seed, float* out, idx_t* ids) const override;

    CodeSet code_set() const override;
    void adopt(CodeSet rows) override;

    size_t code_size() const override { return spec_.nbits / 8 + kFactorBytes; }
    void encode(idx_t n, const float* x, uint8_t* codes) const override;
    void decode(idx_t n, const uint8_t* codes, float* x) const override;

protected:
    FlatCodesImpl(const Spec& spec, HostIndex& host, IndexKind kind);

    /// Searches the codes, under the read lock.
    virtual void find(ResultHandler& results) const = 0;
    /// Takes the same rows with other options, or changes nothing. Called with the writer lock
    /// held.
    virtual void reconfigure(FlatCodes next);
    /// Told, under the exclusive lock, that the store has grown from `first` codes. If it throws it
    /// must have changed nothing, and the store is cut back.
    virtual void on_appended(size_t /*first*/) {}
    /// Told at the end of each call that may have changed something, with the writer lock alone.
    /// Never throws.
    virtual void after_change() {}
    /// Told the same of `train`, before that. Never throws.
    /// @param queries  may be null
    virtual void after_training(std::shared_ptr<const KeptQueries> /*queries*/) {}
    /// Replaces and appends codes as one change, or changes nothing. Called with the writer lock
    /// held.
    virtual void write_rows(const RowPlaces& places, const AddedCodes& added);
    /// Removes some of the rows, or changes nothing. Called with the writer lock held.
    virtual void erase_rows(const RowNumbers& rows);
    /// The same for all rows.
    /// @param emptied  rows_.emptied(), which the caller makes since that can throw
    virtual void clear_rows(FlatCodes emptied);

    // These need the writer lock.
    std::string add_floats(size_t n, const float* x) { return write_floats({rows_.size(), n}, x); }
    /// @return a warning, or an empty string
    std::string write_floats(const RowPlaces& places, const float* x);
    /// Writes the codes and calls `on_written`, under the exclusive lock. If that throws it must
    /// have changed nothing, and the old codes are put back.
    void write_codes(const RowPlaces& places, const AddedCodes& added,
                     FunctionRef<void()> on_written);
    /// Replaces pending rows, or none, by trained ones.
    void install(FlatCodes next) {
        install(std::move(next), [this] { on_appended(0); });
    }
    /// Replaces the rows by any others, with `on_written` as above.
    void install(FlatCodes next, FunctionRef<void()> on_written);

    void answer(ResultHandler& results, const std::function<void(ResultHandler&)>& finder) const;
    void sync_fields() const { host_.sync_fields(rows_.size(), rows_.trained()); }
    /// Needs the snapshot lock.
    IndexState rows_state() const;
    FlatCodes rows_of(const IndexState& state) const;

    const Spec spec_;
    const IndexKind kind_;
    HostIndex& host_;
    IndexLocks locks_;
    FlatCodes rows_;

private:
    /// Frees the further centres that no row has any more. Never throws.
    void forget_unused_centres();

    Drift drift_;
};

}  // namespace faiss_bebr
