#pragma once

#include <cstddef>

#include "faiss_bebr/base/function_ref.h"

namespace faiss_bebr {

/// The number of threads that parallel_for would use for many tasks; 1 inside a parallel region.
size_t thread_count();

/// Calls body(task) for each task below `count`, on the host's threads, in no fixed order.
/// The first exception, or an interrupt by the user, stops the loop and is rethrown.
void parallel_for(size_t count, FunctionRef<void(size_t task)> body);

/// parallel_for over the ranges [first, first + count) that cut [0, n) into pieces of `step`.
void parallel_ranges(size_t n, size_t step, FunctionRef<void(size_t first, size_t count)> body);

/// Throws if the user asked to stop. For loops made of many short parallel_for calls.
void check_interrupt();

/// While one lives, this thread leaves an interrupt by the user for later. For work that follows a
/// change which can no longer be undone.
class NoInterrupt {
public:
    NoInterrupt();
    ~NoInterrupt();
    NoInterrupt(const NoInterrupt&) = delete;
    NoInterrupt& operator=(const NoInterrupt&) = delete;
};

/// Whether the caller is inside an OpenMP region that is not ours, even one with a single thread.
/// An exception that leaves such a region ends the process.
bool in_foreign_region();

}  // namespace faiss_bebr
