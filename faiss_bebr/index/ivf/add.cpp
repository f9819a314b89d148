#include <numeric>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/list_lengths.h"

namespace faiss_bebr {

ListChange IVFRBEImpl::insertion(const char* call, const NewEntries& entries,
                                 std::optional<size_t> offset) const {
    ListChange change;
    change.added = Insertion(entries, lists_.first(), offset);
    if (!lists_.contents().second.empty()) {
        change.second_lists =
            coder(call).second_lists(entries.n, entries.codes, entries.stride, entries.lists);
    }
    if (!lists_.contents().lengths.empty()) {
        change.added_lengths = lengths_of(coder(call), entries);
    }
    return change;
}

void IVFRBEImpl::store_entries(NewEntries entries) {
    require(entries.ids == nullptr || lists_.map().type() != DirectMapType::Array,
            "add_with_ids: an array direct map needs sequential ids; use "
            "set_direct_map_type(DirectMap.Hashtable)");
    std::vector<idx_t> sequential(entries.ids == nullptr ? entries.n : 0);
    std::iota(sequential.begin(), sequential.end(), lists_.ntotal());
    entries.ids = entries.ids != nullptr ? entries.ids : sequential.data();
    ListChange change = insertion("add", entries);
    change.more_unlisted = static_cast<ptrdiff_t>(entries.n - change.added.growth());
    commit(lists_.prepare(std::move(change)));
}

void IVFRBEImpl::add(idx_t n, const float* x, const idx_t* ids) {
    add_to_lists(n, x, ids, nullptr);
}

void IVFRBEImpl::add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* lists) {
    require(lists != nullptr || n == 0, "add_core: the lists are missing");
    add_to_lists(n, x, ids, lists);
}

void IVFRBEImpl::add_to_lists(idx_t n, const float* x, const idx_t* ids, const idx_t* lists) {
    const size_t count = checked_rows("add", n, x, spec_.d, "; nothing was added");
    if (lists != nullptr) {
        check_lists("add", count, lists, -1);
    }
    auto writer_lock = locks_.writer_lock();
    if (lists_.ntotal() == 0) {
        coarse_.forget();  // Until now the user could refill the quantizer in place.
    }
    std::vector<uint8_t> codes(count * entry_bytes_);
    const IVFCoder::Encoded encoded =
        coder("add").encode(count, x, lists, codes.data(), entry_bytes_, host_.verbose());
    DriftMonitor drift = drift_;
    const std::string warning = drift.observe(coding_.binarizer, encoded.drift);
    store_entries({count, codes.data(), entry_bytes_, ids, encoded.lists.data()});
    drift_ = drift;
    writer_lock.unlock();
    warn_if_any(warning);
}

void IVFRBEImpl::add_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    const size_t count = checked_count("add_sa_codes", n, codes);
    const auto writer_lock = locks_.writer_lock();
    check_usable("add_sa_codes");
    const std::vector<idx_t> lists = read_list_numbers("add_sa_codes", count, codes);
    check_biases("add_sa_codes", count, codes + number_bytes_, code_size());
    store_entries({count, codes + number_bytes_, code_size(), ids, lists.data()});
}

}  // namespace faiss_bebr
