#include "faiss_bebr/base/parallel.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <thread>
#include <utility>

#include "faiss_bebr/base/runtime.h"
#include "faiss_bebr/base/span.h"

namespace faiss_bebr {

namespace {

using Clock = std::chrono::steady_clock;

// In Python the check takes the interpreter lock, which is too slow to do after every task.
constexpr auto kInterruptPeriod = std::chrono::milliseconds(50);

// A team of one is no OpenMP region, so the host cannot tell us that we are inside a task.
thread_local bool inside_task = false;
// The OpenMP level of the innermost task, whose loop catches what the task throws.
thread_local int task_level = 0;
thread_local int uninterruptible_scopes = 0;

struct Loop {
    FunctionRef<void(size_t)> body;
    const size_t count;
    const bool interruptible;
    const std::thread::id caller = std::this_thread::get_id();
    std::atomic<size_t> next{0};
    std::atomic<bool> failed{false};
    std::exception_ptr error{};
    // Sanitizers do not see the barriers of the host's OpenMP. This counter orders the same events.
    std::atomic<size_t> fence{0};

    void work() noexcept {
        fence.load(std::memory_order_acquire);
        const bool polls = interruptible && std::this_thread::get_id() == caller;
        const bool was_inside = inside_task;
        inside_task = true;
        const int outer_level = std::exchange(task_level, runtime().omp_get_level());
        try {
            for (size_t task = next++; task < count && !failed; task = next++) {
                body(task);
                if (polls) {
                    poll();
                }
            }
        } catch (...) {
            if (!failed.exchange(true)) {
                error = std::current_exception();
            }
        }
        inside_task = was_inside;
        task_level = outer_level;
        fence.fetch_add(1, std::memory_order_release);
    }

    static void poll() {
        thread_local Clock::time_point due;
        const Clock::time_point now = Clock::now();
        if (now >= due) {
            due = now + kInterruptPeriod;
            runtime().check_interrupt();
        }
    }
};

bool is_nested() {
    return inside_task || runtime().omp_in_parallel() != 0;
}

bool may_interrupt() {
    return uninterruptible_scopes == 0 && !is_nested() && !in_foreign_region();
}

}  // namespace

NoInterrupt::NoInterrupt() {
    ++uninterruptible_scopes;
}

NoInterrupt::~NoInterrupt() {
    --uninterruptible_scopes;
}

bool in_foreign_region() {
    return runtime().omp_get_level() > task_level;
}

size_t thread_count() {
    return is_nested() ? 1 : std::max(1, runtime().omp_get_max_threads());
}

void parallel_for(size_t count, FunctionRef<void(size_t)> body) {
    if (count <= 1) {
        if (count == 1) {
            body(0);
        }
        return;
    }
    const size_t threads = std::min(count, thread_count());
    Loop loop{body, count, may_interrupt()};
    if (threads == 1) {
        loop.work();
    } else {
        loop.fence.fetch_add(1, std::memory_order_release);
        runtime().run_team([](void* data) { static_cast<Loop*>(data)->work(); }, &loop,
                           static_cast<int>(threads));
        loop.fence.load(std::memory_order_acquire);
    }
    if (loop.error) {
        std::rethrow_exception(loop.error);
    }
}

void parallel_ranges(size_t n, size_t step, FunctionRef<void(size_t, size_t)> body) {
    parallel_for(divide_up(n, step),
                 [&](size_t task) { body(task * step, std::min(step, n - task * step)); });
}

void check_interrupt() {
    if (may_interrupt()) {
        Loop::poll();
    }
}

}  // namespace faiss_bebr
