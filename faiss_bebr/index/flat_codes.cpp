#include "faiss_bebr/index/flat_codes.h"

#include <algorithm>
#include <cassert>
#include <numeric>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/index/adaptation.h"
#include "faiss_bebr/index/calibrate.h"
#include "faiss_bebr/index/pending_rows.h"
#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {
namespace {

/// A training sample of the pending rows, once x has been written to its places.
Matrix joint_sample(const FlatCodes& rows, const RowPlaces& places, const float* x) {
    const size_t n = places.n();
    const size_t d = rows.spec.d;
    if (rows.pending_rows() == 0) {
        return training_sample(n, x, d, rows.options.seed);
    }
    // Rows in their order of arrival, so that the batches they came in make no difference.
    std::vector<float> all = *rows.pending;
    if (n <= most_sample_rows(d)) {
        all.resize(places.new_size() * d);
        places.scatter(x, d, all.data());
    } else {
        const Matrix more = training_sample(n, x, d, rows.options.seed);
        all.insert(all.end(), more.values.begin(), more.values.end());
    }
    return training_sample(all.size() / d, all.data(), d, rows.options.seed);
}

}  // namespace

StoreLayout FlatCodes::layout() const {
    StoreLayout layout;
    layout.sign_bytes = spec.nbits / 8;
    layout.transposed = !for_hnsw;
    layout.has_bias = further && spec.metric == Metric::L2;
    layout.number_bytes = number_bytes();
    if (trained()) {
        layout.head_bytes = for_hnsw ? hnsw_head_bytes(codec(), layout.extra_bytes())
                                     : head_bytes_for(codec(), options.two_stage);
    }
    return layout;
}

Binarizer FlatCodes::fit(const QueryTraining& training, size_t total) const {
    CodecModel model = training.fit(nullptr, for_hnsw ? 0 : rows_in_flat_scan(total)).model;
    return {std::make_shared<const Codec>(std::move(model)), nullptr};
}

std::optional<Matrix> FlatCodes::self_training_sample(const RowPlaces& places,
                                                      const float* x) const {
    return faiss_bebr::self_training_sample(
        {kLeastSelfTrainingRows, pending_rows(), places.new_size()}, spec.d,
        [&] { return joint_sample(*this, places, x); });
}

FlatCodes FlatCodes::encoded_with(const Binarizer& with, bool verbose) const {
    assert(store.size() == 0);
    FlatCodes next = *this;
    next.binarizer = with;
    next.further = nullptr;
    const AddedCodes added = encode_added(next, {}, pending_rows(), pending->data(), {}, verbose);
    next.further = added.further;
    next.pending = std::make_shared<std::vector<float>>();
    next.store = CodeStore(next.layout());
    next.store.append(pending_rows(), added.codes.data(), loose_size(), nullptr);
    return next;
}

FlatCodes FlatCodes::with_further(std::shared_ptr<const FurtherCentres> next) const {
    FlatCodes rows = *this;
    rows.further = std::move(next);
    if (rows.number_bytes() != number_bytes()) {
        rows.store = CodeStore(rows.layout());
        for (size_t first = 0; first < store.size(); first += CodeStore::kSegmentRows) {
            const size_t n = std::min(CodeStore::kSegmentRows, store.size() - first);
            rows.store.append(n, loose_codes(*this, store, first, n).data(), loose_size(), nullptr);
        }
    }
    return rows;
}

CodeSet FlatCodes::code_set() const {
    CodeSet rows{*this};
    if (trained()) {
        rows.append(store);
    } else {
        rows.floats = *pending;
        rows.ids.resize(pending_rows());
        std::iota(rows.ids.begin(), rows.ids.end(), 0);
    }
    return rows;
}

void FlatCodes::append(CodeSet rows) {
    Coding joined = *this;
    rows.join(joined);
    *this = with_further(joined.further);
    store.append(rows.size(), rows.codes.data(), loose_size(), nullptr);
}

void FlatCodes::write_pending(const RowPlaces& places, const float* x) {
    assert(!trained());
    if (!is_only_owner(pending)) {
        pending = std::make_shared<std::vector<float>>(*pending);
    }
    pending->resize(places.new_size() * spec.d);
    places.scatter(x, spec.d, pending->data());
}

void FlatCodes::write_codes(const RowPlaces& places, const uint8_t* codes) {
    for (const size_t row : places.replaced()) {
        store.reserve_change(row);
    }
    store.grow(places.added());
    for (size_t i = 0; i < places.n(); ++i) {
        store.put(places[i], codes + i * loose_size(), 0);
    }
}

FlatCodes FlatCodes::emptied() const {
    FlatCodes next = *this;
    next.further = nullptr;
    next.store = CodeStore(further ? next.layout() : store.layout());
    next.pending = std::make_shared<std::vector<float>>();
    return next;
}

void FlatCodes::reserve_erase(const RowNumbers& rows) {
    if (trained()) {
        store.reserve_erase(rows);
    } else if (!is_only_owner(pending)) {
        pending = std::make_shared<std::vector<float>>(*pending);
    }
}

void FlatCodes::erase(const RowNumbers& rows) {
    reserve_erase(rows);
    if (trained()) {
        store.erase(rows);
        store.release_spare_room();
        return;
    }
    float* const x = pending->data();
    for (size_t i = 0; i < rows.size(); ++i) {
        const size_t end = i + 1 < rows.size() ? rows[i + 1] : pending_rows();
        std::copy(x + (rows[i] + 1) * spec.d, x + end * spec.d, x + (rows[i] - i) * spec.d);
    }
    pending->resize(pending->size() - rows.size() * spec.d);
}

void FlatCodes::check_ids(const char* call, size_t n, const idx_t* ids) const {
    for (size_t i = 0; i < n; ++i) {
        require(static_cast<size_t>(ids[i]) < size(), call, ": unknown id ", ids[i],
                "; the index holds ", size(), " vectors");
    }
}

void FlatCodes::reconstruct(size_t n, const idx_t* ids, bool in_code_space, float* out) const {
    if (!trained()) {
        for (size_t i = 0; i < n; ++i) {
            std::copy_n(&(*pending)[ids[i] * spec.d], spec.d, out + i * spec.d);
        }
        return;
    }
    const size_t d = in_code_space ? codec().d() : spec.d;
    parallel_ranges(n, 256, [&](size_t first, size_t count) {
        std::vector<uint8_t> codes(count * loose_size());
        for (size_t i = 0; i < count; ++i) {
            store.get(ids[first + i], &codes[i * loose_size()]);
        }
        decode(count, codes.data(), loose_size(), nullptr, in_code_space, out + first * d);
    });
}

}  // namespace faiss_bebr
