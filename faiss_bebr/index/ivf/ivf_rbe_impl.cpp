#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/list_lengths.h"
#include "faiss_bebr/index/ivf/stop.h"

namespace faiss_bebr {

namespace {

/// Leaves ntotal room to grow.
constexpr size_t kMostUnlisted = size_t{1} << 48;
/// How many more unlisted than stored rows a file may ask an array direct map to make room for.
constexpr size_t kMostUnlistedInArray = size_t{1} << 20;

/// As faiss::Level1Quantizer::coarse_code_size.
size_t bytes_of_list_number(size_t nlist) {
    size_t bytes = 0;
    for (size_t largest = nlist - 1; largest > 0; largest >>= 8) {
        ++bytes;
    }
    return bytes;
}

}  // namespace

size_t checked_nlist(int64_t nlist) {
    require(nlist >= 1 && nlist <= static_cast<int64_t>(kMaxLists), "nlist must be from 1 to ",
            kMaxLists, ", not ", nlist);
    return nlist;
}

size_t IVFImpl::list_code_size(const Spec& spec) {
    return spec.nbits / 8 + kFactorBytes + (spec.metric == Metric::L2 ? sizeof(float) : 0);
}

char accept_quantizer(const Spec& spec, const QuantizerInfo& quantizer) {
    require(quantizer.identity != nullptr, "IndexIVFRBE: the quantizer is null");
    require(quantizer.d == spec.d, "IndexIVFRBE: the quantizer has d = ", quantizer.d, ", not ",
            spec.d);
    // k-means needs exact assignments, so an RBE quantizer is filled from its result.
    return quantizer.is_rbe ? 2 : 0;
}

std::unique_ptr<IVFImpl> make_ivf_impl(const Spec& spec, size_t nlist, HostIVF& host) {
    return std::make_unique<IVFRBEImpl>(spec, nlist, host);
}

IVFRBEImpl::IVFRBEImpl(const Spec& spec, size_t nlist, HostIVF& host)
    : spec_(spec),
      number_bytes_(bytes_of_list_number(nlist)),
      entry_bytes_(list_code_size(spec)),
      host_(host),
      nlist_(nlist),
      pending_{spec.d},
      lists_(host),
      recall_(stand_in_nprobe(nlist)) {
    coding_.spec = spec;
}

void IVFRBEImpl::check_usable(const char* call) const {
    check_trained(call, trained());
    require(host_.has_own_lists(), call,
            ": replacing the inverted lists of an RBE index is not supported");
}

std::shared_ptr<const CoarseQuantizer> IVFRBEImpl::coarse(const char* call) const {
    check_usable(call);
    // A second entry's bounds take on the error of its centroid's rough score.
    const CentroidBits coarsest =
        coding_.options.lists_per_vector > 1 ? CentroidBits::Bytes : CentroidBits::Nibbles;
    return coarse_.get(host_, nlist_, coding_.codec().d(), coding_.list_metric, coarsest);
}

IVFLists::Prepared IVFRBEImpl::prepare_empty_lists(const IVFCoding& coding, size_t nlist) const {
    StoreLayout layout = coding.layout();
    layout.number_bytes = 0;
    ListContents contents = ListContents::empty(coding.options, nlist, layout);
    contents.lengths.resize(needs_lengths(coding, host_.quantizer()) ? nlist : 0);
    return IVFLists::prepare(std::move(contents), lists_.map().type());
}

void IVFRBEImpl::clear(IVFLists::Prepared emptied) {
    apply(emptied, nullptr, [this] {
        coding_.further = nullptr;
        growth_.changes = growth_.next_list = 0;
        std::fill(growth_.arrivals.begin(), growth_.arrivals.end(), 0);
        recall_.reset();
    });
    drift_ = {};
    largest_size_ = 0;
    tend();
}

Options IVFRBEImpl::options() const {
    const auto lock = locks_.read_lock();
    return coding_.options;
}

void IVFRBEImpl::configure(const Options& options) {
    const auto writer_lock = locks_.writer_lock();
    IVFCoding next = coding_;
    next.configure(options, lists_.ntotal());
    IVFLists::Prepared lists =
        IVFLists::prepare(lists_.contents().rearranged(options, next.layout()), std::nullopt);
    const auto lock = locks_.exclusive_lock();
    coding_.options = options;
    coding_.binarizer = next.binarizer;
    coding_.further = next.further;
    lists_.commit(lists);
}

void IVFRBEImpl::visit(const std::function<void(const IndexState&)>& reader) const {
    const auto lock = locks_.snapshot_lock();
    require(host_.has_own_lists(), "replacing the inverted lists of an RBE index is not supported");
    IndexState state;
    state.kind = IndexKind::IVF;
    state.spec = spec_;
    state.options = coding_.options;
    state.trained = trained();
    state.binarizer = coding_.binarizer;
    state.further = coding_.further;
    state.growth = grows_ ? std::optional(growth_) : std::nullopt;
    state.pending = {pending_.floats.data(), pending_.floats.size(), nullptr};
    state.pending_ids = {pending_.ids.data(), pending_.size(), nullptr};
    state.stores = lists_.first();
    state.second_stores = lists_.contents().second;
    state.nlist = nlist_;
    state.ivf_settings = host_.settings();
    state.recall = recall_.state(state.ivf_settings.nprobe);
    state.list_lengths = lists_.contents().lengths;
    state.centre_mix = coding_.centre_mix;
    state.list_metric = coding_.list_metric;
    state.unlisted = lists_.contents().unlisted;
    reader(state);
}

void IVFRBEImpl::restore(const IndexState& state) {
    IVFCoding next;
    next.spec = spec_;
    next.further = state.further;
    check_state(state, IndexKind::IVF, spec_, next.layout(), nlist_);
    const std::vector<float>& mix = state.centre_mix;
    require(state.nlist == nlist_ && (mix.empty() || mix.size() == 2 * nlist_) &&
                std::isfinite(kernels().max_abs(mix.data(), mix.size())) &&
                state.ivf_settings.direct_map <= DirectMapType::Hashtable,
            "the index is corrupted: its lists' settings do not fit it");
    require(state.unlisted <= (state.trained ? kMostUnlisted : 0),
            "the index is corrupted: it counts too many rows that are in no list");
    require(!state.growth || (host_.quantizer().is_flat_l2_or_ip() && state.list_metric.empty() &&
                              (!state.trained || mix == whole_vector_mix(nlist_)) &&
                              state.growth->arrivals.size() == (state.trained ? nlist_ : 0)),
            "the index is corrupted: its lists cannot grow");
    Growth growth = state.growth.value_or(Growth());
    PendingEntries pending{spec_.d};
    pending.append(state.pending_ids.size, state.pending.data, state.pending_ids.data);
    next.restore(state);
    next.centre_mix = mix;
    next.list_metric = state.list_metric;
    if (const std::vector<float>& rows = next.list_metric; !rows.empty()) {
        require(state.trained && rows.size() % next.codec().d() == 0 &&
                    rows.size() <= kMostListMetricRows * next.codec().d() &&
                    kernels().max_abs(rows.data(), rows.size()) <= 2,
                "the index is corrupted: its list metric does not fit it");
    }
    if (state.trained) {
        const QuantizerInfo quantizer = host_.quantizer();
        require(quantizer.ntotal == nlist_ && quantizer.d == next.codec().d(),
                "the index is corrupted: its coarse quantizer does not fit its lists");
    }
    check_recall_state(state.recall, state.trained ? next.codec().d() : 0, Stop::kWeights);
    RecallState recall = state.recall;
    ListContents contents = ListContents::of(state, next.layout());
    IVFSettings settings = state.ivf_settings;
    if (settings.direct_map == DirectMapType::Array &&
        state.unlisted > contents.stored() + kMostUnlistedInArray) {
        settings.direct_map = DirectMapType::Hashtable;
    }
    IVFLists::Prepared lists = IVFLists::prepare(std::move(contents), settings.direct_map);
    const auto writer_lock = locks_.writer_lock();
    const auto lock = locks_.exclusive_lock();
    host_.set_settings(settings);
    coarse_.forget();
    coding_ = std::move(next);
    recall_.restore(std::move(recall));
    lists_.commit(lists);
    largest_size_ = lists_.stored();
    if (state.growth) {
        grows_ = true;
        growth_ = std::move(growth);
        // A standalone code then outlives its list, which makes no difference to what it means.
        number_bytes_ = 0;
        recall_.set_stand_in(stand_in_nprobe(kMaxLists));
        pending_ = std::move(pending);
        host_.sync_fields(ntotal(), trained());
    }
}

}  // namespace faiss_bebr
