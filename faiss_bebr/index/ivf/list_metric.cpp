#include "faiss_bebr/index/ivf/list_metric.h"

#include <algorithm>
#include <utility>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/fit_steps.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/ivf/k_means.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

/// Time to train sets it.
constexpr size_t kTrialLists = 64;
constexpr size_t kTaskRows = 256;

/// @param x  n rows of d values
Matrix points_of(const std::vector<float>& list_metric, size_t n, const float* x, size_t d) {
    Matrix points(n, list_metric.size() / d);
    parallel_ranges(n, kTaskRows, [&](size_t first, size_t count) {
        kernels().dots(x + first * d, count, list_metric.data(), points.cols, d, points.row(first));
    });
    return points;
}

template <class Search>
std::vector<Probe> nearest_lists(const Search& search, Rows rows, size_t k) {
    std::vector<Probe> found(rows.rows * k);
    parallel_ranges(rows.rows, kTaskRows, [&](size_t first, size_t count) {
        search.search(count, rows.row(first), k, &found[first * k]);
    });
    return found;
}

/// For each held-out query, the mean share of the rows that it has not scanned when it has found an
/// answer.
std::vector<double> spared_rows(const QuerySample& sample, const CentroidSearch& probing, size_t k,
                                const std::vector<Probe>& assigned) {
    std::vector<double> shares(k);
    for (const Probe& row : assigned) {
        shares[row.list] += 1 / static_cast<double>(assigned.size());
    }
    const std::vector<Probe> orders = nearest_lists(probing, sample.held_out(), k);
    std::vector<double> spared(sample.held_out().rows);
    std::vector<double> left_after(k);
    for (size_t q = 0; q < spared.size(); ++q) {
        double left = 1;
        for (size_t place = 0; place < k; ++place) {
            const int32_t list = orders[q * k + place].list;
            left_after[list] = left -= shares[list];
        }
        for (const size_t answer : sample.held_out_answers()[q]) {
            spared[q] += left_after[assigned[answer].list] / QuerySample::kTop;
        }
    }
    return spared;
}

}  // namespace

std::vector<float> fit_list_metric(const QuerySample& sample, size_t nlist, Metric probing,
                                   KMeansOptions options) {
    const Rows rows = sample.judged_rows();
    const size_t d = rows.cols;
    const QueryMetric& metric = sample.query_metric();
    Random random(static_cast<uint64_t>(options.seed));
    const Matrix weighted = metric.weighted(offsets_of(rows, nullptr, sample.centre()));
    const Eigen spectrum =
        principal_directions(directions_of(weighted, nullptr, std::vector<float>(d)),
                             std::min(d, kMostListMetricRows), random);
    std::vector<float> list_metric = metric.weighted(spectrum.vectors).values;

    const size_t k = std::min(nlist, kTrialLists);
    options.verbose = false;
    options.min_points_per_centroid = 0;
    options.nredo = 1;
    const Matrix plain = two_level_k_means(rows, k, probing, options);
    const Matrix fitted = k_means_in(list_metric, rows, k, options);
    const CentroidSearch among_plain(plain.row(0), k, d, probing);
    const CentroidSearch among_fitted(fitted.row(0), k, d, probing);
    const double gain =
        sure_gain(spared_rows(sample, among_fitted, k,
                              nearest_lists(ListMetricSearch(list_metric, fitted), rows, 1)),
                  spared_rows(sample, among_plain, k, nearest_lists(among_plain, rows, 1)));
    return gain > 0 ? list_metric : std::vector<float>();
}

Matrix k_means_in(const std::vector<float>& list_metric, Rows rows, size_t k,
                  KMeansOptions options) {
    const size_t d = rows.cols;
    const Matrix some =
        chosen_rows(rows, Random(static_cast<uint64_t>(options.seed))
                              .sample(rows.rows, k * std::max(options.max_points_per_centroid, 1)));
    const Matrix points = points_of(list_metric, some.rows, some.row(0), d);
    options.spherical = false;
    const Matrix centres = two_level_k_means(points, k, Metric::L2, options);

    std::vector<std::vector<size_t>> members(k);
    const std::vector<Probe> assigned =
        nearest_lists(CentroidSearch(centres.row(0), k, points.cols, Metric::L2), points, 1);
    for (size_t row = 0; row < some.rows; ++row) {
        members[assigned[row].list].push_back(row);
    }
    Matrix centroids(k, d);
    parallel_for(k, [&](size_t list) {
        if (members[list].empty()) {
            members[list].push_back(list);
        }
        const std::vector<float> mean = mean_row(chosen_rows(some, members[list]));
        std::copy(mean.begin(), mean.end(), centroids.row(list));
    });
    return centroids;
}

ListMetricSearch::ListMetricSearch(std::vector<float> list_metric, const Matrix& centroids)
    : d_(centroids.cols),
      list_metric_(std::move(list_metric)),
      points_(points_of(list_metric_, centroids.rows, centroids.row(0), d_)),
      search_(points_.row(0), points_.rows, points_.cols, Metric::L2) {}

void ListMetricSearch::search(size_t n, const float* x, size_t k, Probe* out) const {
    search_.search(n, points_of(list_metric_, n, x, d_).row(0), k, out);
}

}  // namespace faiss_bebr
