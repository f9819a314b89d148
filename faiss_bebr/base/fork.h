#pragma once

#include <new>

// A forked child has one thread, and a copy of whatever the others were doing. These keep that copy
// usable: no lock stays with a thread that is gone, and no index is half changed.

namespace faiss_bebr {

/// Calls `reset` in each child that is forked while this object lives. Allocates nothing.
class ResetInChild {
public:
    ResetInChild(void (*reset)(void* object), void* object);
    ~ResetInChild();
    ResetInChild(const ResetInChild&) = delete;
    ResetInChild& operator=(const ResetInChild&) = delete;

private:
    friend struct Forks;

    void (*reset_)(void* object);
    void* object_;
    ResetInChild* previous_ = nullptr;
    ResetInChild* next_ = nullptr;
};

/// A mutex that is unlocked in a forked child. For every mutex that outlives one call.
template <class Mutex>
class ForkSafe : public Mutex {
    ResetInChild unlock_{[](void* mutex) { new (mutex) Mutex; }, static_cast<Mutex*>(this)};
};

/// While one lives, a fork by another thread waits. A thread may nest them.
class NoFork {
public:
    NoFork();
    ~NoFork();
    NoFork(const NoFork&) = delete;
    NoFork& operator=(const NoFork&) = delete;
};

/// Waits until no other thread has a NoFork, and holds new ones back until end_fork. fork() does so
/// itself; call it earlier if those threads need something that the caller holds during fork().
void begin_fork();
/// In the parent only.
void end_fork();

}  // namespace faiss_bebr
