#include <algorithm>
#include <unordered_set>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/selector_ids.h"

namespace faiss_bebr {

std::string IVFRBEImpl::replace_entries(const char* call, size_t n, const float* x,
                                        const idx_t* ids, std::vector<ListRows> old_entries) {
    std::vector<uint8_t> codes(n * entry_bytes_);
    IVFCoder::Encoded encoded =
        coder(call).encode(n, x, nullptr, codes.data(), entry_bytes_, host_.verbose());
    std::vector<idx_t>& lists = encoded.lists;
    check_lists(call, n, lists.data(), 0);

    // Of the rows that name one id, the last counts.
    std::unordered_set<idx_t> seen;
    for (size_t i = n; i-- > 0;) {
        lists[i] = seen.insert(ids[i]).second ? lists[i] : -1;
    }
    const size_t ntotal = lists_.ntotal() + seen.size() - row_count(old_entries);
    const auto is_row = [ntotal](size_t id) { return id < ntotal; };
    require(lists_.map().type() != DirectMapType::Array || std::all_of(ids, ids + n, is_row), call,
            ": an array direct map needs sequential ids; use "
            "set_direct_map_type(DirectMap.Hashtable)");

    ListChange change = insertion(call, {n, codes.data(), entry_bytes_, ids, lists.data()});
    change.removed = std::move(old_entries);
    DriftMonitor drift = drift_;
    std::string warning = drift.observe(coding_.binarizer, encoded.drift);
    commit(lists_.prepare(std::move(change)));
    drift_ = drift;
    return warning;
}

void IVFRBEImpl::upsert(idx_t n, const float* x, const idx_t* ids) {
    const size_t count = checked_rows("upsert", n, x, spec_.d, "; nothing was changed");
    checked_count("upsert", n, ids);
    auto writer_lock = locks_.writer_lock();
    if (lists_.ntotal() == 0) {
        coarse_.forget();  // Until now the user could refill the quantizer in place.
    }
    const ListedIds listed{ids, count};
    const std::string warning =
        replace_entries("upsert", count, x, ids, selected_entries(listed.selector()));
    writer_lock.unlock();
    warn_if_any(warning);
}

}  // namespace faiss_bebr
