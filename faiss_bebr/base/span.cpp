#include "faiss_bebr/base/span.h"

namespace faiss_bebr {

std::shared_ptr<uint8_t> allocate_bytes(size_t size) {
    return {LineAllocator<uint8_t>().allocate(size),
            [](uint8_t* bytes) { LineAllocator<uint8_t>().deallocate(bytes, 0); }};
}

}  // namespace faiss_bebr
