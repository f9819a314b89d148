#include "faiss_bebr/index/recall_target.h"

#include <algorithm>
#include <cmath>
#include <exception>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/random.h"

namespace faiss_bebr {

namespace {

// The `recall` benchmark sets these constants. More queries measure a recall more closely, but each
// costs a fit a full scan, and sample queries take room in every file.
constexpr size_t kMostKeptQueries = 1000;
constexpr size_t kMostKeptValues = size_t{1} << 20;
constexpr size_t kStandInQueries = 256;

/// The changes from one fit to the next.
size_t period_at(size_t size) {
    return size < RecallTarget::kLeastRows ? RecallTarget::kLeastRows - size : size / 3;
}

Matrix rows_of(const KeptQueries& queries) {
    Matrix rows(queries.scales.size(), queries.halves.size() / queries.scales.size());
    for (size_t i = 0; i < rows.values.size(); ++i) {
        rows.values[i] = queries.scales[i / rows.cols] * to_float(queries.halves[i]);
    }
    return rows;
}

bool are_finite(const std::vector<float>& values) {
    return std::all_of(values.begin(), values.end(), [](float v) { return std::isfinite(v); });
}

/// An effort is like a logarithm, and a search takes differences and powers of it.
bool is_in_range(const EffortTable& table) {
    return std::all_of(table.values.begin(), table.values.end(),
                       [](float v) { return std::fabs(v) < 1e3F; });
}

}  // namespace

RecallTarget::RecallTarget(size_t stand_in) : stand_in_(stand_in) {
    state_.target = kDefault;
    reset();
}

std::optional<double> RecallTarget::get(size_t setting) const {
    if (state_.target == 0 || is_replaced_.load(std::memory_order_relaxed)) {
        return std::nullopt;
    }
    if (setting != stand_in_) {
        is_replaced_.store(true, std::memory_order_relaxed);
        return std::nullopt;
    }
    return state_.target;
}

std::optional<double> RecallTarget::for_search(size_t setting, std::optional<size_t> passed,
                                               size_t faiss_default, bool has_selector) const {
    const std::optional<double> target = get(setting);
    const bool is_own =
        !passed || *passed == stand_in_ || (has_selector && *passed == faiss_default);
    return is_own ? target : std::nullopt;
}

RecallState RecallTarget::state(size_t setting) const {
    RecallState state = state_;
    state.target = get(setting).value_or(0);
    return state;
}

void RecallTarget::set(std::optional<double> target) {
    state_.target = target.value_or(0);
    is_replaced_ = false;
}

void RecallTarget::restore(RecallState state) {
    state_ = std::move(state);
    is_replaced_ = false;
}

void RecallTarget::reset() {
    state_.rule = {};
    state_.changes_to_fit = period_at(0);
}

void RecallTarget::reset(std::shared_ptr<const KeptQueries> queries) {
    reset();
    state_.queries = std::move(queries);
}

std::optional<size_t> RecallTarget::count(const Change& change) {
    const uint64_t due = state_.changes_to_fit;
    state_.changes_to_fit -= std::min<uint64_t>(due, change.appended + change.others);
    if (!is_due()) {
        return std::nullopt;
    }
    size_t left_out = change.others > 0 || due == 0 ? 0 : change.appended - due;
    while (left_out >= period_at(change.size - left_out)) {
        left_out -= period_at(change.size - left_out);
    }
    return left_out;
}

void RecallTarget::refit(const IndexLocks& locks, size_t size, size_t left_out,
                         FunctionRef<void(Matrix& samples, RecallRule& rule)> fit) noexcept {
    try {
        const NoInterrupt no_interrupt;
        RecallRule rule;
        if (size >= kLeastRows) {
            Matrix samples = state_.queries ? rows_of(*state_.queries) : Matrix();
            fit(samples, rule);
        }
        const auto lock = locks.exclusive_lock();
        std::swap(state_.rule, rule);
        state_.changes_to_fit = period_at(size) - left_out;
    } catch (const std::exception&) {
        return;  // Searches stay right, and the next change tries again.
    }
}

void check_target_recall(double target) {
    require(target > 0 && target <= 1,
            "configure: target_recall must be above 0 and at most 1, such as 0.95, not ", target);
}

void check_recall_state(const RecallState& state, size_t d, size_t weights) {
    const RecallRule& rule = state.rule;
    const size_t size = rule.empty() ? 0 : EffortTable::kSize;
    require(state.target >= 0 && state.target <= 1 && rule.effort.values.size() == size &&
                rule.weights.size() == (size > 0 ? weights : 0) &&
                rule.share.values.size() == (weights > 0 ? size : 0) && is_in_range(rule.effort) &&
                are_finite(rule.weights) && is_in_range(rule.share),
            "the index is corrupted: its target recall or the rule for it is not valid");
    if (const KeptQueries* queries = state.queries.get()) {
        require(!queries->halves.empty() && queries->halves.size() == queries->scales.size() * d &&
                    queries->scales.size() <= kMostKeptQueries && are_finite(queries->scales) &&
                    std::all_of(queries->halves.begin(), queries->halves.end(), is_finite),
                "the index is corrupted: its sample queries do not fit it");
    }
}

std::shared_ptr<const KeptQueries> kept_queries(Rows queries, uint64_t seed) {
    if (queries.rows == 0) {
        return nullptr;
    }
    const size_t most =
        std::clamp(kMostKeptValues / queries.cols, kStandInQueries, kMostKeptQueries);
    auto kept = std::make_shared<KeptQueries>();
    for (const size_t row : Random(seed).sample(queries.rows, most)) {
        const float* const x = queries.row(row);
        const float scale = std::max(kernels().max_abs(x, queries.cols), 0x1p-100F);
        kept->scales.push_back(scale);
        for (size_t i = 0; i < queries.cols; ++i) {
            kept->halves.push_back(to_half(x[i] / scale));
        }
    }
    return kept;
}

std::vector<size_t> stand_in_rows(size_t size, size_t most, uint64_t seed) {
    return Random(seed).sample(size, std::min(most, kStandInQueries));
}

Coding in_code_space(Coding coding) {
    coding.binarizer.towers = nullptr;
    coding.options.symmetric = false;
    coding.spec.d = coding.codec().d();
    return coding;
}

}  // namespace faiss_bebr
