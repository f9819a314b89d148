#include "faiss_bebr/base/pages.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>

namespace faiss_bebr {

namespace {

constexpr size_t kHugePage = 2 << 20;

/// Advises on the huge pages that lie wholly within the bytes, so no memory is lost to rounding.
void advise(void* bytes, size_t size, int advice) {
    const auto address = reinterpret_cast<uintptr_t>(bytes);
    const size_t skipped = round_up(address, kHugePage) - address;
    if (size >= skipped + kHugePage) {
        madvise(static_cast<uint8_t*>(bytes) + skipped, (size - skipped) / kHugePage * kHugePage,
                advice);
    }
}

void ask_for_huge_pages([[maybe_unused]] void* bytes, [[maybe_unused]] size_t size) {
#ifdef MADV_HUGEPAGE
    advise(bytes, size, MADV_HUGEPAGE);
#endif
}

std::vector<int32_t> copy_with_room(const Span<int32_t>& values, size_t capacity) {
    std::vector<int32_t> copy;
    copy.reserve(capacity);
    ask_for_huge_pages(copy.data(), capacity * sizeof(int32_t));
    for (const size_t size = std::min(values.size, capacity); copy.size() < size;) {
        const int32_t* const from = values.data + copy.size();
        copy.insert(copy.end(), from, from + std::min(size - copy.size(), kHugePage));
        if (values.expendable) {
            advise(const_cast<int32_t*>(values.data), copy.size() * sizeof(int32_t), MADV_DONTNEED);
        }
    }
    return copy;
}

}  // namespace

std::shared_ptr<uint8_t> allocate_bytes(size_t size) {
    void* bytes = nullptr;
    if (posix_memalign(&bytes, size >= kHugePage ? kHugePage : kCacheLine, size) != 0) {
        throw std::bad_alloc();
    }
    ask_for_huge_pages(bytes, size);
    return {static_cast<uint8_t*>(bytes), [](uint8_t* owned) { std::free(owned); }};
}

std::vector<int32_t> resized_copy(const Span<int32_t>& values, size_t size, int32_t fill) {
    std::vector<int32_t> copy = copy_with_room(values, size);
    copy.resize(size, fill);
    return copy;
}

void resize_sparingly(std::vector<int32_t>& values, size_t size, int32_t fill) {
    if (size > values.capacity()) {
        // Room that is never written costs addresses only.
        values = copy_with_room({values.data(), values.size(), nullptr, true},
                                std::max(size, 2 * values.size()));
    }
    values.resize(size, fill);
}

}  // namespace faiss_bebr
