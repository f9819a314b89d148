#include "faiss_bebr/format/atomic_save.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <chrono>
#include <filesystem>
#include <system_error>
#include <utility>

#include "faiss_bebr/base/error.h"

namespace faiss_bebr {

namespace {

namespace fs = std::filesystem;

void check(bool succeeded, const std::string& path) {
    if (!succeeded) {
        fail("could not save ", path, ": ", std::generic_category().message(errno));
    }
}

class Descriptor {
public:
    explicit Descriptor(int number) : number_(number) {}
    Descriptor(const Descriptor&) = delete;
    Descriptor& operator=(const Descriptor&) = delete;
    ~Descriptor() {
        if (number_ >= 0) {
            close(number_);
        }
    }

    int get() const { return number_; }

private:
    int number_;
};

Sink descriptor_sink(int descriptor, const std::string& path) {
    return [descriptor, &path](const void* data, size_t size) {
        for (size_t done = 0; done < size;) {
            const ssize_t n = write(descriptor, static_cast<const char*>(data) + done, size - done);
            check(n >= 0 || errno == EINTR, path);
            done += n > 0 ? n : 0;
        }
    };
}

/// The file that opening `path` for writing would reach, whether or not it exists.
fs::path follow_links(const std::string& path) {
    constexpr int kMaxLinks = 40;
    fs::path target = path;
    for (int links = 0; links < kMaxLinks; links++) {
        std::error_code not_a_link;
        const fs::path next = fs::read_symlink(target, not_a_link);
        if (not_a_link) {
            return target;
        }
        target = target.parent_path() / next;
    }
    fail("could not save ", path, ": too many levels of symbolic links");
}

/// A new file in a folder, which is gone again unless it is put in place. Where the file system
/// allows, it has no name while it is written, so a killed process leaves nothing behind.
class Draft {
public:
    Draft(const fs::path& folder, const std::string& path)
        : path_(path), name_(folder / unique_name()), file_(create(folder)) {
        check(file_.get() >= 0, path_);
    }
    Draft(const Draft&) = delete;
    Draft& operator=(const Draft&) = delete;
    ~Draft() {
        if (named_) {
            unlink(name_.c_str());
        }
    }

    int descriptor() const { return file_.get(); }

    void replace(const fs::path& target) {
        check(fsync(file_.get()) == 0, path_);
        if (!named_) {
            const std::string self = concat(kOwnDescriptors, file_.get());
            check(linkat(AT_FDCWD, self.c_str(), AT_FDCWD, name_.c_str(), AT_SYMLINK_FOLLOW) == 0,
                  path_);
            named_ = true;
        }
        check(rename(name_.c_str(), target.c_str()) == 0, path_);
        named_ = false;
    }

private:
    static constexpr const char* kOwnDescriptors = "/proc/self/fd/";
    static constexpr mode_t kNewFileMode = 0666;

    static std::string unique_name() {
        static std::atomic<unsigned> count{0};
        return concat(".bebr-", getpid(), "-", count++, "-",
                      std::chrono::system_clock::now().time_since_epoch().count(), ".tmp");
    }

    int create([[maybe_unused]] const fs::path& folder) {
#ifdef O_TMPFILE
        if (access(kOwnDescriptors, X_OK) == 0) {
            const int file = open(folder.c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, kNewFileMode);
            if (file >= 0) {
                return file;
            }
        }
#endif
        const int file = open(name_.c_str(), O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, kNewFileMode);
        named_ = file >= 0;
        return file;
    }

    const std::string& path_;
    fs::path name_;
    bool named_ = false;
    Descriptor file_;
};

}  // namespace

void save_atomically(const std::string& path, const std::function<void(const Sink&)>& write) {
    require(!path.empty(), "could not save: the path is empty");
    struct stat old {};
    const bool exists = stat(path.c_str(), &old) == 0;
    if (exists && !S_ISREG(old.st_mode)) {
        const Descriptor file(open(path.c_str(), O_WRONLY | O_CLOEXEC));
        check(file.get() >= 0, path);
        write(descriptor_sink(file.get(), path));
        return;
    }
    // A rename would replace a read-only file, which its owner does not expect.
    check(!exists || faccessat(AT_FDCWD, path.c_str(), W_OK, AT_EACCESS) == 0, path);

    const fs::path target = follow_links(path);
    const fs::path folder = target.has_parent_path() ? target.parent_path() : ".";
    Draft draft(folder, path);
    if (exists) {
        // Only a privileged process may keep another's ownership, and some file systems have no
        // modes. Neither is a reason to lose the save.
        [[maybe_unused]] const int owned = fchown(draft.descriptor(), old.st_uid, old.st_gid);
        fchmod(draft.descriptor(), old.st_mode & ~S_IFMT);
    }
    write(descriptor_sink(draft.descriptor(), path));
    draft.replace(target);

    // The file is whole either way; this makes the new name survive a power cut.
    const Descriptor directory(open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (directory.get() >= 0) {
        fsync(directory.get());
    }
}

}  // namespace faiss_bebr
