#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

// The file around the state of a run. Only the release that wrote one is meant to resume it.

namespace faiss_bebr::training {

/// Replaces the file atomically.
/// @param run  a hash of the data and the options
void write_checkpoint(const std::string& path, uint64_t run, const std::vector<uint8_t>& state);

/// Nothing if the file is missing or empty. Throws if it is not an intact checkpoint of this run.
std::optional<std::vector<uint8_t>> read_checkpoint(const std::string& path, uint64_t run);

}  // namespace faiss_bebr::training
