#pragma once

#include <cstddef>

#include "faiss_bebr/index/ivf/host_ivf.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// Finds k centroids, or as many as there are different rows, in two levels: it clusters the rows
/// into about sqrt(k) groups, and each group into its share of k. Each level takes `niter` rounds,
/// and a few rounds over all centroids then mend the borders of the groups, and even_out comes
/// last. The result depends on neither the CPU nor the thread count.
/// @param metric  by which a row is assigned
Matrix up_to_k_means(Rows rows, size_t k, Metric metric, const KMeansOptions& options);

/// The same for exactly k <= rows.rows centroids, of which some may then be copies.
Matrix two_level_k_means(Rows rows, size_t k, Metric metric, const KMeansOptions& options);

/// Moves some centroids of a k-means so that none is the nearest for over ten times its share of
/// these rows. That holds for others like them too, given four rows or more for each centroid.
/// A crowd of exact copies cannot be split.
/// @return false if nothing was moved, as where the clusters are even already
bool even_out(Rows rows, Metric metric, const KMeansOptions& options, Matrix& centroids);

}  // namespace faiss_bebr
