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

    return const_cast<IVFRBEImpl&>(*source);
}

void IVFRBEImpl::check_same_coding(const IVFRBEImpl& other) const {
    if (grows_) {
        // It finds the lists of any codes, and takes their codecs along.
        const Coding& theirs = other.coding_;
        require(!theirs.binarizer.codec || coding_.options.unbiased == theirs.options.unbiased,
                "merge_from: only one of the indexes is unbiased");
        if (coding_.binarizer.codec && theirs.binarizer.codec &&
            (coding_.binarizer.towers || theirs.binarizer.towers)) {
            check_same_codec(coding_.codec(), theirs.codec());
        }
        require(coding_.binarizer.codec || spec_.planes == other.spec_.planes,
                "merge_from: the planes differ");
        return;
    }
    require(nlist_ == other.nlist_, "merge_from: the indexes have ", nlist_, " and ", other.nlist_,
            " lists");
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

CodeSet IVFRBEImpl::code_set_of(const ListContents& contents) const {
    CodeSet rows{coding_,
                 pending_.ids,
                 {},
                 pending_.floats,
                 recall_.state(host_.settings().nprobe).queries,
                 coding_.list_metric};
    if (!trained()) {
        return rows;
    }
    // The centre of a list becomes a further centre.
    const IVFCoder coder = this->coder("restructure");
    FurtherCentres further = coding_.further_or_none();
    const size_t known = further.count();
    std::vector<float> centre(coding_.codec().d());
    rows.codes.reserve(contents.stored() * coding_.loose_size());
    for (idx_t list = 0; list < static_cast<idx_t>(nlist_); ++list) {
        size_t i = rows.size();
        rows.append(contents.first[list]);
        for (CentreNumber number = 0; i < rows.size() && !coder.centres().is_mean(list); ++i) {
            if (coding_.centre_of(rows.code(i)) != 0) {
                continue;
            }
            if (number == 0) {
                coder.centres().write(list, centre.data());
                number = further.add(further.rounded(0, centre.data(), 0));
            }
            rows.set_centre(i, number);
        }
    }
    if (further.count() > known) {
        rows.coding.further = std::make_shared<const FurtherCentres>(std::move(further));
    }
    return rows;
}

CodeSet IVFRBEImpl::code_set() const {
    const auto lock = locks_.snapshot_lock();
    require(lists_.contents().unlisted == 0,
            "restructure: the index counts rows that add_core put in no list");
    return code_set_of(lists_.contents());
}

std::string IVFRBEImpl::take_entries(const IVFRBEImpl& source, const ListContents& contents,
                                     idx_t add_id) {
    if (grows_) {
        CodeSet rows = source.code_set_of(contents);
        rows.shift_ids(add_id);
        return rows.size() > 0 ? store_code_set(std::move(rows)) : std::string();
    }
    ListDraft next = draft("merge_from");
    if (!source.coding_.further) {
        ListChange change;
        change.merged = &contents;
        if (!lists_.contents().lengths.empty()) {
            change.merged_lengths = contents.lengths.empty()
                                        ? lengths_of(source.coder("merge_from"), contents.first)
                                        : contents.lengths;
        }
        change.add_id = add_id;
        commit(next, std::move(change));
        return {};
    }
    // Each entry stays in its list, and its centre may get another number.
    CodeSet rows{source.coding_};
    std::vector<idx_t> lists;
    for (size_t list = 0; list < nlist_; ++list) {
        rows.append(contents.first[list]);
        lists.resize(rows.size(), static_cast<idx_t>(list));
    }
    rows.shift_ids(add_id);
    Coding joined = coding_;
    rows.join(joined);
    next.set_further(joined.further);
    ListChange change = next.insertion(
        {rows.size(), rows.codes.data(), joined.loose_size(), rows.ids.data(), lists.data()});
    change.more_unlisted = static_cast<ptrdiff_t>(contents.unlisted);
    // On a copy, since a direct map may have to change its type for these ids.
    next.set_contents(next.contents());
    commit(next, std::move(change));
    return {};
}

void IVFRBEImpl::check_compatible_for_merge(const IndexImpl& other) const {
    const IVFRBEImpl& source = mergeable(other);
    const auto writer_locks = locks_.writer_locks_with(source.locks_);
    check_same_coding(source);
}

void IVFRBEImpl::merge_from(IndexImpl& other, idx_t add_id) {
    IVFRBEImpl& source = mergeable(other);
    std::string warning;
    {
        const auto writer_locks = locks_.writer_locks_with(source.locks_);
        check_same_coding(source);
        IVFLists::Prepared emptied =
            source.prepare_empty_lists(source.coding_, source.lists_.first().size());
        warning = take_entries(source, source.lists_.contents(), add_id);
        source.clear(std::move(emptied));
    }
    warn_if_any(warning);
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
    check_usable("copy_subset_to");
    target.check_same_coding(*this);
    std::vector<ListRows> outside(nlist_);
    for (size_t list = 0, before = 0; list < nlist_; before += lists_[list++].size()) {
        outside[list] = {
            list, outside_subset(lists_[list], list, before, lists_.stored(), subset, a1, a2)};
    }
    const ListContents chosen = lists_.contents().without(std::exchange(outside, {}));
    target.take_entries(*this, chosen, 0);
}

}  // namespace faiss_bebr
