#include "faiss_bebr/index/ivf/met_entries.h"

#include <algorithm>
#include <cmath>

namespace faiss_bebr {

void MetEntries::start_round() {
    std::sort(met_.begin(), met_.end());
    earlier_ = met_.size();
}

const idx_t* MetEntries::first_of(size_t list) const {
    return std::lower_bound(met_.data(), met_.data() + earlier_, EntryPosition{list, 0}.packed());
}

bool MetEntries::has_any_of(size_t list) const {
    const idx_t* const first = first_of(list);
    return first < met_.data() + earlier_ && EntryPosition::unpacked(*first).list == list;
}

void MetEntries::clear_bits(size_t list, uint64_t* mask) const {
    const idx_t* const end = first_of(list + 1);
    for (const idx_t* id = first_of(list); id < end; ++id) {
        const size_t row = EntryPosition::unpacked(*id).offset;
        mask[row / kBlockRows] &= ~(uint64_t{1} << row % kBlockRows);
    }
}

std::optional<FirstEntries::Entry> MetEntries::find(idx_t id) const {
    std::optional<Entry> entry = bases_.find(id);
    if (entry && std::isnan(entry->base)) {
        // It was met before its list was marked as probed.
        entry->base = bases_.exact_base(entry->list);
        entry->base_error = 0;
    } else if (entry) {
        met_.push_back(id);
    }
    return entry;
}

}  // namespace faiss_bebr
