#include "faiss_bebr/index/ivf/list_bases.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace faiss_bebr {

namespace {

constexpr float kUnknown = std::numeric_limits<float>::infinity();
constexpr float kSkipped = std::numeric_limits<float>::quiet_NaN();

}  // namespace

ListBases::ListBases(const IVFCoder& coder, const Stores& lists, const FloatQuery& query,
                     float* table, float error)
    : coder_(coder), lists_(lists), query_(query), table_(table) {
    const size_t nlist = lists.size();
    const Centres& centres = coder.centres();
    table[nlist] = kSkipped;  // for damaged ids
    // The distance to a mix does not follow from those to its parts.
    if (!std::isfinite(error) ||
        (centres.are_mixed() && coder.coding().spec.metric == Metric::L2)) {
        std::fill_n(table, nlist, kUnknown);
        return;
    }
    error_ = error;
    if (!centres.are_mixed()) {
        std::transform(table, table + nlist, table, [error](float score) { return score + error; });
        return;
    }
    const float mean_base = query.base;
    for (size_t list = 0; list < nlist; ++list) {
        const float* const mix = centres.mix(static_cast<idx_t>(list));
        table[list] = mix[0] * table[list] + mix[1] * mean_base + std::fabs(mix[0]) * error;
    }
}

void ListBases::mark_probed(size_t list) {
    table_[list] = kSkipped;
}

void ListBases::write_bases(const idx_t* ids, size_t n, float* out) {
    const size_t nlist = lists_.size();
    const auto list_of = [&](size_t i) {
        return std::min(EntryPosition::unpacked(ids[i]).list, nlist);
    };
    for (size_t i = 0; error_ == 0 && i < n; ++i) {
        if (const size_t list = list_of(i); table_[list] == kUnknown) {
            table_[list] = exact_base(list);
        }
    }
    const float* const table = table_;
    for (size_t first = 0; first < n; first += kBlockRows) {
        const size_t width = std::min(kBlockRows, n - first);
        size_t lane = 0;
        for (; lane + 4 <= width; lane += 4) {
#pragma GCC unroll 4
            for (size_t part = 0; part < 4; ++part) {
                out[first + word_place(part, kBlockRows) + lane / 4] =
                    table[list_of(first + lane + part)];
            }
        }
        for (; lane < width; ++lane) {
            out[first + word_place(lane, kBlockRows)] = table[list_of(first + lane)];
        }
    }
}

std::optional<FirstEntries::Entry> ListBases::find(idx_t id) const {
    const EntryPosition position = EntryPosition::unpacked(id);
    if (!position.exists_in(lists_)) {
        return std::nullopt;
    }
    const auto list = static_cast<uint32_t>(position.list);
    const Centres& centres = coder_.centres();
    const float weight = centres.are_mixed() ? std::fabs(centres.mix(list)[0]) : 1;
    return Entry{&lists_[list], position.offset, list, table_[list], weight * error_};
}

float ListBases::exact_base(uint32_t list) {
    Scratch<float> scratch(coder_.coding().codec().d());
    return coder_.centres().base(query_, list, nullptr, scratch.data());
}

}  // namespace faiss_bebr
