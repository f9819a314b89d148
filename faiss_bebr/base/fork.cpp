#include "faiss_bebr/base/fork.h"

#include <pthread.h>

#include <condition_variable>
#include <mutex>

namespace faiss_bebr {

struct Forks {
    std::mutex mutex;
    std::condition_variable changed;
    int under_way = 0;
    int threads_with_no_fork = 0;
    ResetInChild* first = nullptr;

    /// It is never destroyed, because indexes may outlive static objects.
    static Forks& get() {
        static Forks& forks = *new Forks;
        return forks;
    }

    static void before() {
        begin_fork();
        get().mutex.lock();
    }

    static void in_parent() {
        get().mutex.unlock();
        end_fork();
    }

    static void in_child() {
        Forks& forks = get();
        for (const ResetInChild* each = forks.first; each != nullptr; each = each->next_) {
            each->reset_(each->object_);
        }
        new (&forks.changed) std::condition_variable;  // its waiters are gone
        forks.under_way = 0;
        forks.mutex.unlock();
    }
};

namespace {

thread_local int no_fork_depth = 0;

[[gnu::constructor]] void watch_forks() {
    Forks::get();
    pthread_atfork(Forks::before, Forks::in_parent, Forks::in_child);
}

}  // namespace

ResetInChild::ResetInChild(void (*reset)(void* object), void* object)
    : reset_(reset), object_(object) {
    Forks& forks = Forks::get();
    const std::lock_guard lock(forks.mutex);
    if (forks.first != nullptr) {
        next_ = forks.first;
        next_->previous_ = this;
    }
    forks.first = this;
}

ResetInChild::~ResetInChild() {
    Forks& forks = Forks::get();
    const std::lock_guard lock(forks.mutex);
    (previous_ != nullptr ? previous_->next_ : forks.first) = next_;
    if (next_ != nullptr) {
        next_->previous_ = previous_;
    }
}

NoFork::NoFork() {
    if (no_fork_depth++ == 0) {
        Forks& forks = Forks::get();
        std::unique_lock lock(forks.mutex);
        forks.changed.wait(lock, [&] { return forks.under_way == 0; });
        forks.threads_with_no_fork++;
    }
}

NoFork::~NoFork() {
    if (--no_fork_depth == 0) {
        Forks& forks = Forks::get();
        const std::lock_guard lock(forks.mutex);
        forks.threads_with_no_fork--;
        forks.changed.notify_all();
    }
}

void begin_fork() {
    Forks& forks = Forks::get();
    const int own = no_fork_depth > 0 ? 1 : 0;
    std::unique_lock lock(forks.mutex);
    forks.under_way++;
    forks.changed.wait(lock, [&] { return forks.threads_with_no_fork == own; });
}

void end_fork() {
    Forks& forks = Forks::get();
    const std::lock_guard lock(forks.mutex);
    forks.under_way--;
    forks.changed.notify_all();
}

}  // namespace faiss_bebr
