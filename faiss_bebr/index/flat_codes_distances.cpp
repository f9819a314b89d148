#include <algorithm>
#include <optional>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/flat_codes.h"

namespace faiss_bebr {

namespace {

class FlatCodesDistances final : public Distances {
public:
    FlatCodesDistances(FlatCodes rows, bool raw_scores)
        : rows_(std::move(rows)), raw_scores_(raw_scores), code_(rows_.loose_size()) {}

    void set_query(const float* x) override {
        query_.assign(x, x + rows_.spec.d);
        batch_.reset();
        usable_ = are_in_range(x, rows_.spec.d);
        if (usable_ && rows_.trained()) {
            try {
                scorer_.emplace(batch_.emplace(rows_, 1, query_.data()).all(0));
                map_ = raw_scores_ ? ScoreMap() : score_map(rows_, batch_->all(0));
            } catch (const Error&) {
                usable_ = false;
            }
        }
    }

    float to_query(idx_t i) override {
        const Metric metric = rows_.spec.metric;
        if (!usable_ || !holds(i)) {
            return worst_distance(metric);
        }
        if (!rows_.trained()) {
            const size_t d = rows_.spec.d;
            return distance_of(metric,
                               exact_score(metric, query_.data(), &(*rows_.pending)[i * d], d));
        }
        rows_.store.get(i, code_.data());
        return distance_of(metric, map_(scorer_->score(code_.data(), (*batch_)[0].base)));
    }

    float between(idx_t i, idx_t j) override {
        const Metric metric = rows_.spec.metric;
        if (!holds(i) || !holds(j)) {
            return worst_distance(metric);
        }
        const size_t d = rows_.trained() ? rows_.codec().d() : rows_.spec.d;
        const idx_t ids[] = {i, j};
        pair_.resize(2 * d);
        rows_.reconstruct(2, ids, true, pair_.data());
        return distance_of(metric, exact_score(metric, pair_.data(), &pair_[d], d));
    }

private:
    bool holds(idx_t i) const { return static_cast<size_t>(i) < rows_.size(); }

    const FlatCodes rows_;
    const bool raw_scores_;
    std::vector<uint8_t> code_;
    std::vector<float> query_;
    std::vector<float> pair_;
    std::optional<QueryBatch> batch_;
    std::optional<CodeScorers> scorer_;
    ScoreMap map_;
    bool usable_ = false;
};

}  // namespace

std::unique_ptr<Distances> make_distances(FlatCodes rows, bool raw_scores) {
    return std::make_unique<FlatCodesDistances>(std::move(rows), raw_scores);
}

}  // namespace faiss_bebr
