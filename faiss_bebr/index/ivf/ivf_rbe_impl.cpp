#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/train.h"
#include "faiss_bebr/index/query_training.h"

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

size_t total_size(const std::vector<CodeStore>& lists) {
    size_t total = 0;
    for (const CodeStore& list : lists) {
        total += list.size();
    }
    return total;
}

}  // namespace

std::unique_ptr<IVFImpl> make_ivf_impl(const Spec& spec, size_t nlist, HostIVF& host) {
    return std::make_unique<IVFRBEImpl>(spec, nlist, host);
}

IVFRBEImpl::IVFRBEImpl(const Spec& spec, size_t nlist, HostIVF& host)
    : spec_(spec),
      nlist_(nlist),
      number_bytes_(bytes_of_list_number(nlist)),
      entry_bytes_(list_code_size(spec)),
      host_(host) {
    coding_.spec = spec;
}

void IVFRBEImpl::check_usable(const char* call) const {
    check_trained(call, trained());
    require(host_.has_own_lists(), call,
            ": replacing the inverted lists of an RBE index is not supported");
}

IVFCoder IVFRBEImpl::coder(const char* call) const {
    check_usable(call);
    return {coding_, coarse_.get(host_, nlist_, coding_.codec().d(), coding_.list_metric)};
}

void IVFRBEImpl::check_lists(const char* call, size_t n, const idx_t* lists, idx_t least) const {
    checked_count(call, static_cast<idx_t>(n), lists);
    for (size_t i = 0; i < n; ++i) {
        require(lists[i] >= least && lists[i] < static_cast<idx_t>(nlist_), call, ": row ", i,
                " names list ", lists[i], ", but there are ", nlist_);
    }
}

void IVFRBEImpl::check_entries(const char* call, size_t list, size_t first, size_t n) const {
    require(list < nlist_, call, ": list ", static_cast<idx_t>(list), " does not exist; there are ",
            nlist_);
    const size_t size = trained() ? lists_[list].size() : 0;
    require(n <= size && first <= size - n, call, ": offset ", static_cast<idx_t>(first),
            " is out of range; list ", list, " has ", size, " entries");
}

void IVFRBEImpl::check_biases(const char* call, size_t n, const uint8_t* codes,
                              size_t stride) const {
    for (size_t i = 0; spec_.metric == Metric::L2 && i < n; ++i) {
        const auto bias = load_unaligned<float>(codes + i * stride + entry_bytes_ - sizeof(float));
        require(std::isfinite(bias), call, ": code ", i, " is damaged");
    }
}

std::vector<idx_t> IVFRBEImpl::read_list_numbers(const char* call, size_t n,
                                                 const uint8_t* codes) const {
    std::vector<idx_t> lists(n);
    for (size_t i = 0; i < n; ++i) {
        std::memcpy(&lists[i], codes + i * code_size(), number_bytes_);
    }
    check_lists(call, n, lists.data(), 0);
    return lists;
}

void IVFRBEImpl::write_list_numbers(size_t n, const idx_t* lists, uint8_t* codes) const {
    for (size_t i = 0; i < n; ++i) {
        std::memcpy(codes + i * code_size(), &lists[i], number_bytes_);
    }
}

Options IVFRBEImpl::options() const {
    const auto lock = locks_.read_lock();
    return coding_.options;
}

void IVFRBEImpl::configure(const Options& options) {
    const auto writer_lock = locks_.writer_lock();
    IVFCoding next = coding_;
    next.configure(options, total_);
    std::vector<CodeStore> lists = lists_;
    const StoreLayout layout = next.layout();
    for (CodeStore& list : lists) {
        list = list.rearranged(layout);
    }
    SecondLists second(options, lists.size(), layout);
    if (second && second_) {
        if (lists_[0].layout() == layout) {
            second = second_;
        } else {
            second.append(second_, lists_, std::vector<size_t>(nlist_));
        }
    }
    const auto lock = locks_.exclusive_lock();
    coding_.options = options;
    coding_.binarizer = next.binarizer;
    lists_.swap(lists);
    std::swap(second_, second);
}

void IVFRBEImpl::train(idx_t n, const float* x, idx_t query_count, const float* queries) {
    const Rows rows(x, checked_rows("train", n, x, spec_.d, "; nothing was trained"), spec_.d);
    warn_if_any(train_lists(rows, checked_queries(query_count, queries, spec_.d)));
}

std::string IVFRBEImpl::train_lists(Rows x, Rows queries) {
    const auto writer_lock = locks_.writer_lock();
    check_retrain(total_);
    if (trained() && coding_.binarizer.towers && host_.quantizer().ntotal == nlist_) {
        return binarizer_is_kept(queries);  // A trained network leaves nothing to fit.
    }
    const bool keep_codec = coding_.binarizer.towers || (coding_.binarizer.codec && !trained());
    // Nothing may fail once the quantizer is trained.
    std::vector<CodeStore> lists(nlist_);
    SecondLists second(coding_.options, nlist_, {});
    TrainedIVF next = train_ivf(coding_, keep_codec, host_, nlist_, x, queries);
    std::fill(lists.begin(), lists.end(), CodeStore(next.coding.layout()));
    second.clear(next.coding.layout());
    const auto lock = locks_.exclusive_lock();
    coarse_.forget();
    coding_ = std::move(next.coding);
    lists_.swap(lists);
    std::swap(second_, second);
    host_.sync_fields(0, true);
    return std::move(next.warning);
}

