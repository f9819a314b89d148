#pragma once

#include <cstddef>
#include <cstdint>

namespace faiss_bebr {

/// CRC-32C (Castagnoli) of `size` bytes. To continue a checksum, pass the result so far.
uint32_t crc32c(const void* data, size_t size, uint32_t so_far = 0);

}  // namespace faiss_bebr
