#include "faiss_bebr/index/ivf/upkeep.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <map>
#include <numeric>
#include <set>
#include <utility>
#include <vector>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/ivf/k_means.h"
#include "faiss_bebr/index/ivf/redraw.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

namespace {

// Estimates, which speed at equal recall and the time to add in the `growth` benchmark check.
/// A step is due after one row in so many has changed, and takes on no more than one in the next.
constexpr size_t kRowsPerLeastChange = 64;
constexpr size_t kRowsPerMostChange = 8;
constexpr size_t kLeastChanges = 256;
constexpr size_t kRevisitsPerChange = 6;
/// Of the lists that are revisited, this share is split and as many dissolved, whatever their
/// number.
constexpr double kRenewedShare = 0.05;
/// A list is split if it holds so many times the mean, even if another must make room.
constexpr double kOversize = 4;
/// A list is revisited out of turn if so large a share of it is new.
constexpr double kLeastNewShare = 0.1;
constexpr size_t kSampledRowsPerPiece = 128;
constexpr int kSplitRounds = 4;
/// The rows of a list that are decoded at once, and that make its mean.
constexpr size_t kBlockOfRows = 2048;

/// One step, from the draft as it is to the change that the draft then takes.
class Step {
public:
    Step(ListDraft& draft, Growth& growth)
        : draft_(draft),
          growth_(growth),
          lists_(draft.contents().first),
          d_(draft.coding().codec().d()),
          metric_(draft.routing()),
          wanted_(lists_for(draft.contents().stored())),
          mean_size_(static_cast<double>(draft.contents().stored()) / static_cast<double>(wanted_)),
          fates_(lists_.size()) {}

    /// Revisits lists until it has seen so many rows: first those that have changed most, and then
    /// the next in turn.
    void run(size_t rows) {
        std::vector<bool> is_taken(lists_.size());
        size_t taken = 0;
        const auto take = [&](size_t list) {
            if (!is_taken[list]) {
                is_taken[list] = true;
                revisited_.push_back(list);
                taken += lists_[list].size();
            }
        };
        const auto new_share = [this](size_t list) {
            return static_cast<double>(arrivals_of(list)) /
                   static_cast<double>(lists_[list].size() + 1);
        };
        for (const size_t list :
             sorted_by(all_lists(), [&](size_t own) { return -new_share(own); })) {
            if (taken < rows / 2 && new_share(list) > kLeastNewShare) {
                take(list);
            }
        }
        for (; taken < rows && revisited_.size() < lists_.size(); ++growth_.next_list) {
            take(growth_.next_list %= lists_.size());
        }
        parallel_for(revisited_.size(), [&](size_t i) { revisit(revisited_[i]); });
        split_widest();
        dissolve_least_useful();
        draft_.set_centroids(number_lists());
        parallel_for(lists_.size(), [&](size_t own) { settle(own); });
        move_entries(count_);
    }

private:
    static constexpr idx_t kDissolved = -1;

    /// What becomes of a list.
    struct Fate {
        Matrix centroids;  ///< none if it keeps its own, and several if it is split
        /// The list that each row goes to, by its old number until the list is settled; none if all
        /// stay.
        std::vector<idx_t> targets;
        idx_t number = 0;
        // What a revisit has found
        double spread = 0;   ///< the summed squared distances of its rows from their mean
        double use = 0;      ///< what their scores would lose without it
        idx_t neighbor = 0;  ///< the list that most of them would then go to

        bool is_split() const { return centroids.rows > 1; }
        bool is_gone() const { return is_split() || number == kDissolved; }
    };

    size_t arrivals_of(size_t list) const {
        return std::min<size_t>(growth_.arrivals[list], lists_[list].size());
    }
    std::vector<size_t> all_lists() const { return ListRows::range(0, 0, lists_.size()).rows; }

    Matrix points_of(size_t list, const size_t* rows, size_t n) const {
        const Coding& coding = draft_.coding();
        Scratch<uint8_t> codes(n * coding.loose_size());
        for (size_t i = 0; i < n; ++i) {
            lists_[list].get(rows[i], &codes[i * coding.loose_size()]);
        }
        Matrix points(n, d_);
        write_points(coding, n, codes.data(), points.row(0));
        return points;
    }

    /// Calls visit(rows, points) for some rows of a list, a block at a time.
    template <class Visit>
    void for_each_block(size_t list, const RowNumbers& rows, const Visit& visit) const {
        for (size_t first = 0; first < rows.size(); first += kBlockOfRows) {
            visit(&rows[first],
                  points_of(list, &rows[first], std::min(kBlockOfRows, rows.size() - first)));
        }
    }

