#include "faiss_bebr/format/file_attributes.h"

#include <linux/limits.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <string_view>
#include <vector>

namespace faiss_bebr {

namespace {

constexpr std::string_view kAcl = "system.posix_acl_access";

/// Such an attribute vouches for the old contents, and a write in place would not keep it either.
bool describes_contents(std::string_view name) {
    return name == "security.capability" || name == "security.ima" || name == "security.evm";
}

bool copy_extended_attributes(const std::string& path, int file) {
    fremovexattr(file, kAcl.data());  // a new file has the default ACL of its folder
    std::vector<char> names(XATTR_LIST_MAX);
    std::vector<char> value(XATTR_SIZE_MAX);
    const ssize_t end = listxattr(path.c_str(), names.data(), names.size());
    for (ssize_t at = 0; at < end;) {
        const std::string name = &names[at];
        at += static_cast<ssize_t>(name.size()) + 1;
        if (describes_contents(name)) {
            continue;
        }
        const ssize_t size = getxattr(path.c_str(), name.c_str(), value.data(), value.size());
        // Without its ACL, the mode of a file would give the group what only named users had.
        if ((size < 0 || fsetxattr(file, name.c_str(), value.data(), size, 0) != 0) &&
            name == kAcl) {
            return false;
        }
    }
    return true;
}

}  // namespace

bool copy_attributes(const std::string& path, int file) {
    struct stat old {};
    if (stat(path.c_str(), &old) != 0) {
        return true;
    }
    // Only a privileged process may give a file away, but any member may give it to a group.
    mode_t mode = old.st_mode & ~S_IFMT;
    if (fchown(file, old.st_uid, old.st_gid) != 0 && fchown(file, -1, old.st_gid) != 0) {
        mode &= ~S_IRWXG | (mode & S_IRWXO) << 3;  // our own group gets no more than everyone
    }
    if (!copy_extended_attributes(path, file)) {
        return false;
    }
    fchmod(file, mode);  // some file systems have no modes
    return true;
}

}  // namespace faiss_bebr
