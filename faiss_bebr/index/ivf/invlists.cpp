#include <algorithm>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"

namespace faiss_bebr {

size_t IVFRBEImpl::check_entries(const char* call, size_t list, size_t first, size_t n) const {
    require(list < nlist_, call, ": list ", static_cast<idx_t>(list), " does not exist; there are ",
            nlist_);
    const size_t size = trained() ? lists_[list].size() : 0;
    require(n <= size && first <= size - n, call, ": offset ", static_cast<idx_t>(first),
            " is out of range; list ", list, " has ", size, " entries");
    return size;
}

size_t IVFRBEImpl::list_size(size_t list) const {
    const auto lock = locks_.read_lock();
    return check_entries("list_size", list, 0, 0);
}

void IVFRBEImpl::read_entries(size_t list, size_t first, size_t n, idx_t* ids,
                              uint8_t* codes) const {
    const auto lock = locks_.read_lock();
    check_entries("invlists", list, first, n);
    for (size_t i = 0; ids != nullptr && i < n; ++i) {
        ids[i] = lists_[list].id(first + i);
    }
    if (codes == nullptr || n == 0) {
        return;
    }
    Scratch<uint8_t> code(coding_.loose_size());
    Scratch<float> centre(coding_.codec().d());
    if (coding_.further) {
        coder("invlists").centres().write(static_cast<idx_t>(list), centre.data());
    }
    for (size_t i = 0; i < n; ++i) {
        lists_[list].get(first + i, code.data());
        write_standalone(coding_, code.data(), centre.data(),
                         {codes + i * entry_bytes_, entry_bytes_, true});
    }
}

const uint8_t* IVFImpl::copy_codes(size_t list, size_t first, size_t n) const {
    auto codes = std::make_unique<uint8_t[]>(n * list_code_size(spec()));
    read_entries(list, first, n, nullptr, codes.get());
    return codes.release();
}

const idx_t* IVFImpl::copy_ids(size_t list) const {
    const size_t n = list_size(list);
    auto ids = std::make_unique<idx_t[]>(n);
    read_entries(list, 0, n, ids.get(), nullptr);
    return ids.release();
}

idx_t IVFImpl::single_id(size_t list, size_t offset) const {
    idx_t id = -1;
    read_entries(list, offset, 1, &id, nullptr);
    return id;
}

void IVFRBEImpl::write_entries(const char* call, size_t list, std::optional<size_t> offset,
                               size_t n, const idx_t* ids, const uint8_t* codes) {
    check_biases(call, n, codes, entry_bytes_);
    const std::vector<idx_t> lists(n, static_cast<idx_t>(list));
    const std::vector<uint8_t> loose =
        loose_codes(coding_, n, codes, entry_bytes_, /*has_bias=*/true);
    ListChange change = insertion(
        lists_.contents(), [&] { return coder(call); },
        {n, loose.data(), coding_.loose_size(), ids, lists.data()}, offset);
    change.updates_host = false;
    commit(lists_.prepare(std::move(change)));
}

size_t IVFRBEImpl::add_entries(size_t list, size_t n, const idx_t* ids, const uint8_t* codes) {
    const auto writer_lock = locks_.writer_lock();
    check_trained("add_entries", trained());
    const size_t size = check_entries("add_entries", list, 0, 0);
    write_entries("add_entries", list, std::nullopt, n, ids, codes);
    coarse_.forget();  // Tools that move entries between lists move the centroids too.
    return size;
}

void IVFRBEImpl::update_entries(size_t list, size_t first, size_t n, const idx_t* ids,
                                const uint8_t* codes) {
    const auto writer_lock = locks_.writer_lock();
    check_entries("update_entries", list, first, n);
    write_entries("update_entries", list, first, n, ids, codes);
}

void IVFRBEImpl::resize_list(size_t list, size_t size) {
    const auto writer_lock = locks_.writer_lock();
    const size_t before = check_entries("resize", list, 0, 0);
    require(size <= before,
            "resize: growing a list of an RBE index is not supported; use add_entries");
    if (size < before) {
        ListChange change;
        change.removed.push_back(ListRows::range(list, size, before - size));
        change.updates_host = false;
        commit(lists_.prepare(std::move(change)));
    }
}

void IVFRBEImpl::permute_lists(const std::vector<size_t>& order) {
    const auto writer_lock = locks_.writer_lock();
    check_usable("permute_invlists");
    IVFLists::Prepared lists =
        IVFLists::prepare(lists_.contents().permuted(order), lists_.map().type());
    std::vector<float> mix = coding_.centre_mix;
    for (size_t list = 0; !mix.empty() && list < nlist_; ++list) {
        std::copy_n(&coding_.centre_mix[2 * order[list]], 2, &mix[2 * list]);
    }
    const auto lock = locks_.exclusive_lock();
    coarse_.forget();
    coding_.centre_mix.swap(mix);
    lists_.commit(lists);
}

}  // namespace faiss_bebr
