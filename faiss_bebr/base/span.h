#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>

namespace faiss_bebr {

/// A read-only array. With an owner it stays valid for as long as a copy of the span lives;
/// without one it is borrowed, and whoever wants to keep the values copies them.
template <class T>
struct Span {
    const T* data = nullptr;
    size_t size = 0;
    std::shared_ptr<const void> owner;
};

/// Uninitialised bytes that start on a cache line.
std::shared_ptr<uint8_t> allocate_bytes(size_t size);

template <class T>
T load_unaligned(const void* from) {
    T value;
    std::memcpy(&value, from, sizeof(T));
    return value;
}

template <class T>
void store_unaligned(void* to, T value) {
    std::memcpy(to, &value, sizeof(T));
}

constexpr size_t divide_up(size_t value, size_t unit) {
    return (value + unit - 1) / unit;
}

constexpr size_t round_up(size_t value, size_t unit) {
    return divide_up(value, unit) * unit;
}

}  // namespace faiss_bebr
