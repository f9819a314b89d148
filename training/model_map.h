#pragma once

#include <optional>

#include "faiss_bebr/index/index_impl.h"
#include "faiss_bebr/towers/network_towers.h"

// An upgrade without queries cannot learn what answers what. It turns the new model's vectors into
// the old model's, and leaves the rest to the index.

namespace faiss_bebr::training {

/// Estimates of the old model's vectors: layer(input(x)) for a vector x of the new model.
struct ModelMap {
    Standardizer input;
    Affine documents;
    Affine queries;
    bool same_model = false;  ///< whether `documents` only undoes `input`
    bool unrelated = false;   ///< whether the new model is far from any linear image of the old
};

/// @param old        the index's binarizer
/// @param documents  by the new model
/// @param codes      row i is the stored code of document i, decoded
ModelMap fit_model_map(const IndexImpl& index, const Binarizer& old, const Matrix& documents,
                       const Matrix& codes);

/// Towers that apply the map, and then the old towers if there are any. Their `unmap` is zero.
/// Nothing for old towers with learned loops, whose residuals cannot take in a map.
std::optional<TowerModel> towers_after(const ModelMap& map, const Binarizer& old);

}  // namespace faiss_bebr::training
