#include "faiss_bebr/index/flat_codes.h"

#include <algorithm>
#include <cassert>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/index/calibrate.h"
#include "faiss_bebr/index/encoding.h"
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
    if (trained()) {
        layout.head_bytes =
            for_hnsw ? hnsw_head_bytes(codec()) : head_bytes_for(codec(), options.two_stage);
    }
    return layout;
}

Binarizer FlatCodes::fit(const QueryTraining& training, size_t total) const {
    CodecModel model = training.fit(nullptr, for_hnsw ? 0 : rows_in_flat_scan(total)).model;
    return {std::make_shared<const Codec>(std::move(model)), nullptr};
}

std::optional<Matrix> FlatCodes::self_training_sample(const RowPlaces& places,
                                                      const float* x) const {
    constexpr size_t kMostRows = 8 * kLeastSelfTrainingRows;
    constexpr size_t kMostFloats = size_t{1} << 26;
    const size_t most = std::clamp(kMostFloats / spec.d, kLeastSelfTrainingRows, kMostRows);
    // It looks again each time the rows have grown by a quarter.
    size_t next_look = kLeastSelfTrainingRows;
    while (next_look <= pending_rows()) {
        next_look += next_look / 4;
    }
    const size_t total = places.new_size();
    if (total < std::min(next_look, most)) {
        return std::nullopt;
    }
    Matrix sample = joint_sample(*this, places, x);
    std::optional<Matrix> varied = varied_rows(sample);
    return varied || total < most ? varied : sample;
}

DriftCounts FlatCodes::encode(size_t n, const float* x, uint8_t* codes, bool verbose) const {
    return encode_rows(
        *this, n, x, verbose, [&](size_t first, size_t count, const float* rows, RowError* errors) {
            codec().encode(count, rows, nullptr, options.effort, codes + first * code_size(),
                           code_size(), {nullptr, errors});
        });
}

FlatCodes FlatCodes::encoded_with(const Binarizer& with, bool verbose) const {
    assert(store.size() == 0);
    FlatCodes next = emptied();
    next.binarizer = with;
    next.store = CodeStore(next.layout());
    std::vector<uint8_t> codes(pending_rows() * code_size());
    next.encode(pending_rows(), pending->data(), codes.data(), verbose);
    next.store.append(pending_rows(), codes.data(), code_size(), nullptr);
    return next;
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
        store.put(places[i], codes + i * code_size(), 0);
    }
}

FlatCodes FlatCodes::emptied() const {
    FlatCodes next = *this;
    next.store = CodeStore(store.layout());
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
    const Binarizer decoder{binarizer.codec, in_code_space ? nullptr : binarizer.towers};
    const size_t d = in_code_space ? codec().d() : spec.d;
    parallel_ranges(n, 256, [&](size_t first, size_t count) {
        std::vector<uint8_t> codes(count * code_size());
        for (size_t i = 0; i < count; ++i) {
            store.get(ids[first + i], &codes[i * code_size()]);
        }
        decoder.reconstruct(count, codes.data(), code_size(), nullptr, out + first * d);
    });
}

void FlatCodes::search_pending(ResultHandler& results) const {
    const SearchGoal& goal = results.goal();
    const size_t n = results.query_count();
    parallel_ranges(n, queries_per_task(n, 16), [&](size_t first, size_t count) {
        std::vector<Scratch<Scored>> found(count);
        for (size_t row = 0; row < pending_rows(); ++row) {
            const auto id = static_cast<idx_t>(row);
            for (size_t q = 0; q < count && (q > 0 || goal.selector.is_member(id)); ++q) {
                const float score = exact_score(spec.metric, results.query(first + q),
                                                &(*pending)[row * spec.d], spec.d);
                found[q].push_back({score, 0, row, id});
            }
        }
        ScoreMap unchanged;
        for (size_t q = 0; q < count; ++q) {
            goal.keep_best(found[q]);
            results.deliver(first + q, found[q], unchanged);
        }
    });
}

}  // namespace faiss_bebr
