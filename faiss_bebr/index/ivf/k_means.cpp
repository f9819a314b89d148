#include "faiss_bebr/index/ivf/k_means.h"

#include <algorithm>
#include <array>
#include <cassert>
#include <cmath>
#include <cstdio>
#include <functional>
#include <iterator>
#include <numeric>
#include <queue>
#include <utility>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/exact_scores.h"
#include "faiss_bebr/index/ivf/centroid_search.h"
#include "faiss_bebr/index/result_handler.h"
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

// The sizes of clusters, as multiples of their mean size.

/// Leaves room under ten for the chance of a sample. No set of the benchmarks has such a list.
constexpr double kUnevenSize = 8;
/// Once there is such a cluster, all that are above the first size are split into parts of the
/// second.
constexpr double kSplitSize = 6;
constexpr double kPartSize = 2;
/// One or two rounds of splitting are usual.
constexpr int kMostSplitRounds = 12;

constexpr size_t kTaskRows = 128;

/// The numbers of some rows.
using Members = std::vector<size_t>;

Members all_of(size_t count) {
    Members all(count);
    std::iota(all.begin(), all.end(), 0);
    return all;
}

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

/// Gives x this length, unless it is zero.
void set_length(double length, float* x, size_t d) {
    if (const double square = precise_dot(x, x, d); square > 1e-70) {
        kernels().add_scaled(static_cast<float>(length / std::sqrt(square)), x, nullptr, d, x);
    }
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

private:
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
        if (options_.spherical) {
            set_length(1, out, d);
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

    const Rows rows_;
    const Metric metric_;
    const KMeansOptions& options_;
};

/// The point from which the directions to the rows cancel out, by Weiszfeld's algorithm.
/// @param distances  receives those of the rows from about there
std::vector<float> geometric_median(const Matrix& rows, std::vector<float>& distances) {
    constexpr int kRounds = 16;
    const Kernels& simd = kernels();
    const size_t d = rows.cols;
    std::vector<float> median = mean_row(rows);
    std::vector<float> offset(d);
    distances.resize(rows.rows);
    for (int round = 0; round < kRounds; ++round) {
        std::vector<float> pull(d);
        float weight = 0x1p-100F;
        for (size_t i = 0; i < rows.rows; ++i) {
            simd.add_scaled(-1, median.data(), rows.row(i), d, offset.data());
            distances[i] = std::sqrt(dot(offset.data(), offset.data(), d));
            if (distances[i] > 0) {
                simd.add_scaled(1 / distances[i], offset.data(), pull.data(), d, pull.data());
                weight += 1 / distances[i];
            }
        }
        simd.add_scaled(1 / weight, pull.data(), median.data(), d, median.data());
    }
    return median;
}

/// Splits large clusters, with the centroids of the smallest.
///
/// In many dimensions a cluster grows large because its centroid lies nearer to the middle of the
/// data than the others do. More rounds of k-means would only bring that back. So the parts get
/// centroids at one distance from their middle, and a row chooses among those by its direction.
class Splitter {
public:
    /// Borrows its arguments.
    Splitter(Rows rows, const Members& members, Metric metric, const KMeansOptions& options,
             size_t k)
        : rows_(rows),
          members_(members),
          metric_(metric),
          options_(options),
          mean_size_(static_cast<double>(members.size()) / static_cast<double>(k)) {}

    /// As even_out.
    bool run(Random& random, Matrix& centroids) const {
        if (size_of(members_) <= kUnevenSize) {
            return false;
        }
        std::vector<Members> lists = expected_lists(centroids);
        const auto is_uneven = [&](const Members& list) { return size_of(list) > kUnevenSize; };
        if (std::none_of(lists.begin(), lists.end(), is_uneven)) {
            return false;
        }
        // A split can draw rows from other clusters, so the best round counts.
        const double first_excess = excess(lists);
        double least_excess = first_excess;
        Matrix next = centroids;
        for (int round = 0; round < kMostSplitRounds && split_large(lists, random, next); ++round) {
            lists = expected_lists(next);
            if (const double left = excess(lists); left < least_excess) {
                least_excess = left;
                centroids = next;
            }
        }
        return least_excess < first_excess;
    }

private:
    double size_of(const Members& list) const {
        return static_cast<double>(list.size()) / mean_size_;
    }

    double excess(const std::vector<Members>& lists) const {
        double sum = 0;
        for (const Members& list : lists) {
            const double over = std::max(size_of(list) - kSplitSize, 0.0);
            sum += over * over;
        }
        return sum;
    }

    /// The rows of each centroid or, if those are more, the rows that would come to it as new ones.
    /// A row has drawn its own centroid towards itself, which hides how uneven later rows will be.
    std::vector<Members> expected_lists(const Matrix& centroids) const {
        /// With fewer rows for each centroid, leaving one out leaves too little.
        constexpr double kLeastMeanSize = 3;
        std::vector<Probe> found = KMeans(rows_, metric_, options_).nearest(members_, centroids, 2);
        std::vector<Members> lists = clusters(members_, found, centroids.rows);
        if (mean_size_ < kLeastMeanSize) {
            return lists;
        }
        // What the sum of each cluster was divided by.
        std::vector<double> divisors(centroids.rows);
        for (size_t i = 0; i < members_.size(); ++i) {
            const int32_t list = found[2 * i].list;
            divisors[list] += options_.spherical
                                  ? dot(rows_.row(members_[i]), centroids.row(list), rows_.cols)
                                  : 1;
        }
        parallel_ranges(members_.size(), kTaskRows, [&](size_t first, size_t count) {
            for (size_t i = first; i < first + count; ++i) {
                const int32_t list = found[2 * i].list;
                if (lists[list].size() == 1 ||
                    score_if_left_out(rows_.row(members_[i]), centroids.row(list), divisors[list]) <
                        found[2 * i + 1].score) {
                    found[2 * i] = found[2 * i + 1];
                }
            }
        });
        std::vector<Members> others = clusters(members_, found, centroids.rows);
        for (size_t list = 0; list < lists.size(); ++list) {
            if (others[list].size() > lists[list].size()) {
                lists[list].swap(others[list]);
            }
        }
        return lists;
    }

    /// The score of x with the centroid that its cluster would have without it.
    float score_if_left_out(const float* x, const float* centroid, double divisor) const {
        const Kernels& simd = kernels();
        const size_t d = rows_.cols;
        Scratch<float> without(d);
        if (options_.spherical) {
            simd.add_scaled(static_cast<float>(divisor), centroid, nullptr, d, without.data());
            simd.add_scaled(-1, x, without.data(), d, without.data());
            set_length(1, without.data(), d);
        } else {
            simd.add_scaled(-1, x, centroid, d, without.data());
            simd.add_scaled(static_cast<float>(1 / (divisor - 1)), without.data(), centroid, d,
                            without.data());
        }
        return exact_score(metric_, x, without.data(), d);
    }

    /// @return whether any was split
    bool split_large(const std::vector<Members>& lists, Random& random, Matrix& centroids) const {
        Members order = all_of(lists.size());
        std::stable_sort(order.begin(), order.end(),
                         [&](size_t a, size_t b) { return lists[a].size() > lists[b].size(); });
        Members spare;
        std::copy_if(order.begin(), order.end(), std::back_inserter(spare),
                     [&](size_t list) { return size_of(lists[list]) <= kPartSize; });
        const size_t spare_before = spare.size();
        for (const size_t list : order) {
            if (size_of(lists[list]) <= kSplitSize) {
                break;
            }
            const size_t count = std::min(
                static_cast<size_t>(std::ceil(size_of(lists[list]) / kPartSize)), spare.size() + 1);
            if (count < 2) {
                continue;
            }
            const Matrix parts = split(lists[list], centroids.row(list), count, random);
            std::copy_n(parts.row(0), parts.cols, centroids.row(list));
            for (size_t part = 1; part < parts.rows; ++part) {
                std::copy_n(parts.row(part), parts.cols, centroids.row(spare.back()));
                spare.pop_back();
            }
        }
        return spare.size() < spare_before;
    }

    /// At most `count` centroids to take the place of one.
    Matrix split(const Members& list, const float* centroid, size_t count, Random& random) const {
        /// Floats could not tell apart the inner products with centroids at a smaller angle.
        constexpr float kLeastAngle = 0x1p-7F;
        const size_t d = rows_.cols;
        // There a row's length plays no part, and the centroids must keep theirs.
        const bool on_sphere = metric_ == Metric::InnerProduct || options_.spherical;
        Matrix points = chosen_rows(rows_, some_of(list, count * kRowsPerGroup, random));
        if (on_sphere) {
            points = directions_of(points, nullptr, std::vector<float>(d));
        }
        std::vector<float> distances;
        const std::vector<float> middle = geometric_median(points, distances);
        const Matrix directions = directions_of(points, nullptr, middle);
        const Members all = all_of(directions.rows);
        KMeansOptions spherical = options_;
        spherical.spherical = true;
        const KMeans k_means(directions, Metric::InnerProduct, spherical);
        Matrix parts = k_means.from_scratch(all, std::min(count, all.size()), random);
        // Half as far out as the usual row lies along the direction of its part: that was fitted to
        // these rows, and later ones would go to other centroids that lie nearer to the middle.
        const auto cosine =
            static_cast<float>(k_means.total_score(all, parts) / static_cast<double>(all.size()));
        const float radius = std::max(cosine * quantile(std::move(distances), 0.5F) / 2,
                                      on_sphere ? kLeastAngle : 0);
        const double length = std::sqrt(precise_dot(centroid, centroid, d));
        for (size_t part = 0; part < parts.rows; ++part) {
            kernels().add_scaled(radius, parts.row(part), middle.data(), d, parts.row(part));
            if (on_sphere) {
                set_length(length, parts.row(part), d);
            }
        }
        return parts;
    }

    const Rows rows_;
    const Members& members_;
    const Metric metric_;
    const KMeansOptions& options_;
    const double mean_size_;
};

/// The rows that k centroids are fitted to. Exact copies go to one centroid whatever is done, so
/// they count once.
Members sample_for(size_t k, Rows rows, const KMeansOptions& options, Random& random) {
    return without_copies(
        rows, random.sample(rows.rows, k * std::max(options.max_points_per_centroid, 1)));
}

}  // namespace

