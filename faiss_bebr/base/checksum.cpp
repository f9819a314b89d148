#include "faiss_bebr/base/checksum.h"

#include <array>

#include "faiss_bebr/base/span.h"

#if defined(__x86_64__)
#include <nmmintrin.h>
#endif

namespace faiss_bebr {

namespace {

using Tables = std::array<std::array<uint32_t, 256>, 8>;

/// tables[j][b] is the remainder of byte b followed by j zero bytes.
constexpr Tables make_tables() {
    Tables tables{};
    for (uint32_t byte = 0; byte < 256; ++byte) {
        uint32_t crc = byte;
        for (auto& table : tables) {
            for (int bit = 0; bit < 8; ++bit) {
                crc = (crc >> 1) ^ ((crc & 1) != 0 ? 0x82f63b78U : 0);
            }
            table[byte] = crc;
        }
    }
    return tables;
}

constexpr Tables kTables = make_tables();

uint32_t words_by_table(uint32_t crc, const uint8_t* bytes, size_t words) {
    for (size_t i = 0; i < words; ++i) {
        const uint64_t word = load_unaligned<uint64_t>(bytes + 8 * i) ^ crc;
        crc = 0;
        for (size_t j = 0; j < 8; ++j) {
            crc ^= kTables[7 - j][(word >> (8 * j)) & 0xff];
        }
    }
    return crc;
}

#if defined(__x86_64__)
__attribute__((target("sse4.2"))) uint32_t words_by_instruction(uint64_t crc, const uint8_t* bytes,
                                                                size_t words) {
    for (size_t i = 0; i < words; ++i) {
        crc = _mm_crc32_u64(crc, load_unaligned<uint64_t>(bytes + 8 * i));
    }
    return static_cast<uint32_t>(crc);
}
#endif

uint32_t add_words(uint32_t crc, const uint8_t* bytes, size_t words) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("sse4.2")) {
        return words_by_instruction(crc, bytes, words);
    }
#endif
    return words_by_table(crc, bytes, words);
}

}  // namespace

uint32_t crc32c(const void* data, size_t size, uint32_t so_far) {
    const auto* bytes = static_cast<const uint8_t*>(data);
    uint32_t crc = add_words(~so_far, bytes, size / 8);
    for (size_t i = size / 8 * 8; i < size; ++i) {
        crc = (crc >> 8) ^ kTables[0][(crc ^ bytes[i]) & 0xff];
    }
    return ~crc;
}

}  // namespace faiss_bebr
