#include <algorithm>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/list_lengths.h"

namespace faiss_bebr {

namespace {

/// The values are those of faiss::InvertedLists::subset_type_t.
enum class Subset { IdRange, IdModulo, ElementRange, ListFraction, ListRange };

/// The entries of a list that copy_subset_to leaves out.
/// @param before  the number of entries in the earlier lists
RowNumbers outside_subset(const CodeStore& store, size_t list, size_t before, size_t total,
                          Subset type, idx_t a1, idx_t a2) {
    const auto share = [](size_t size, idx_t part, size_t whole) {
        return static_cast<size_t>(static_cast<__uint128_t>(size) * part / whole);
    };
    const size_t n = store.size();
    RowNumbers outside;
    for (size_t i = 0; i < n; ++i) {
        bool inside = false;
        switch (type) {
            case Subset::IdRange:
                inside = a1 <= store.id(i) && store.id(i) < a2;
                break;
            case Subset::IdModulo:
                inside = store.id(i) % a1 == a2;
                break;
            case Subset::ElementRange:
                inside = i >= share(before + n, a1, total) - share(before, a1, total) &&
                         i < share(before + n, a2, total) - share(before, a2, total);
                break;
            case Subset::ListFraction:
                inside = i >= share(n, a2, a1) && i < share(n, a2 + 1, a1);
                break;
            case Subset::ListRange:
                inside = a1 <= static_cast<idx_t>(list) && static_cast<idx_t>(list) < a2;
                break;
        }
        if (!inside) {
            outside.push_back(i);
        }
    }
    return outside;
}

}  // namespace

IVFRBEImpl& IVFRBEImpl::mergeable(const IndexImpl& other) const {
    const auto* source = dynamic_cast<const IVFRBEImpl*>(&other);
    require(source != nullptr, "merge_from: the other index is not an IVF RBE index");
    require(source != this, "merge_from: an index cannot be merged into itself");
    check_same_spec(spec_, source->spec_);
    require(nlist_ == source->nlist_, "merge_from: the indexes have ", nlist_, " and ",
            source->nlist_, " lists");
    return const_cast<IVFRBEImpl&>(*source);
}

void IVFRBEImpl::check_same_coding(const IVFRBEImpl& other) const {
    const IVFCoder ours = coder("merge_from");
    const IVFCoder theirs = other.coder("merge_from");
    check_same_codec(coding_.codec(), other.coding_.codec());
    require(coding_.options.lists_per_vector == other.coding_.options.lists_per_vector,
            "merge_from: the indexes have lists_per_vector = ", coding_.options.lists_per_vector,
            " and ", other.coding_.options.lists_per_vector);
    const size_t d = coding_.codec().d();
    std::vector<float> scratch(2 * d);
    bool same = coding_.centre_mix == other.coding_.centre_mix;
    for (size_t list = 0; same && list < nlist_; ++list) {
        const float* centroid = ours.coarse().centroid(list, scratch.data());
        same = std::equal(centroid, centroid + d, theirs.coarse().centroid(list, &scratch[d]));
    }
    require(same, "merge_from: the indexes have different coarse quantizers");
}

std::vector<ListLength> IVFRBEImpl::lengths_for(const Stores& merged) const {
    return lists_.contents().lengths.empty() ? std::vector<ListLength>()
                                             : lengths_of(coder("merge_from"), merged);
}

void IVFRBEImpl::check_compatible_for_merge(const IndexImpl& other) const {
    const IVFRBEImpl& source = mergeable(other);
    const auto writer_locks = locks_.writer_locks_with(source.locks_);
    check_same_coding(source);
}

void IVFRBEImpl::merge_from(IndexImpl& other, idx_t add_id) {
    IVFRBEImpl& source = mergeable(other);
    const auto writer_locks = locks_.writer_locks_with(source.locks_);
    check_same_coding(source);
    ListChange change;
    change.merged = &source.lists_.contents();
    change.merged_lengths = source.lists_.contents().lengths.empty()
                                ? lengths_for(source.lists_.first())
                                : source.lists_.contents().lengths;
    change.add_id = add_id;
    IVFLists::Prepared emptied = source.prepare_empty_lists(source.coding_, nlist_);
    commit(lists_.prepare(std::move(change)));
    source.clear(std::move(emptied));
}

void IVFRBEImpl::copy_subset_to(IndexImpl* other, int type, idx_t a1, idx_t a2) const {
    require(other != nullptr && other->kind() == IndexKind::IVF,
            "copy_subset_to: the other index is not an IndexIVFRBE");
    require(type >= 0 && type <= static_cast<int>(Subset::ListRange),
            "copy_subset_to: unknown subset type ", type);
    const auto subset = static_cast<Subset>(type);
    require(a1 > 0 || (subset != Subset::IdModulo && subset != Subset::ListFraction),
            "copy_subset_to: the number of parts must be positive");
    IVFRBEImpl& target = mergeable(*other);
    const auto writer_locks = locks_.writer_locks_with(target.locks_);
    check_same_coding(target);
    std::vector<ListRows> outside(nlist_);
    for (size_t list = 0, before = 0; list < nlist_; before += lists_[list++].size()) {
        outside[list] = {
            list, outside_subset(lists_[list], list, before, lists_.stored(), subset, a1, a2)};
    }
    const ListContents chosen = lists_.contents().without(std::exchange(outside, {}));
    ListChange change;
    change.merged = &chosen;
    change.merged_lengths = target.lengths_for(chosen.first);
    target.commit(target.lists_.prepare(std::move(change)));
}

}  // namespace faiss_bebr
