#include "faiss_bebr/index/ivf/k_means.h"

#include <algorithm>
#include <array>
#include <cassert>
#include <cmath>
#include <cstdio>
#include <numeric>
#include <queue>
#include <utility>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/index/exact_scores.h"
#include "faiss_bebr/index/ivf/centroid_search.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

// Recall at equal nprobe against time in the `build` benchmark sets these four.

/// So many of `niter` make one round over all centroids.
constexpr int kRoundsPerWholeRound = 4;
/// After each of those come some cheap ones, in which a row chooses among its nearest few.
constexpr int kNearRounds = 5;
constexpr size_t kNearCentroids = 8;
constexpr size_t kRowsPerGroup = 256;

constexpr size_t kTaskRows = 128;

/// The numbers of some rows.
using Members = std::vector<size_t>;

Members some_of(const Members& members, size_t count, Random& random) {
    Members chosen = random.sample(members.size(), count);
    std::transform(chosen.begin(), chosen.end(), chosen.begin(),
                   [&](size_t i) { return members[i]; });
    return chosen;
}

/// Divides k among groups in proportion to their sizes, by Adams's method: each that has rows gets
/// one, and the next goes to whichever then has the most rows for each.
std::vector<size_t> shares_of(size_t k, const std::vector<Members>& groups) {
    std::priority_queue<std::pair<double, size_t>> claims;
    for (size_t group = 0; group < groups.size(); ++group) {
        claims.emplace(groups[group].empty() ? 0 : HUGE_VAL, group);
    }
    std::vector<size_t> shares(groups.size());
    for (; k > 0; --k) {
        const size_t group = claims.top().second;
        const size_t size = groups[group].size();
        claims.pop();
        if (++shares[group] < size) {
            claims.emplace(static_cast<double>(size) / static_cast<double>(shares[group]), group);
        }
    }
    return shares;
}

/// @param found  some centroids for each member, of which the first counts
std::vector<Members> clusters(const Members& members, const std::vector<Probe>& found, size_t k) {
    const size_t each = found.size() / members.size();
    std::vector<Members> clusters(k);
    for (size_t i = 0; i < members.size(); ++i) {
        clusters[found[i * each].list].push_back(members[i]);
    }
    return clusters;
}

class KMeans {
public:
    KMeans(Rows rows, Metric metric, const KMeansOptions& options)
        : rows_(rows), metric_(metric), options_(options) {}

    Matrix in_two_levels(const Members& members, size_t k, Random& random) const {
        const auto count = static_cast<size_t>(std::sqrt(static_cast<double>(k)));
        const Matrix upper =
            from_scratch(some_of(members, count * kRowsPerGroup, random), count, random);
        const std::vector<Members> groups = clusters(members, nearest(members, upper), count);
        const std::vector<size_t> shares = shares_of(k, groups);
        std::vector<size_t> firsts(count);
        std::exclusive_scan(shares.begin(), shares.end(), firsts.begin(), size_t{0});
        Matrix centroids(k, rows_.cols);
        const uint64_t seed = random.next();
        const auto split = [&](size_t group) {
            if (shares[group] > 0) {
                Random own(mix_bits(seed + group));
                const Matrix part = from_scratch(groups[group], shares[group], own);
                std::copy(part.values.begin(), part.values.end(), centroids.row(firsts[group]));
            }
        };
        parallel_for(count, split);
        const int rounds = (options_.niter + kRoundsPerWholeRound - 1) / kRoundsPerWholeRound;
        for (int round = 1; round <= rounds; ++round) {
            if (options_.verbose) {
                std::printf("RBE: k-means over all %zu centroids, round %d of %d\n", k, round,
                            rounds);
                std::fflush(stdout);
            }
            polish(members, random, centroids);
        }
        return centroids;
    }

    double total_score(const Members& members, const Matrix& centroids) const {
        const std::vector<Probe> found = nearest(members, centroids);
        return std::accumulate(found.begin(), found.end(), 0.0,
                               [](double sum, Probe probe) { return sum + probe.score; });
    }

private:
    /// The `each` nearest centroids of each member, best first.
    std::vector<Probe> nearest(const Members& members, const Matrix& centroids,
                               size_t each = 1) const {
        const size_t d = rows_.cols;
        const CentroidSearch search(centroids.row(0), centroids.rows, d, metric_);
        std::vector<Probe> found(members.size() * each);
        parallel_ranges(members.size(), kTaskRows, [&](size_t first, size_t count) {
            Scratch<float> some(count * d);
            for (size_t i = 0; i < count; ++i) {
                std::copy_n(rows_.row(members[first + i]), d, some.data() + i * d);
            }
            search.search(count, some.data(), each, &found[first * each]);
        });
        return found;
    }

