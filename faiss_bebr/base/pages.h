#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "faiss_bebr/base/span.h"

// Large arrays. Random reads spend as long on page tables as on the data, so they get huge pages.

namespace faiss_bebr {

/// Uninitialised bytes that start on a cache line.
std::shared_ptr<uint8_t> allocate_bytes(size_t size);

/// A copy of the values, cut or filled up to `size`. Expendable ones are never resident twice.
std::vector<int32_t> resized_copy(const Span<int32_t>& values, size_t size, int32_t fill);

/// Like std::vector::resize, but values that must move are never resident twice.
void resize_sparingly(std::vector<int32_t>& values, size_t size, int32_t fill);

}  // namespace faiss_bebr
