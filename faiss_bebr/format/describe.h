#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "faiss_bebr/format/stream.h"

namespace faiss_bebr {

struct FileDescription {
    uint32_t version = 0;
    std::string content;  ///< "index" or "binarizer"
    uint64_t bytes = 0;   ///< up to and including the end marker
    /// The payload bytes under each section name, in order of first appearance, and last
    /// "framing": every header, checksum and padding. They add up to `bytes`.
    std::vector<std::pair<std::string, uint64_t>> sections;
};

/// Verifies every checksum, in constant memory, and throws as a read would.
FileDescription describe_file(Input input);

}  // namespace faiss_bebr