    /// Puts first the best of each member's centroids in `found`, after those have moved.
    void choose_again(const Members& members, const Matrix& centroids,
                      std::vector<Probe>& found) const {
        const size_t each = found.size() / members.size();
        parallel_ranges(members.size(), kTaskRows, [&](size_t first, size_t count) {
            for (size_t i = first; i < first + count; ++i) {
                Probe* const own = &found[i * each];
                std::array<const float*, kNearCentroids> near;
                std::array<float, kNearCentroids> scores;
                std::transform(own, own + each, near.begin(),
                               [&](Probe probe) { return centroids.row(probe.list); });
                exact_scores(metric_, rows_.row(members[i]), near.data(), each, rows_.cols,
                             scores.data());
                for (Probe* probe = own; probe < own + each; ++probe) {
                    probe->score = scores[probe - own];
                    if (probe->score > own->score) {
                        std::swap(*probe, *own);
                    }
                }
            }
        });
    }

    void write_centroid(const Members& cluster, float* out) const {
        const Kernels& simd = kernels();
        const size_t d = rows_.cols;
        // Offsets from one of the rows add up precisely, wherever the cluster lies.
        const float* const origin = rows_.row(cluster[0]);
        std::vector<float> offset(d);
        std::fill_n(out, d, 0.0F);
        for (const size_t row : cluster) {
            simd.add_scaled(-1, origin, rows_.row(row), d, offset.data());
            simd.add_scaled(1, offset.data(), out, d, out);
        }
        simd.add_scaled(1 / static_cast<float>(cluster.size()), out, origin, d, out);
        if (const double square = precise_dot(out, out, d); options_.spherical && square > 1e-70) {
            simd.add_scaled(static_cast<float>(1 / std::sqrt(square)), out, nullptr, d, out);
        }
    }

    /// The second half of a round of Lloyd's algorithm. A centroid without rows moves to a random
    /// one, which is most likely in a large cluster.
    void move(const Members& members, const std::vector<Probe>& found, Random& random,
              Matrix& centroids) const {
        std::vector<Members> own = clusters(members, found, centroids.rows);
        for (Members& cluster : own) {
            if (cluster.empty()) {
                cluster.push_back(members[random.below(members.size())]);
            }
        }
        parallel_for(own.size(), [&](size_t i) { write_centroid(own[i], centroids.row(i)); });
    }

    /// A round over all centroids, and the cheap ones that follow it.
    void polish(const Members& members, Random& random, Matrix& centroids) const {
        std::vector<Probe> found =
            nearest(members, centroids, std::min(kNearCentroids, centroids.rows));
        move(members, found, random, centroids);
        for (int round = 0; round < kNearRounds; ++round) {
            choose_again(members, centroids, found);
            move(members, found, random, centroids);
        }
    }

    Matrix from_scratch(const Members& members, size_t k, Random& random) const {
        assert(k > 0 && k <= members.size());
        Matrix centroids(k, rows_.cols);
        const Members seeds = some_of(members, k, random);
        for (size_t i = 0; i < k; ++i) {
            write_centroid({seeds[i]}, centroids.row(i));
        }
        for (int round = 0; round < options_.niter; ++round) {
            check_interrupt();
            move(members, nearest(members, centroids), random, centroids);
        }
        return centroids;
    }

    const Rows rows_;
    const Metric metric_;
    const KMeansOptions& options_;
};

}  // namespace

Matrix two_level_k_means(Rows rows, size_t k, Metric metric, const KMeansOptions& options) {
    assert(k > 0 && k <= rows.rows);
    // FAISS gives the same advice, in the same place.
    if (const size_t least = k * std::max(options.min_points_per_centroid, 0); rows.rows < least) {
        std::fprintf(stderr,
                     "WARNING clustering %zu points to %zu centroids: please provide at least %zu "
                     "training points\n",
                     rows.rows, k, least);
    }
    Random random(mix_bits(static_cast<uint64_t>(options.seed)));
    const Members members =
        random.sample(rows.rows, k * std::max(options.max_points_per_centroid, 1));
    const KMeans k_means(rows, metric, options);
    Matrix best = k_means.in_two_levels(members, k, random);
    double best_score = options.nredo > 1 ? k_means.total_score(members, best) : 0;
    for (int redo = 1; redo < options.nredo; ++redo) {
        Matrix other = k_means.in_two_levels(members, k, random);
        if (const double score = k_means.total_score(members, other); score > best_score) {
            best = std::move(other);
            best_score = score;
        }
    }
    return best;
}

}  // namespace faiss_bebr
