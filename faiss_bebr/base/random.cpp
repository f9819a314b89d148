#include "faiss_bebr/base/random.h"

#include <algorithm>
#include <numeric>
#include <unordered_set>

namespace faiss_bebr {

std::vector<size_t> Random::sample(size_t n, size_t count) {
    std::vector<size_t> rows(std::min(n, count));
    if (count >= n) {
        std::iota(rows.begin(), rows.end(), 0);
        return rows;
    }
    // Floyd's algorithm: its work does not grow with n.
    std::unordered_set<size_t> taken(2 * count);
    for (size_t i = 0; i < count; ++i) {
        const size_t last = n - count + i;
        const size_t row = below(last + 1);
        rows[i] = taken.count(row) != 0 ? last : row;
        taken.insert(rows[i]);
    }
    std::sort(rows.begin(), rows.end());
    return rows;
}

}  // namespace faiss_bebr
