#include "faiss_bebr/base/scratch.h"

#include <array>
#include <utility>

#include "faiss_bebr/base/span.h"

#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(block, bytes)
#define ASAN_UNPOISON_MEMORY_REGION(block, bytes)
#endif

namespace faiss_bebr {

namespace {

/// Blocks hold a cache line times a power of 2. Longer ones are not kept.
constexpr size_t kSizes = 17;
constexpr size_t kMostKeptBytes = size_t{8} << 20;

/// Without a destructor, so that it serves objects that die after `Releaser`.
struct Pool {
    std::array<void*, kSizes> first;  ///< each kept block starts with the address of the next
    size_t room;
    bool was_opened;
};
thread_local Pool pool{};

size_t size_number(size_t bytes) {
    return bytes <= kCacheLine ? 0 : 64 - __builtin_clzll((bytes - 1) / kCacheLine);
}

void* pop(Pool& own, size_t size) {
    own.room += kCacheLine << size;
    return std::exchange(own.first[size], load_unaligned<void*>(own.first[size]));
}

struct Releaser {
    ~Releaser() {
        for (size_t size = 0; size < kSizes; ++size) {
            while (pool.first[size] != nullptr) {
                LineAllocator<char>().deallocate(static_cast<char*>(pop(pool, size)), 0);
            }
        }
        pool.room = 0;
    }
};

}  // namespace

void* take_scratch(size_t bytes) {
    Pool& own = pool;
    const size_t size = size_number(bytes);
    if (size >= kSizes) {
        return LineAllocator<char>().allocate(bytes);
    }
    if (!std::exchange(own.was_opened, true)) {
        thread_local const Releaser releaser;
        own.room = kMostKeptBytes;
    }
    void* const block = own.first[size] != nullptr
                            ? pop(own, size)
                            : LineAllocator<char>().allocate(kCacheLine << size);
    ASAN_POISON_MEMORY_REGION(block, kCacheLine << size);
    ASAN_UNPOISON_MEMORY_REGION(block, bytes);
    return block;
}

void give_back_scratch(void* block, size_t bytes) noexcept {
    Pool& own = pool;
    const size_t size = size_number(bytes);
    if (size >= kSizes || own.room < kCacheLine << size) {
        return LineAllocator<char>().deallocate(static_cast<char*>(block), 0);
    }
    ASAN_POISON_MEMORY_REGION(block, kCacheLine << size);
    ASAN_UNPOISON_MEMORY_REGION(block, sizeof(void*));  // The leak check follows no poisoned link.
    store_unaligned(block, std::exchange(own.first[size], block));
    own.room -= kCacheLine << size;
}

}  // namespace faiss_bebr
