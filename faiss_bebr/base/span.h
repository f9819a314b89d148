#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>
#include <vector>

namespace faiss_bebr {

/// A read-only array. With an owner it stays valid for as long as a copy of the span lives;
/// without one it is borrowed, and whoever wants to keep the values copies them.
template <class T>
struct Span {
    const T* data = nullptr;
    size_t size = 0;
    std::shared_ptr<const void> owner;
    /// Whether the values are on the heap, and nobody reads them once they are copied.
    bool expendable = false;
};

constexpr size_t kCacheLine = 64;

/// Compiles to SSE2 or NEON, which every CPU has.
using FourFloats = float __attribute__((vector_size(16)));

/// Starts to load a cache line.
inline void prefetch_line(const void* address) {
    __builtin_prefetch(address);
    // Without an effect, GCC takes a function that only prefetches for pure, and drops its calls.
    __asm__ volatile("");
}

/// Starts to load the bytes. The hardware follows on by itself where they are many.
inline void prefetch_bytes(const void* bytes, size_t size) {
    constexpr size_t kMostBytes = 2048;
    const auto* const first = static_cast<const char*>(bytes);
    size = size < kMostBytes ? size : kMostBytes;
    for (size_t at = 0; at < size; at += kCacheLine) {
        prefetch_line(first + at);
    }
    if ((reinterpret_cast<uintptr_t>(first) | size) % kCacheLine != 0) {
        prefetch_line(first + size - 1);
    }
}

/// Allocates on cache lines, so that no 64-byte load of a kernel straddles two.
template <class T>
struct LineAllocator {
    using value_type = T;
    static constexpr std::align_val_t kAlignment{kCacheLine};

    LineAllocator() = default;
    template <class U>
    LineAllocator(const LineAllocator<U>& /*other*/) {}  // NOLINT(google-explicit-constructor)

    T* allocate(size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), kAlignment)); }
    void deallocate(T* values, size_t /*n*/) { ::operator delete(values, kAlignment); }
    bool operator==(const LineAllocator& /*other*/) const { return true; }
    bool operator!=(const LineAllocator& /*other*/) const { return false; }
};

template <class T>
using AlignedVector = std::vector<T, LineAllocator<T>>;

/// Whether nothing else shares the object, so that it may be changed.
template <class T>
bool is_only_owner(const std::shared_ptr<T>& pointer) {
    // use_count alone orders nothing; releasing the copy orders us after the last other owner.
    return std::shared_ptr<T>(pointer).use_count() == 2;
}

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
