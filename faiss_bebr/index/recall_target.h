#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <optional>

#include "faiss_bebr/base/function_ref.h"
#include "faiss_bebr/index/coding.h"
#include "faiss_bebr/index/locks.h"
#include "faiss_bebr/index/recall_state.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// The target_recall of an IVF or HNSW index, and the rule by which searches meet it.
///
/// The *setting*, nprobe or efSearch, is a public field that nothing guards. So while there is a
/// target the field holds a *stand-in*: an unusual value, which suits those of FAISS's tools that
/// read it. Once the field is seen to hold any other, the target is gone.
///
/// The rule is measured on what the index holds, and again whenever a third as many rows have come
/// or gone. An index that only grows is measured at the same sizes, however its rows arrive.
///
/// Const methods need any of the index's locks, and the others the exclusive one.
class RecallTarget {
public:
    static constexpr double kDefault = 0.95;
    /// Fewer rows need no rule, since a scan of them all is quick.
    static constexpr size_t kLeastRows = 1024;

    explicit RecallTarget(size_t stand_in);

    size_t stand_in() const { return stand_in_; }
    void set_stand_in(size_t stand_in) { stand_in_ = stand_in; }
    const RecallRule& rule() const { return state_.rule; }
    /// @param setting  what the field holds now
    std::optional<double> get(size_t setting) const;
    /// The same for a search whose parameters may hold a setting. FAISS's parameters always hold
    /// one, so beside a selector, the value that they are made with counts as none.
    std::optional<double> for_search(size_t setting, std::optional<size_t> passed,
                                     size_t faiss_default, bool has_selector) const;
    RecallState state(size_t setting) const;

    /// The caller puts the stand-in into the field if there is a target. Neither throws.
    void set(std::optional<double> target);
    void restore(RecallState state);
    /// Forgets the rule, for an index that is empty again. Never throws.
    void reset();
    /// The same for one that was trained. @param queries  may be null
    void reset(std::shared_ptr<const KeptQueries> queries);

    /// What a change has done.
    struct Change {
        size_t size = 0;      ///< of the index after it
        size_t appended = 0;  ///< rows that a fit can leave out, from the last one back
        size_t others = 0;    ///< rows that have come or gone in any other way
    };
    /// Never throws. @return if a fit is due, how many of the appended rows it is to leave out
    std::optional<size_t> count(const Change& change);
    bool falls_due_within(size_t changes) const { return state_.changes_to_fit <= changes; }
    bool is_due() const { return falls_due_within(0); }

    /// Takes the rule that `fit` makes. Call it with the writer lock alone. It follows a change
    /// that cannot be undone, so it never throws: if it fails, the old rule stays and a fit is
    /// still due.
    /// @param size, left_out  the rows that the fit sees, and the others
    /// @param fit             is given the sample queries, which may be none, and an empty rule
    void refit(const IndexLocks& locks, size_t size, size_t left_out,
               FunctionRef<void(Matrix& samples, RecallRule& rule)> fit) noexcept;

private:
    size_t stand_in_;
    RecallState state_;
    mutable std::atomic<bool> is_replaced_{false};
};

/// Throws unless a target is above 0 and at most 1.
void check_target_recall(double target);
/// Throws unless a state from a file suits an index.
/// @param d        of the codec's space; 0 if there is no codec
/// @param weights  how many the index's rule has
void check_recall_state(const RecallState& state, size_t d, size_t weights);

/// Some of the sample queries that an index was trained with; null if there are none.
std::shared_ptr<const KeptQueries> kept_queries(Rows queries, uint64_t seed);
/// The numbers of the stored vectors that stand in for sample queries: ascending, and no more than
/// `most`.
std::vector<size_t> stand_in_rows(size_t size, size_t most, uint64_t seed);
/// For queries that are in the codec's space already.
Coding in_code_space(Coding coding);

}  // namespace faiss_bebr