    void revisit(size_t list) {
        Fate& fate = fates_[list];
        const IVFCoder coder = draft_.coder();
        const size_t k = std::min<size_t>(2, lists_.size());
        fate.targets.resize(lists_[list].size());
        std::map<idx_t, size_t> neighbors;
        std::vector<float> mean;
        for_each_block(
            list, ListRows::range(list, 0, lists_[list].size()).rows,
            [&](const size_t* rows, const Matrix& points) {
                if (mean.empty()) {
                    mean = mean_row(points);
                    const float length = std::sqrt(dot(mean.data(), mean.data(), d_));
                    fate.centroids = Matrix(1, d_);
                    kernels().add_scaled(
                        metric_ == Metric::InnerProduct && length > 0x1p-60F ? 1 / length : 1,
                        mean.data(), nullptr, d_, fate.centroids.row(0));
                }
                std::vector<Probe> nearest(points.rows * k);
                coder.coarse().assign(points.rows, points.row(0), k, nearest.data());
                for (size_t i = 0; i < points.rows; ++i) {
                    const Probe other =
                        nearest[i * k +
                                (nearest[i * k].list == static_cast<int32_t>(list) ? k - 1 : 0)];
                    const float own =
                        exact_score(metric_, points.row(i), fate.centroids.row(0), d_);
                    fate.targets[rows[i]] =
                        own >= other.score ? static_cast<idx_t>(list) : other.list;
                    fate.spread += kernels().squared_distance(points.row(i), mean.data(), d_);
                    fate.use += std::max(own - other.score, 0.0F);
                    ++neighbors[other.list];
                }
            });
        const auto most = std::max_element(neighbors.begin(), neighbors.end(),
                                           [](auto a, auto b) { return a.second < b.second; });
        fate.neighbor = most != neighbors.end() ? most->first : static_cast<idx_t>(list);
    }

    double means_in(size_t list) const {
        return static_cast<double>(lists_[list].size()) / mean_size_;
    }
    size_t pieces_for(size_t list) const {
        return std::max<size_t>(std::lround(means_in(list)), 2);
    }

    /// Leaves a list whole if its rows are copies of one.
    void split(size_t list) {
        const size_t count = pieces_for(list);
        const RowNumbers sample =
            Random(list).sample(lists_[list].size(), count * kSampledRowsPerPiece);
        const Matrix points = points_of(list, sample.data(), sample.size());
        KMeansOptions options = k_means_options(draft_);
        options.niter = kSplitRounds;
        const Matrix centroids = up_to_k_means(points, count, metric_, options);
        std::vector<Probe> nearest(points.rows);
        CentroidSearch(centroids.row(0), centroids.rows, d_, metric_)
            .search(points.rows, points.row(0), 1, nearest.data());
        std::set<size_t> used;
        std::transform(nearest.begin(), nearest.end(), std::inserter(used, used.end()),
                       [](Probe probe) { return probe.list; });
        if (used.size() > 1) {
            fates_[list].centroids = chosen_rows(centroids, {used.begin(), used.end()});
        }
    }

    void split(const std::vector<size_t>& lists) {
        parallel_for(lists.size(), [&](size_t i) { split(lists[i]); });
        for (const size_t list : lists) {
            count_ += std::max<size_t>(fates_[list].centroids.rows, 1) - 1;
        }
    }

    template <class Key>
    static std::vector<size_t> sorted_by(std::vector<size_t> lists, const Key& key) {
        std::stable_sort(lists.begin(), lists.end(),
                         [&](size_t a, size_t b) { return key(a) < key(b); });
        return lists;
    }

    void split_widest() {
        std::vector<size_t> chosen;
        for (size_t list = 0; list < lists_.size(); ++list) {
            if (means_in(list) > kOversize) {
                chosen.push_back(list);
            }
        }
        split(std::exchange(chosen, {}));
        const size_t most =
            wanted_ + static_cast<size_t>(kRenewedShare * static_cast<double>(revisited_.size()));
        size_t count = count_;
        for (const size_t list :
             sorted_by(revisited_, [this](size_t own) { return -fates_[own].spread; })) {
            if (count < most && fates_[list].spread > 0 && means_in(list) <= kOversize) {
                chosen.push_back(list);
                count += pieces_for(list) - 1;
            }
        }
        split(chosen);
    }

    void dissolve(size_t list) {
        if (count_ > 1 && !fates_[list].is_gone()) {
            fates_[list].number = kDissolved;
            --count_;
        }
    }

    void dissolve_least_useful() {
        const std::vector<size_t> all =
            sorted_by(all_lists(), [this](size_t list) { return lists_[list].size(); });
        for (size_t i = 0; i < all.size() && lists_[all[i]].size() == 0; ++i) {
            dissolve(all[i]);
        }
        // Of two lists that each make the other useless, one must stay.
        std::vector<bool> is_needed(lists_.size());
        const std::vector<size_t> by_use =
            sorted_by(revisited_, [this](size_t list) { return fates_[list].use; });
        for (size_t i = 0; i < by_use.size() / 2 && count_ > wanted_; ++i) {
            if (const size_t list = by_use[i];
                !is_needed[list] && fates_[fates_[list].neighbor].number != kDissolved) {
                dissolve(list);
                is_needed[fates_[list].neighbor] = true;
            }
        }
        for (size_t i = 0; i < all.size() && count_ > wanted_; ++i) {
            dissolve(all[i]);
        }
    }

