#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

#include "faiss_bebr/base/checksum.h"
#include "faiss_bebr/base/span.h"

namespace faiss_bebr::testing {

/// Recomputes the offsets and checksums of an edited file, as docs/file-format.md defines them, so
/// that a reader gets as far as the edit. The payloads of "stock" sections keep their checksums:
/// they go to FAISS's reader, which trusts its input.
inline void reseal(std::vector<uint8_t>& file) {
    const auto seal = [&file](size_t first, size_t end) {
        store_unaligned(&file[end - 4], crc32c(&file[first], end - 4 - first));
    };
    if (file.size() < 64) {
        return;
    }
    seal(0, 64);
    for (size_t header = 64; header + 64 <= file.size();) {
        store_unaligned<uint64_t>(&file[header + 24], header);
        seal(header, header + 64);
        const auto size = load_unaligned<uint64_t>(&file[header + 16]);
        const size_t end = header + 64 + round_up(size + 4, 64);
        if (size > file.size() || end > file.size()) {
            return;
        }
        if (std::memcmp(&file[header], "stock", 6) != 0) {
            seal(header + 64, end);
        }
        header = end;
    }
}

}  // namespace faiss_bebr::testing
