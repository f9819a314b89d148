#include "faiss_bebr/format/atomic_save.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdio>
#include <filesystem>
#include <system_error>

#include "faiss_bebr/format/file_attributes.h"

namespace faiss_bebr {

namespace {

namespace fs = std::filesystem;

constexpr const char* kOwnDescriptors = "/proc/self/fd/";
constexpr mode_t kNewFileMode = 0666;
constexpr mode_t kPrivateMode = 0600;

struct Target {
    fs::path path;
    bool is_descriptor = false;  ///< reached through a link such as /proc/self/fd/3
};

/// The file that opening `path` for writing would reach, whether or not it exists.
Target follow_links(const std::string& path) {
    constexpr int kMaxLinks = 40;
    Target target{fs::path(".") / path};  // so that it has a folder
    for (int links = 0; links < kMaxLinks; links++) {
        std::error_code not_a_link;
        const fs::path next = fs::read_symlink(target.path, not_a_link);
        if (not_a_link) {
            return target;
        }
        const fs::path folder = target.path.parent_path();
        struct statfs system {};
        target.is_descriptor |=
            statfs(folder.c_str(), &system) == 0 && system.f_type == PROC_SUPER_MAGIC;
        target.path = folder / next;
    }
    throw SaveError(ELOOP, path);
}

std::string unique_name() {
    static std::atomic<unsigned> count{0};
    return concat(".bebr-", getpid(), "-", count++, "-",
                  std::chrono::system_clock::now().time_since_epoch().count(), ".tmp");
}

/// NFS has hard links but no RENAME_NOREPLACE, and some SMB servers the reverse.
bool rename_exclusively(const char* from, const char* to) {
    if (link(from, to) == 0) {
        unlink(from);
        return true;
    }
    return errno != EEXIST && renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0;
}

}  // namespace

SaveError::SaveError(int error_number, const std::string& file)
    : Error(concat("could not save ", file, ": ", std::generic_category().message(error_number))),
      code(error_number),
      path(file) {}

Descriptor::~Descriptor() {
    if (number_ >= 0) {
        close(number_);
    }
}

Draft::Draft(std::string path, IfExists if_exists)
    : path_(std::move(path)), if_exists_(if_exists), process_(getpid()) {
    require(!path_.empty(), "could not save: the path is empty");
    const Target target = follow_links(path_);
    target_ = target.path;
    folder_ = target.path.parent_path();
    struct stat old {};
    if (if_exists == IfExists::Refuse || stat(path_.c_str(), &old) != 0) {
        create(folder_, kNewFileMode);
    } else if (!S_ISREG(old.st_mode) || old.st_size == 0) {
        way_ = S_ISREG(old.st_mode) ? Way::Fill : Way::Stream;
        file_ = Descriptor(open(path_.c_str(), O_WRONLY | O_CLOEXEC));
        check(file_.get() >= 0);
    } else {
        // A rename would replace a read-only file, which its owner does not expect.
        check(faccessat(AT_FDCWD, path_.c_str(), W_OK, AT_EACCESS) == 0);
        way_ = target.is_descriptor ? Way::Copy : Way::Rename;
        create(target.is_descriptor ? fs::temp_directory_path().string() : folder_, kPrivateMode);
    }
}

void Draft::check(bool succeeded) const {
    if (!succeeded) {
        throw SaveError(errno, path_);
    }
}

void Draft::create(const std::string& folder, mode_t mode) {
    name_ = fs::path(folder) / unique_name();
    if (access(kOwnDescriptors, X_OK) == 0) {
        file_ = Descriptor(open(folder.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, mode));
    }
    if (file_.get() < 0) {  // the file system has no files without a name
        file_ = Descriptor(open(name_.c_str(), O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, mode));
        check(file_.get() >= 0);
        named_ = true;
    }
}

void Draft::write(const void* data, size_t size) {
    for (size_t done = 0; done < size;) {
        const ssize_t n = ::write(file_.get(), static_cast<const char*>(data) + done, size - done);
        check(n >= 0 || errno == EINTR);
        done += n > 0 ? n : 0;
    }
}

const std::string& Draft::name() {
    if (way_ == Way::Fill || way_ == Way::Stream) {
        return path_;
    }
    if (!named_) {
        const std::string self = concat(kOwnDescriptors, file_.get());
        check(linkat(AT_FDCWD, self.c_str(), AT_FDCWD, name_.c_str(), AT_SYMLINK_FOLLOW) == 0);
        named_ = true;
    }
    return name_;
}

void Draft::commit() {
    if (way_ == Way::Copy) {
        copy_to_path();
    } else if (way_ == Way::Fill) {
        check(fsync(file_.get()) == 0);
        sync_folder();
    } else if (way_ == Way::Rename && if_exists_ == IfExists::Replace) {
        check(copy_attributes(target_, file_.get()) && fsync(file_.get()) == 0);
        check(rename(name().c_str(), target_.c_str()) == 0);
        named_ = false;
        sync_folder();
    } else if (way_ == Way::Rename) {
        check(fsync(file_.get()) == 0);
        check(rename_exclusively(name().c_str(), target_.c_str()));
        name_.swap(target_);  // so that a failure now takes the file back
        sync_folder();
        named_ = false;
    }
    open_ = false;
    discard();
}

void Draft::discard() noexcept {
    if (process_ != getpid()) {  // a forked child has a copy of its parent's draft
        return;
    }
    if (std::exchange(open_, false) && way_ == Way::Fill) {
        [[maybe_unused]] const int emptied = ftruncate(file_.get(), 0);
    }
    if (std::exchange(named_, false)) {
        unlink(name_.c_str());
    }
    file_ = Descriptor();
}

void Draft::copy_to_path() {
    const Descriptor file(open(path_.c_str(), O_WRONLY | O_CLOEXEC));
    struct stat old {};
    struct stat draft {};
    check(file.get() >= 0 && fstat(file.get(), &old) == 0 && fstat(file_.get(), &draft) == 0);
    // With the room taken first, a full disk cannot stop the copy half way.
    if (draft.st_size > old.st_size) {
        const int code = posix_fallocate(file.get(), old.st_size, draft.st_size - old.st_size);
        if (code != 0) {
            [[maybe_unused]] const int restored = ftruncate(file.get(), old.st_size);
            throw SaveError(code, path_);
        }
    }
    for (off_t done = 0; done < draft.st_size;) {
        check(sendfile(file.get(), file_.get(), &done, draft.st_size - done) > 0 || errno == EINTR);
    }
    check(ftruncate(file.get(), draft.st_size) == 0 && fsync(file.get()) == 0);
}

void Draft::sync_folder() const {
    const Descriptor folder(open(folder_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    // A folder that we may not list is reached through its whole file system. EINVAL says that a
    // file system has nothing to sync for folders.
    check((folder.get() >= 0 ? fsync(folder.get()) : syncfs(file_.get())) == 0 || errno == EINVAL);
}

void save_atomically(const std::string& path, const std::function<void(const Sink&)>& write) {
    Draft draft(path);
    write([&draft](const void* data, size_t size) { draft.write(data, size); });
    draft.commit();
}

}  // namespace faiss_bebr
