#include <cmath>
#include <cstring>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"

namespace faiss_bebr {

void IVFRBEImpl::check_lists(const char* call, size_t n, const idx_t* lists, idx_t least) const {
    checked_count(call, static_cast<idx_t>(n), lists);
    for (size_t i = 0; i < n; ++i) {
        require(lists[i] >= least && lists[i] < static_cast<idx_t>(nlist_), call, ": row ", i,
                " names list ", lists[i], ", but there are ", nlist_);
    }
}

void IVFRBEImpl::check_biases(const char* call, size_t n, const uint8_t* codes,
                              size_t stride) const {
    for (size_t i = 0; spec_.metric == Metric::L2 && i < n; ++i) {
        const auto bias = load_unaligned<float>(codes + i * stride + entry_bytes_ - sizeof(float));
        require(std::isfinite(bias), call, ": code ", i, " is damaged");
    }
}

std::vector<idx_t> IVFRBEImpl::read_list_numbers(const char* call, size_t n,
                                                 const uint8_t* codes) const {
    std::vector<idx_t> lists(n);
    for (size_t i = 0; i < n; ++i) {
        std::memcpy(&lists[i], codes + i * code_size(), number_bytes_);
    }
    check_lists(call, n, lists.data(), 0);
    return lists;
}

void IVFRBEImpl::write_list_numbers(size_t n, const idx_t* lists, uint8_t* codes) const {
    for (size_t i = 0; i < n; ++i) {
        std::memcpy(codes + i * code_size(), &lists[i], number_bytes_);
    }
}

void IVFRBEImpl::encode(idx_t n, const float* x, uint8_t* codes) const {
    const size_t count = checked_rows("sa_encode", n, x, spec_.d);
    const auto lock = locks_.read_lock();
    const std::vector<idx_t> lists =
        coder("sa_encode").encode(count, x, nullptr, codes + number_bytes_, code_size());
    check_lists("sa_encode", count, lists.data(), 0);
    write_list_numbers(count, lists.data(), codes);
}

void IVFRBEImpl::decode_standalone(const char* call, const NewEntries& entries, float* x) const {
    const IVFCoder coder = this->coder(call);
    const std::vector<uint8_t> codes =
        loose_codes(coding_, entries.n, entries.codes, entries.stride, /*has_bias=*/true);
    coder.decode(entries.n, codes.data(), coding_.loose_size(), entries.lists, false, x);
}

void IVFRBEImpl::decode(idx_t n, const uint8_t* codes, float* x) const {
    const size_t count = checked_count("sa_decode", n, codes);
    const auto lock = locks_.read_lock();
    const std::vector<idx_t> lists = read_list_numbers("sa_decode", count, codes);
    decode_standalone("sa_decode",
                      {count, codes + number_bytes_, code_size(), nullptr, lists.data()}, x);
}

void IVFRBEImpl::encode_vectors(idx_t n, const float* x, const idx_t* lists, uint8_t* codes,
                                bool include_list_numbers) const {
    const size_t count = checked_rows("encode_vectors", n, x, spec_.d);
    const auto lock = locks_.read_lock();
    check_lists("encode_vectors", count, lists, -1);
    const size_t skipped = include_list_numbers ? number_bytes_ : 0;
    coder("encode_vectors").encode(count, x, lists, codes + skipped, skipped + entry_bytes_);
    if (include_list_numbers) {
        write_list_numbers(count, lists, codes);
    }
}

void IVFRBEImpl::decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists, float* x) const {
    const size_t count = checked_count("decode_vectors", n, codes);
    const auto lock = locks_.read_lock();
    check_lists("decode_vectors", count, lists, 0);
    decode_standalone("decode_vectors", {count, codes, entry_bytes_, nullptr, lists}, x);
}

}  // namespace faiss_bebr
