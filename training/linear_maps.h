#pragma once

#include <cstddef>

#include "faiss_bebr/simd/linalg.h"
#include "faiss_bebr/towers/network_towers.h"

// Maps with a closed form. Each is an outputs x inputs matrix, fitted to rows of mean zero.

namespace faiss_bebr::training {

/// Gives the rows mean zero, and the columns a variance of 1 on average.
Standardizer fit_standardizer(Rows x);
/// The layer that undoes it.
Affine inverse_of(const Standardizer& input);

/// The leading principal components, partly whitened, and turned at random so that each of the
/// `width` outputs has about the same variance.
Matrix principal_map(Rows x, size_t width, Random& random);

/// Canonical correlation: x's directions that best predict y, each weighted by how well it does.
/// Unlike least squares, it does not favor the directions in which y varies most.
Matrix canonical_map(Rows x, Rows y, float penalty);

/// Least squares from x to y, with `penalty` times the mean variance added to each of x's.
Matrix ridge(Rows x, Rows y, float penalty);

/// The same with an intercept, for rows of any mean.
Affine least_squares(Rows x, Rows y);

/// The same among rotations with one scale: the Procrustes map. x and y may differ in width.
Affine procrustes(Rows x, Rows y);

/// The Procrustes map from x with its widest directions narrowed, at the scale that gives its
/// outputs the spread of y. It writes nothing to the directions that y lacks.
Affine flattened_procrustes(Rows x, Rows y);

/// layer(x), on all threads.
Matrix estimates(const Affine& layer, Rows x);

Matrix identity(size_t d);
Matrix pseudo_inverse(const Matrix& map);

/// `map`, scaled so that its outputs for x have variance 1.
Matrix with_unit_variance(Matrix map, Rows x);

/// How well map(x) picks its own row out of y: the mean of -log(rank) by cosine.
double agreement(const Matrix& map, Rows x, Rows y);

}  // namespace faiss_bebr::training
