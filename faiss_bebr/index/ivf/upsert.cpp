#include <algorithm>
#include <unordered_set>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/selector_ids.h"

namespace faiss_bebr {

namespace {

/// Rows with their ids. Of those that name one id, the last counts.
class DistinctRows {
public:
    DistinctRows(Rows all, const idx_t* all_ids) : x(all.data) {
        std::unordered_set<idx_t> seen;
        std::vector<size_t> kept;
        for (size_t i = all.rows; i-- > 0;) {
            if (seen.insert(all_ids[i]).second) {
                kept.push_back(i);
            }
        }
        std::reverse(kept.begin(), kept.end());
        for (const size_t i : kept) {
            ids.push_back(all_ids[i]);
        }
        if (kept.size() < all.rows) {
            copy_ = chosen_rows(all, kept);
            x = copy_.row(0);
        }
    }

    const float* x;
    std::vector<idx_t> ids;

private:
    Matrix copy_;
};

}  // namespace

void IVFRBEImpl::update_vectors(idx_t n, const idx_t* ids, const float* x) {
    const size_t count = checked_rows("update_vectors", n, x, spec_.d, "; nothing was updated");
    checked_count("update_vectors", n, ids);
    const DistinctRows distinct({x, count, spec_.d}, ids);
    const NewRows rows{distinct.ids.size(), distinct.x, distinct.ids.data()};
    auto writer_lock = locks_.writer_lock();
    std::string warning;
    if (holds_floats()) {
        for (const idx_t id : distinct.ids) {
            require(pending_.find(id) != nullptr, "update_vectors: unknown id ", id);
        }
        const ListedIds listed{rows.ids, rows.n};
        warning = store_pending(rows, listed.selector());
    } else {
        check_usable("update_vectors");
        warning = store_rows("update_vectors", rows,
                             entries_at(lists_.find("update_vectors", rows.n, rows.ids)));
    }
    writer_lock.unlock();
    warn_if_any(warning);
}

void IVFRBEImpl::upsert(idx_t n, const float* x, const idx_t* ids) {
    const size_t count = checked_rows("upsert", n, x, spec_.d, "; nothing was changed");
    checked_count("upsert", n, ids);
    const DistinctRows distinct({x, count, spec_.d}, ids);
    const NewRows rows{distinct.ids.size(), distinct.x, distinct.ids.data()};
    const ListedIds listed{rows.ids, rows.n};
    auto writer_lock = locks_.writer_lock();
    std::vector<ListRows> old_entries = selected_entries(listed.selector());
    if (lists_.map().type() == DirectMapType::Array) {
        const size_t kept = holds_floats() ? pending_.without(listed.selector()).size()
                                           : ntotal() - row_count(old_entries);
        require(
            std::all_of(rows.ids, rows.ids + rows.n, [&](size_t id) { return id < kept + rows.n; }),
            "upsert: an array direct map needs sequential ids; use "
            "set_direct_map_type(DirectMap.Hashtable)");
    }
    const std::string warning = holds_floats() ? store_pending(rows, listed.selector())
                                               : store_rows("upsert", rows, std::move(old_entries));
    writer_lock.unlock();
    warn_if_any(warning);
}

}  // namespace faiss_bebr
