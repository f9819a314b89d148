#pragma once

#include <mutex>
#include <shared_mutex>
#include <utility>

#include "faiss_bebr/base/fork.h"

namespace faiss_bebr {

/// A shared mutex whose new readers queue behind a writer that waits, or a stream of them would
/// keep it out for ever.
class GatedMutex {
public:
    using SharedLock = std::shared_lock<std::shared_mutex>;
    using UniqueLock = std::unique_lock<std::shared_mutex>;

    SharedLock shared_lock() {
        const std::lock_guard<std::mutex> gate(gate_);
        return SharedLock(mutex_);
    }
    UniqueLock unique_lock() {
        const std::lock_guard<std::mutex> gate(gate_);
        return UniqueLock(mutex_);
    }

private:
    std::mutex gate_;
    std::shared_mutex mutex_;
};

/// The locks of an index. A writer takes the writer lock, prepares the change while searches go on,
/// and shuts them out only to apply it. Whoever has the writer lock may read the index without
/// another lock.
class IndexLocks {
public:
    using WriterLock = std::unique_lock<std::mutex>;
    struct ExclusiveLock {
        GatedMutex::UniqueLock snapshots;
        GatedMutex::UniqueLock readers;
        NoFork no_fork{};  ///< a child must not see half a change
    };

    GatedMutex::SharedLock read_lock() const { return readers_.shared_lock(); }
    /// The read lock of a save or a clone, which may take minutes. A writer waits for those before
    /// it makes searches queue.
    GatedMutex::SharedLock snapshot_lock() const { return snapshots_.shared_lock(); }
    WriterLock writer_lock() const { return WriterLock(writer_); }
    /// Both writer locks, in an order that cannot deadlock.
    std::pair<WriterLock, WriterLock> writer_locks_with(const IndexLocks& other) const {
        std::lock(writer_, other.writer_);
        return {WriterLock(writer_, std::adopt_lock), WriterLock(other.writer_, std::adopt_lock)};
    }
    ExclusiveLock exclusive_lock() const {
        return {snapshots_.unique_lock(), readers_.unique_lock()};
    }

private:
    mutable ForkSafe<std::mutex> writer_;
    mutable ForkSafe<GatedMutex> snapshots_;
    mutable ForkSafe<GatedMutex> readers_;
};

}  // namespace faiss_bebr
