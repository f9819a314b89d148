#include "faiss_bebr/adapter/forwarding.h"

#include <faiss/IndexHNSW.h>
#include <faiss/IndexIVF.h>
#include <faiss/impl/DistanceComputer.h>

#include <type_traits>
#include <utility>

#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/index/index_calls.h"

namespace faiss_bebr {

namespace {

class Computer : public faiss::DistanceComputer {
public:
    explicit Computer(std::unique_ptr<Distances> distances) : distances_(std::move(distances)) {}

    void set_query(const float* x) override { distances_->set_query(x); }
    float operator()(int64_t i) override { return distances_->to_query(i); }
    float symmetric_dis(int64_t i, int64_t j) override { return distances_->between(i, j); }

private:
    std::unique_ptr<Distances> distances_;
};

}  // namespace

ImplOwner::ImplOwner() = default;
ImplOwner::~ImplOwner() = default;

size_t ImplOwner::nbits() const {
    return impl_->spec().nbits;
}

size_t ImplOwner::planes() const {
    return impl_->spec().planes;
}

std::optional<double> ImplOwner::target_recall() const {
    return impl_->target_recall();
}

Options ImplOwner::options() const {
    return impl_->options();
}

template <class Base>
void Forwarding<Base>::describe(const Spec& spec) {
    this->d = static_cast<int>(spec.d);
    this->metric_type = static_cast<faiss::MetricType>(spec.metric);
    this->is_trained = false;
}

template <class Base>
IndexCalls Forwarding<Base>::calls() const {
    PublicFields fields{this->d, this->metric_type, &this->ntotal};
    if constexpr (std::is_same_v<Base, faiss::IndexIVF>) {
        if (const faiss::InvertedLists* lists = this->invlists) {
            fields.nlist = impl_->grows() ? 0 : this->nlist;
            fields.code_size = this->code_size;
            fields.nlist_of_invlists = impl_->grows() ? 0 : lists->nlist;
            fields.code_size_of_invlists = lists->code_size;
        }
    }
    return {*impl_, fields};
}

template <class Base>
void Forwarding<Base>::train(idx_t n, const float* x) {
    translated([&] { calls().checked().train(n, x, 0, nullptr); });
}

template <class Base>
void Forwarding<Base>::add(idx_t n, const float* x) {
    translated([&] { calls().checked().add(n, x, nullptr); });
}

template <class Base>
void Forwarding<Base>::add_with_ids(idx_t n, const float* x, const idx_t* xids) {
    translated([&] { calls().checked().add(n, x, xids); });
}

template <class Base>
void Forwarding<Base>::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* xids) {
    translated([&] { calls().checked().add_codes(n, codes, xids); });
}

template <class Base>
size_t Forwarding<Base>::remove_ids(const faiss::IDSelector& sel) {
    return translated([&] { return calls().remove_ids(selector_of(&sel)); });
}

template <class Base>
void Forwarding<Base>::reset() {
    translated([&] { calls().reset(); });
}

template <class Base>
void Forwarding<Base>::merge_from(faiss::Index& other, idx_t add_id) {
    translated([&] { calls().merge_from(impl_of(other), add_id); });
}

template <class Base>
void Forwarding<Base>::check_compatible_for_merge(const faiss::Index& other) const {
    translated(
        [&] { calls().checked().check_compatible_for_merge(impl_to_merge(impl_of(other))); });
}

template <class Base>
void Forwarding<Base>::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                              const faiss::SearchParameters* params) const {
    translated([&] {
        calls().search(n, x, {k, distances, labels, nullptr, true}, params_of(params));
    });
}

template <class Base>
void Forwarding<Base>::search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances,
                                              idx_t* labels, float* recons,
                                              const faiss::SearchParameters* params) const {
    translated([&] { calls().search(n, x, {k, distances, labels, recons}, params_of(params)); });
}

template <class Base>
void Forwarding<Base>::range_search(idx_t n, const float* x, float radius,
                                    faiss::RangeSearchResult* result,
                                    const faiss::SearchParameters* params) const {
    translated([&] {
        write_matches(calls().range_search(n, x, radius, params_of(params)), output_of(result));
    });
}

template <class Base>
faiss::DistanceComputer* Forwarding<Base>::get_distance_computer() const {
    return new Computer(translated([&] { return impl_->distances(); }));
}

template <class Base>
void Forwarding<Base>::reconstruct(idx_t key, float* recons) const {
    translated([&] { calls().reconstruct(1, &key, recons); });
}

template <class Base>
void Forwarding<Base>::reconstruct_batch(idx_t n, const idx_t* keys, float* recons) const {
    translated([&] { calls().reconstruct(n, keys, recons); });
}

template <class Base>
void Forwarding<Base>::reconstruct_n(idx_t i0, idx_t ni, float* recons) const {
    translated([&] { calls().checked().reconstruct_n(i0, ni, recons); });
}

template <class Base>
void Forwarding<Base>::compute_residual_n(idx_t n, const float* xs, float* residuals,
                                          const idx_t* keys) const {
    translated([&] { calls().checked().compute_residuals(n, xs, keys, residuals); });
}

template <class Base>
size_t Forwarding<Base>::sa_code_size() const {
    return translated([&] { return impl_->code_size(); });
}

template <class Base>
void Forwarding<Base>::sa_encode(idx_t n, const float* x, uint8_t* bytes) const {
    translated([&] { calls().checked().encode(n, x, bytes); });
}

template <class Base>
void Forwarding<Base>::sa_decode(idx_t n, const uint8_t* bytes, float* x) const {
    translated([&] { calls().checked().decode(n, bytes, x); });
}

#if FAISS_BEBR_FAISS_SINCE(1, 14, 0)
template <class Base>
void Forwarding<Base>::search1(const float* /*x*/, faiss::ResultHandler& /*handler*/,
                               faiss::SearchParameters* /*params*/) const {
    translated([] { unsupported("search1", kSearchInstead); });
}
#endif

#if FAISS_BEBR_FAISS_SINCE(1, 14, 3)
template <class Base>
void Forwarding<Base>::train_with_queries(idx_t n, const float* x, idx_t n_train_q,
                                          const float* xq_train) {
    translated([&] { calls().checked().train(n, x, n_train_q, xq_train); });
}
#endif

template class Forwarding<faiss::Index>;
template class Forwarding<faiss::IndexIVF>;
template class Forwarding<faiss::IndexHNSW>;

}  // namespace faiss_bebr
