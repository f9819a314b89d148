#pragma once

#include <cstddef>
#include <new>
#include <vector>

namespace faiss_bebr {

/// Memory on cache lines that a thread keeps when it is given back, up to a few megabytes. So work
/// that a thread has done before allocates nothing. Any thread may give a block back.
void* take_scratch(size_t bytes);
void give_back_scratch(void* block, size_t bytes) noexcept;

template <class T>
struct ScratchAllocator {
    using value_type = T;

    ScratchAllocator() = default;
    template <class U>
    ScratchAllocator(const ScratchAllocator<U>& /*other*/) {
    }  // NOLINT(google-explicit-constructor)

    T* allocate(size_t n) { return static_cast<T*>(take_scratch(n * sizeof(T))); }
    void deallocate(T* values, size_t n) { give_back_scratch(values, n * sizeof(T)); }
    template <class U>
    void construct(U* value) {
        new (value) U;
    }
    bool operator==(const ScratchAllocator& /*other*/) const { return true; }
    bool operator!=(const ScratchAllocator& /*other*/) const { return false; }
};

/// For the arrays of one call. Numbers start uninitialised unless they are given a value.
template <class T>
using Scratch = std::vector<T, ScratchAllocator<T>>;

}  // namespace faiss_bebr
