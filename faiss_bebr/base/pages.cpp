#include "faiss_bebr/base/pages.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>

#include "faiss_bebr/base/span.h"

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

std::vector<int32_t> with_room(size_t capacity) {
    std::vector<int32_t> values;
    values.reserve(capacity);
    ask_for_huge_pages(values.data(), capacity * sizeof(int32_t));
    return values;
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

std::vector<int32_t> resized_copy(const int32_t* values, size_t count, size_t size, int32_t fill) {
    std::vector<int32_t> copy = with_room(size);
    copy.assign(values, values + std::min(count, size));
    copy.resize(size, fill);
    return copy;
}

void resize_sparingly(std::vector<int32_t>& values, size_t size, int32_t fill) {
    if (size > values.capacity()) {
        // Room that is never written costs addresses only.
        std::vector<int32_t> moved = with_room(std::max(size, 2 * values.size()));
        while (moved.size() < values.size()) {
            const size_t count = std::min(values.size() - moved.size(), kHugePage);
            const int32_t* const from = values.data() + moved.size();
            moved.insert(moved.end(), from, from + count);
            advise(values.data(), moved.size() * sizeof(int32_t), MADV_DONTNEED);
        }
        values.swap(moved);
    }
    values.resize(size, fill);
}

}  // namespace faiss_bebr
