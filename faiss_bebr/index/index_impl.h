#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>

#include "faiss_bebr/index/attachments.h"
#include "faiss_bebr/index/index_state.h"
#include "faiss_bebr/index/search_arguments.h"

namespace faiss_bebr {

struct CodeSet;

/// Distances to the vectors that an index held when this object was made: the work of a
/// faiss::DistanceComputer. FAISS calls those inside parallel regions, so nothing here throws for
/// bad input; an unknown id or a query that is not finite gives the metric's worst value.
class Distances {
public:
    virtual ~Distances() = default;
    virtual void set_query(const float* x) = 0;
    virtual float to_query(idx_t i) = 0;
    virtual float between(idx_t i, idx_t j) = 0;
};

/// An index without FAISS: both adapters forward to one of these. Methods have the meaning of the
/// faiss::Index methods of the same or the given name, and check their arguments.
///
/// Any number of threads may call any methods at once. A method that throws has changed nothing.
class IndexImpl {
public:
    virtual ~IndexImpl() = default;

    virtual IndexKind kind() const = 0;
    virtual Spec spec() const = 0;
    virtual Options options() const = 0;
    virtual void configure(const Options& options) = 0;
    /// The share of a full scan's results that a search should find. Nothing for a flat index,
    /// which finds all, and once nprobe or efSearch has taken its place.
    virtual std::optional<double> target_recall() const { return std::nullopt; }
    /// Never throws. @param target  has passed check_target_recall
    virtual void set_target_recall(std::optional<double> /*target*/) {}

    /// train and train_with_queries; there may be no queries.
    virtual void train(idx_t n, const float* x, idx_t query_count, const float* queries) = 0;
    /// add and add_with_ids. Only inverted lists take ids; null numbers the rows from ntotal.
    virtual void add(idx_t n, const float* x, const idx_t* ids) = 0;
    /// add_sa_codes. Flat and graph indexes ignore the ids, as FAISS's do.
    virtual void add_codes(idx_t n, const uint8_t* codes, const idx_t* ids) = 0;
    /// Replaces the vectors that have these ids and adds the others, as one change. Of the rows
    /// that name one id, the last counts. The ids of a flat or a graph index are row numbers, and
    /// new ones must continue the numbering.
    virtual void upsert(idx_t n, const float* x, const idx_t* ids) = 0;
    virtual size_t remove_ids(const Selector& selector) = 0;
    virtual void reset() = 0;
    virtual void check_compatible_for_merge(const IndexImpl& other) const = 0;
    virtual void merge_from(IndexImpl& other, idx_t add_id) = 0;

    /// search, search_and_reconstruct and search_preassigned.
    virtual void search(idx_t n, const float* x, const SearchOutput& out,
                        const SearchParams& params) const = 0;
    virtual RangeResults range_search(idx_t n, const float* x, float radius,
                                      const SearchParams& params) const = 0;
    /// reconstruct and reconstruct_batch.
    virtual void reconstruct(idx_t n, const idx_t* ids, float* out) const = 0;
    virtual void reconstruct_n(idx_t first, idx_t n, float* out) const = 0;
    void compute_residuals(idx_t n, const float* x, const idx_t* ids, float* out) const;
    virtual std::unique_ptr<Distances> distances() const = 0;

    /// As reconstruct, but into the codec's space (n x Codec::d()), whatever the towers. Inverted
    /// lists need no direct map for it.
    /// @param places  for each id, -1 or what an earlier call wrote there. Inverted lists are
    ///                searched only for the ids that are not at their places.
    virtual void reconstruct_in_code_space(idx_t n, const idx_t* ids, idx_t* places,
                                           float* out) const = 0;
    /// The same for at most n stored vectors drawn at random, with their ids.
    /// @return how many were drawn
    virtual size_t sample_in_code_space(size_t n, uint64_t seed, float* out, idx_t* ids) const = 0;

    /// sa_code_size, sa_encode and sa_decode.
    virtual size_t code_size() const = 0;
    virtual void encode(idx_t n, const float* x, uint8_t* codes) const = 0;
    virtual void decode(idx_t n, const uint8_t* codes, float* x) const = 0;

    /// Calls `reader` while no writer can run. Spans without an owner die with the call, and
    /// `reader` must not call this impl.
    virtual void visit(const std::function<void(const IndexState&)>& reader) const = 0;
    /// Takes the state of an index of the same kind, spec and nlist or M. Throws unless it is
    /// consistent in itself, so a file reader need only check what it allocates. Inverted lists
    /// must have their quantizer already. A state with a binarizer may leave out the stores, and
    /// inverted lists may then still be untrained. Work is independent of the number of stored
    /// codes, except for a direct map, a graph's levels, and neighbors that have no owner.
    virtual void restore(const IndexState& state) = 0;

    /// A copy of its rows, in any order.
    virtual CodeSet code_set() const = 0;
    /// Takes the codes of another index. This one must be new, but for their binarizer and options.
    /// A flat or a graph index numbers them in their order.
    virtual void adopt(CodeSet rows) = 0;

    /// Whether it changes its number of lists by itself.
    virtual bool grows() const { return false; }

    Attachments& attachments() const { return attachments_; }

private:
    mutable Attachments attachments_;
};

/// The other index of merge_from. Throws for null, which stands for one that is not an RBE index.
IndexImpl& impl_to_merge(IndexImpl* other);

/// The way out for callers of search1, whose stock version would read the index without its locks.
constexpr const char* kSearchInstead = "use search or range_search";

}  // namespace faiss_bebr
