#include "training/neighbors.h"

#include <algorithm>
#include <limits>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/towers/rowwise.h"
#include "training/row_reader.h"

namespace faiss_bebr::training {

std::vector<size_t> nearest_rows(Matrix x) {
    const std::vector<uint64_t> hashes = hash_rows(x);
    set_lengths(x, 1);
    std::vector<size_t> nearest(x.rows);
    parallel_ranges(x.rows, 256, [&](size_t first, size_t count) {
        const Matrix cosines = times_transposed(x.view().some_rows(first, count), x);
        for (size_t i = first; i < first + count; ++i) {
            const float* row = cosines.row(i - first);
            float best = -std::numeric_limits<float>::infinity();
            nearest[i] = i;
            for (size_t j = 0; j < x.rows; ++j) {
                if (row[j] > best && hashes[j] != hashes[i]) {
                    best = row[j];
                    nearest[i] = j;
                }
            }
        }
    });
    return nearest;
}

}  // namespace faiss_bebr::training
