#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <string>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/format/stream.h"

// The project's one way to write a file. "Saving" in docs/file-format.md has its promises.

namespace faiss_bebr {

/// A system call of a save has failed.
struct SaveError : Error {
    SaveError(int error_number, const std::string& file);
    int code;  ///< its errno
    std::string path;
};

/// Owns a file descriptor, or is negative.
class Descriptor {
public:
    explicit Descriptor(int number = -1) : number_(number) {}
    Descriptor(const Descriptor&) = delete;
    Descriptor& operator=(const Descriptor&) = delete;
    Descriptor& operator=(Descriptor&& other) noexcept {
        std::swap(number_, other.number_);
        return *this;
    }
    ~Descriptor();

    int get() const { return number_; }

private:
    int number_;
};

/// The next contents of a path. Until `commit`, destroying it leaves the path as it was.
class Draft {
public:
    enum class IfExists : uint8_t { Replace, Refuse };

    explicit Draft(std::string path, IfExists if_exists = IfExists::Replace);
    Draft(const Draft&) = delete;
    Draft& operator=(const Draft&) = delete;
    ~Draft() { discard(); }

    void write(const void* data, size_t size);
    /// An empty file to open and fill, for a writer that cannot use `write`. A draft that has no
    /// name vanishes even if the process is killed.
    const std::string& name();
    /// Returns once the contents and the path are on disk.
    void commit();
    /// Does nothing after `commit`.
    void discard() noexcept;

private:
    /// How the contents reach the path.
    enum class Way : uint8_t {
        Rename,  ///< a new file takes the path
        Copy,    ///< the path stands for a descriptor, whose file is overwritten from a new one
        Fill,    ///< the file is empty, so it has nothing to lose and is written itself
        Stream,  ///< a pipe or a device
    };

    void check(bool succeeded) const;
    void create(const std::string& folder, mode_t mode);
    void copy_to_path();
    void sync_folder() const;

    std::string path_;
    IfExists if_exists_;
    Way way_ = Way::Rename;
    std::string target_;  ///< the path, with its links followed
    std::string folder_;  ///< of the target
    std::string name_;    ///< of a new file
    bool named_ = false;
    bool open_ = true;
    pid_t process_;
    Descriptor file_;
};

/// Replaces the file at `path` with what `write` gives its sink.
void save_atomically(const std::string& path, const std::function<void(const Sink&)>& write);

}  // namespace faiss_bebr
