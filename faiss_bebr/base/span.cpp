#include "faiss_bebr/base/span.h"

#include <sys/mman.h>

#include <cstdlib>

namespace faiss_bebr {

std::shared_ptr<uint8_t> allocate_bytes(size_t size) {
    // Random reads of long codes spend as long on page tables as on the codes. Only whole huge
    // pages are asked for, so no memory is lost to rounding.
    constexpr size_t kHugePage = 2 << 20;
    void* bytes = nullptr;
    if (posix_memalign(&bytes, size >= kHugePage ? kHugePage : 64, size) != 0) {
        throw std::bad_alloc();
    }
#ifdef MADV_HUGEPAGE
    if (size >= kHugePage) {
        madvise(bytes, size / kHugePage * kHugePage, MADV_HUGEPAGE);
    }
#endif
    return {static_cast<uint8_t*>(bytes), [](uint8_t* owned) { std::free(owned); }};
}

}  // namespace faiss_bebr