bool even_out(Rows rows, Metric metric, const KMeansOptions& options, Matrix& centroids) {
    Random random(mix_bits(static_cast<uint64_t>(options.seed)));
    const Members members = sample_for(centroids.rows, rows, options, random);
    return Splitter(rows, members, metric, options, centroids.rows).run(random, centroids);
}

Matrix up_to_k_means(Rows rows, size_t k, Metric metric, const KMeansOptions& options) {
    Random random(mix_bits(static_cast<uint64_t>(options.seed)));
    const Members members = sample_for(k, rows, options, random);
    k = std::min(k, members.size());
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
    even_out(rows, metric, options, best);
    return best;
}

Matrix two_level_k_means(Rows rows, size_t k, Metric metric, const KMeansOptions& options) {
    assert(k > 0 && k <= rows.rows);
    // FAISS gives the same advice, in the same place.
    if (const size_t least = k * std::max(options.min_points_per_centroid, 0); rows.rows < least) {
        std::fprintf(stderr,
                     "WARNING clustering %zu points to %zu centroids: please provide at least %zu "
                     "training points\n",
                     rows.rows, k, least);
    }
    const Matrix found = up_to_k_means(rows, k, metric, options);
    Members numbers(k);
    for (size_t i = 0; i < k; ++i) {
        numbers[i] = i % found.rows;
    }
    return chosen_rows(found, numbers);
}

}  // namespace faiss_bebr
