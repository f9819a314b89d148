#pragma once

#include <string>

namespace faiss_bebr {

/// Gives the open `file` the owner, group, mode, ACL and extended attributes of the file at `path`,
/// if there is one, as far as this process may. Nobody gains access by what it may not do.
/// @return false, with errno set, if the ACL could not be kept
bool copy_attributes(const std::string& path, int file);

}  // namespace faiss_bebr
