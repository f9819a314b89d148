#pragma once

#include <functional>
#include <string>

#include "faiss_bebr/format/stream.h"

namespace faiss_bebr {

/// Replaces the file at `path` with what `write` gives its sink. Whenever the process or the
/// machine stops, the path holds the whole old file or the whole new one. Follows symbolic links
/// and keeps the file's mode. A pipe or a device is written directly.
void save_atomically(const std::string& path, const std::function<void(const Sink&)>& write);

}  // namespace faiss_bebr
