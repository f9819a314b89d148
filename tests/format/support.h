#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <exception>
#include <filesystem>
#include <fstream>
#include <string>
#include <vector>

#include "faiss_bebr/format/stream.h"

/// The statement throws, with `text` in its message.
#define EXPECT_REFUSED(statement, text)               \
    EXPECT_PRED_FORMAT2(::testing::IsSubstring, text, \
                        faiss_bebr::testing::error_of([&] { statement; }))

namespace faiss_bebr::testing {

using Bytes = std::vector<uint8_t>;

/// The message of the exception that `call` throws.
template <class Call>
std::string error_of(const Call& call) {
    try {
        call();
    } catch (const std::exception& error) {
        return error.what();
    }
    return "(nothing was thrown)";
}

/// A new, empty folder, removed with this object.
class Folder {
public:
    Folder() : path_(std::filesystem::temp_directory_path() / "faiss-bebr-XXXXXX") {
        EXPECT_NE(mkdtemp(path_.data()), nullptr);
    }
    Folder(const Folder&) = delete;
    Folder& operator=(const Folder&) = delete;
    ~Folder() {
        std::error_code ignored;
        std::filesystem::remove_all(path_, ignored);
    }

    std::string operator/(const std::string& name) const { return path_ + "/" + name; }
    size_t file_count() const {
        return std::distance(std::filesystem::directory_iterator(path_), {});
    }

private:
    std::string path_;
};

inline Bytes read_file(const std::string& path) {
    Bytes bytes(std::filesystem::file_size(path));
    std::ifstream(path, std::ios::binary)
        .read(reinterpret_cast<char*>(bytes.data()), static_cast<std::streamsize>(bytes.size()));
    return bytes;
}

inline void write_file(const std::string& path, const Bytes& bytes) {
    std::ofstream(path, std::ios::binary)
        .write(reinterpret_cast<const char*>(bytes.data()),
               static_cast<std::streamsize>(bytes.size()));
}

inline Sink appending_to(Bytes& bytes) {
    return [&bytes](const void* data, size_t size) {
        const auto* first = static_cast<const uint8_t*>(data);
        bytes.insert(bytes.end(), first, first + size);
    };
}

inline Input in_memory(const Bytes& bytes) {
    return Input::memory(bytes.data(), bytes.size());
}

/// A stream that gives at most `piece` bytes a call, as a pipe may.
inline Input streamed(const Bytes& bytes, size_t piece = 1000) {
    return Input::stream([&bytes, piece, used = size_t{0}](void* out, size_t size) mutable {
        size = std::min({size, piece, bytes.size() - used});
        std::copy_n(bytes.data() + used, size, static_cast<uint8_t*>(out));
        used += size;
        return size;
    });
}

}  // namespace faiss_bebr::testing
