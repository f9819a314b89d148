#include "faiss_bebr/scan/code_reader.h"

#include <algorithm>
#include <array>

namespace faiss_bebr {

void CodeReader::transpose(const uint8_t* block) {
    using Row = uint8_t __attribute__((vector_size(kSquare)));
    const size_t head_bytes = layout_.head_bytes;
    heads_.resize(kBlockRows * head_bytes + kSquare);
    uint8_t* const heads = heads_.data();
    for (size_t next = 0; next < head_bytes; next += kSquare) {
        const size_t column = std::min(next, head_bytes - kSquare);
        for (size_t lane = 0; lane < kBlockRows; lane += kSquare) {
            std::array<Row, kSquare> rows;
#pragma GCC unroll 16
            for (size_t i = 0; i < kSquare; ++i) {
                rows[i] = load_unaligned<Row>(block + (column + i) * kBlockRows + lane);
            }
            // Four perfect shuffles transpose a square.
#pragma GCC unroll 4
            for (int round = 0; round < 4; ++round) {
                const std::array<Row, kSquare> from = rows;
#pragma GCC unroll 8
                for (size_t i = 0; i < kSquare / 2; ++i) {
                    const Row a = from[i];
                    const Row b = from[i + kSquare / 2];
                    rows[2 * i] = __builtin_shufflevector(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20,
                                                          5, 21, 6, 22, 7, 23);
                    rows[2 * i + 1] = __builtin_shufflevector(a, b, 8, 24, 9, 25, 10, 26, 11, 27,
                                                              12, 28, 13, 29, 14, 30, 15, 31);
                }
            }
#pragma GCC unroll 16
            for (size_t i = 0; i < kSquare; ++i) {
                store_unaligned(heads + (lane + i) * head_bytes + column, rows[i]);
            }
        }
    }
    block_ = block;
}

}  // namespace faiss_bebr
