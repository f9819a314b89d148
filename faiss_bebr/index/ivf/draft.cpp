#include "faiss_bebr/index/ivf/draft.h"

#include <utility>

#include "faiss_bebr/index/ivf/list_lengths.h"

namespace faiss_bebr {

ListChange insertion(const ListContents& contents, FunctionRef<IVFCoder()> coder,
                     const NewEntries& entries, std::optional<size_t> offset) {
    ListChange change;
    change.added = Insertion(entries, contents.first, offset);
    if (!contents.second.empty()) {
        change.second_lists =
            coder().second_lists(entries.n, entries.codes, entries.stride, entries.lists);
    }
    if (!contents.lengths.empty()) {
        change.added_lengths = lengths_of(coder(), entries);
    }
    return change;
}

ListDraft::ListDraft(HostIVF& host, IVFCoding coding, const ListContents& contents,
                     std::shared_ptr<const CoarseQuantizer> coarse)
    : host_(host), coding_(std::move(coding)), original_(&contents), coarse_(std::move(coarse)) {}

Metric ListDraft::routing() const {
    return host_.quantizer().metric == static_cast<int>(Metric::InnerProduct) ? Metric::InnerProduct
                                                                              : Metric::L2;
}

void ListDraft::follow_layout() {
    if (const Stores& lists = contents().first;
        !lists.empty() && !(lists[0].layout() == coding_.layout())) {
        set_contents(contents().rearranged(coding_.options, coding_.layout()));
    }
}

void ListDraft::set_further(std::shared_ptr<const FurtherCentres> further) {
    const uint8_t before = coding_.number_bytes();
    coding_.further = std::move(further);
    if (coding_.number_bytes() != before) {
        follow_layout();
    }
}

void ListDraft::set_codec(std::shared_ptr<const Codec> codec) {
    coding_.binarizer.codec = std::move(codec);
    follow_layout();
}

void ListDraft::set_centroids(Matrix centroids) {
    coding_.centre_mix = whole_vector_mix(centroids.rows);
    coarse_ = std::make_shared<const CoarseQuantizer>(host_, std::move(centroids), routing(),
                                                      coding_.list_metric);
    has_centroids_ = true;
}

void ListDraft::set_contents(ListContents contents) {
    IVFLists::Prepared prepared = IVFLists::prepare(std::move(contents), std::nullopt);
    copy_.emplace(host_).commit(prepared);
}

void ListDraft::clear_contents() {
    ListContents empty = ListContents::empty(coding_.options, coarse_->size(), coding_.layout());
    empty.unlisted = contents().unlisted;
    empty.lengths.resize(needs_lengths(coding_, host_.quantizer()) ? coarse_->size() : 0);
    set_contents(std::move(empty));
}

void ListDraft::apply(ListChange change) {
    if (!copy_) {
        set_contents(*original_);
    }
    change.updates_host = false;
    IVFLists::Prepared prepared = copy_->prepare(std::move(change));
    copy_->commit(prepared);
}

}  // namespace faiss_bebr
