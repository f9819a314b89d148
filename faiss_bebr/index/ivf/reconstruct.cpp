#include <algorithm>
#include <unordered_map>

#include "faiss_bebr/base/error.h"

#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"

namespace faiss_bebr {

void IVFRBEImpl::decode_entries(const IVFCoder& coder, const std::vector<EntryPosition>& positions,
                                bool in_code_space, float* out) const {
    const size_t size = coding_.loose_size();
    std::vector<uint8_t> codes(positions.size() * size);
    std::vector<idx_t> lists(positions.size());
    for (size_t i = 0; i < positions.size(); ++i) {
        lists_[positions[i].list].get(positions[i].offset, &codes[i * size]);
        lists[i] = static_cast<idx_t>(positions[i].list);
    }
    coder.decode(positions.size(), codes.data(), size, lists.data(), in_code_space, out);
}

void IVFRBEImpl::reconstruct(idx_t n, const idx_t* ids, float* out) const {
    const size_t count = checked_count("reconstruct", n, ids);
    const auto lock = locks_.read_lock();
    if (holds_floats()) {
        return pending_.reconstruct(count, ids, out);
    }
    const IVFCoder coder = this->coder("reconstruct");
    decode_entries(coder, lists_.find("reconstruct", count, ids), false, out);
}

void IVFRBEImpl::reconstruct_n(idx_t first, idx_t n, float* out) const {
    const size_t count = checked_count("reconstruct_n", n, out);
    const auto lock = locks_.read_lock();
    check_row_range(first, count, ntotal());
    if (count == 0 || holds_floats()) {
        return pending_.reconstruct_n(first, count, out);
    }
    const IVFCoder coder = this->coder("reconstruct_n");
    std::vector<EntryPosition> positions(count, {nlist_, 0});
    for_each_entry(lists_.first(), [&](idx_t id, EntryPosition position) {
        if (const size_t row = static_cast<size_t>(id) - first; row < count) {
            positions[row] = position;
        }
    });
    // FAISS leaves the rows of missing ids as they were.
    for (auto run = positions.begin(); run != positions.end();) {
        const auto is_missing = [&](const EntryPosition& position) {
            return position.list == nlist_;
        };
        const auto end = std::find_if(run, positions.end(), is_missing);
        decode_entries(coder, {run, end}, false, out + (run - positions.begin()) * spec_.d);
        run = std::find_if_not(end, positions.end(), is_missing);
    }
}

void IVFRBEImpl::reconstruct_from_offset(idx_t list, idx_t offset, float* out) const {
    const auto lock = locks_.read_lock();
    check_entries("reconstruct_from_offset", list, offset, 1);
    decode_entries(coder("reconstruct_from_offset"),
                   {{static_cast<size_t>(list), static_cast<size_t>(offset)}}, false, out);
}

void IVFRBEImpl::reconstruct_in_code_space(idx_t n, const idx_t* ids, idx_t* places,
                                           float* out) const {
    const size_t count = checked_count("reconstruct", n, ids);
    const auto lock = locks_.read_lock();
    const IVFCoder coder = this->coder("reconstruct");
    std::unordered_map<idx_t, idx_t> found;
    for (size_t i = 0; i < count; ++i) {
        if (!EntryPosition::unpacked(places[i]).has_id(lists_.first(), ids[i])) {
            found[ids[i]] = -1;
        }
    }
    if (!found.empty()) {
        for_each_entry(lists_.first(), [&](idx_t id, EntryPosition position) {
            if (const auto entry = found.find(id); entry != found.end()) {
                entry->second = position.packed();
            }
        });
    }
    std::vector<EntryPosition> positions(count);
    for (size_t i = 0; i < count; ++i) {
        if (const auto entry = found.find(ids[i]); entry != found.end()) {
            require(entry->second >= 0, "reconstruct: unknown id ", ids[i]);
            places[i] = entry->second;
        }
        positions[i] = EntryPosition::unpacked(places[i]);
    }
    decode_entries(coder, positions, true, out);
}

size_t IVFRBEImpl::sample_in_code_space(size_t n, uint64_t seed, float* out, idx_t* ids) const {
    const auto lock = locks_.read_lock();
    const IVFCoder coder = this->coder("reconstruct");
    const std::vector<EntryPosition> positions = sample_entries(lists_.first(), n, seed);
    std::transform(positions.begin(), positions.end(), ids,
                   [this](EntryPosition own) { return lists_[own.list].id(own.offset); });
    decode_entries(coder, positions, true, out);
    return positions.size();
}

}  // namespace faiss_bebr
