#pragma once

#include <cstddef>

#include "training/network.h"

// Short runs from random weights collapse, so each tower starts as the best linear map known.

namespace faiss_bebr::training {

/// The most pairs that a start is fitted to.
constexpr size_t kStartPairs = 16384;

/// The principal components of x.
Start principal_start(Rows x, size_t width, Random& random);

/// `ridge`, or `canonical_map` for a map under which a row scores well against its target.
using PenalizedFit = Matrix (*)(Rows x, Rows y, float penalty);
/// The fit from x to `targets`, or `guess`, which may be empty, if that does as well on rows left
/// out of the fit.
Start fitted_start(Rows x, Rows targets, const Matrix& guess, PenalizedFit fit);

/// The linear map that is closest to giving `outputs` for x.
Start imitating_start(Rows x, Rows outputs);

/// The same start, with outputs along the principal directions of `targets`.
/// Adam then takes steps of one size along each, and not mostly along the widest.
Start along_principal_directions(Start start, Rows targets);

}  // namespace faiss_bebr::training