void IVFRBEImpl::train_quantizer(idx_t n, const float* x) {
    const size_t count = checked_rows("train", n, x, spec_.d, "; nothing was trained");
    const auto writer_lock = locks_.writer_lock();
    check_retrain(total_);
    train_ivf_quantizer(coding_, host_, nlist_, {x, count, spec_.d});
}

void IVFRBEImpl::replace_lists(std::vector<CodeStore> lists, SecondLists second, size_t unlisted) {
    const size_t total = total_size(lists) + unlisted;
    const auto lock = locks_.exclusive_lock();
    DirectMapView(host_).rebuild(lists, total);
    lists_.swap(lists);
    std::swap(second_, second);
    total_ = total;
    unlisted_ = unlisted;
    host_.sync_fields(total_, trained());
}

void IVFRBEImpl::change_lists(size_t unlisted, SecondLists second,
                              const std::function<void(std::vector<CodeStore>&)>& change) {
    if (DirectMapView(host_).type() != DirectMapType::None) {
        // Filling the map can fail, so the change is made on a copy.
        std::vector<CodeStore> lists = lists_;
        change(lists);
        replace_lists(std::move(lists), std::move(second), unlisted);
        return;
    }
    const auto lock = locks_.exclusive_lock();
    change(lists_);
    std::swap(second_, second);
    total_ = total_size(lists_) + unlisted;
    unlisted_ = unlisted;
    host_.sync_fields(total_, trained());
}

void IVFRBEImpl::reset() {
    const auto writer_lock = locks_.writer_lock();
    replace_lists(std::vector<CodeStore>(lists_.size(), CodeStore(coding_.layout())),
                  SecondLists(coding_.options, lists_.size(), coding_.layout()), 0);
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
    state.stores = lists_;
    state.second_stores = second_.stores();
    state.nlist = nlist_;
    state.ivf_settings = host_.settings();
    state.centre_mix = coding_.centre_mix;
    state.list_metric = coding_.list_metric;
    state.unlisted = unlisted_;
    reader(state);
}

void IVFRBEImpl::restore(const IndexState& state) {
    IVFCoding next;
    next.spec = spec_;
    check_state(state, IndexKind::IVF, spec_, next.layout(), nlist_);
    const std::vector<float>& mix = state.centre_mix;
    require(state.nlist == nlist_ && (mix.empty() || mix.size() == 2 * nlist_) &&
                std::isfinite(kernels().max_abs(mix.data(), mix.size())) &&
                state.ivf_settings.direct_map <= DirectMapType::Hashtable,
            "the index is corrupted: its lists' settings do not fit it");
    require(state.unlisted <= (state.trained ? kMostUnlisted : 0),
            "the index is corrupted: it counts too many rows that are in no list");
    next.restore(state);
    next.centre_mix = mix;
    next.list_metric = state.list_metric;
    if (const std::vector<float>& rows = next.list_metric; !rows.empty()) {
        require(state.trained && rows.size() % next.codec().d() == 0 &&
                    rows.size() <= kMostListMetricRows * next.codec().d() &&
                    kernels().max_abs(rows.data(), rows.size()) <= 2,
                "the index is corrupted: its list metric does not fit it");
    }
    std::vector<CodeStore> lists = state.stores;
    if (state.trained) {
        const QuantizerInfo quantizer = host_.quantizer();
        require(quantizer.ntotal == nlist_ && quantizer.d == next.codec().d(),
                "the index is corrupted: its coarse quantizer does not fit its lists");
        lists.resize(nlist_, CodeStore(next.layout()));
    }
    SecondLists second = state.stores.empty()
                             ? SecondLists(next.options, lists.size(), next.layout())
                             : SecondLists(next.options, state.second_stores, lists);
    const size_t stored = total_size(lists);
    IVFSettings settings = state.ivf_settings;
    if (settings.direct_map == DirectMapType::Array &&
        state.unlisted > stored + kMostUnlistedInArray) {
        settings.direct_map = DirectMapType::Hashtable;
    }
    const auto writer_lock = locks_.writer_lock();
    const auto lock = locks_.exclusive_lock();
    const IVFSettings before = host_.settings();
    host_.set_settings(settings);
    try {
        DirectMapView(host_).rebuild(lists, stored + state.unlisted);
    } catch (...) {
        host_.set_settings(before);
        throw;
    }
    coarse_.forget();
    coding_ = std::move(next);
    lists_.swap(lists);
    std::swap(second_, second);
    total_ = stored + state.unlisted;
    unlisted_ = state.unlisted;
    host_.sync_fields(total_, trained());
}

}  // namespace faiss_bebr