    /// A list keeps its number if that is still there.
    /// @return the centroids, by number
    Matrix number_lists() {
        Matrix centroids(count_, d_);
        size_t next_free = 0;
        const auto free_number = [&] {
            while (next_free < lists_.size() && fates_[next_free].number != kDissolved) {
                ++next_free;
            }
            return next_free++;
        };
        const IVFCoder coder = draft_.coder();
        for (size_t list = 0; list < lists_.size(); ++list) {
            Fate& fate = fates_[list];
            if (fate.number == kDissolved) {
                continue;
            }
            fate.number = static_cast<idx_t>(list < count_ ? list : free_number());
            const float* const own = fate.centroids.rows > 0
                                         ? fate.centroids.row(0)
                                         : coder.coarse().centroid(list, nullptr);
            std::copy_n(own, d_, centroids.row(fate.number));
            for (size_t piece = 1; piece < fate.centroids.rows; ++piece) {
                std::copy_n(fate.centroids.row(piece), d_, centroids.row(free_number()));
            }
        }
        return centroids;
    }

    /// Gives a list's rows their targets among the new lists.
    void settle(size_t list) {
        Fate& fate = fates_[list];
        // Those that came last may have had no list near them, and have one now.
        const size_t first_new = lists_[list].size() - arrivals_of(list);
        if (fate.is_gone() || fate.number != static_cast<idx_t>(list) || arrivals_of(list) > 0) {
            fate.targets.resize(lists_[list].size(), static_cast<idx_t>(list));
        }
        RowNumbers homeless;
        for (size_t row = 0; row < fate.targets.size(); ++row) {
            const Fate& target = fates_[fate.targets[row]];
            fate.targets[row] = target.number;
            if (target.is_gone() || fate.is_split() || row >= first_new) {
                homeless.push_back(row);
            }
        }
        for_each_block(list, homeless, [&](const size_t* rows, const Matrix& points) {
            std::vector<idx_t> lists(points.rows);
            draft_.coder().assign(points.rows, points.row(0), lists.data());
            for (size_t i = 0; i < points.rows; ++i) {
                fate.targets[rows[i]] = lists[i];
            }
        });
    }

    void move_entries(size_t nlist) {
        const size_t size = draft_.coding().loose_size();
        CodeSet moved{draft_.coding()};
        std::vector<idx_t> targets;
        std::vector<ListRows> removed;
        std::vector<uint32_t> arrivals(nlist);
        ListContents contents = draft_.contents();
        for (size_t list = 0; list < lists_.size(); ++list) {
            const Fate& fate = fates_[list];
            ListRows leaving{list, {}};
            for (size_t row = 0; row < fate.targets.size(); ++row) {
                const bool moves = fate.targets[row] != static_cast<idx_t>(list);
                arrivals[fate.targets[row]] += moves ? 1 : 0;
                // Second lists are chosen anew with each revisit.
                if (moves || (!contents.second.empty() && fate.centroids.rows > 0)) {
                    leaving.rows.push_back(row);
                    targets.push_back(fate.targets[row]);
                    moved.codes.resize(moved.codes.size() + size);
                    lists_[list].get(row, &moved.codes[moved.size() * size]);
                    moved.ids.push_back(lists_[list].id(row));
                }
            }
            if (!leaving.rows.empty()) {
                removed.push_back(std::move(leaving));
            }
            if (fate.number != static_cast<idx_t>(list) && !contents.lengths.empty()) {
                contents.lengths[list] = {};
            }
        }
        growth_.arrivals = std::move(arrivals);
        contents.resize(std::max(nlist, lists_.size()));
        draft_.set_contents(std::move(contents));
        ListChange change = draft_.insertion(
            {moved.size(), moved.codes.data(), size, moved.ids.data(), targets.data()});
        change.removed = std::move(removed);
        draft_.apply(std::move(change));
        contents = draft_.contents();
        contents.resize(nlist);
        draft_.set_contents(std::move(contents));
    }

    ListDraft& draft_;
    Growth& growth_;
    const Stores lists_;  ///< as they were
    const size_t d_;
    const Metric metric_;
    const size_t wanted_;
    const double mean_size_;        ///< of so many lists
    size_t count_ = lists_.size();  ///< of the lists after the step, as far as it is planned
    std::vector<Fate> fates_;
    std::vector<size_t> revisited_;
};

}  // namespace

bool is_step_due(const Growth& growth, size_t stored, size_t nlist) {
    return growth.changes >= std::max(kLeastChanges, stored / kRowsPerLeastChange) ||
           (stored == 0 && nlist > 1);
}

void take_step(ListDraft& draft, Growth& growth) {
    const size_t stored = draft.contents().stored();
    // Drawing all lists anew then takes no longer than the steps would.
    if (growth.changes > stored || stored == 0) {
        redraw(draft, std::nullopt, {draft.coding()}, {});
        growth = {0, 0, std::vector<uint32_t>(draft.contents().first.size())};
        return;
    }
    const size_t changes =
        std::min<uint64_t>(growth.changes, std::max(kLeastChanges, stored / kRowsPerMostChange));
    growth.changes -= changes;
    Step(draft, growth).run(kRevisitsPerChange * changes);
}

}  // namespace faiss_bebr
