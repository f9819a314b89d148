#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "faiss_bebr/index/code_set.h"
#include "faiss_bebr/index/index_impl.h"
#include "faiss_bebr/index/query_batch.h"
#include "faiss_bebr/index/query_training.h"
#include "faiss_bebr/index/result_handler.h"
#include "faiss_bebr/index/row_places.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// The vectors of a flat or a graph index, numbered from 0: floats until there is a binarizer, and
/// codes from then on. A copy is cheap, and keeps what it held.
struct FlatCodes : Coding {
    /// An index that gets this many rows without a call of train trains itself, if they are worth
    /// training on (varied_rows).
    static constexpr size_t kLeastSelfTrainingRows = 16384;

    bool for_hnsw = false;
    CodeStore store;
    std::shared_ptr<std::vector<float>> pending = std::make_shared<std::vector<float>>();

    bool trained() const { return binarizer.codec != nullptr; }
    size_t pending_rows() const { return pending->size() / spec.d; }
    size_t size() const { return store.size() + pending_rows(); }

    StoreLayout layout() const;

    /// A binarizer fitted on training rows that stand for `total` rows.
    Binarizer fit(const QueryTraining& training, size_t total) const;
    /// The sample to train on if these vectors are the occasion for that, and nothing if they can
    /// wait.
    std::optional<Matrix> self_training_sample(const RowPlaces& places, const float* x) const;
    /// These rows, which must all be pending, as codes of the binarizer.
    FlatCodes encoded_with(const Binarizer& with, bool verbose) const;
    /// The same rows, of an index that has gained further centres.
    FlatCodes with_further(std::shared_ptr<const FurtherCentres> next) const;
    CodeSet code_set() const;
    /// Appends the codes of another index. If it throws, this object is of no more use.
    void append(CodeSet rows);

    /// Each of these two changes nothing if it throws.
    void write_pending(const RowPlaces& places, const float* x);
    /// @param codes  loose
    void write_codes(const RowPlaces& places, const uint8_t* codes);
    /// Makes private what `erase` changes, so that it cannot throw.
    void reserve_erase(const RowNumbers& rows);
    /// Removes rows, and shifts the later ones down.
    void erase(const RowNumbers& rows);
    FlatCodes emptied() const;

    /// Throws unless every id is that of a row.
    void check_ids(const char* call, size_t n, const idx_t* ids) const;
    void reconstruct(size_t n, const idx_t* ids, bool in_code_space, float* out) const;
};

/// @param raw_scores  as for ResultHandler::keep_raw_scores
std::unique_ptr<Distances> make_distances(FlatCodes rows, bool raw_scores);

}  // namespace faiss_bebr
