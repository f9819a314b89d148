#include "faiss_bebr/base/span.h"

#include <new>

namespace faiss_bebr {

std::shared_ptr<uint8_t> allocate_bytes(size_t size) {
    constexpr std::align_val_t kCacheLine{64};
    return {static_cast<uint8_t*>(::operator new(size, kCacheLine)),
            [](uint8_t* bytes) { ::operator delete(bytes, kCacheLine); }};
}

}  // namespace faiss_bebr
