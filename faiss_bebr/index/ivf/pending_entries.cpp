#include "faiss_bebr/index/ivf/pending_entries.h"

#include <algorithm>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/admitted_ids.h"
#include "faiss_bebr/index/pending_rows.h"

namespace faiss_bebr {

void PendingEntries::append(size_t n, const float* x, const idx_t* more) {
    ids.insert(ids.end(), more, more + n);
    try {
        floats.insert(floats.end(), x, x + n * d);
    } catch (...) {
        ids.resize(size() - n);
        throw;
    }
}

PendingEntries PendingEntries::without(const Selector& selector) const {
    const AdmittedIds admitted(selector, size());
    const Selector quick = admitted.selector();
    PendingEntries rest{d};
    std::vector<idx_t> removed;
    for (size_t i = 0; i < size(); ++i) {
        if (quick.is_member(ids[i])) {
            removed.push_back(ids[i]);
        } else {
            rest.append(1, rows().row(i), &ids[i]);
        }
    }
    std::sort(removed.begin(), removed.end());
    for (size_t i = 0; selector.translated && i < rest.size(); ++i) {
        rest.ids[i] -=
            std::lower_bound(removed.begin(), removed.end(), rest.ids[i]) - removed.begin();
    }
    return rest;
}

const float* PendingEntries::find(idx_t id) const {
    // Mostly an id is its row's number.
    const bool is_row = static_cast<size_t>(id) < size() && ids[id] == id;
    const auto found = is_row ? ids.begin() + id : std::find(ids.begin(), ids.end(), id);
    return found != ids.end() ? rows().row(found - ids.begin()) : nullptr;
}

void PendingEntries::reconstruct(size_t n, const idx_t* wanted, float* out) const {
    for (size_t i = 0; i < n; ++i) {
        const float* const row = find(wanted[i]);
        require(row != nullptr, "reconstruct: unknown id ", wanted[i]);
        std::copy_n(row, d, out + i * d);
    }
}

void PendingEntries::reconstruct_n(idx_t first, size_t n, float* out) const {
    for (size_t i = 0; i < size(); ++i) {
        if (const size_t row = static_cast<size_t>(ids[i]) - first; row < n) {
            std::copy_n(rows().row(i), d, out + row * d);
        }
    }
}

void PendingEntries::search(Metric metric, ResultHandler& results) const {
    results.reconstruct_with(
        [this](const Scored& found, float* out) { std::copy_n(rows().row(found.row), d, out); });
    search_pending(metric, rows(), ids.data(), results);
}

}  // namespace faiss_bebr
