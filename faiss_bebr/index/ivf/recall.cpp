#include <algorithm>
#include <exception>
#include <utility>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/ivf/fit_stop.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/list_lengths.h"
#include "faiss_bebr/index/ivf/new_centres.h"

// Keeps the rule for target_recall in step with the lists.

namespace faiss_bebr {

namespace {

/// With fewer lists, a stop has nothing to choose from.
constexpr size_t kLeastLists = 4;

}  // namespace

size_t IVFImpl::stand_in_nprobe(size_t nlist) {
    for (const size_t prime : {61, 29, 13, 7, 3}) {
        if (prime < nlist) {
            return prime;
        }
    }
    return nlist;
}

std::optional<double> IVFRBEImpl::target_recall() const {
    const auto lock = locks_.read_lock();
    return recall_.get(host_.settings().nprobe);
}

void IVFRBEImpl::set_target_recall(std::optional<double> target) {
    const auto writer_lock = locks_.writer_lock();
    {
        const auto lock = locks_.exclusive_lock();
        recall_.set(target);
        if (target) {
            IVFSettings settings = host_.settings();
            settings.nprobe = recall_.stand_in();
            host_.set_settings(settings);
        }
    }
    if (target && recall_.is_due()) {
        refit();
    }
}

void IVFRBEImpl::refit() noexcept {
    try {
        const NoInterrupt no_interrupt;
        if (coding_.further && !grows_) {
            ListDraft next = draft("configure");
            tend_centres(next, grows_);
            const auto lock = locks_.exclusive_lock();
            next.swap_coding(coding_);
        }
        // A list's length stays when its longest vector goes, and earlier releases kept none.
        if (trained() && needs_lengths(coding_, host_.quantizer())) {
            ListContents contents = lists_.contents();
            contents.lengths = lengths_of(coder("configure"), contents.first);
            IVFLists::Prepared measured = IVFLists::prepare(std::move(contents), std::nullopt);
            const auto lock = locks_.exclusive_lock();
            lists_.commit(measured);
        }
    } catch (const std::exception&) {
        return;  // As in RecallTarget::refit.
    }
    fit_rule(lists_.contents().lengths, nullptr, 0);
}

void IVFRBEImpl::fit_rule(const std::vector<ListLength>& lengths, const idx_t* later_lists,
                          size_t later) noexcept {
    const auto left_out = static_cast<size_t>(
        std::count_if(later_lists, later_lists + later, [](idx_t list) { return list >= 0; }));
    recall_.refit(
        locks_, lists_.stored() - left_out, left_out, [&](Matrix& samples, RecallRule& rule) {
            if (nlist_ < kLeastLists) {
                return;
            }
            const IVFCoder coder = this->coder("configure");
            MeasuredLists measured{coder, lists_.contents(), {}, ranking_lengths(coder, lengths)};
            for (const CodeStore& list : lists_.first()) {
                measured.sizes.push_back(list.size());
            }
            for (const idx_t* list = later_lists; list < later_lists + later; ++list) {
                if (*list >= 0) {
                    --measured.sizes[*list];
                }
            }
            rule = fit_stop(measured, std::move(samples));
        });
}

}  // namespace faiss_bebr
